"""Cheap counter-based randomness for training.

JAX's default generator costs more than a small model's whole step on a CPU, and each use of it adds to
the compile time. These keys hash a counter with two multiplications, which fuse into the dropout that
uses them. They are good enough for masks, shuffles and first weights, and for nothing that needs secrecy.
"""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.random import define_prng_impl
from jax.typing import ArrayLike


def _hash(counter: jax.Array, first: jax.Array, second: jax.Array) -> jax.Array:
    """A bijection of 32-bit words (the multipliers of Wellons's lowbias32), keyed by two words."""
    x = counter + first
    x = (x ^ (x >> 16)) * np.uint32(0x7FEB352D)
    x = (x ^ (x >> 15) ^ second) * np.uint32(0x846CA68B)
    return x ^ (x >> 16)


@jax.jit
def _fold_in(key: jax.Array, data: Any) -> jax.Array:
    first = _hash(data.astype(jnp.uint32), key[0], key[1])
    # The constant, 2^32 divided by the golden ratio, gives the second hash another key than the first.
    second = _hash(first, key[1], key[0] ^ np.uint32(0x9E3779B9))
    return jnp.stack([first, second], axis=-1)


@jax.jit
def _seed(seed: jax.Array) -> jax.Array:
    # Any two well-mixed words would do. These are the first hexadecimal digits of the fraction of π.
    return _fold_in(jnp.array([0x243F6A88, 0x85A308D3], jnp.uint32), seed)


def _counters(shape: Sequence[int]) -> jax.Array:
    return lax.iota(jnp.uint32, math.prod(shape)).reshape(shape)


def _split(key: jax.Array, shape: Sequence[int]) -> jax.Array:
    return _fold_in(key, ~_counters(shape))


def _bits(key: jax.Array, width: int, shape: Sequence[int]) -> jax.Array:
    bits = _hash(_counters(shape), key[0], key[1])
    if width == 64:
        return bits.astype(jnp.uint64) << 32 | _hash(bits, key[1], key[0]).astype(jnp.uint64)
    return bits.astype(f"uint{width}")


_GENERATOR = define_prng_impl(
    key_shape=(2,), seed=_seed, split=_split, random_bits=_bits, fold_in=_fold_in, name="jaxcast", tag="jc"
)


def hash_key(seed: ArrayLike) -> jax.Array:
    """A key that every `jax.random` function takes."""
    return jax.random.key(seed, impl=_GENERATOR)


def shuffled(
    key: jax.Array, count: ArrayLike, size: int, first: Any = 0, passes: int | None = None
) -> jax.Array:
    """`size` entries from `first` on of a random order of `range(count)`, which starts again past `count`.

    A Feistel network permutes the next power of four, and is applied again to whatever lands past `count`.
    Unlike a sort, that costs only the entries asked for, and `count` may be traced. A GPU asks its host
    whether any such entry is left, unless the number of passes is fixed: `enough_passes` gives one.
    """
    count = jnp.asarray(count, jnp.uint32)
    # Half of the bits of the largest index, rounded up, and at least two.
    half = jnp.maximum((33 - lax.clz(count - 1)) // 2, 2)
    mask = (jnp.uint32(1) << half) - 1
    words = jax.random.bits(key, (6, 2), jnp.uint32)

    def round_(index: jax.Array, word: jax.Array) -> tuple[jax.Array, None]:
        left = index >> half
        right = index & mask
        return right << half | (left ^ _hash(right, word[0], word[1])) & mask, None

    def walk(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        index, outside = carry
        index = jnp.where(outside, lax.scan(round_, index, words, unroll=bool(passes))[0], index)
        return index, index >= count

    start = ((lax.iota(jnp.uint32, size) + jnp.uint32(first)) % count, jnp.ones(size, bool))
    if passes:
        return (lax.fori_loop(0, passes, lambda _, carry: walk(carry), start)[0] % count).astype(jnp.int32)
    return lax.while_loop(lambda carry: carry[1].any(), walk, start)[0].astype(jnp.int32)


def enough_passes(count: int) -> int:
    """The passes of `shuffled` after which the chance that an entry is still past `count` is below 1e-15."""
    domain = 4 ** max(((count - 1).bit_length() + 1) // 2, 2)
    if count == domain:
        return 1
    return min(domain - count + 1, math.ceil(math.log(1e-15) / math.log(1 - count / domain)))
