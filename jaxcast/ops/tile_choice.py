"""Which tiles suit a pair of convolutions, by rough models of the time that it and its gradient take."""

from typing import Any

import jax

from jaxcast.devices import default_device
from jaxcast.ops.platform import target_lanes, target_platform
from jaxcast.ops.tiles import Banded, ToomCook

# With this many points, float32 is off by about 2e-6 of a typical output. Two more would triple that.
_MOST_POINTS = 12
# The first generations of NVIDIA's GPUs with tensor cores: 7 for float16, and 8 for TF32 and bfloat16.
_FIRST_WITH_FLOAT16 = 7
_FIRST_WITH_TF32 = 8


def choose_tiling(x: Any, kernel: Any) -> Banded | None:
    """The tiles for `x` (channels, time, batch) and the first kernel. None stands for `convolve`."""
    taps, channels, units = kernel.shape
    _, time, batch = x.shape

    def on_gpu(tiling: Banded) -> float:
        """Microseconds of eleven kernels that move 2 TB/s, and five more for bands. A launch takes three."""
        narrow = tiling.span * channels
        wide = tiling.steps * units
        moved = tiling.count(time) * batch * (10 * narrow + 11 * wide) + 10 * narrow * wide
        microseconds = max(11 * 3, moved * target_lanes() * x.dtype.itemsize / 2e6)
        if tiling.steps > 1:
            microseconds += 5 * 3
        return microseconds

    def on_cpu(tiling: Banded) -> float:
        """Nanoseconds of one core, for six matmuls and what is copied or transformed around them."""
        if not isinstance(tiling, ToomCook):
            narrow, wide = taps * min(channels, units), max(channels, units)
            return tiling.count(time) * batch * (6 * _column(narrow, wide) + 0.4 * narrow)
        span = tiling.span
        transforms = units * _column(span, tiling.steps) + channels * (_column(span, span) + 0.3 * span)
        if batch % 16:  # the loops between the matmuls are then not vectorised
            transforms += 0.4 * tiling.steps * (units + 2 * channels)
        return tiling.count(time) * batch * (6 * span * _column(channels, units) + 4 * transforms) + 30_000

    if not isinstance(time * batch, int):  # symbolic, in an export
        return None
    single = Banded(1, taps)
    platform = target_platform()
    # Without tensor cores, the zeros of a band cost more time than its fewer bytes save.
    if platform == "gpu" and _uses_tensor_cores(x.dtype):
        best = min((Banded(steps, taps) for steps in range(2, 9)), key=on_gpu)
        return best if on_gpu(best) < 0.93 * on_gpu(single) else None
    if platform != "cpu":
        return None
    if x.dtype.itemsize >= 4 and taps < _MOST_POINTS:
        best = min((ToomCook(steps, taps) for steps in range(2, _MOST_POINTS - taps + 2)), key=on_cpu)
        if on_cpu(best) < 0.85 * on_cpu(single):  # it also takes longer to compile
            return best
    return single if channels <= units else None


def _uses_tensor_cores(dtype: Any) -> bool:
    """Whether a GPU's matmuls in this dtype run on tensor cores.

    Only NVIDIA's GPUs state a generation, as in "7.5" for a T4. Any other device, such as a CPU that follows
    a GPU's plan, stands for an A100.
    """
    if jax.config.values["jax_default_matmul_precision"] in ("highest", "float32"):
        return False
    capability = str(getattr(default_device(), "compute_capability", ""))
    generation, dot, _ = capability.partition(".")
    if not (dot and generation.isdecimal()):
        return True
    first = _FIRST_WITH_FLOAT16 if dtype == "float16" else _FIRST_WITH_TF32
    return int(generation) >= first


def _column(rows: int, depth: int) -> float:
    """Nanoseconds for one column of a CPU's matmul: its arithmetic, and what it reads and writes."""
    return rows * depth / 50 + (rows + depth) / 20
