"""Dynamic loss scaling, which keeps a lane's gradients within the narrow range of float16.

The loss is multiplied by a power of two before it is differentiated, and the gradient is divided by it in
float32. Each lane holds the exponent as one float, whose whole part is the exponent in use. Every step that
is taken adds a fraction to it, and a gradient that overflows takes it down to the whole number below.

Micikevicius et al., "Mixed precision training", ICLR 2018.
"""

import jax
import jax.numpy as jnp

from jaxcast.training.state import Array

# float16 ends at 2^16. On scaled data a first gradient is seldom above 2^4, so few lanes skip a first step.
FIRST_EXPONENT = 12.0
_LEAST_EXPONENT = -12.0  # for a gradient of up to 2^28, as from a large outlier
_MOST_EXPONENT = 24.0  # for a loss that has become tiny
# The scale doubles after so many steps without an overflow, so trying a larger one wastes few steps. It is a
# power of two, so that the fractions add up exactly.
_STEPS_TO_DOUBLE = 512
_FLOAT32_BIAS = 127  # of its exponent
_FLOAT32_MANTISSA = 23  # bits
# A lane may skip this many steps before it takes any: enough for the scale to fall from first to least.
_STEPS_TO_SETTLE = FIRST_EXPONENT - _LEAST_EXPONENT


def scale_of(exponent: Array) -> jax.Array:
    """The factor of the loss, which is exactly a power of two."""
    # This writes the bits of a float32, since `jnp.ldexp` would cost a GPU two more kernels in every step.
    biased = jnp.floor(exponent).astype(jnp.int32) + _FLOAT32_BIAS
    return jax.lax.bitcast_convert_type(biased << _FLOAT32_MANTISSA, jnp.float32)


def next_exponent(exponent: Array, loss_is_finite: Array, gradient_is_finite: Array) -> jax.Array:
    """The exponent after a step. No scale can mend a forward pass that overflows, so that changes nothing."""
    grown = exponent + 1 / _STEPS_TO_DOUBLE
    halved = jnp.floor(exponent) - 1
    changed = jnp.clip(jnp.where(gradient_is_finite, grown, halved), _LEAST_EXPONENT, _MOST_EXPONENT)
    return jnp.where(loss_is_finite, changed, exponent)


def is_stuck(skipped: Array, taken: Array, is_ending: Array) -> Array:
    """Whether a lane has skipped most of its steps. It must not then pass for one that has converged."""
    return (skipped > taken) & (is_ending | (skipped > _STEPS_TO_SETTLE))
