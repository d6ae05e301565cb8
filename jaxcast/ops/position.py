"""The sine and cosine position code."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxcast.ops.padding import Bounded, own


def position_code(steps: int, width: int) -> Any:
    """(steps, width), sines in the even columns and cosines in the odd ones, base 10,000."""
    xp = jnp if isinstance(width, Bounded) else np
    column = xp.arange(width)[None]
    angle = xp.arange(steps)[:, None] / 10_000 ** (column // 2 * 2 / own(width))
    code = xp.where(column % 2 == 0, xp.sin(angle), xp.cos(angle))
    is_own_column = column < own(width)  # the columns that only pad a lane are zero
    return code * is_own_column
