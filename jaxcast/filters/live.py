"""A filter on raw values as they arrive: scaled in float64, from the past alone.

Samples go through `step` one by one, in one compiled program, so how they are cut into pieces changes no bit.
"""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcast.devices import preferring_cpu
from jaxcast.errors import InputError
from jaxcast.filters.base import Filter, State
from jaxcast.filters.forecasting import forecast
from jaxcast.filters.running import init, step
from jaxcast.health.stream import Watch

PIECE = 256  # the most samples for one call of `advance`
LARGEST = 1e300  # differences of such values are still finite


class Stream(NamedTuple):
    """One series, as far as it has come."""

    state: State
    window: np.ndarray  # float64, in the series' own units
    centre: float = 0.0
    spread: float = 0.0
    seen: int = 0  # samples that were not missing
    steps: int = 0
    pending: float = math.nan  # the prediction of the next sample
    origin: int | None = None  # the time of the first step, in ticks of the frequency, if a file has told it


class Output(NamedTuple):
    """For each sample, in the series' own units."""

    prediction: np.ndarray
    forecast: np.ndarray  # (samples, horizon) of the samples after it
    diverged: np.ndarray
    evicted: np.ndarray


@dataclass
class Live:
    """A filter and its series by name. Without a fixed `scale`, each has its running mean and deviation."""

    filter: Filter
    scale: tuple[float, float] | None = None  # centre and spread
    target: str | None = None
    frequency: str | None = None
    streams: dict[str, Stream] = field(default_factory=dict)
    watches: dict[str, Watch] = field(default_factory=dict)  # the check of each series' predictions

    def stream(self, name: str) -> Stream:
        """The series of this name, or a new one."""
        if name in self.streams:
            return self.streams[name]
        state = init(self.filter, np.float32)
        window = np.full(self.filter.order, np.nan)
        if self.scale:
            return Stream(state, window, *self.scale)
        return Stream(state, window)

    def advance(self, stream: Stream, values: np.ndarray, horizon: int) -> tuple[Stream, Output]:
        """Take from 1 to `PIECE` samples, with NaN for a missing one.

        A sample joins the scale before the filter learns from it, so a jump after a flat stretch stays
        small. Its prediction was made a step earlier, and knew nothing of it.
        """
        if (np.abs(values) > LARGEST).any():
            raise InputError(f"a value is beyond {LARGEST:g} in size. Mend it, or use other units.")
        count = len(values)
        order = self.filter.order
        filled = stream.window.tolist()
        scales = np.empty((count, 2))
        centre = stream.centre
        spread = stream.spread
        seen = stream.seen
        for row, value in enumerate(values.tolist()):
            present = not math.isnan(value)
            if present:
                filled.append(value)
                seen += 1
            else:
                filled.append(filled[-1])
            if present and self.scale is None:
                # Welford's update, on the deviation itself: its square could overflow or vanish.
                shift = (value - centre) / seen
                spread = math.hypot(spread * math.sqrt(1 - 1 / seen), shift * math.sqrt(seen - 1))
                centre += shift
            scales[row] = centre, spread
        centres = scales[:, :1]
        spreads = scales[:, 1:]
        raw = np.column_stack([np.lib.stride_tricks.sliding_window_view(filled[:-1], order), values])
        rows = np.zeros((PIECE, order + 1), np.float32)
        with np.errstate(over="ignore"):
            rows[:count] = (raw - centres) / np.where(spreads > 0, spreads, 1)
        state, outputs = _advance(self.filter, stream.state, rows, count, horizon)
        scaled, diverged, evicted = (np.asarray(output)[:count] for output in outputs)
        forecasts = centres + spreads * scaled
        after = Stream(
            state,
            np.array(filled[-order:]),
            centre,
            spread,
            seen,
            stream.steps + count,
            float(forecasts[-1, 0]),
            stream.origin,
        )
        return after, Output(np.append(stream.pending, forecasts[:-1, 0]), forecasts, diverged, evicted)


@preferring_cpu
@partial(jax.jit, static_argnames="horizon")
def _advance(
    filter: Filter, state: State, rows: Array, count: int, horizon: int
) -> tuple[State, tuple[Array, ...]]:
    """Each row is a window and then its sample, in the scale of that moment."""

    def body(row: Array, carry: tuple[State, tuple[Array, ...]]) -> tuple[State, tuple[Array, ...]]:
        state, outputs = carry
        state, trace = step(filter, state._replace(window=rows[row, :-1]), rows[row, -1])
        found = (
            forecast(filter, state, horizon),
            trace.diverged,
            False if trace.evicted is None else trace.evicted,
        )
        return state, tuple(output.at[row].set(value) for output, value in zip(outputs, found, strict=True))

    outputs = (jnp.zeros((PIECE, horizon), rows.dtype), jnp.zeros(PIECE, bool), jnp.zeros(PIECE, bool))
    return jax.lax.fori_loop(0, count, body, (state, outputs))
