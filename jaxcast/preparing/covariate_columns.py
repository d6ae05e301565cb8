"""The columns by which a future covariate may act: straight, curved, delayed, and by the hour of the day.

A curve is made of straight pieces, so beyond its outermost bend it goes on in a straight line.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from jaxcast.preparing.holidays import HOLIDAY_COLUMNS
from jaxcast.preparing.view import View

# A curve may bend at these quantiles of its covariate.
_BENDS = (0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95)
# A covariate with fewer values than this has no curve to show.
_FEWEST_VALUES = 3
# A covariate may act exactly so many rows later. For days, that is up to a week.
DELAYS = range(1, 8)
# It may also act through its mean over so many rows. For hours, these are a shift, a day and three days.
_SPANS = (3, 8, 24, 72)
# Waves that come round once and twice in a day can follow a morning's peak and an evening's.
_WAVES_IN_DAY = (1, 2)
_DAY = np.timedelta64(1, "D")

# The rows before a row that its columns read.
MEMORY = max(_SPANS)


class Form(IntEnum):
    """How freely covariates may act. Each form has the columns of those before it too."""

    STRAIGHT = 0
    CURVED = 1
    DELAYED = 2
    BY_HOUR = 3


class Block(NamedTuple):
    """Columns of one covariate whose coefficients are expected to be of a like size.

    Attributes:
        form: The simplest form that has it.
        delay: How many rows earlier the covariate is read.
        span: Over how many rows it is averaged.
        bends: Whether the columns are the bends of a curve, and not the straight line.
        waves: If it is not 0, the columns are multiplied by a sine and a cosine of so many waves in a day.
    """

    form: Form
    delay: int = 0
    span: int = 1
    bends: bool = False
    waves: int = 0

    @property
    def width(self) -> int:
        """How many columns it has."""
        width = len(_BENDS) if self.bends else 1
        if self.waves:
            width *= 2
        return width


def _every_block() -> list[Block]:
    blocks = [Block(Form.STRAIGHT), Block(Form.CURVED, bends=True)]
    for delay in DELAYS:
        blocks.append(Block(Form.DELAYED, delay=delay))
    for bends in (False, True):
        for span in _SPANS:
            blocks.append(Block(Form.DELAYED, span=span, bends=bends))
        for waves in _WAVES_IN_DAY:
            blocks.append(Block(Form.BY_HOUR, waves=waves, bends=bends))
    return blocks


# Their order is part of a saved model. Block i has the coefficients from `STARTS[i]` to `STARTS[i + 1]`.
BLOCKS = _every_block()
STARTS = np.cumsum([0] + [block.width for block in BLOCKS])


def split_future(view: View) -> tuple[np.ndarray, np.ndarray]:
    """(rows, n) the user's future covariates, and those that describe holidays. Both are scaled."""
    future = view.scaled_future
    assert future is not None
    count = future.shape[1]
    if view.calendar is not None:
        count -= len(HOLIDAY_COLUMNS)
    return future[:, :count], future[:, count:]


def find_bends(values: np.ndarray) -> np.ndarray:
    """Where the curve of a covariate with these values may bend. A bend at infinity is never reached."""
    bends = np.full(len(_BENDS), np.inf)
    if len(np.unique(values)) < _FEWEST_VALUES:
        return bends
    found = np.unique(np.quantile(values, _BENDS, method="nearest"))
    found = found[(values.min() < found) & (found < values.max())]
    bends[: len(found)] = found
    return bends


def is_possible(block: Block, view: View, bends: np.ndarray) -> bool:
    """Whether these data, and a covariate with these bends, have the columns of a block."""
    if block.bends and np.isinf(bends).all():
        return False
    steps_in_day = view.week / 7
    # A wave needs more than two steps to be seen.
    return not block.waves or steps_in_day > 2 * block.waves


def columns(block: Block, view: View, values: np.ndarray, bends: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """(rows, block.width) of the covariate that has these `values` in all rows of the view."""
    panel = view.panel
    heads = panel.offsets[panel.series_of_row[rows]]
    last = np.maximum(rows - block.delay, heads)
    read = values[last]
    if block.span > 1:
        first = np.maximum(last + 1 - block.span, heads)
        sums = np.append(0.0, np.cumsum(values))
        read = (sums[last + 1] - sums[first]) / (last + 1 - first)

    found = read[:, None]
    if block.bends:
        found = np.maximum(found - bends, 0.0)
    if not block.waves:
        return found
    assert panel.times is not None
    times = panel.times[rows]
    share_of_day = (times - times.astype("datetime64[D]")) / _DAY
    angle = 2 * np.pi * block.waves * share_of_day[:, None]
    return np.hstack([found * np.sin(angle), found * np.cos(angle)])
