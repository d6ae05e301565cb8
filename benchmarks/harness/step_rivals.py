"""Which rivals `step_time.py` times on a shape: jaxcast, the port to `nn.Conv`, and the PyTorch peers.

`args` holds the flags of that script, after its `settle_flags` has filled them in.
"""

import argparse
from typing import Any, NamedTuple

from benchmarks.harness.shapes import PART, SHAPES, WHOLE, Epoch, shape
from benchmarks.peers.flax_models import ConvPort
from benchmarks.peers.tuned.arrangements import BEST, GPU_WAYS, Arrangement
from jaxcast.bench.made_data import made_problem
from jaxcast.training.config import Config

# The steppers go by name, since each is imported only in the process that times it.
JAXCAST_STEPPER = "benchmarks.harness.steppers:JaxcastEpochs"
TORCH_STEPPER = "benchmarks.peers.torch_epochs:Epochs"
_NIXTLA_STEPPER = "benchmarks.peers.nixtla:Fit"

# The default numbers of lanes side by side on an accelerator. They span the widths that a grid may choose.
ACCELERATOR_LANES = [1, 16, 64, 256]
# These shapes are so quick that the host's work, which is done once an epoch, would swell a part of one.
_QUICK_SHAPES = ("small", "scinet")


class StepRival(NamedTuple):
    """A row of a shape's table, and the stepper that gives its times."""

    name: str
    lanes: int
    platform: str
    pinned: bool  # whether it runs in a process on each core
    stepper: str  # as "module:Class"
    arguments: tuple[Any, ...]  # with which the stepper is built

    @property
    def library(self) -> str:
        """The library in whose processes it runs."""
        if self.stepper == JAXCAST_STEPPER:
            return "jax"
        return "torch"


def rivals_of(name: str, args: argparse.Namespace, best: Arrangement | None) -> list[StepRival]:
    """List all that runs this shape, with jaxcast first. `best` is the tuned peer's arrangement on a CPU."""
    rivals = _jaxcast_rivals(name, args)
    if "port" in args.peers and shape(name).model == "srcnet":
        rivals += _port_rivals(name, args)

    has_torch_model = name in SHAPES
    if name == "nbeats":  # the peer's N-BEATS is neuralforecast's network
        has_torch_model = "neuralforecast" in args.peers
    if has_torch_model and args.peer_device == "cpu":
        rivals += _torch_rivals_on_cpu(name, args, best)
    elif has_torch_model and args.peer_device == "cuda":
        rivals += _torch_rivals_on_cuda(name, args)
    return rivals


def torch_arguments(config: Config, epoch: Epoch) -> tuple[Any, ...]:
    """The first arguments of `TORCH_STEPPER`: the model, its settings, the series and the epoch."""
    problem = made_problem(config, epoch.train, epoch.validation)
    return config.model, config.settings, problem.scaled, tuple(epoch)


def _slow_rivals_epoch(args: argparse.Namespace) -> Epoch:
    """On a CPU, a slow rival runs a part of an epoch, so that its turns stay short."""
    if args.platform == "cpu" and not args.whole_epochs:
        return PART
    return WHOLE


def _jaxcast_rivals(name: str, args: argparse.Namespace) -> list[StepRival]:
    """jaxcast runs in a process on each core of a CPU, and in one process on any device."""
    config = shape(name, precision=args.precision)
    epoch = _slow_rivals_epoch(args)
    if name in _QUICK_SHAPES:
        epoch = WHOLE

    def rival(lanes: int, pinned: bool) -> StepRival:
        return StepRival("jaxcast", lanes, args.platform, pinned, JAXCAST_STEPPER, (config, lanes, epoch))

    rivals = []
    if args.platform == "cpu":
        for lanes in args.core_lanes:
            rivals.append(rival(lanes, pinned=True))
    for lanes in args.lanes:
        rivals.append(rival(lanes, pinned=False))
    return rivals


def _port_rivals(name: str, args: argparse.Namespace) -> list[StepRival]:
    """The port of SRCNet runs one lane on each core of a CPU, and at each of jaxcast's widths elsewhere."""
    config = shape(name, ConvPort, precision=args.precision)
    epoch = _slow_rivals_epoch(args)

    def rival(lanes: int, pinned: bool) -> StepRival:
        arguments = (config, lanes, epoch)
        return StepRival("nn.Conv port", lanes, args.platform, pinned, JAXCAST_STEPPER, arguments)

    if args.platform == "cpu":
        return [rival(1, pinned=True)]
    return [rival(lanes, pinned=False) for lanes in args.lanes]


def _plain_labels(name: str, args: argparse.Namespace) -> dict[str, str]:
    """The label of each mode of plain PyTorch that was asked for."""
    library = "PyTorch"
    if name == "nbeats":
        library = "neuralforecast"
    labels = {}
    for mode in ("eager", "compile"):
        if mode in args.peers:
            labels[mode] = f"{library} {mode}"
    return labels


def _torch_rivals_on_cpu(name: str, args: argparse.Namespace, best: Arrangement | None) -> list[StepRival]:
    """Each peer runs in one process that has all cores, and then in a process on each core."""
    common = torch_arguments(shape(name), PART)
    pinnings = [False, True]
    if args.processor_time:  # which times one pinned process
        pinnings = [True]

    rivals = []
    for pinned in pinnings:
        for mode, label in _plain_labels(name, args).items():
            rivals.append(StepRival(label, 1, "cpu", pinned, TORCH_STEPPER, (*common, mode)))
        if name == "nbeats":
            _, settings, series, _ = common
            arguments = (settings, series, WHOLE.train)
            rivals.append(StepRival("neuralforecast fit", 1, "cpu", pinned, _NIXTLA_STEPPER, arguments))
        if best is None or "tuned" not in args.peers:
            continue
        # On several threads it would be compiled anew, for the arrangement that suits it less.
        if pinned or "compiled" not in best.way:
            label = f"tuned PyTorch, {best.way}"
            rivals.append(StepRival(label, best.lanes, "cpu", pinned, TORCH_STEPPER, (*common, best)))
    return rivals


def _torch_rivals_on_cuda(name: str, args: argparse.Namespace) -> list[StepRival]:
    """The tuned peer's best arrangement on a GPU is not known, so it is timed in all that are likely."""
    common = torch_arguments(shape(name), WHOLE)
    graphs = not args.no_graphs

    def rival(label: str, lanes: int, way: Arrangement | str) -> StepRival:
        if graphs:
            label += ", CUDA graphs"
        arguments = (*common, way, "cuda", graphs)
        return StepRival(label, lanes, "gpu", pinned=False, stepper=TORCH_STEPPER, arguments=arguments)

    rivals = []
    for mode, label in _plain_labels(name, args).items():
        rivals.append(rival(label, 1, mode))
    if name in BEST and "tuned" in args.peers:
        widths = args.lanes or ACCELERATOR_LANES
        for way in GPU_WAYS:
            for lanes in widths:
                rivals.append(rival(f"tuned PyTorch, {way}", lanes, Arrangement(way, lanes)))
    return rivals
