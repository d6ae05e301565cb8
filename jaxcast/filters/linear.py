"""Filters that predict w · u from the window u."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcast.filters.base import Filter, Setting, State

_WIND_UP = 1e3  # RLS stops forgetting while the trace of P is this many times its first value


class LinearFilter(Filter):
    """What LMS, NLMS and RLS share.

    Their products are written as sums, since a scan of such small steps then compiles to one loop.
    """

    def _init(self, dtype: Any) -> Mapping[str, Array]:
        return {"weights": jnp.zeros(self.order, dtype)}

    def _predict(self, state: State, windows: Array) -> Array:
        return jnp.sum(windows * state.weights[None, :], axis=1)


@dataclass(frozen=True)
class LMS(LinearFilter):
    """Least mean squares: w += step · g(e) · e · u, for the window u and the error e.

    Args:
        order: How many past values a window has.
        step: The learning rate. If it is too large for the size of the values, the filter diverges.
        mcc: None for squared error, where the gain g(e) is 1. A number selects maximum correntropy, where
            g(e) = exp(-e² / 2 mcc²), so that errors far beyond `mcc` teach little.

    Examples:
        >>> from jaxcast import filters
        >>> state, _ = filters.run(filters.LMS(order=1, step=0.5), [1.0, 1.0, 1.0])
        >>> state.weights.tolist()
        [0.75]
    """

    order: int = 8
    step: Setting = 0.01
    mcc: Setting | None = None

    name = "lms"

    def _update(self, state: State, error: Array, learn: Array) -> State:
        change = self.step * self._gain(error) * error * state.window
        return state._replace(weights=state.weights + jnp.where(learn, change, 0))


@dataclass(frozen=True)
class NLMS(LinearFilter):
    """Normalized LMS: w += step · g(e) · e · u / (eps + u · u). Stable at any scale for a step below 2.

    Args:
        order: How many past values a window u has.
        step: The learning rate.
        mcc: None for squared error, where the gain g(e) is 1. A number selects maximum correntropy, where
            g(e) = exp(-e² / 2 mcc²), so that errors far beyond `mcc` teach little.
        eps: Keeps the step finite for a window of zeros.

    Examples:
        >>> from jaxcast import filters
        >>> _, trace = filters.run(filters.NLMS(order=1, step=1.0), [1000.0, 1000.0, 1000.0])
        >>> trace.prediction.round().tolist()
        [nan, 0.0, 1000.0]
    """

    order: int = 8
    step: Setting = 0.1
    mcc: Setting | None = None
    eps: Setting = 0.001

    name = "nlms"

    def _update(self, state: State, error: Array, learn: Array) -> State:
        rate = self.step * self._gain(error) / (self.eps + jnp.sum(jnp.square(state.window)))
        return state._replace(weights=state.weights + jnp.where(learn, rate * error * state.window, 0))


@dataclass(frozen=True)
class RLS(LinearFilter):
    """Recursive least squares: w minimizes Σ forgetting^age · g(e) · e², from P = I / eps.

    It updates a square root of P (Potter's form), which keeps P positive in float32. A flat signal would
    let P grow without end, so forgetting pauses while the trace of P is over 1,000 times its first value.

    Args:
        order: How many past values a window has.
        forgetting: The factor by which a sample's weight falls at each step. With 1, nothing is forgotten.
        mcc: None for squared error, where the gain g(e) is 1. A number selects maximum correntropy, where
            g(e) = exp(-e² / 2 mcc²), so that errors far beyond `mcc` teach little.
        eps: The regularisation at the start. A smaller one lets the first samples move the weights more.

    Examples:
        On a straight line, the next value is twice the last minus the one before.

        >>> from jaxcast import filters
        >>> state, _ = filters.run(filters.RLS(order=2), list(range(20)))
        >>> state.weights.round().tolist()
        [-1.0, 2.0]
    """

    order: int = 8
    forgetting: Setting = 0.999
    mcc: Setting | None = None
    eps: Setting = 0.001

    name = "rls"

    def _init(self, dtype: Any) -> Mapping[str, Array]:
        root = jnp.eye(self.order, dtype=dtype) / jnp.sqrt(jnp.asarray(self.eps, dtype))
        return {**super()._init(dtype), "root": root}

    def _update(self, state: State, error: Array, learn: Array) -> State:
        wound_up = jnp.sum(jnp.square(state.root)) > _WIND_UP * self.order / self.eps
        forgetting = jnp.where(wound_up, 1, self.forgetting)
        weight = jnp.sqrt(self._gain(error))
        projected = weight * jnp.sum(state.root * state.window[:, None], axis=0)
        variance = forgetting + jnp.sum(jnp.square(projected))
        direction = jnp.sum(state.root * projected[None, :], axis=1) / variance
        root = state.root - jnp.outer(direction, projected) / (1 + jnp.sqrt(forgetting / variance))
        return state._replace(
            weights=state.weights + jnp.where(learn, weight * error * direction, 0),
            root=jnp.where(learn, root / jnp.sqrt(forgetting), state.root),
        )
