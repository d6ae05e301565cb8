"""Optimizers on a lane's flat vector of weights, and the learning rate of a step."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxcast.training.state import Array, LaneNumbers, LaneState, Layout

Moments = tuple[Array, Array]  # `LaneState.momentum` and `LaneState.variance`


def learning_rate(lane: LaneNumbers, state: LaneState, *, shaped: bool) -> Array:
    """The rate of the next step. `shaped` says whether any lane has a warm-up or a schedule."""
    rate = lane.learning_rate * lane.decay**state.epoch
    if not shaped:
        return rate
    done = jnp.clip((state.steps - lane.warmup) / jnp.maximum(lane.planned_steps - lane.warmup, 1), 0, 1)
    constant = jnp.ones_like(done)
    cosine = 0.5 + 0.5 * jnp.cos(jnp.pi * done)
    linear = 1 - done
    factors = jnp.stack([constant, cosine, linear])  # in the order of SCHEDULES
    scheduled = rate * factors[lane.schedule]
    warmed_up = jnp.minimum((state.steps + 1) / jnp.maximum(lane.warmup, 1), 1)
    return scheduled * warmed_up


def clipped(gradient: Array, limit: Array) -> Array:
    """The gradient with a norm of at most `limit`, or as it is if that is 0."""
    norm = jnp.linalg.norm(gradient)
    return gradient * jnp.where((limit > 0) & (norm > limit), limit / norm, 1)


class Elementwise:
    """Adam, Lion or plain descent. Each leaves a weight that has no gradient alone, as padding needs."""

    def __init__(self, name: str) -> None:
        self._name = name

    def blank(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Zeros with the shapes of the moments, for a lane of `size` weights."""
        zeros = np.zeros(size, np.float32)
        return zeros, zeros

    def begin(self, state: LaneState, rate: Array) -> Moments:
        """The moments before the first step."""
        return jnp.zeros_like(state.momentum), jnp.zeros_like(state.variance)

    def update(self, gradient: Array, state: LaneState, rate: Array) -> tuple[Array, Moments]:
        """What to add to the weights, and the moments after it."""
        if self._name == "sgd":
            return -rate * gradient, (state.momentum, state.variance)
        if self._name == "lion":
            update, lion = optax.scale_by_lion().update(
                gradient, optax.ScaleByLionState(state.steps, state.momentum)
            )
            return -rate * update, (lion.mu, state.variance)
        update, adam = optax.scale_by_adam().update(
            gradient, optax.ScaleByAdamState(state.steps, state.momentum, state.variance)
        )
        return -rate * update, (adam.mu, adam.nu)


class FromOptax:
    """A user's `factory(learning_rate)`, which sees the tree of parameters as it would in a loop of theirs.

    The floats of its state are kept as `momentum`, and its counts and keys as `variance`.
    """

    def __init__(self, factory: Callable[[Any], Any], layout: Layout) -> None:
        self._factory = factory
        self._layout = layout
        self._like = jax.eval_shape(self._init, jax.ShapeDtypeStruct((layout.size,), np.float32), 1.0)

    def _init(self, weights: Array, rate: Array) -> Any:
        return self._factory(rate).init(self._layout.unflatten(weights)["params"])

    def blank(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """As `Elementwise.blank`."""
        floats, words = (np.zeros(part.shape, part.dtype) for part in jax.eval_shape(_pack, self._like))
        return floats, words

    def begin(self, state: LaneState, rate: Array) -> Moments:
        """As `Elementwise.begin`."""
        return _pack(self._init(state.weights, rate))

    def update(self, gradient: Array, state: LaneState, rate: Array) -> tuple[Array, Moments]:
        """As `Elementwise.update`."""
        gradients = self._layout.unflatten(gradient)
        variables = self._layout.unflatten(state.weights)
        inner = _unpack(self._like, state.momentum, state.variance)
        update, inner = self._factory(rate).update(gradients["params"], inner, variables["params"])
        return self._layout.flatten({**gradients, "params": update}), _pack(inner)


def _is_key(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _is_float(leaf: Any) -> bool:
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def _pack(tree: Any) -> Moments:
    """An Optax state as two vectors: its floats, and its counts and keys as 32-bit words."""
    leaves = [jax.random.key_data(leaf) if _is_key(leaf) else leaf for leaf in jax.tree.leaves(tree)]
    floats = _joined([leaf for leaf in leaves if _is_float(leaf)], jnp.float32)
    words = _joined([leaf for leaf in leaves if not _is_float(leaf)], jnp.uint32)
    return floats, words


def _joined(leaves: list[Any], dtype: Any) -> jax.Array:
    empty = jnp.zeros(0, dtype)  # there may be no leaves
    return jnp.concatenate([empty, *(leaf.ravel().astype(dtype) for leaf in leaves)])


def _unpack(like: Any, floats: Array, words: Array) -> Any:
    """The inverse of `_pack`, for a state with the shapes of `like`."""
    unread = {"floats": floats, "words": words}

    def take(leaf: Any) -> Array:
        raw = jax.eval_shape(jax.random.key_data, leaf) if _is_key(leaf) else leaf
        vector = "floats" if _is_float(raw) else "words"
        piece, unread[vector] = jnp.split(unread[vector], [raw.size])
        piece = piece.reshape(raw.shape).astype(raw.dtype)
        return jax.random.wrap_key_data(piece) if _is_key(leaf) else piece

    return jax.tree.map(take, like)
