"""A grid of SRCNet in PyTorch, for `grid_time.py`: validation each epoch, best weights tested and saved."""

import argparse
import json
import os
import sys
import time
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.peers.torch_device import TorchDevice
from benchmarks.peers.torch_epochs import RECOMPILE_LIMIT
from benchmarks.peers.torch_training import PlainTraining
from benchmarks.peers.tuned.arrangements import grid_way
from benchmarks.peers.tuned.training import TunedTraining

# Lanes that differ at most in seed, smoothing width and the values of their series.
Job = list[dict[str, Any]]
_SHARED = (
    "window",
    "horizon",
    "embed",
    "units",
    "layers",
    "kernel",
    "dropout",
    "learning_rate",
    "batch_size",
)
_PARTS = ("train", "validation", "test")
_SAMPLED_EPOCHS = 2  # the first pays for what happens only once, and the second stands for all the others


def _load(folder: Path, job: Job) -> tuple[np.ndarray, list[np.ndarray]]:
    """The lanes' series end to end, and for each part the first rows (lanes, n) of its windows."""
    files = [np.load(folder / lane["file"]) for lane in job]
    series = [file["series"] for file in files]
    lengths = [len(values) for values in series]
    rows_before = np.cumsum([0, *lengths[:-1]])
    firsts = []
    for part in _PARTS:
        within_own_series = np.stack([file[part] for file in files])
        firsts.append(within_own_series + rows_before[:, None])
    return np.concatenate(series), firsts


def _start(mode: str, device: TorchDevice, job: Job, series: np.ndarray) -> Any:
    """The tuned peer's `TunedTraining` for a job, or the plain peer's `PlainTraining` for its one lane."""
    settings = job[0]
    torch.manual_seed(settings["seed"])
    if mode != "tuned":
        return PlainTraining("srcnet", settings, series, mode == "compile", device)
    widths = [lane["smooth"] for lane in job]
    seeds = [lane["seed"] for lane in job]
    way = grid_way(settings["embed"], settings["units"], device.is_cpu)
    return TunedTraining("srcnet", {**settings, "smooth": widths}, series, seeds, way, device)


def train(folder: Path, mode: str, device: TorchDevice, most_epochs: int | None, job: Job) -> dict[str, Any]:
    """Train, test and save. Gives the test MAEs, and the seconds of all epochs: here, and in a later job."""
    started = time.perf_counter()
    series, firsts = _load(folder, job)
    training = _start(mode, device, job, series)
    if mode != "tuned":
        firsts = [part[0] for part in firsts]  # it has no axis of lanes
    train_firsts, validation_firsts, test_firsts = (
        torch.tensor(part, dtype=torch.int64, device=device.name) for part in firsts
    )

    all_epochs = job[0]["max_epochs"]
    epochs = most_epochs or all_epochs
    for _ in range(epochs):
        last_epoch_started = time.perf_counter()
        training.epoch(train_firsts, validation_firsts)
        device.wait()
    # The last epoch stands for the others, since the first also pays for such things as compiling.
    epoch_seconds = time.perf_counter() - last_epoch_started

    if mode == "tuned":
        best = [row.clone() for row in training.best]
        errors = training.errors(training.best, test_firsts)
    else:
        best = [training.best]
        training.network.load_state_dict(training.best)
        errors = training.errors(test_firsts)[None]
    for lane, weights in zip(job, best, strict=True):
        torch.save(weights, folder / "{dataset}-{config_id}-{seed}.pt".format(**lane))
    maes = errors.abs().flatten(1).mean(1).tolist()
    ended = time.perf_counter()

    skipped_seconds = epoch_seconds * (all_epochs - epochs)
    earlier_seconds = epoch_seconds * (all_epochs - 1)
    return {
        "test_mae": maes,
        "seconds": ended - started + skipped_seconds,
        "steady": earlier_seconds + ended - last_epoch_started,
    }


def plan(lanes: Job, width: int) -> list[list[Job]]:
    """The jobs of each bucket, of up to `width` lanes."""
    buckets: dict[Any, Job] = {}
    for lane in lanes:
        shared = [lane[name] for name in _SHARED]
        buckets.setdefault((*shared, *lane["windows"]), []).append(lane)
    planned = []
    for alike in buckets.values():
        jobs = [alike[first : first + width] for first in range(0, len(alike), width)]
        planned.append(jobs)
    return planned


def _settle(cores: Any) -> None:
    torch.set_num_threads(1)
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})


def _cores() -> list[int]:
    if hasattr(os, "sched_getaffinity"):
        return sorted(os.sched_getaffinity(0))
    return list(range(os.cpu_count() or 1))


def _run(args: argparse.Namespace, jobs: list[Job]) -> tuple[list[dict[str, Any]], int]:
    """The results of the jobs, and how many ran at a time."""
    cores = _cores()
    most_epochs = None
    if args.sample:
        most_epochs = _SAMPLED_EPOCHS
    work = partial(train, args.folder, args.mode, TorchDevice(args.device, args.graphs), most_epochs)
    if args.arrangement == "threads":
        torch.set_num_threads(len(cores))
        return [work(job) for job in jobs], 1

    start_method = "spawn"
    if sys.platform == "linux":
        # A fork imports nothing again. It suits a GPU too, since this process has not started CUDA.
        start_method = "fork"
    context: Any = get_context(start_method)
    free_cores = context.SimpleQueue()
    for core in cores:
        free_cores.put(core)
    jobs_at_a_time = 1
    if args.mode == "compile":  # a configuration stays in one process, so that it is compiled once
        configurations = {job[0]["config_id"] for job in jobs}
        jobs_at_a_time = len(jobs) // len(configurations)
    with context.Pool(len(cores), _settle, (free_cores,)) as pool:
        return pool.map(work, jobs, jobs_at_a_time), len(cores)


def _seconds_of_whole(buckets: list[list[Job]], sampled: list[Job], results: list[dict[str, Any]]) -> float:
    """The seconds that all the jobs would take in turn, from one sampled job of each bucket."""
    seconds = 0.0
    for jobs, job, result in zip(buckets, sampled, results, strict=True):
        lanes_in_bucket = sum(len(each) for each in jobs)
        later_jobs = lanes_in_bucket / len(job) - 1
        seconds += result["seconds"] + later_jobs * result["steady"]
    return seconds


def main(args: argparse.Namespace) -> None:
    """Print the test MAEs of the lanes in `folder`/lanes.json, and the seconds that a sample has saved."""
    if args.mode == "compile":
        torch.compiler.config.recompile_limit = RECOMPILE_LIMIT
    lanes = json.loads((args.folder / "lanes.json").read_text())
    width = 1
    if args.mode == "tuned":
        width = args.lanes
    buckets = plan(lanes, width)
    jobs = []
    for jobs_of_bucket in buckets:
        if args.sample:
            jobs.append(jobs_of_bucket[len(jobs_of_bucket) // 2])
        else:
            jobs.extend(jobs_of_bucket)

    started = time.perf_counter()
    results, workers = _run(args, jobs)
    saved = 0.0
    if args.sample:  # the whole is granted a perfect balance between cores
        whole = _seconds_of_whole(buckets, jobs, results) / workers
        saved = whole - (time.perf_counter() - started)

    maes = []
    for result in results:
        maes.extend(result["test_mae"])
    print(json.dumps({"test_mae": maes, "saved": saved}))


def build_parser() -> argparse.ArgumentParser:
    """The flags with which `grid_time.py` starts this peer."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("mode", choices=("eager", "compile", "tuned"))
    parser.add_argument("arrangement", choices=("cores", "threads"))
    parser.add_argument("--lanes", type=int, default=1, help="side by side, for the tuned peer")
    parser.add_argument("--sample", action="store_true", help="run two epochs of one job of each bucket")
    parser.add_argument("--device", default="cpu", help="as PyTorch names it")
    parser.add_argument("--graphs", action="store_true", help="replay CUDA graphs")
    return parser


if __name__ == "__main__":
    main(build_parser().parse_args())
