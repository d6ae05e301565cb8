"""Where a smaller lane's entries lie along one axis of a padded variable.

Each function is given the lane's settings, the variable's path, the axis, and the axis's own and padded
lengths. It returns the index of each of the lane's entries.
"""

from collections.abc import Callable

import numpy as np

from jaxcast.models.work import Settings

Path = tuple[str, ...]
Place = Callable[[Settings, Path, int, int, int], np.ndarray]


def first(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """A lane's own entries come first, and the zeros after them."""
    return np.arange(own)


def causal(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """The spare taps of a causal convolution are its oldest."""
    if path[-1] == "kernel" and path[-2].startswith("conv") and axis == 0:
        return np.arange(padded - own, padded)
    return np.arange(own)


def centred(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """SCINet's taps, which come after the axis of branches, lie around the middle one."""
    if path[-1] == "kernel" and path[-2].startswith("conv") and axis == 1:
        shift = (padded + 1) // 2 - (own + 1) // 2
        return np.arange(own) + shift
    return np.arange(own)


def gated(settings: Settings, path: Path, axis: int, own: int, padded: int, gates: int = 4) -> np.ndarray:
    """Gates lie side by side, and so do the levels that a head of PHILNet reads."""
    parts = 1
    if path[-1].startswith(("input_", "recurrent_")) and axis == 1:
        parts = gates
    elif path[-1].startswith("bias_"):
        parts = 4
    elif path[-2].startswith("head_") and path[-1] == "kernel" and axis == 0:
        parts = int(path[-2].removeprefix("head_")) + 1
    return _in_parts(parts, own, padded)


def by_head(settings: Settings, path: Path, axis: int, own: int, padded: int) -> np.ndarray:
    """Informer's heads lie side by side, and so do the three steps that distilling reads."""
    layer, variable = path[-2:]
    is_input = variable == "kernel" and axis == 0
    writes_heads = layer in ("query", "key", "value") and not is_input
    reads_heads = layer == "out" and is_input
    parts = 1
    if writes_heads or reads_heads:
        parts = settings["heads"]
    elif layer == "conv" and is_input:
        parts = 3
    return _in_parts(parts, own, padded)


def _in_parts(parts: int, own: int, padded: int) -> np.ndarray:
    """The axis is cut in equal parts, and each is padded alone."""
    starts = np.arange(parts) * (padded // parts)
    return (starts[:, None] + np.arange(own // parts)).ravel()
