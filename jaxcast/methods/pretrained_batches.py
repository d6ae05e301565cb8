"""Chronos-2's forecasts for any number of windows of any lengths, in bounded memory and few programs."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.devices import default_device
from jaxcast.errors import InputError
from jaxcast.models.chronos2.blocks import fold
from jaxcast.models.chronos2.network import Chronos2
from jaxcast.models.chronos2.patches import count_patches
from jaxcast.training.compilation import compile_traced

# Tokens in a batch. A CPU is no faster for more: 528 and 2,112 both took 0.9 ms a token on a Zen 5.
CPU_BATCH_TOKENS = 512
# An accelerator needs more rows to be busy. These take about 250 MB with the published weights.
ACCELERATOR_BATCH_TOKENS = 8192
# On that CPU, compiling the network for another shape takes as long as forecasting this many tokens.
COMPILE_TOKENS = 1200
# `fold` takes as long as 300 tokens and saves a thirteenth of each, so it pays from about this many.
FOLD_TOKENS = 4000
# One window's group cannot be split. At this size its attention scores take up to 1 GB.
MAX_GROUP_TOKENS = 32_768
# A long-lived process meets ever new shapes, and each program takes a few megabytes.
_PROGRAMS_KEPT = 32

# Gives window i as (rows + horizon, series), in float64. Its series are the targets, then any covariates.
# NaN stands for whatever is missing or, over the horizon, not known.
WindowReader = Callable[[int], np.ndarray]


class WindowBatch(NamedTuple):
    """Windows that run together, in a program for `size` windows of `patches` patches."""

    windows: np.ndarray
    size: int
    patches: int


def forecast_windows(
    model: Chronos2,
    variables: dict[str, Any],
    lengths: np.ndarray,
    read_window: WindowReader,
    *,
    channels: int = 1,
    future: int = 0,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Forecast windows a batch at a time. Padding is hidden from the network, so it changes no forecast.

    Args:
        model: The network, with the horizon and the number of targets.
        variables: Its variables.
        lengths: The number of rows before the origin in each window.
        read_window: Gives a window by its number, when its batch is due.
        channels: How many series of a window are targets or past covariates.
        future: How many more are covariates that are known over the horizon.

    Yields:
        The numbers of some windows, and their quantiles (windows, probabilities, horizon, targets) in
        float64 and in rising order. They are NaN for a target that has no value in its window.
    """
    if len(lengths) == 0:
        return
    model.check(int(lengths.max()))
    targets = model.targets or channels
    batches = list(plan_batches(model, lengths, channels + future))
    tokens = sum(batch.size * (batch.patches + _tokens_ahead(model)) for batch in batches)
    if channels + future == 1 and tokens > FOLD_TOKENS:
        variables = fold(variables)

    for batch in batches:
        rows = min(batch.patches * model.patch, model.max_window)
        values = np.full((batch.size, rows + model.horizon, channels + future), np.nan)
        for place, number in enumerate(batch.windows):
            window = read_window(int(number))
            values[place, -len(window) :] = window

        # Standardising in float64 keeps the digits of values near 1e9, and the range of those near 1e-30.
        mean, deviation = _moments(values[:, :rows])
        standard = ((values - mean) / deviation).astype(np.float32)
        given = _quantiles(model, variables, standard[:, :rows, :channels], standard[..., channels:])
        found = np.sort(np.asarray(given, np.float64), axis=1)

        has_values = np.isfinite(values[:, :rows, :targets]).any(axis=1)
        found = found * deviation[:, None, :, :targets] + mean[:, None, :, :targets]
        found = np.where(has_values[:, None, None, :], found, np.nan)
        yield batch.windows, found[: len(batch.windows)]


def plan_batches(model: Chronos2, lengths: np.ndarray, series: int) -> Iterator[WindowBatch]:
    """Batches from the longest windows down. A shorter shape is taken only where it repays its compiling."""
    budget = CPU_BATCH_TOKENS if default_device().platform == "cpu" else ACCELERATOR_BATCH_TOKENS
    tokens_ahead = _tokens_ahead(model)
    order = np.argsort(-lengths, kind="stable")
    patches = 0
    size = 0
    done = 0
    while done < len(order):
        left = len(order) - done
        needed = max(count_patches(int(lengths[order[done]]), model.patch), 1)
        tokens_saved = (patches - needed) * series * left
        if done == 0 or tokens_saved > COMPILE_TOKENS:
            patches = needed
            _check_group(series, patches + tokens_ahead)
            fitting = max(budget // (series * (patches + tokens_ahead)), 1)
            size = min(fitting, left)
        yield WindowBatch(order[done : done + size], size, patches)
        done += size


def most_columns(model: Chronos2, length: int) -> int:
    """How many columns of so many rows the network takes in one group."""
    return MAX_GROUP_TOKENS // (max(count_patches(length, model.patch), 1) + _tokens_ahead(model))


def _tokens_ahead(model: Chronos2) -> int:
    """The separator, and the patches of the horizon."""
    return 1 + count_patches(model.horizon, model.patch)


def _check_group(series: int, tokens: int) -> None:
    if series * tokens > MAX_GROUP_TOKENS:
        raise InputError(
            f"Chronos-2 reads a series together with its covariates, and {series} columns of {tokens} "
            f"patches are more than the {MAX_GROUP_TOKENS:,} that it takes at once. Use a shorter context, "
            f"or at most {MAX_GROUP_TOKENS // tokens} columns."
        )


def _moments(past: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the deviation (windows, 1, series) of the finite values. A flat series has deviation 1."""
    seen = np.isfinite(past)
    count = np.maximum(seen.sum(axis=1, keepdims=True), 1)
    # Sums are taken about a value of the series, so that rounding gives a flat series no deviation.
    first = np.take_along_axis(past, seen.argmax(axis=1, keepdims=True), axis=1)
    pivot = np.where(np.isfinite(first), first, 0)
    mean = pivot + np.where(seen, past - pivot, 0).sum(axis=1, keepdims=True) / count
    variance = np.square(np.where(seen, past - mean, 0)).sum(axis=1, keepdims=True) / count
    return mean, np.where(variance > 0, np.sqrt(variance), 1)


def _quantiles(model: Chronos2, variables: dict[str, Any], x: np.ndarray, future: np.ndarray) -> jax.Array:
    """Run the network, which is compiled once for each shape."""
    leaves, structure = jax.tree.flatten((variables, x, future))
    shapes = tuple(jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves)
    return _compiled(model, structure, shapes, default_device())(variables, x, future)


@functools.lru_cache(maxsize=_PROGRAMS_KEPT)
def _compiled(model: Chronos2, structure: Any, shapes: tuple[Any, ...], device: Any) -> Any:
    """`device` is part of the key, since a compiled program runs on one device only."""

    def quantiles(variables: dict[str, Any], x: jax.Array, future: jax.Array) -> Any:
        # Accelerators would otherwise multiply in fewer bits, and give other forecasts than a CPU.
        with jax.default_matmul_precision("highest"):
            return model.apply(variables, x, method="quantiles", future=future)

    # Nearly all the time goes to matmuls, which the quicker code generator leaves as fast.
    traced = jax.jit(quantiles).trace(*jax.tree.unflatten(structure, shapes))
    return compile_traced(traced, brief=True)
