"""Series on the device, and batches gathered from them by index."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.data.calendar import calendar_features
from jaxcast.data.problem import Problem
from jaxcast.models.base import Model
from jaxcast.training.scale_columns import scale_columns
from jaxcast.training.state import Array

_CHUNK_VALUES = 2**14  # inputs forecast at a time: enough for matmuls, few enough for the cache
_CHUNK_MOVED = 2**21  # a forecast holds about an eighth of these at once, which fills a cache of 1 MB
# Windows forecast at a time. A chunk is a multiple of the smallest, so there are few shapes to compile.
_SMALLEST_CHUNK = 32
_LARGEST_CHUNK = 128


class Rows(NamedTuple):
    """The rows of one or more problems, end to end. No window is ever stored."""

    values: Array  # (rows, channels) float32, scaled and filled
    weight: Array | None  # (rows, targets) of each value as a target; None where all are 1
    series: Array  # (rows,) the series of each row
    starts: Array  # (series,) the first row of each
    covariates: Mapping[str, Array]  # "calendar" and "future" by row, "static" by series


def rows_of(problem: Problem, model: Model) -> Rows:
    """The arrays of a problem, with the covariates that the model takes."""
    panel = problem.panel
    covariates = {}
    if getattr(model, "calendar", False) and panel.times is not None:
        covariates["calendar"] = calendar_features(panel.times)
    if "future" in model.covariates and problem.scaled_future is not None:
        covariates["future"] = problem.scaled_future.astype(np.float32)
    if "static" in model.covariates and problem.scaled_static is not None:
        covariates["static"] = problem.scaled_static.astype(np.float32)
    if getattr(model, "reads_scales", False):
        columns = [scale_columns(problem).astype(np.float32)]
        if "static" in covariates:
            columns.insert(0, covariates["static"])
        covariates["static"] = np.hstack(columns)
    row_weight = 1 if panel.weights is None else panel.weights[:, None]
    weight = np.where(np.isnan(panel.values[:, : panel.targets]), 0, row_weight)
    return Rows(
        problem.scaled.astype(np.float32),
        None if (weight == 1).all() else weight.astype(np.float32),
        panel.series_of_row,
        panel.offsets[:-1].astype(np.int32),
        covariates,
    )


def join(parts: Sequence[Rows]) -> Rows:
    """One set of arrays for problems with the same columns, so that a data set can be a lane."""
    if len(parts) == 1:
        return parts[0]
    rows = series = 0
    shifted = []
    for part in parts:
        shifted.append(part._replace(series=part.series + series, starts=part.starts + rows))
        rows += len(part.series)
        series += len(part.starts)
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *shifted)


def inputs(rows: Rows, origins: jax.Array, window: int, horizon: int) -> tuple[jax.Array, dict[str, Any]]:
    """The windows before `origins`, and their covariates."""
    series = _take(rows.series, origins - 1)
    span = origins[:, None] + jnp.arange(-window, horizon)[None]
    # A window that reaches back before its series began repeats the series' first row.
    span = jnp.maximum(span, _take(rows.starts, series)[:, None])
    covariates = {
        name: _take(array, series if name == "static" else span) for name, array in rows.covariates.items()
    }
    return _take(rows.values, span[:, :window]), covariates


def truth(rows: Rows, origins: Array, horizon: int, targets: int) -> tuple[jax.Array, jax.Array]:
    """The values from `origins` on, and their weights. Origin 0 pads a batch, and weighs nothing."""
    span = origins[:, None] + jnp.arange(horizon)[None]
    y = _take(rows.values, span)[..., :targets]
    weight = jnp.ones_like(y) if rows.weight is None else _take(rows.weight, span)
    return y, weight * (origins > 0)[:, None, None]


def chunk_size(problem: Problem, platform: str = "cpu", moved: float = 1) -> int:
    """How many windows to forecast at a time, if training on one window reads and writes `moved` values.

    An accelerator gains most from few calls, and a CPU from arrays that stay in its cache.
    """
    if platform != "cpu":
        return _LARGEST_CHUNK
    fitting = _CHUNK_VALUES / (problem.window * problem.panel.values.shape[1])
    fitting = min(fitting, _CHUNK_MOVED / moved)
    rounded_down = fitting // _SMALLEST_CHUNK * _SMALLEST_CHUNK
    return int(np.clip(rounded_down, _SMALLEST_CHUNK, _LARGEST_CHUNK))


def in_chunks(origins: np.ndarray, size: int, room: int) -> np.ndarray:
    """(chunks, size): origins followed by zeros, with room for `room` of them."""
    chunks = max(math.ceil(room / size), 1)
    padded = np.zeros(chunks * size, np.int32)
    padded[: len(origins)] = origins
    return padded.reshape(-1, size)


def _take(array: Array, index: Array) -> jax.Array:
    return jnp.take(array, index, axis=0, mode="clip")
