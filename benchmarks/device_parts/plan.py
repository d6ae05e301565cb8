"""What the device report measures, in order of importance. This file does not import JAX."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Measurement(NamedTuple):
    """A call that a child process makes. Its result is stored under its name, which no other may have."""

    name: str
    function: str  # as "package.module:function"
    arguments: Mapping[str, Any]
    xla_flags: str = ""
    # What takes the device: "jax", "torch", or a "command" that the child starts. No two share a process.
    holder: str = "jax"


class ReportPart(NamedTuple):
    """A section of the report. Parts may have a measurement in common, which is then made once."""

    name: str
    weight: float  # of its share of the time, by a guess at what its programs take to compile on a GPU
    measurements: list[Measurement]  # the most important first; none if the part does not apply


Grid = Mapping[str, list[int]]  # the values of some settings, which cut a slice out of SRCNet's paper grid


class Sizes(NamedTuple):
    """How much work suits a kind of device."""

    checked: tuple[str, ...]  # models of `check.CASES`
    shape: str  # of `harness.shapes.SHAPES`
    lanes: tuple[int, ...]  # far apart at first, so that a part that is cut short still spans the range
    peer_lanes: tuple[int, ...]
    whole_epochs: bool
    slices: Mapping[str, Grid]


PART_NAMES = ("results", "autotuning", "graphs", "lanes", "peers", "grid")
_HERE = "benchmarks.device_parts"

_ON_AN_ACCELERATOR = Sizes(
    checked=("srcnet", "hlnet", "gru"),
    shape="medium",
    lanes=(1, 16, 256, 64, 4, 32, 128),
    peer_lanes=(32, 128),
    whole_epochs=True,
    slices={
        "one shape": {"window": [96], "embed": [8], "units": [32], "layers": [2], "kernel": [5]},
        "padded shapes": {"window": [48], "embed": [8], "layers": [1, 2], "kernel": [3, 5]},
    },
)
# A CPU has benchmarks of its own. Here it only has to show that the report works, in a minute or two.
_ON_A_CPU = Sizes(
    checked=("srcnet", "hlnet"),
    shape="small",
    lanes=(1, 4),
    peer_lanes=(4,),
    whole_epochs=False,
    slices={
        "one shape": {"window": [24], "embed": [8], "units": [8], "layers": [1], "kernel": [3], "smooth": [3]}
    },
)

NO_AUTOTUNING = "--xla_gpu_autotune_level=0"
LOOPS_IN_GRAPHS = "--xla_gpu_enable_command_buffer=+WHILE,+CONVOLUTION"
# Only a loop that is captured can be unrolled, so this is tried on top of the flag above.
UNROLLED_IN_GRAPHS = f"{LOOPS_IN_GRAPHS} --xla_gpu_command_buffer_unroll_loops=true"

_LANES_UNDER_FLAGS = 16  # near the number that a grid chooses, and one of `Sizes.lanes`
# The paper's five windows are five programs, and each trains for a few seconds while the others compile.
_FIVE_WINDOWS = {"embed": [8], "units": [32], "layers": [2], "kernel": [5], "smooth": [3], "max_epochs": [10]}
_FIVE_WINDOWS_SEEDS = 8  # which makes 16 lanes of each program on two data sets
_PAPERS_SEEDS = 3


def parts(platform: str) -> list[ReportPart]:
    """The report's parts for "cpu", "gpu" or "tpu"."""
    sizes = _ON_AN_ACCELERATOR
    if platform == "cpu":
        sizes = _ON_A_CPU
    checks = [_check(model, platform) for model in sizes.checked]
    autotuning = []
    graphs = []
    if platform == "gpu":
        autotuning = _autotuning(sizes)
        graphs = _graphs(sizes)
    lanes = [_step(sizes.shape, count, platform) for count in sizes.lanes]
    slices = [_grid(name, grid, _PAPERS_SEEDS, platform) for name, grid in sizes.slices.items()]
    return [
        ReportPart("results", 5, checks),
        ReportPart("autotuning", 3, autotuning),
        ReportPart("graphs", 2, graphs),
        ReportPart("lanes", 2, lanes),
        ReportPart("peers", 2, _peers(platform, sizes)),
        ReportPart("grid", 3, slices),
    ]


def _named(name: str, xla_flags: str) -> str:
    if xla_flags:
        return f"{name}, with `{xla_flags}`"
    return name


def _check(model: str, platform: str) -> Measurement:
    return Measurement(f"check of {model}", f"{_HERE}.check:check", {"model": model, "platform": platform})


def _step(shape: str, lanes: int, platform: str, xla_flags: str = "") -> Measurement:
    name = _named(f"step of {lanes} x {shape}", xla_flags)
    arguments = {"shape": shape, "lanes": lanes, "platform": platform}
    return Measurement(name, f"{_HERE}.speed:step", arguments, xla_flags)


def _grid(name: str, grid: Grid, seeds: int, platform: str, xla_flags: str = "") -> Measurement:
    name = _named(f"grid of {name}", xla_flags)
    arguments = {"grid": grid, "seeds": seeds, "platform": platform}
    return Measurement(name, f"{_HERE}.grid_slice:grid_slice", arguments, xla_flags, holder="command")


def _autotuning(sizes: Sizes) -> list[Measurement]:
    steps = []
    grids = []
    for xla_flags in ("", NO_AUTOTUNING):
        steps.append(_step(sizes.shape, _LANES_UNDER_FLAGS, "gpu", xla_flags))
        grids.append(_grid("five programs", _FIVE_WINDOWS, _FIVE_WINDOWS_SEEDS, "gpu", xla_flags))
    return steps + grids


def _graphs(sizes: Sizes) -> list[Measurement]:
    """SRCNet's step is one loop of large kernels. HLNet's has loops of small ones inside it."""
    measurements = []
    for shape in (sizes.shape, "hlnet"):
        for xla_flags in ("", LOOPS_IN_GRAPHS, UNROLLED_IN_GRAPHS):
            measurements.append(_step(shape, _LANES_UNDER_FLAGS, "gpu", xla_flags))
    return measurements


def _peers(platform: str, sizes: Sizes) -> list[Measurement]:
    if platform == "tpu":  # the peers have no code for one
        return []
    device = "cpu"
    if platform == "gpu":
        device = "cuda"
    has_graphs = device == "cuda"
    work = {"shape": sizes.shape, "whole": sizes.whole_epochs}

    def pytorch(way: str, lanes: int, graphs: bool) -> Measurement:
        name = f"tuned PyTorch ({way}), {lanes} lanes"
        if way == "eager":
            name = "plain PyTorch"
        if graphs:
            name += ", in CUDA graphs"
        arguments = {**work, "way": way, "lanes": lanes, "device": device, "graphs": graphs}
        return Measurement(name, f"{_HERE}.speed:pytorch_epoch", arguments, holder="torch")

    # Both sides get each number of lanes, so that neither is held to the one that suits the other.
    measurements = []
    for lanes in sizes.peer_lanes:
        ours = {**work, "lanes": lanes, "platform": platform}
        measurements.append(Measurement(f"jaxcast, {lanes} lanes", f"{_HERE}.speed:jaxcast_epoch", ours))
        if lanes == sizes.peer_lanes[0]:
            measurements.append(pytorch("eager", 1, graphs=False))
        measurements.append(pytorch("bmm", lanes, has_graphs))
        if has_graphs:
            measurements.append(pytorch("grouped", lanes, graphs=True))
    if has_graphs:
        measurements.append(pytorch("eager", 1, graphs=True))
    return measurements
