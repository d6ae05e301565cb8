"""Ask for the step where the one that was found is not the pace of the rows."""

import numpy as np

from jaxcast.reading.calendar.grid import Stamps
from jaxcast.reading.calendar.spacing import ask_for_grid
from jaxcast.text import as_duration

_ALIKE = 0.15  # gaps within this share of each other have one pace, as the lengths of months do
_STEADY = 0.7  # the share of its gaps that a pace must have. Working days have 0.8
_RARE = 0.02  # a gap that was commoner than this before is a habit, such as an absent row, and no new pace
_FEWEST_GAPS = 4  # that show a pace
_NEARLY_EMPTY = 0.1  # the share of steps that have a row


def check_pace(stamps: Stamps, fullness: float) -> None:
    """Raise a `Refusal` if the newest rows have a pace of their own, or nearly all steps have no row."""
    all_gaps = np.diff(stamps.plain.ticks(stamps.stamps))
    rows = np.flatnonzero(stamps.inside & (all_gaps > 0))
    if len(rows) < _FEWEST_GAPS:
        return
    gaps = all_gaps[rows]
    usual = np.median(gaps)
    is_usual = _is_near(gaps, usual)
    ends = np.append(np.flatnonzero(np.diff(stamps.series[rows])) + 1, len(rows))
    starts = np.append(0, ends[:-1])
    ends_oddly = ~is_usual[ends - 1]  # by series
    for first, end in zip(starts[ends_oddly], ends[ends_oddly], strict=True):
        change = first + np.flatnonzero(is_usual[first:end]).max(initial=-1) + 1
        newest = gaps[change:end]
        if min(len(newest), change - first) < _FEWEST_GAPS or newest.sum() < usual:
            continue
        pace = np.median(newest)
        are_steady = min(is_usual[first:change].mean(), _is_near(newest, pace).mean()) >= _STEADY
        if are_steady and _is_near(gaps[first:change], pace).mean() < _RARE:
            steps = f"from {as_duration(usual / 1e6)} to {as_duration(pace / 1e6)}"
            finding = f"the step changes {steps} where {stamps.between(rows[change])}"
            raise ask_for_grid(stamps, finding, max(usual, pace))
    if fullness < _NEARLY_EMPTY and not _is_near(gaps.min(), usual):
        raise ask_for_grid(
            stamps, f"the stamps keep no step: {1 - fullness:.0%} of the steps would have no row"
        )


def _is_near(gaps: np.ndarray, pace: float) -> np.ndarray:
    return np.abs(gaps - pace) <= _ALIKE * pace
