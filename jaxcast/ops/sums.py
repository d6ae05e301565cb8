"""Keep long sums in float32, where the arrays are in half precision.

`jnp.sum` and matmuls do so by themselves. But the gradient of a broadcast is a sum in the array's own dtype,
and in bfloat16 a sum of 9,000 equal terms can be 9% off. The conversions here fuse with their neighbours, so
no array in float32 crosses memory. In float32 and float64 they add no operation.
"""

import jax
import jax.numpy as jnp


def at_least_float32(x: jax.Array) -> jax.Array:
    """The array in float32, unless its own dtype is wider."""
    return x.astype(jnp.promote_types(x.dtype, jnp.float32))


def add_bias(x: jax.Array, bias: jax.Array) -> jax.Array:
    """`x + bias`, for a bias that is broadcast. Its gradient is summed in float32 or more."""
    return (at_least_float32(x) + at_least_float32(bias)).astype(jnp.result_type(x, bias))
