"""Time a lane's epoch with validation in jaxcast and in its peers: compile time and steady time apart.

An epoch is about ETTh1's: 264 Adam steps at batch 32, then 2,816 validation windows. Times are wall times
with all cores at work, so a process on each of two cores that takes 2 s an epoch counts as 1 s. Rivals take
short turns, for which slow ones on a CPU run an eleventh of the steps and of the validation. Tables have
medians and ranges. On a GPU the PyTorch peers run there too, with CUDA graphs.

    python benchmarks/step_time.py                                   # jaxcast alone
    python benchmarks/step_time.py --peers eager tuned               # needs the bench extra and g++
    python benchmarks/step_time.py --shapes tft medium --lanes 1 64  # any registered model

`jaxcast bench` times a step of any module, and benchmarks/device_report.py checks a new device and writes a
report to send back. Set TORCHINDUCTOR_CACHE_DIR to keep what PyTorch compiles from one run to the next.
"""

import argparse
import contextlib
import functools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.harness import peer_device, step_rows, step_tables, timing
from benchmarks.harness.shapes import SHAPES, shape_names
from benchmarks.harness.step_rivals import ACCELERATOR_LANES
from benchmarks.harness.steppers import find_device
from benchmarks.harness.teams import Team
from benchmarks.peers.tuned.arrangements import WAYS, WIDTHS
from jaxcast.errors import InputError
from jaxcast.training.precision import PRECISIONS

# Each peer, with the package that it needs.
PEERS = {
    "eager": "torch",
    "compile": "torch",
    "tuned": "torch",
    "neuralforecast": "neuralforecast",
    "port": "jax",
}
# By default a CPU times one lane, as a grid runs there, and a few side by side to compare.
_CPU_LANES = [1, 3]
# The result gives the version of each of these that is installed.
_PACKAGES = (
    "jaxcast",
    "jaxlib",
    "optax",
    "jax-cuda12-plugin",
    "jax-cuda13-plugin",
    "libtpu",
    "torch",
    "neuralforecast",
)


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Start the processes, and time each shape in them."""
    machine = timing.machine(*_PACKAGES)
    names = list(dict.fromkeys(args.shapes))  # each once, in the order given
    if "all" in names:
        names = shape_names()
    variables = {}
    if args.peers:  # JAX would otherwise take most of a GPU's memory at once, and leave PyTorch too little
        variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"

    with contextlib.ExitStack() as at_exit:

        @functools.cache
        def team_of(library: str, pinned: bool) -> Team:
            """Each library has processes of its own, so that neither's threads disturb the other."""
            team = Team(pinned, lone=args.processor_time, **variables)
            at_exit.callback(team.close)
            return team

        # A team is asked for the device, so that this process does not hold it.
        first_team = team_of("jax", args.processor_time)
        platform, device = first_team.call(find_device)[0]
        settle_flags(args, platform)

        peak = step_rows.matmul_peak(args, team_of)
        shapes = []
        for name in names:
            shapes.append(step_rows.measure_shape(name, args, team_of, peak))

    return {
        "machine": {"device": device, **machine},
        "platforms": {"jaxcast": platform, "PyTorch": peer_device.PLATFORMS.get(args.peer_device)},
        "precision": args.precision,
        "rounds": args.rounds,
        "seconds": args.seconds,
        "peak_gflops": peak,
        "shapes": shapes,
    }


def settle_flags(args: argparse.Namespace, platform: str) -> None:
    """Fill in the flags that depend on jaxcast's platform, and refuse those that do not suit it."""
    args.platform = platform
    args.peers = _peers_at_hand(args)
    needs_pytorch = any(peer != "port" for peer in args.peers)
    if needs_pytorch:
        args.peer_device = peer_device.choose(platform, args.peer_device)
    else:
        args.peer_device = None

    if args.search is not None and args.peer_device != "cpu":
        raise InputError(
            "--search needs PyTorch on a CPU. On a GPU, the tuned peer is timed at each of --lanes."
        )
    uses_accelerator = platform != "cpu" or args.peer_device == "cuda"
    if args.processor_time and uses_accelerator:
        raise InputError("--processor-time does not count an accelerator's work. Leave it out.")
    if platform != "cpu" and args.lanes == []:
        raise InputError("an accelerator needs --lanes with a number.")

    if args.lanes is None:
        args.lanes = _default_lanes(args)


def _peers_at_hand(args: argparse.Namespace) -> list[str]:
    """The peers that the flags ask for and whose packages are installed."""
    asked = set(args.peers)
    if args.search is not None:
        asked.add("tuned")
    if "all" in asked:
        asked = set(PEERS)
    needs = {peer: package for peer, package in PEERS.items() if peer in asked}
    return timing.installed(needs)


def _default_lanes(args: argparse.Namespace) -> list[int]:
    """The numbers of lanes to time side by side in one process that has all cores."""
    if args.processor_time:  # which has one core, and so no such process
        return []
    if args.platform == "cpu":
        return _CPU_LANES
    return ACCELERATOR_LANES


def build_parser() -> argparse.ArgumentParser:
    """The script's own flags."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    names = [*shape_names(), "all"]
    add("--shapes", nargs="+", choices=names, default=list(SHAPES), metavar="NAME", help=", ".join(names))
    add(
        "--lanes",
        nargs="*",
        type=timing.count,
        metavar="N",
        help="side by side in one process; on a CPU 1 3, elsewhere 1 16 64 256",
    )
    add(
        "--core-lanes",
        nargs="+",
        type=timing.count,
        default=[1],
        metavar="N",
        help="side by side in a process on each core",
    )
    add("--peers", nargs="+", choices=(*PEERS, "all"), default=[], help="eager and compile are plain PyTorch")
    peer_device.add_arguments(parser)
    add("--search", nargs="*", choices=WAYS, help="first find the tuned peer's best way (all take hours)")
    add(
        "--search-lanes",
        nargs="+",
        type=timing.count,
        default=WIDTHS,
        metavar="N",
        help="the widths to search",
    )
    add("--precision", choices=PRECISIONS, default="float32", help="of jaxcast and the port")
    add("--rounds", type=timing.count, default=5)
    add("--seconds", type=float, default=0.3, help="of one turn, at least")
    add("--whole-epochs", action="store_true", help="never time jaxcast by an eleventh of an epoch")
    add("--processor-time", action="store_true", help="use one core and its own clock: for a busy machine")
    add("--trace", type=Path, metavar="DIR", help="write a profile of each shape, for Perfetto or XProf")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    return timing.run_benchmark(build_parser(), argv, measure, step_tables.show)


if __name__ == "__main__":
    sys.exit(main())
