"""Time one fixed grid from end to end: `jaxcast grid` with a cold and a warm cache, and the same in PyTorch.

The grid is the middle of the SRCNet paper's: window 72, 2 layers, kernel 5, embed 8 and 16, units 16 and 32.
As in the paper, each of these four buckets has 24 lanes: four smoothing widths, ETTh1 and ETTh2, three seeds.
Epochs are fixed and few, so compiling weighs more than in a real search, for jaxcast and `torch.compile`.
Both sides start a process, validate each epoch, and test and save the best weights. Only jaxcast also reads
the CSV files and fits the baselines.

    python benchmarks/grid_time.py --peers eager-cores tuned-cores --epochs 5
    python benchmarks/grid_time.py --peers eager-cores tuned-cores --epochs 5 --sample

The peers eager and compile are PyTorch as researchers write it. The tuned one has our algebra, and trains
the lanes of a bucket side by side. On a GPU the peers run there too, with CUDA graphs.
"""

import argparse
import json
import logging
import statistics
import sys
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import peer_device, timing
from benchmarks.peers.tuned.arrangements import GRID_LANES
from jaxcast import Run
from jaxcast.errors import InputError
from jaxcast.search.workers import MEMORY_SETTINGS

log = logging.getLogger("jaxcast.benchmarks")

# The project aims to be this many times as fast as each peer, with both cold and on a CPU.
TARGETS = {"plain": 4, "tuned": 2}
_NAMES = {"plain": "PyTorch as researchers write it", "tuned": "the tuned peer"}
GRID = ["window=72", "layers=2", "kernel=5", "embed=8,16", "units=16,32", "smooth=2,3,4,5"]
PEERS = ["eager-cores", "eager-threads", "compile-cores", "compile-threads", "tuned-cores", "tuned-threads"]


def _jaxcast(args: argparse.Namespace, out: Path) -> dict[str, Any]:
    """Time `jaxcast grid`. Runs whose folders lie side by side share a cache."""
    flags = ["--preset", "paper", "--models", "srcnet", "--datasets", *args.datasets, "--no-report"]
    flags += ["--seeds", str(args.seeds), "--max-epochs", str(args.epochs), "--out", str(out)]
    axes = [*GRID, f"patience={args.epochs}", *args.grid]  # with this patience, no lane stops early
    command = ["-m", "jaxcast", "grid", *flags, "--grid", *axes]
    cost = timing.run_command(command, **timing.own_cache(out.parent))
    lanes = Run(out).results.query("model == 'srcnet'")
    return {**cost, "test_mae": list(lanes["test_mae"])}


def _write_lanes(run: Run, folder: Path) -> None:
    """Give the peer the lanes, scaled series and windows of a run."""
    lanes = run.results.query("model == 'srcnet'").convert_dtypes()
    lanes = lanes.sort_values(["units", "embed", "config_id"], ascending=False)  # costliest first
    data: dict[Any, dict[str, Any]] = {}
    for lane in lanes.drop_duplicates(["dataset", "window"]).itertuples():
        problem = run.problem(lane.dataset, lane.config_id)
        firsts: dict[str, Any] = {}
        for part in ("train", "validation", "test"):
            firsts[part] = problem.origins(part) - problem.window
        file = f"{len(data)}.npz"
        np.savez(folder / file, series=problem.scaled, **firsts)
        windows = [len(rows) for rows in firsts.values()]
        data[lane.dataset, lane.window] = {"file": file, "windows": windows}
    records = json.loads(lanes.to_json(orient="records"))
    for record in records:
        record |= data[record["dataset"], record["window"]]
    (folder / "lanes.json").write_text(json.dumps(records))


def _torch(peer: str, args: argparse.Namespace, folder: Path) -> dict[str, Any]:
    """Time a peer on the lanes that `_write_lanes` has put in the folder."""
    mode, arrangement = peer.split("-")
    command = ["-m", "benchmarks.peers.torch_grid", str(folder), mode, arrangement]
    command += ["--lanes", str(args.peer_lanes), "--device", args.peer_device]
    if args.sample:
        command.append("--sample")
    if args.peer_device == "cuda" and not args.no_graphs:
        command.append("--graphs")
    with tempfile.TemporaryDirectory() as cache:
        cost = timing.run_command(command, TORCHINDUCTOR_CACHE_DIR=cache, **MEMORY_SETTINGS)
    found = json.loads(cost["output"])
    seconds = cost["seconds"] + found["saved"]  # with the estimate for what a sample has left out
    return {**cost, "seconds": seconds, "test_mae": found["test_mae"]}


def ratios(seconds: Mapping[str, float]) -> dict[str, dict[str, float]]:
    """How many times as fast as the best plain and the best tuned peer jaxcast is, cold and warm."""
    peers = {name: taken for name, taken in seconds.items() if name.startswith("PyTorch")}
    plain = [taken for name, taken in peers.items() if "tuned" not in name]
    least = {}
    if plain:
        least["plain"] = min(plain)
    if len(plain) < len(peers):  # whoever tunes would keep the plain code where that is quicker
        least["tuned"] = min(peers.values())

    times = {}
    for kind, taken in least.items():
        times[kind] = {cache: taken / seconds[f"jaxcast, {cache}"] for cache in ("cold", "warm")}
    return times


def _jaxcasts_platform() -> str:
    """Another process is asked, so that this one leaves the device to those that are timed."""
    answer = timing.run_command(["-c", "from jaxcast.search.platforms import found; print(found())"])
    return answer["output"].split()[-1]


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Run each rival in turn, `repeats` times."""
    peers = timing.installed(dict.fromkeys(args.peers, "torch"))
    compiles = any("compile" in peer for peer in peers)
    if args.sample and (args.epochs < 2 or compiles):
        raise InputError(
            "--sample cannot tell one-off costs apart. Use --epochs 2 or more, and no compile peer."
        )
    machine = timing.machine("torch")
    platform = _jaxcasts_platform()
    if peers:
        args.peer_device = peer_device.choose(platform, args.peer_device)
    if args.peer_device is None:
        peers = []

    runs: dict[str, list[dict[str, Any]]] = {}
    for _ in range(args.repeats):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            for cache in ("cold", "warm"):
                log.info("jaxcast, %s cache", cache)
                cost = _jaxcast(args, folder / cache)
                runs.setdefault(f"jaxcast, {cache}", []).append(cost)
            run = Run(folder / "cold")
            device = run.manifest["launches"][0]["device"]
            _write_lanes(run, folder)
            for peer in peers:
                log.info("PyTorch %s", peer)
                cost = _torch(peer, args, folder)
                runs.setdefault(f"PyTorch {peer}", []).append(cost)

    rows = {}
    for name, repeats in runs.items():
        maes = repeats[0]["test_mae"]
        rows[name] = {
            **timing.summarize(repeats),
            "estimated": args.sample and name.startswith("PyTorch"),
            "lanes": len(maes),
            "mean_test_mae": statistics.mean(maes),
        }
    medians = {name: row["seconds"]["median"] for name, row in rows.items()}
    return {
        "machine": {"device": device, **machine},
        "platforms": {"jaxcast": platform, "PyTorch": peer_device.PLATFORMS.get(args.peer_device)},
        "grid": dict(axis.split("=") for axis in [*GRID, *args.grid]),
        "datasets": args.datasets,
        "seeds": args.seeds,
        "epochs": args.epochs,
        "repeats": args.repeats,
        "peer_lanes": args.peer_lanes,
        "runs": rows,
        "times": ratios(medians),
        "targets": TARGETS,
    }


def show(result: dict[str, Any]) -> None:
    """Print the runs as a table, and then the ratios, each with the devices of its two sides."""
    settings = {**result["grid"], "seeds": result["seeds"], "epochs": result["epochs"]}
    axes = [f"{name}={values}" for name, values in settings.items()]
    print(" ".join([*result["datasets"], *axes]))

    rows = []
    for name, run in result["runs"].items():
        seconds = timing.with_spread(run["seconds"])
        if run["estimated"]:
            seconds += ", estimated from a sample"
        rows.append(
            [name, str(run["lanes"]), seconds, f"{run['peak_mb']:.0f}", f"{run['mean_test_mae']:.3f}"]
        )
    columns = ["", "lanes trained", "seconds", "peak MB, all processes", "their mean test MAE"]
    timing.print_table("The whole grid", columns, rows)

    ours = result["platforms"]["jaxcast"]
    theirs = result["platforms"]["PyTorch"]
    for kind, times in result["times"].items():
        target = ""
        if ours == theirs == "cpu":
            target = f" (target {TARGETS[kind]})"
        print(
            f"{peer_device.placed('jaxcast', ours)} is {times['cold']:.2f} times as fast as "
            f"{peer_device.placed(_NAMES[kind], theirs)} when cold{target}, "
            f"and {times['warm']:.2f} times when warm."
        )


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add(
        "--peers",
        nargs="+",
        choices=PEERS,
        default=[],
        help="cores is a process a core; threads is one process",
    )
    add(
        "--peer-lanes",
        type=timing.count,
        default=GRID_LANES,
        metavar="N",
        help="side by side in the tuned peer",
    )
    peer_device.add_arguments(parser)
    add("--sample", action="store_true", help="estimate a peer's time from two epochs of a job a bucket")
    add(
        "--datasets", nargs="+", default=["ETTh1", "ETTh2"], metavar="NAME", help="`simulated` needs no files"
    )
    add("--grid", nargs="+", default=[], metavar="NAME=A,B", help="other values for the axes above")
    add("--seeds", type=timing.count, default=3)
    add("--epochs", type=timing.count, default=1)
    add("--repeats", type=timing.count, default=1)
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
