"""The ways in which the tuned peer can train lanes side by side, and the best that a search found."""

from typing import NamedTuple

# An LSTM has no convolution to group: there "grouped" is the fused kernel of `nn.LSTM`.
# "tiles4" is "bmm" with SRCNet's convolutions by Toom-Cook, four outputs at a time.
EAGER = ("bmm", "grouped", "vmap", "tiles4", "tiles6", "tiles8")
WAYS = (*EAGER, "bmm-compiled", "grouped-compiled", "vmap-compiled")
WIDTHS = (1, 2, 4, 6, 12, 24, 48, 96)


class Arrangement(NamedTuple):
    """One of `WAYS`, and how many lanes it takes at once."""

    way: str
    lanes: int


# The quickest tried on a Zen 4 with PyTorch 2.13, where "bmm-compiled" lost and no other way was compiled.
# `step_time.py --search` finds the best for another machine.
BEST = {
    "small": Arrangement("bmm", 48),
    "medium": Arrangement("tiles8", 12),
    "large": Arrangement("tiles8", 4),
    "lstm-32": Arrangement("grouped", 4),
    "lstm-128": Arrangement("grouped", 1),
    "scinet": Arrangement("bmm", 48),
}
GRID_LANES = 12
# The ways to try on a GPU, where none has been measured. Tiles save multiplications, of which a GPU has
# plenty, and they magnify TF32's rounding.
GPU_WAYS = ("bmm", "grouped")
_TILED_FROM = 512  # embed x units, from which tiles were quicker on that CPU


def grid_way(embed: int, units: int, on_cpu: bool = True) -> str:
    """The best way for a shape of `grid_time.py`."""
    if on_cpu and embed * units >= _TILED_FROM:
        return "tiles8"
    return "bmm"
