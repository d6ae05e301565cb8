"""The arithmetic in a training step, and the most that the default device does in a second."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from jaxcast.bench.timer import sample_seconds
from jaxcast.ops.hashing import hash_key
from jaxcast.ops.platform import plain_forms, tuned_for
from jaxcast.training.compilation import default_platform
from jaxcast.training.counting import count_products
from jaxcast.training.program import Program

FLOPS_OF_A_PRODUCT = 2  # a multiplication and an addition
# The sides of the square matrices: large enough to keep every core busy, and small enough to take a moment.
_CPU_SIDE = 1024
_ACCELERATOR_SIDE = 8192


def step_flops(program: Program) -> int:
    """The operations in the matmuls and convolutions of one lane's step, forward and backward.

    They are counted in the plain formulation of the model, so the count is the same on every device, and
    the zeros that a banded matrix multiplies do not pass for work. XLA's own count would not serve, since
    it takes each loop as one pass.
    """
    trainer = program.trainer(1)
    rows = program.arguments(1).judge[-1]
    weights = jax.ShapeDtypeStruct((trainer.layout.size,), np.float32)
    numbers = program.numbers(program.bucket.lanes[0])
    origins = np.ones(trainer.batch_size, np.int32)

    loss_and_gradient = jax.value_and_grad(trainer.batch_loss, has_aux=True)
    with tuned_for("cpu"), plain_forms(), jax.enable_x64(False):
        step = jax.make_jaxpr(loss_and_gradient)(weights, numbers, rows, origins, hash_key(0))
    # A trace also holds what is computed only for its shape, or never used. The compiler drops that.
    needed, _ = dce_jaxpr(step.jaxpr, [True] * len(step.out_avals), instantiate=True)
    return FLOPS_OF_A_PRODUCT * count_products(step.replace(jaxpr=needed))


def square_matmul(precision: str = "float32", library: Any = jnp) -> tuple[Callable[[], Any], int]:
    """A function that multiplies large square matrices, and its operations. `library` may be NumPy too."""
    if default_platform() == "cpu":
        side = _CPU_SIDE
    else:
        side = _ACCELERATOR_SIDE
    # Random values, since a GPU multiplies zeros with less power, and so at a higher clock rate.
    values = np.random.default_rng(0).standard_normal((side, side), np.float32)
    square = library.asarray(values, dtype=precision)
    return lambda: square @ square, FLOPS_OF_A_PRODUCT * side**3


def peak_flops_per_second(precision: str, seconds: float) -> float:
    """The best rate of a large matmul on the default device, among calls that are made for `seconds`."""
    multiply, flops = square_matmul(precision)
    return flops / float(sample_seconds(multiply, seconds).min())
