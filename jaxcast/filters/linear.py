"""Filters that predict w · u from the window u."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxcast.filters.base import Filter, Setting, State

_WIND_UP = 1e3


class LinearFilter(Filter):
    """Products are written as sums: a scan of such small steps then compiles to one loop."""

    def _init(self, dtype: Any) -> Mapping[str, Array]:
        return {"weights": jnp.zeros(self.order, dtype)}

    def _predict(self, state: State, windows: Array) -> Array:
        return jnp.sum(windows * state.weights[None, :], axis=1)


@dataclass(frozen=True)
class LMS(LinearFilter):
    """Least mean squares: w += step · g(e) · e · u.

    The gain g(e) is 1, or exp(-e² / 2 mcc²) for maximum correntropy, which ignores errors far beyond `mcc`.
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
    """Normalized LMS: w += step · g(e) · e · u / (eps + u · u). Stable at any scale for a step below 2."""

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
