"""Independent calls of one function, made one by one or as a batch."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxcast.ops.platform import is_plain, target_lanes, target_platform, tuned_for


def each_or_together(function: Callable[..., jax.Array], calls: Sequence[tuple[Any, ...]]) -> list[jax.Array]:
    """The result of `function` for each tuple of arguments. All the tuples have the same shapes.

    A GPU makes the calls as one batch, and so launches their kernels only once. A bucket then needs fewer
    lanes side by side to keep the device busy, and fewer slots stand empty while its last lanes end. A CPU
    is slower with a batch, by a quarter even for the smallest SRCNet.
    """
    if target_platform() != "gpu" or is_plain(calls):
        return [function(*arguments) for arguments in calls]
    stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *calls)
    # Without the barrier, XLA cuts the last kernels of the gradient into one for each call again.
    stacked = jax.lax.optimization_barrier(stacked)
    with tuned_for("gpu", target_lanes() * len(calls)):
        return list(jax.vmap(function)(*stacked))
