"""Count the work of any model from the matmuls and convolutions in a trace of it.

A count needs a trace, and so it is made for a bucket that has been planned. To compare the many buckets that
it might make, a plan uses the formulas of `models/work.py`, which need none.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from jax.extend.core import ClosedJaxpr, Jaxpr

from jaxcast.models.work import Work

# What XLA makes of each matmul of a forward pass, with its gradient and the elementwise work around it.
# For SRCNet, HLNet and Informer, a GPU's compiler gives 5 to 8 kernels, and 4 to 10 trips of its arrays.
_KERNELS = 7
_TRIPS = 6


def count_work(forward: ClosedJaxpr, windows: int, weights: int) -> Work:
    """The work of a training step, from the trace of a forward pass over so many windows."""
    kernels = 0.0
    values = 0.0
    products = 0.0
    for equation, times in all_equations(forward.jaxpr, 1):
        products_of_one_pass = _products(equation)
        if products_of_one_pass == 0:
            continue
        sizes = [variable.aval.size for variable in (*equation.invars, *equation.outvars)]
        kernels += times * _KERNELS
        values += times * _TRIPS * sum(sizes)
        products += times * products_of_one_pass
    return Work(kernels, values / windows, weights, products / windows)


def count_products(traced: ClosedJaxpr) -> int:
    """The multiplications in all the matmuls and convolutions of a trace."""
    return sum(times * _products(equation) for equation, times in all_equations(traced.jaxpr, 1))


def all_equations(jaxpr: Jaxpr, times: int) -> Iterator[tuple[Any, int]]:
    """Every equation, however deep, with how often it runs.

    A loop of unknown length counts once, and a choice between branches counts as its most expensive one.
    """
    for equation in jaxpr.eqns:
        yield equation, times
        if equation.primitive.name == "cond":
            costliest = max(equation.params["branches"], key=count_products)
            yield from all_equations(costliest.jaxpr, times)
            continue
        passes = 1
        if equation.primitive.name == "scan":
            passes = equation.params["length"]
        for parameter in equation.params.values():
            inner = getattr(parameter, "jaxpr", parameter)
            if hasattr(inner, "eqns"):
                yield from all_equations(inner, times * passes)


def matmul_products(left_shape: Sequence[int], summed_axes: Sequence[int], outputs: int) -> int:
    """The multiplications of a matmul with so many `outputs`, which sums over these axes of its left side."""
    summed_terms = math.prod(left_shape[axis] for axis in summed_axes)
    return summed_terms * outputs


def convolution_products(kernel_shape: Sequence[int], features_axis: int, outputs: int) -> int:
    """The multiplications of a convolution that has so many `outputs`, whose features lie on that axis."""
    summed_terms = math.prod(kernel_shape) // kernel_shape[features_axis]
    return summed_terms * outputs


def _products(equation: Any) -> int:
    """The multiplications of a matmul or a convolution; 0 for any other equation."""
    if equation.primitive.name == "dot_general":
        (left_axes, _), _ = equation.params["dimension_numbers"]
        left = equation.invars[0].aval
        return matmul_products(left.shape, left_axes, equation.outvars[0].aval.size)
    if equation.primitive.name == "conv_general_dilated":
        kernel = equation.invars[1].aval
        features_axis = equation.params["dimension_numbers"].rhs_spec[0]
        products = convolution_products(kernel.shape, features_axis, equation.outvars[0].aval.size)
        # The gradient of a strided convolution spreads its input out among zeros, which take no work.
        spread = math.prod(equation.params["lhs_dilation"])
        return products // spread
    return 0
