"""The sine and cosine position code."""

import numpy as np


def position_code(steps: int, width: int) -> np.ndarray:
    """(steps, width), sines in the even columns and cosines in the odd ones, base 10,000."""
    column = np.arange(width)
    angle = np.arange(steps)[:, None] / 10_000 ** (column // 2 * 2 / width)
    return np.where(column % 2 == 0, np.sin(angle), np.cos(angle))
