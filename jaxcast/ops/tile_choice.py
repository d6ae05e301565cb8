"""Which tiles suit a pair of convolutions, by rough models of the time that it and its gradient take.

The GPU's model has the cost model's figures for an A100: the 2 TB/s of its data sheet, and an assumed 3 µs
for a launch. It has not been timed on a device. The factors of the CPU's model are fitted ones, and neither
the shapes nor the processor that they were fitted on is recorded. Nor is the origin of the margins, 7% on a
GPU and 15% on a CPU, by which tiles must win. `benchmarks/step_time.py` shows what a change to them does.
"""

from typing import Any

from jaxcast.ops import tensor_cores
from jaxcast.ops.platform import target_lanes, target_platform
from jaxcast.ops.tiles import Banded, ToomCook

# With this many points, float32 is off by about 2e-6 of a typical output. Two more would triple that, and
# 16 points gained no time on the SRCNet paper's shapes with a process on each core of a Zen 3.
_MOST_POINTS = 12


def choose_tiling(x: Any, kernel: Any) -> Banded | None:
    """The tiles for `x` (channels, time, batch) and the first kernel. None stands for `convolve`."""
    taps, channels, units = kernel.shape
    _, time, batch = x.shape

    def on_gpu(tiling: Banded, flops: float) -> float:
        """Microseconds of eleven kernels that move 2 TB/s, and five more for bands. A launch takes three."""
        narrow = tiling.span * channels
        wide = tiling.steps * units
        columns = tiling.count(time) * batch
        moved = columns * (10 * narrow + 11 * wide) + 10 * narrow * wide
        moving = moved * x.dtype.itemsize / 2e6
        multiplying = 6 * 2 * narrow * wide * columns / flops * 1e6
        # The six matmuls move 60% of the bytes, and multiply meanwhile.
        one_lane = 0.4 * moving + max(0.6 * moving, multiplying)
        microseconds = max(11 * 3, one_lane * target_lanes())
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
    if platform == "gpu":
        arithmetic = tensor_cores.arithmetic(x.dtype)
        if arithmetic is None:  # the zeros of a band then cost more time than its fewer bytes save
            return None
        algorithm, flops = arithmetic
        bands = [Banded(steps, taps, algorithm) for steps in range(2, 9)]
        best = min(bands, key=lambda band: on_gpu(band, flops))
        return best if on_gpu(best, flops) < 0.93 * on_gpu(single, flops) else None
    if platform != "cpu":
        return None
    if x.dtype.itemsize >= 4 and taps < _MOST_POINTS:
        best = min((ToomCook(steps, taps) for steps in range(2, _MOST_POINTS - taps + 2)), key=on_cpu)
        if on_cpu(best) < 0.85 * on_cpu(single):  # it also takes longer to compile
            return best
    return single if channels <= units else None


def _column(rows: int, depth: int) -> float:
    """Nanoseconds for one column of a CPU's matmul: its arithmetic, and what it reads and writes."""
    return rows * depth / 50 + (rows + depth) / 20
