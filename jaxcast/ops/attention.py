"""Scaled dot-product attention: plain, causal, cached and ProbSparse.

Queries, keys and values are (..., steps, depth), with the same leading axes: usually batch and heads.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxcast.ops.gradients import with_gradient
from jaxcast.ops.platform import is_plain
from jaxcast.ops.sums import at_least_float32


def split_heads(x: jax.Array, heads: int) -> jax.Array:
    """(batch, steps, heads × depth) to (batch, heads, steps, depth)."""
    return x.reshape(*x.shape[:2], heads, x.shape[2] // heads).swapaxes(1, 2)


def join_heads(x: jax.Array) -> jax.Array:
    """The inverse of `split_heads`."""
    batch, heads, steps, depth = x.shape
    return x.swapaxes(1, 2).reshape(batch, steps, heads * depth)


def causal_mask(queries: int, keys: int) -> jax.Array:
    """(queries, keys), true where a key is no later than the query. The queries are the last steps."""
    return jnp.tri(queries, keys, keys - queries, dtype=bool)


def attention_weights(query: jax.Array, key: jax.Array, mask: jax.Array | None = None) -> jax.Array:
    """softmax(QKᵀ/√depth), (..., queries, keys). `mask` is true where a key may be seen."""
    scores = _scores(query, key, mask)
    return jax.nn.softmax(at_least_float32(scores)).astype(scores.dtype)


def attend(
    query: jax.Array, key: jax.Array, value: jax.Array, *, causal: bool = False, train: bool = False
) -> jax.Array:
    """Each query's weighted mean of the values; if `causal`, of those up to its own step.

    `train` gives the same result a faster gradient.
    """
    mask = causal_mask(query.shape[-2], key.shape[-2]) if causal else None
    if train:
        return _mix_for_training(query, key, value, mask)
    return _mix(query, key, value, mask)


def _scores(query: jax.Array, key: jax.Array, mask: jax.Array | None) -> jax.Array:
    scores = jnp.einsum("...qd,...kd->...qk", query * query.shape[-1] ** -0.5, key)
    if mask is None:
        return scores
    return jnp.where(jnp.broadcast_to(mask, scores.shape), scores, jnp.finfo(scores.dtype).min)


def _mix(query: jax.Array, key: jax.Array, value: jax.Array, mask: jax.Array | None) -> jax.Array:
    return _mix_forward(query, key, value, mask)[0]


def _mix_forward(
    query: jax.Array, key: jax.Array, value: jax.Array, mask: jax.Array | None
) -> tuple[jax.Array, tuple[jax.Array, ...]]:
    # Dividing the narrow result instead of the weights saves a pass over (queries, keys).
    scores = _scores(query, key, mask)
    weights = jnp.exp(scores - jax.lax.stop_gradient(scores).max(axis=-1, keepdims=True))
    total = weights.sum(axis=-1, keepdims=True)
    mixed = weights @ value / total
    return mixed, (query, key, value, weights, total, mixed)


def _mix_backward(saved: tuple[jax.Array, ...], d_mixed: jax.Array) -> tuple[jax.Array | None, ...]:
    query, key, value, weights, total, mixed = saved
    scale = query.shape[-1] ** -0.5
    d_mixed = d_mixed / total
    d_scores = weights * (d_mixed @ value.mT - (d_mixed * mixed).sum(axis=-1, keepdims=True))
    # The barriers keep XLA from folding the transposes into the matmuls, whose fast CPU kernel they bar.
    query_t, d_mixed_t = jax.lax.optimization_barrier((query.mT, d_mixed.mT))
    d_key_t, d_value_t = jax.lax.optimization_barrier((query_t @ d_scores, d_mixed_t @ weights))
    return d_scores @ key * scale, d_key_t.mT * scale, d_value_t.mT, None


def _mix_for_training(
    query: jax.Array, key: jax.Array, value: jax.Array, mask: jax.Array | None
) -> jax.Array:
    if is_plain(query, key, value):
        return _mix(query, key, value, mask)
    return with_gradient(_mix_forward, _mix_backward, query, key, value, mask)


class Cache(NamedTuple):
    """The keys and values of a sequence, (..., steps, depth) each."""

    key: jax.Array
    value: jax.Array


def attend_cached(
    query: jax.Array, key: jax.Array, value: jax.Array, cache: Cache, step: jax.Array
) -> tuple[jax.Array, Cache]:
    """Causal attention for the one step (..., 1, depth) at `step`, and the cache with that step written.

    Only the new cache is read, which lets XLA write it in place when it is the carry of a scan.
    """
    cache = Cache(
        jax.lax.dynamic_update_slice_in_dim(cache.key, key, step, axis=-2),
        jax.lax.dynamic_update_slice_in_dim(cache.value, value, step, axis=-2),
    )
    written = jnp.arange(cache.key.shape[-2]) <= step
    return _mix(query, cache.key, cache.value, written), cache


def sparse_count(steps: int, factor: int) -> int:
    """factor × ⌈ln steps⌉: how many keys ProbSparse attention samples, and how many queries it keeps."""
    return min(steps, factor * max(1, math.ceil(math.log(steps))))


def sample_steps(steps: int, count: int, rng: jax.Array | None = None) -> jax.Array:
    """One step from each of `count` equal stretches: a random one, or the middle one without `rng`."""
    edges = jnp.arange(count + 1) * steps // count
    if rng is None:
        return (edges[:-1] + edges[1:]) // 2
    return jax.random.randint(rng, (count,), edges[:-1], edges[1:])


def attend_sparse(
    query: jax.Array,
    key: jax.Array,
    value: jax.Array,
    factor: int,
    *,
    causal: bool = False,
    rng: jax.Array | None = None,
) -> jax.Array:
    """ProbSparse self-attention (Zhou et al. 2021, algorithm 1), in O(steps × ln steps).

    A query's sparsity is the maximum minus the mean of its scores on a sample of the keys. The queries
    of highest sparsity attend. The others get what uniform weights would give: the mean of the values,
    or if `causal` their running mean. All steps compete for the places, even if `causal`.
    Pass `rng` in training, for a random sample and the faster gradient of `attend`.
    """
    steps = query.shape[-2]
    count = sparse_count(steps, factor)
    if count == steps:
        return attend(query, key, value, causal=causal, train=rng is not None)

    sample = jnp.take(key, sample_steps(steps, count, rng), axis=-2, mode="clip")
    scores = jax.lax.stop_gradient(jnp.einsum("...qd,...kd->...qk", query, sample)).astype(jnp.float32)
    _, active = jax.lax.top_k(scores.max(axis=-1) - scores.mean(axis=-1), count)

    # Rows are picked and put back by one-hot matmuls, because a scatter is slow on every back end.
    step = jnp.broadcast_to(jnp.arange(steps), (*active.shape, steps))
    pick = (step == active[..., None]).astype(query.dtype)
    mix = _mix if rng is None else _mix_for_training
    active_queries = pick @ query
    mask = step <= active[..., None] if causal else None
    attended = mix(active_queries, key, value, mask)
    lazy = _running_mean(value) if causal else value.mean(axis=-2, keepdims=True)
    return jnp.einsum("...uq,...ud->...qd", pick, attended) + (1 - pick.sum(axis=-2))[..., None] * lazy


def _running_mean(value: jax.Array) -> jax.Array:
    sums = jnp.cumsum(at_least_float32(value), axis=-2)
    seen = jax.lax.broadcasted_iota(sums.dtype, value.shape, value.ndim - 2) + 1
    return (sums / seen).astype(value.dtype)
