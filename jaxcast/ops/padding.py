"""Sizes that differ between the lanes of one program.

Such a program has the shapes of its largest lane, and a smaller lane's spare weights are zero. That alone
makes most layers compute what they would at the lane's own size. The functions here serve the few places
where it does not. Given a plain number, none adds an operation.
"""

from typing import Any

import jax
import jax.numpy as jnp


class Bounded(int):
    """The largest size of any lane, which is the number that shapes use, with this lane's own beside it."""

    own: jax.Array

    def __new__(cls, limit: int, own: jax.Array) -> "Bounded":
        size = super().__new__(cls, limit)
        size.own = own
        return size


def own(size: int) -> Any:
    """The lane's own size: traced if it is `Bounded`, and otherwise the number itself."""
    return size.own if isinstance(size, Bounded) else size


def within(index: int, count: int, inside: Any, outside: Any) -> Any:
    """`inside` if `index` is below the lane's own `count`, else `outside`. Both are arrays, or both sizes."""
    lanes_may_differ = isinstance(count, Bounded) and 0 < index < count
    if not lanes_may_differ:
        return inside if index < count else outside
    chosen = jnp.where(index < own(count), own(inside), own(outside))
    if isinstance(inside, int):
        return Bounded(max(inside, outside), chosen)
    return chosen


def share(count: int, index: int, parts: int) -> int:
    """Part `index` of `count` cut evenly in `parts`. Each has at least one, and the later get any spare."""
    limit = max(1, (count + index) // parts)
    if isinstance(count, Bounded) and limit > 1:
        return Bounded(limit, jnp.maximum(1, (count.own + index) // parts))
    return limit


def times(factor: int, size: int) -> int:
    """A multiple of a size, which is `Bounded` if the size is."""
    if isinstance(size, Bounded):
        return Bounded(factor * size, factor * size.own)
    return factor * size


def as_unpadded(draws: jax.Array, width: int | None) -> jax.Array:
    """Move random draws to where they would lie, were the last axis only the lane's own `width`.

    A draw depends on its place in the flat array, so padding the first axis needs no such care.
    """
    if not isinstance(width, Bounded):
        return draws
    rows = jnp.arange(draws.size // width)[:, None]
    flat = draws.ravel()
    places = rows * width.own + jnp.arange(width)[None]
    return jnp.take(flat, places, mode="clip").reshape(draws.shape)
