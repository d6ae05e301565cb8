"""Independent calls of one function, made one by one or as a batch."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxcast.ops.platform import is_plain, target_lanes, target_platform, tuned_for


def each_or_together(function: Callable[..., jax.Array], calls: Sequence[tuple[Any, ...]]) -> list[jax.Array]:
    """The result of `function` for each tuple of arguments. All the tuples have the same shapes.

    A tuple holds an input first, and then weights and whatever else is small.

    A GPU makes the calls as one batch, and so launches their kernels only once. A bucket then needs fewer
    lanes side by side to keep the device busy, and fewer slots stand empty while its last lanes end. A CPU
    is slower with a batch, by a quarter even for the smallest SRCNet.
    """
    if target_platform() != "gpu" or is_plain(calls):
        return [function(*arguments) for arguments in calls]
    inputs = jnp.stack([arguments[0] for arguments in calls])
    others = _stacked([arguments[1:] for arguments in calls], inputs.dtype)
    with tuned_for("gpu", target_lanes() * len(calls)):
        return list(jax.vmap(function)(inputs, *others))


def _stacked(trees: Sequence[Any], dtype: Any) -> Any:
    """The trees as one, on a new first axis.

    Each stack is a kernel. So the arrays of `dtype` are laid end to end and stacked at once. Cutting them
    apart again mostly fuses with the operations that read them.
    """
    leaves = [jax.tree.leaves(tree) for tree in trees]
    stacked = [jnp.stack(arrays) for arrays in zip(*leaves, strict=True)]
    places = [place for place, array in enumerate(leaves[0]) if getattr(array, "dtype", None) == dtype]
    if places:
        rows = [jnp.concatenate([own[place].ravel() for place in places]) for own in leaves]
        # Without the barrier, XLA cuts the last kernels of the gradient into one for each call again.
        packed = jax.lax.optimization_barrier(jnp.stack(rows))
        ends = np.cumsum([leaves[0][place].size for place in places])
        for place, piece in zip(places, jnp.split(packed, ends[:-1], axis=1), strict=True):
            stacked[place] = piece.reshape(stacked[place].shape)
    return jax.tree.unflatten(jax.tree.structure(trees[0]), stacked)
