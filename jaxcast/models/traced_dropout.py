"""Flax's dropout with a traced rate, so that lanes which differ in the rate can share a program.

Flax's own layers compare the rate with 0 in Python, which a traced number does not allow. The masks here are
the ones that they would draw.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp


def is_traced(rate: Any) -> bool:
    """Whether the rate is known only when the program runs."""
    return isinstance(rate, jax.core.Tracer)


def dropped(x: jax.Array, rate: Any, key: jax.Array, shared_axes: Sequence[int]) -> jax.Array:
    """Set values to 0 with the chance `rate`, and scale up the rest. One draw serves all of a shared axis."""
    shared = {axis % x.ndim for axis in shared_axes}
    shape = [1 if axis in shared else length for axis, length in enumerate(x.shape)]
    share_kept = 1 - rate
    is_kept = jnp.broadcast_to(jax.random.bernoulli(key, share_kept, shape), x.shape)
    divisor = jnp.where(share_kept > 0, share_kept, 1)  # a rate of 1 must not make the gradient NaN
    return jax.lax.select(is_kept, x / divisor.astype(x.dtype), jnp.zeros_like(x))


def allowing_traced_rates() -> AbstractContextManager[None]:
    """The context in which Linen's `Dropout` takes a traced rate."""
    return nn.intercept_methods(_intercept)


def _intercept(call: Callable[..., Any], arguments: Any, keywords: Any, context: Any) -> Any:
    layer = context.module
    if type(layer) is nn.Dropout and context.method_name == "__call__" and is_traced(layer.rate):
        return _call(layer, *arguments, **keywords)
    return call(*arguments, **keywords)


def _call(layer: nn.Dropout, inputs: jax.Array, deterministic: Any = None, rng: Any = None) -> jax.Array:
    """Stands in for `nn.Dropout.__call__`, and has its arguments."""
    if nn.merge_param("deterministic", layer.deterministic, deterministic):
        return inputs
    if rng is None:
        rng = layer.make_rng(layer.rng_collection)
    return dropped(inputs, layer.rate, rng, layer.broadcast_dims)
