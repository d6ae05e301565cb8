"""A grid of SRCNet in PyTorch, for `grid_time.py`: validation each epoch, best weights tested and saved."""

import copy
import json
import os
import sys
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.peers.torch_training import Training


def train_lane(job: tuple[Path, dict[str, Any], bool]) -> float:
    """Train one lane, and return its test MAE."""
    folder, lane, compiled = job
    settings, data = lane["settings"], np.load(folder / f"{lane['dataset']}-{lane['settings']['window']}.npz")
    train, validation, test = (torch.tensor(data[part]).long() for part in ("train", "validation", "test"))
    torch.manual_seed(lane["seed"])
    training, least, best = Training("srcnet", settings, data["series"], compiled), np.inf, {}
    for _ in range(settings["max_epochs"]):
        for batch in train[torch.randperm(len(train))].split(settings["batch_size"]):
            training.step(batch)
        if (loss := training.errors(validation).square().mean().item()) < least:
            least, best = loss, copy.deepcopy(training.network.state_dict())
    training.network.load_state_dict(best)
    torch.save(best, folder / f"{lane['dataset']}-{lane['config_id']}-{lane['seed']}.pt")
    return training.errors(test).abs().mean().item()


def _settle(cores: Any) -> None:
    torch.set_num_threads(1)
    core = cores.get()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {core})


def main(folder: Path, mode: str, arrangement: str) -> None:
    """Print the test MAE of each lane in `folder`/lanes.json."""
    if mode == "compile":
        torch.compiler.config.recompile_limit = 256  # or it falls back to eager after eight configurations
    jobs = [(folder, lane, mode == "compile") for lane in json.loads((folder / "lanes.json").read_text())]
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    if arrangement == "threads":
        torch.set_num_threads(len(cores))
        print(json.dumps(list(map(train_lane, jobs))))
        return
    context = get_context("fork" if sys.platform == "linux" else "spawn")  # a fork imports nothing again
    queue = context.SimpleQueue()
    for core in cores:
        queue.put(core)
    # A configuration that is compiled stays in one process, so that it is compiled once.
    share = len(jobs) // len({lane["config_id"] for _, lane, _ in jobs}) if mode == "compile" else 1
    with context.Pool(len(cores), _settle, (queue,)) as pool:
        print(json.dumps(pool.map(train_lane, jobs, share)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *sys.argv[2:])
