"""Refuse a model that is too large, before anything of its size is made."""

import math
from collections.abc import Mapping
from typing import Any

import jax

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.ops.hashing import hash_key

_LIMITS = {
    **dict.fromkeys(("layers", "decoder_layers", "stacks"), limits.MAX_LAYERS),
    **dict.fromkeys(("kernel", "smooth", "widths"), limits.MAX_TAPS),
}


def check_sizes(fields: Mapping[str, Any]) -> None:
    """Hold the whole numbers among the fields of one of jaxcast's models to their limits."""
    for name, value in fields.items():
        most = _LIMITS.get(name, limits.MAX_SIZE)
        sizes = value if type(value) is tuple else (value,)
        if any(type(size) is int and size > most for size in sizes):
            raise InputError(f"{name} is {value}; the limit is {most:,}. Use that or less.")


def check_parameters(name: str, model: Any, window: int, channels: int) -> None:
    """Count the parameters from their shapes, unless the sizes are plainly too small for that to matter."""
    module = getattr(model, "module", model)  # a user's module is wrapped in `Custom`
    sizes = {key: value for key, value in vars(module).items() if type(value) is int}
    repeats = [
        sizes.pop(key, 1) for key in ("layers", "decoder_layers", "stacks", "kernel", "expand", "decoded")
    ]
    widest = max(window, *sizes.values(), 1) * channels
    generous_count = 32 * math.prod(repeats) * widest**2  # as if each repeat had 32 of the widest matrices
    if generous_count < limits.MAX_PARAMETERS:
        return
    try:
        x = jax.ShapeDtypeStruct((1, window, channels), "float32")
        shapes = jax.eval_shape(lambda x: model.init(hash_key(0), x), x)
    except Exception:
        return  # a module that needs covariates, or is faulty: its lane will say
    check_count(name, sum(math.prod(leaf.shape) for leaf in jax.tree.leaves(shapes.get("params"))))


def check_count(name: str, parameters: int) -> None:
    """Hold a number of parameters to the limit."""
    if not 0 < parameters <= limits.MAX_PARAMETERS:
        raise InputError(
            f"{name} has {parameters:,} parameters with these settings. "
            f"Use a model with 1 to {limits.MAX_PARAMETERS:,}."
        )
