"""How far a device's results are from the CPU's, and how far rounding alone may take them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcast.training.state import Layout


class ErrorLimits(NamedTuple):
    """The largest relative errors that pass."""

    value: float  # of a forecast or a loss
    gradient: float  # of the worst variable, in a typical batch
    worst_batch: float  # of the whole gradient


LIMITS = {
    # Float32 rounds by 6e-8. Long sums, and a GPU's approximate tanh, may gather some hundreds of such
    # roundings. A product that has fallen back to TF32 errs by more. In a rare batch one ReLU takes the
    # other slope, which moves SRCNet's gradient by up to about 1e-3.
    "float32": ErrorLimits(value=3e-5, gradient=3e-5, worst_batch=0.01),
    # TF32 keeps ten bits, and bfloat16 seven. These limits are three or four times SRCNet's errors on a
    # CPU that cuts each factor down to so many bits, which is the worst way to round.
    "TF32": ErrorLimits(value=0.01, gradient=0.1, worst_batch=0.05),
    "bfloat16": ErrorLimits(value=0.07, gradient=0.4, worst_batch=0.25),
}
# The coarsest arithmetic in which each platform multiplies float32 arrays by default, as it does in training.
ARITHMETIC = {"cpu": "float32", "gpu": "TF32", "tpu": "bfloat16"}

# A variable whose gradient is less than this share of the whole is measured against that share, not itself.
_SMALLEST_SHARE = 1e-3


def relative(found: np.ndarray, expected: np.ndarray) -> float:
    """The length of the difference, as a share of the length of what was expected."""
    return float(np.linalg.norm(found - expected) / np.linalg.norm(expected))


def of_gradients(found: np.ndarray, expected: np.ndarray, layout: Layout) -> float:
    """The relative error of the worst variable, from gradients (orders, weights) on orders of the windows.

    Each variable counts alone, since a wrong bias would be lost beside the large gradient of a kernel. It
    counts with its median error among the orders. Where a ReLU's input is within rounding of zero, two
    devices may take different slopes, and the gradient jumps. That strikes about one order in a hundred.
    """
    by_order = []
    for found_vector, expected_vector in zip(found, expected, strict=True):
        differences = _lengths(found_vector - expected_vector, layout)
        sizes = _lengths(expected_vector, layout)
        smallest = _SMALLEST_SHARE * np.linalg.norm(expected_vector)
        by_order.append(differences / np.maximum(sizes, smallest))
    by_variable = np.median(by_order, axis=0)  # NumPy's median and greatest are NaN if any entry is
    return float(by_variable.max())


def of_worst_batch(found: np.ndarray, expected: np.ndarray) -> float:
    """The greatest relative error of a whole gradient. It shows a fault that strikes only now and then."""
    by_order = [relative(*pair) for pair in zip(found, expected, strict=True)]
    return float(np.max(by_order))


def _lengths(vector: np.ndarray, layout: Layout) -> np.ndarray:
    """The length of each variable in a vector."""
    variables = jax.tree.leaves(layout.unflatten(vector))
    return np.array([np.linalg.norm(variable) for variable in variables])


def verdict(quantity: str, arithmetic: str, of_lanes: Sequence[Any], limit: float) -> dict[str, Any]:
    """A row of the check, with the worst lane's error. One that is not finite is given as None, and fails."""
    worst = float(np.max(of_lanes))
    return {
        "quantity": quantity,
        "arithmetic": arithmetic,
        "error": worst if np.isfinite(worst) else None,
        "limit": limit,
        "passed": worst <= limit,
    }
