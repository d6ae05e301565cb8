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
import logging
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.harness import peer_device, peer_search, step_tables, timing
from benchmarks.harness.shapes import PART, SHAPES, WHOLE, Epoch, shape
from benchmarks.harness.steppers import find_device
from benchmarks.harness.teams import Team, TimedStepper, interleave
from benchmarks.peers.flax_models import ConvPort
from benchmarks.peers.tuned.arrangements import BEST, GPU_WAYS, WAYS, WIDTHS, Arrangement
from jaxcast import models
from jaxcast.bench.made_data import made_problem
from jaxcast.errors import InputError
from jaxcast.search.faults import is_out_of_memory
from jaxcast.training.config import Config
from jaxcast.training.precision import PRECISIONS

log = logging.getLogger("jaxcast.benchmarks")

# With the package that each needs.
PEERS = {
    "eager": "torch",
    "compile": "torch",
    "tuned": "torch",
    "neuralforecast": "neuralforecast",
    "port": "jax",
}
_BRIEF = ("small", "scinet")  # so quick that the host's work, done once an epoch, would swell an eleventh
# The lanes side by side, by default. Those of an accelerator span the widths that a grid may choose.
_CPU_LANES = [1, 3]
_ACCELERATOR_LANES = [1, 16, 64, 256]
# The steppers, by name, since each is imported only in the process that times it.
_LANES = "benchmarks.harness.steppers:JaxcastEpochs"
_MATMUL = "benchmarks.harness.steppers:Matmul"
_TORCH = "benchmarks.peers.torch_epochs:Epochs"
_FIT = "benchmarks.peers.nixtla:Fit"
_PACKAGES = ("jaxcast", "jaxlib", "optax", "jax-cuda12-plugin", "jax-cuda13-plugin", "libtpu")

Teams = Callable[[str, bool], Team]  # by library, and whether pinned


class StepRival(NamedTuple):
    """A row of a shape's table, and the stepper that gives its times."""

    name: str
    lanes: int
    platform: str
    pinned: bool  # whether it runs in a process on each core
    stepper: str
    arguments: tuple[Any, ...]


def _jax_rivals(name: str, args: argparse.Namespace) -> list[StepRival]:
    """jaxcast in each arrangement, and then the port of SRCNet to `nn.Conv`."""
    on_cpu = args.platform == "cpu"
    arrangements = [(False, lanes) for lanes in args.lanes]
    if on_cpu:
        on_each_core = [(True, lanes) for lanes in args.core_lanes]
        arrangements = on_each_core + arrangements
    slow_epoch = PART if on_cpu and not args.whole_epochs else WHOLE
    epoch = WHOLE if name in _BRIEF else slow_epoch

    rivals = []
    config = shape(name, precision=args.precision)
    for pinned, lanes in arrangements:
        rivals.append(StepRival("jaxcast", lanes, args.platform, pinned, _LANES, (config, lanes, epoch)))
    if config.model == "srcnet" and "port" in args.peers:
        port = shape(name, ConvPort, precision=args.precision)
        if on_cpu:
            arrangements = [(True, 1)]
        for pinned, lanes in arrangements:
            arguments = (port, lanes, slow_epoch)
            rivals.append(StepRival("nn.Conv port", lanes, args.platform, pinned, _LANES, arguments))
    return rivals


def _torch_arguments(config: Config, epoch: Epoch) -> tuple[Any, ...]:
    series = made_problem(config, epoch.train, epoch.validation).scaled
    return config.model, config.settings, series, tuple(epoch)


def _plain_peers(name: str, args: argparse.Namespace) -> dict[str, str]:
    """The label of each mode of plain PyTorch that was asked for. N-BEATS is neuralforecast's network."""
    library = "PyTorch"
    if name == "nbeats":
        library = "neuralforecast"
    return {mode: f"{library} {mode}" for mode in ("eager", "compile") if mode in args.peers}


def _torch_rivals_on_cpu(name: str, args: argparse.Namespace, best: Arrangement | None) -> list[StepRival]:
    arguments = _torch_arguments(shape(name), PART)
    pinnings = [True] if args.processor_time else [False, True]
    rivals = []
    for pinned in pinnings:
        for mode, label in _plain_peers(name, args).items():
            rivals.append(StepRival(label, 1, "cpu", pinned, _TORCH, (*arguments, mode)))
        if name == "nbeats":
            _, settings, series, _ = arguments
            rivals.append(
                StepRival("neuralforecast fit", 1, "cpu", pinned, _FIT, (settings, series, WHOLE.train))
            )
        if best is None or "tuned" not in args.peers:
            continue
        # On several threads it would be compiled anew, for the arrangement that suits it less.
        if pinned or "compiled" not in best.way:
            label = f"tuned PyTorch, {best.way}"
            rivals.append(StepRival(label, best.lanes, "cpu", pinned, _TORCH, (*arguments, best)))
    return rivals


def _torch_rivals_on_cuda(name: str, args: argparse.Namespace) -> list[StepRival]:
    """The tuned peer's best arrangement on a GPU is not known, so it is timed in all that are likely."""
    ways: list[tuple[str, int, Arrangement | str]] = []
    for mode, label in _plain_peers(name, args).items():
        ways.append((label, 1, mode))
    if name in BEST and "tuned" in args.peers:
        for way in GPU_WAYS:
            for lanes in args.lanes or _ACCELERATOR_LANES:
                ways.append((f"tuned PyTorch, {way}", lanes, Arrangement(way, lanes)))

    arguments = _torch_arguments(shape(name), WHOLE)
    graphs = not args.no_graphs
    rivals = []
    for label, lanes, arrangement in ways:
        if graphs:
            label += ", CUDA graphs"
        rivals.append(
            StepRival(label, lanes, "gpu", False, _TORCH, (*arguments, arrangement, "cuda", graphs))
        )
    return rivals


def rivals_of(name: str, args: argparse.Namespace, best: Arrangement | None) -> list[StepRival]:
    """All that runs this shape, jaxcast first. `best` is the tuned peer's arrangement on a CPU."""
    rivals = _jax_rivals(name, args)
    has_torch_model = name in SHAPES
    if name == "nbeats":
        has_torch_model = "neuralforecast" in args.peers
    if has_torch_model and args.peer_device == "cpu":
        rivals += _torch_rivals_on_cpu(name, args, best)
    elif has_torch_model and args.peer_device == "cuda":
        rivals += _torch_rivals_on_cuda(name, args)
    return rivals


def _search(name: str, args: argparse.Namespace) -> list[dict[str, Any]]:
    """The tuned peer's arrangements that were tried, the best first; none unless --search asks for it."""
    if args.search is None or name not in BEST or "tuned" not in args.peers:
        return []
    config = shape(name)
    ways = args.search or WAYS
    if config.model != "srcnet":
        ways = [way for way in ways if "tiles" not in way]
    arguments = _torch_arguments(config, PART)

    with contextlib.closing(Team(pinned=True, lone=True)) as team:

        def time(arrangements: Sequence[Arrangement]) -> list[float]:
            entries = [TimedStepper(team, _TORCH, *arguments, arrangement) for arrangement in arrangements]
            _time_in_turns(entries, args)
            return [min(entry.milliseconds) for entry in entries]

        return peer_search.search(time, ways, args.search_lanes)


def _time_in_turns(entries: Sequence[TimedStepper], args: argparse.Namespace) -> None:
    interleave(entries, args.rounds, args.seconds)
    for entry in entries:
        entry.release()


def _matmul_peak(args: argparse.Namespace, teams: Teams) -> float:
    """GFLOP/s: the best round of any arrangement."""
    entries = []
    if args.lanes:
        entries.append(TimedStepper(teams("jax", False), _MATMUL, "jax", args.precision))
    if args.platform == "cpu":
        entries.append(TimedStepper(teams("jax", True), _MATMUL, "jax", args.precision))
        entries.append(TimedStepper(teams("jax", True), _MATMUL, "numpy", "float32"))
    _time_in_turns(entries, args)
    rates = [entry.facts["flops"] / min(entry.milliseconds) / 1e6 for entry in entries]
    return max(rates)


def entries_of(rivals: Sequence[StepRival], teams: Teams) -> list[tuple[StepRival, TimedStepper]]:
    """Each rival with its stepper built, leaving out those for which the device has no room."""
    entered: list[tuple[StepRival, TimedStepper]] = []
    for rival in rivals:
        library = "jax" if rival.stepper == _LANES else "torch"
        try:
            entry = TimedStepper(teams(library, rival.pinned), rival.stepper, *rival.arguments)
        except Exception as error:
            is_pytorchs = type(error).__name__ == "OutOfMemoryError"  # PyTorch need not be installed
            is_full = isinstance(error, MemoryError) or is_out_of_memory(error) or is_pytorchs
            if not is_full or not entered:  # without the first of jaxcast's rows there is no table
                raise
            log.warning("skipping %s with %d lanes, which ran out of memory", rival.name, rival.lanes)
        else:
            entered.append((rival, entry))
    return entered


def _measure_shape(name: str, args: argparse.Namespace, teams: Teams, peak: float) -> dict[str, Any]:
    log.info("timing %s", name)
    tried = _search(name, args)
    best = BEST.get(name)
    if tried:
        best = Arrangement(tried[0]["way"], tried[0]["lanes"])

    entered = entries_of(rivals_of(name, args, best), teams)
    _, ours = entered[0]
    flops = ours.call("flops")
    if args.trace:
        ours.call("trace", str(args.trace.resolve() / name))
    _time_in_turns([entry for _, entry in entered], args)

    steps = WHOLE.train / shape(name).settings["batch_size"]
    rows = []
    for rival, entry in entered:
        step_ms = timing.spread([milliseconds / steps for milliseconds in entry.milliseconds])
        gflops = flops / step_ms["median"] / 1e6
        share_of_peak = None  # the peak is that of jaxcast's device
        if rival.platform == args.platform:
            share_of_peak = gflops / peak
        rows.append(
            {
                "name": rival.name,
                "platform": rival.platform,
                "arrangement": entry.team.arrangement,
                "lanes": rival.lanes,
                "epoch_ms": timing.spread(entry.milliseconds),
                "step_ms": step_ms,
                "gflops": gflops,
                "share_of_peak": share_of_peak,
                **entry.facts,
            }
        )
    _, settings = SHAPES.get(name, (name, {}))
    return {
        "shape": name,
        "settings": settings,
        "flops": flops,
        "search": tried,
        "rows": rows,
        "times": ratios(rows),
    }


def ratios(rows: Sequence[dict[str, Any]]) -> dict[str, float]:
    """How many times as fast as each kind of peer jaxcast is, each side in its best arrangement."""
    kinds = {"jaxcast": "ours", "nn.Conv": "port", "tuned": "tuned"}  # by the first word of a row's name
    least: dict[str, float] = {}
    for row in rows:
        kind = kinds.get(row["name"].split()[0], "plain")
        least[kind] = min(row["epoch_ms"]["median"], least.get(kind, math.inf))
    if "tuned" in least and "plain" in least:  # whoever tunes would keep the plain code where that is quicker
        least["tuned"] = min(least["tuned"], least["plain"])
    ours = least.pop("ours")
    return {kind: milliseconds / ours for kind, milliseconds in least.items()}


def settle_flags(args: argparse.Namespace, platform: str) -> None:
    """Fill in the flags that depend on jaxcast's platform, and refuse those that do not suit it."""
    args.platform = platform
    asked = set(args.peers)
    if args.search is not None:
        asked.add("tuned")
    if "all" in asked:
        asked = set(PEERS)
    args.peers = timing.installed({peer: package for peer, package in PEERS.items() if peer in asked})

    if set(args.peers) - {"port"}:
        args.peer_device = peer_device.choose(platform, args.peer_device)
    else:
        args.peer_device = None
    if args.search is not None and args.peer_device != "cpu":
        raise InputError(
            "--search needs PyTorch on a CPU. On a GPU, the tuned peer is timed at each of --lanes."
        )
    if args.processor_time and (platform != "cpu" or args.peer_device == "cuda"):
        raise InputError("--processor-time does not count an accelerator's work. Leave it out.")
    if platform != "cpu" and args.lanes == []:
        raise InputError("an accelerator needs --lanes with a number.")

    if args.lanes is not None:
        return
    if args.processor_time:
        args.lanes = []
    elif platform == "cpu":
        args.lanes = _CPU_LANES
    else:
        args.lanes = _ACCELERATOR_LANES


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Start the processes, and time each shape in them."""
    machine = timing.machine(*_PACKAGES, "torch", "neuralforecast")
    names = args.shapes
    if "all" in names:
        names = [*SHAPES, *models.names()]
    variables = {}
    if args.peers:  # JAX would otherwise take most of a GPU's memory at once, and leave PyTorch too little
        variables["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"

    with contextlib.ExitStack() as stack:

        @functools.cache
        def teams(library: str, pinned: bool) -> Team:
            """Each library has processes of its own, so that neither's threads disturb the other."""
            team = Team(pinned, args.processor_time, **variables)
            return stack.enter_context(contextlib.closing(team))

        platform, device = teams("jax", args.processor_time).call(find_device)[0]
        settle_flags(args, platform)
        peak = _matmul_peak(args, teams)
        shapes = [_measure_shape(name, args, teams, peak) for name in dict.fromkeys(names)]
    return {
        "machine": {"device": device, **machine},
        "platforms": {"jaxcast": platform, "PyTorch": peer_device.PLATFORMS.get(args.peer_device)},
        "precision": args.precision,
        "rounds": args.rounds,
        "seconds": args.seconds,
        "peak_gflops": peak,
        "shapes": shapes,
    }


def build_parser() -> argparse.ArgumentParser:
    """The script's own flags."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    numbers = functools.partial(add, nargs="+", type=timing.count, metavar="N")
    names = list(dict.fromkeys([*SHAPES, *models.names(), "all"]))
    add("--shapes", nargs="+", choices=names, default=list(SHAPES), metavar="NAME", help=", ".join(names))
    numbers("--lanes", nargs="*", help="side by side in one process; on a CPU 1 3, elsewhere 1 16 64 256")
    numbers("--core-lanes", default=[1], help="side by side in a process on each core")
    add("--peers", nargs="+", choices=(*PEERS, "all"), default=[], help="eager and compile are plain PyTorch")
    peer_device.add_arguments(parser)
    add("--search", nargs="*", choices=WAYS, help="first find the tuned peer's best way (all take hours)")
    numbers("--search-lanes", default=WIDTHS, help="the widths to search")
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
