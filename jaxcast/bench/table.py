"""The public `step_time`, and the rows of its table."""

import logging
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import limits
from jaxcast.bench.flops import peak_flops_per_second
from jaxcast.bench.network import TimedNetwork, timed_network
from jaxcast.bench.timer import Diverged, Timer
from jaxcast.devices import default_device
from jaxcast.errors import InputError
from jaxcast.search.faults import is_out_of_memory
from jaxcast.text import counted

log = logging.getLogger(__name__)

COLUMNS = (
    "model",
    "lanes",
    "status",
    "compile_seconds",
    "step_seconds",
    "step_seconds_min",
    "step_seconds_max",
    "forward_seconds",
    "memory_bytes",
    "parameters",
    "step_flops",
    "flops_per_second",
    "peak_flops_per_second",
    "device",
)
# The forward pass and the matmul matter less than the step, so each gets this share of the step's seconds.
_LESSER_SHARE = 0.25


def step_time(
    model: str | type,
    *,
    window: int = 96,
    horizon: int = 24,
    lanes: int | Sequence[int] = (1,),
    channels: int = 1,
    seconds: float = 1.0,
    **settings: Any,
) -> pd.DataFrame:
    """Time the trainer's compiled step for a network, on the default device and on made data.

    A step is all that `jaxcast.grid` does for one batch: it gathers the windows, takes the gradient and
    updates the weights. The timer waits for the device, and compiling is no part of a step's time.

    Args:
        model: A network's name, or the class of a Flax module that `jaxcast.grid` takes.
        window: Steps in.
        horizon: Steps out.
        lanes: How many models train side by side. Each number is compiled and timed, and gives a row.
        channels: The channels of the made data, all of which are forecast.
        seconds: For about how long the steps of each row are timed. There are always five samples or more.
        **settings: One value for any other setting of the model or the trainer, such as `units`,
            `batch_size` or `precision`.

    Returns:
        A frame with a row for each number of lanes. `step_seconds` is the median time in which all the
        lanes take one step, and `step_seconds_min` and `step_seconds_max` are its range. `forward_seconds`
        is the time in which they all forecast one batch. The other columns are `model`, `lanes`, `status`,
        `compile_seconds`, `memory_bytes`, `parameters`, `step_flops`, `flops_per_second`,
        `peak_flops_per_second` and `device`. `status` is "ok", "diverged" or "out of memory", and only a
        row that is "ok" has the times of a step and a forward pass.

    Raises:
        InputError: If the model is no network, or an argument or a setting is wrong.

    Examples:
        >>> from jaxcast import bench
        >>> times = bench.step_time("dlinear", window=48, horizon=12, lanes=[1], seconds=0.1)
        >>> times[["model", "lanes", "status"]]
             model  lanes status
        0  dlinear      1     ok
        >>> bool(times["step_seconds"][0] > 0)
        True
    """
    widths = checked_widths(lanes)
    settings = {**settings, "window": window, "horizon": horizon}
    network = timed_network(model, _whole_number("channels", channels), settings)
    rows = list(timed_rows([network], widths, seconds))
    return pd.DataFrame(rows, columns=list(COLUMNS))


def checked_widths(lanes: Any) -> list[int]:
    """The numbers of lanes that a user gave, as a list."""
    if isinstance(lanes, Iterable) and not isinstance(lanes, str):
        given = list(lanes)
    else:
        given = [lanes]
    if not given:
        raise InputError("lanes is empty. Give one number or more, as in lanes=[1, 16].")

    widths = [_whole_number("lanes", each) for each in given]
    for width in widths:
        if not 1 <= width <= limits.MAX_LANES:
            raise InputError(f"lanes has {width}. Use numbers from 1 to {limits.MAX_LANES:,}.")
    return widths


def _whole_number(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} got {value!r:.80}. Use a whole number, such as 1.")
    return int(value)


def timed_rows(
    networks: Sequence[TimedNetwork], widths: Sequence[int], seconds: float, trace: Path | None = None
) -> Iterator[dict[str, Any]]:
    """Time each network at each width, and yield each row of `COLUMNS` as soon as it is known.

    With `trace`, each row's profile is written to a folder in it, such as `srcnet-16`.
    """
    if not isinstance(seconds, numbers.Real) or not 0 <= float(seconds) < math.inf:
        raise InputError(f"seconds is {seconds!r:.80}. Use a number that is not negative, such as 1.")

    peaks: dict[str, float] = {}  # by precision
    for network in networks:
        precision = network.config.training["precision"]
        if precision not in peaks:
            peaks[precision] = peak_flops_per_second(precision, _LESSER_SHARE * seconds)
        for width in widths:
            row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan)
            row["model"] = network.config.model
            row["lanes"] = width
            row["parameters"] = network.parameters
            row["step_flops"] = width * network.flops
            row["peak_flops_per_second"] = peaks[precision]
            row["device"] = default_device().device_kind
            row["status"] = _try_to_measure(row, network, seconds, trace)
            yield row


def _try_to_measure(row: dict[str, Any], network: TimedNetwork, seconds: float, trace: Path | None) -> str:
    """Fill in as much of a row as can be measured, and return its status."""
    which = f"{row['model']} with {counted(row['lanes'], 'lane')}"
    try:
        _measure(row, network, seconds, trace)
    except Diverged as error:
        log.warning("%s was not timed: %s. Use a lower learning_rate, or check the model.", which, error)
        return "diverged"
    except Exception as error:
        if not (isinstance(error, MemoryError) or is_out_of_memory(error)):
            raise
        cause = str(error).partition("\n")[0].rstrip(".") or "it ran out of memory"
        log.warning("%s was not timed: %s. Use fewer lanes, or a smaller batch_size.", which, cause)
        return "out of memory"
    return "ok"


def _measure(row: dict[str, Any], network: TimedNetwork, seconds: float, trace: Path | None) -> None:
    """The timer lives only in this function, so its arrays have left the device before the next row."""
    width = row["lanes"]
    timer = Timer(network.program(width), width)
    row["compile_seconds"] = timer.compile_seconds
    row["memory_bytes"] = timer.memory_bytes

    steps = timer.step_seconds(seconds)
    forwards = timer.forward_seconds(_LESSER_SHARE * seconds)
    if trace is not None:  # after the timing, since the profiler slows a program down
        timer.trace(trace / f"{row['model']}-{width}")

    row["step_seconds"] = float(np.median(steps))
    row["step_seconds_min"] = float(steps.min())
    row["step_seconds_max"] = float(steps.max())
    row["forward_seconds"] = float(np.median(forwards))
    row["flops_per_second"] = row["step_flops"] / row["step_seconds"]
