"""What a user should know of how rows lie on their grid."""

import numpy as np
import pandas as pd

from jaxcast.reading.calendar.row_places import Placed
from jaxcast.reading.frequency import Frequency
from jaxcast.reading.logs import get_logger
from jaxcast.text import flag, listed, quoted, shown

logger = get_logger(__name__)
_LATE_STEPS = 3  # by which a series may always end before the others, as when its reports are late


def moved(placed: Placed) -> None:
    """Tell of stamps that were moved to the grid."""
    spacing = placed.spacing
    if spacing.moved:
        logger.warning("moved %d stamps to the grid of frequency %s", spacing.moved, spacing.frequency)


def strays(placed: Placed) -> None:
    """Tell of rows that were left out since they are off the grid."""
    rows = placed.strays
    if rows:
        logger.warning(
            "left out %d stray rows that are off the frequency %s, the first in series %s at %s. "
            "To keep them, give a finer %s",
            len(rows.series),
            placed.spacing.frequency,
            quoted(rows.ids[rows.series[0]]),
            shown(rows.stamps[0]),
            flag("frequency"),
        )


def gaps(missing: int, empty: int, total: int, frequency: Frequency, zero: bool) -> None:
    """Tell of `missing` values, and of the `empty` steps among the `total`, which hold 0 or nothing."""
    if zero and empty:
        logger.info(
            "%d steps with no row are 0. To leave them as gaps, give %s", empty, flag("gaps", "missing")
        )
        empty = 0
    if missing or empty:
        logger.info("%d missing values, and %d missing rows filled in as gaps", missing, empty)
    if 2 * empty > total:
        logger.warning(
            "%d%% of the steps at frequency %s have no row. If those are 0, give %s, and if they are "
            "unchanged, %s; else give a coarser %s with %s, or %s to take rows as equal steps",
            100 * empty // total,
            frequency,
            flag("gaps", "zero"),
            flag("gaps", "hold"),
            flag("frequency"),
            flag("duplicates"),
            flag("frequency", "steps"),
        )


def low_sums(columns: dict[str, np.ndarray], sums: dict[str, np.ndarray], step_of_row: np.ndarray) -> None:
    """Tell of missing values that went into a sum as nothing."""
    count = 0
    for name, values in columns.items():
        count += int(np.count_nonzero(np.isnan(values) & ~np.isnan(sums[name])[step_of_row]))
    if count:
        logger.warning("%d missing values add nothing to the sums of their periods", count)


def unfinished(stamps: pd.Index, emptied: list[str]) -> None:
    """Tell of the unfinished periods at these stamps, and of the series that had no others."""
    if stamps.empty:
        return
    periods = [shown(stamp) for stamp in stamps.unique().sort_values()]
    whole_series = f", and with them all of series {listed(emptied, 3)}" if emptied else ""
    logger.warning(
        "left out unfinished periods, whose sums would be too low: %s%s. To keep them, give %s",
        listed(periods, 4),
        whole_series,
        flag("unfinished", "keep"),
    )


def early_ends(ids: list[str], ends: pd.Index, lengths: np.ndarray, frequency: Frequency) -> None:
    """Tell of series that end over two seasons, or a tenth of the longest, before the last one does."""
    if frequency.unit == "steps":  # undated series all count from 0, so a short one does not end early
        return
    ticks = frequency.ticks(ends)
    steps_early = (ticks.max() - ticks) // frequency.size
    allowed = max(_LATE_STEPS, min(2 * frequency.season, lengths.max() // 10))
    early = np.flatnonzero(steps_early > allowed)
    if len(early):
        logger.info(
            "series %s: the last row is long before the data's, %s, so forecasts begin earlier too",
            listed([ids[place] for place in early], 3),
            shown(ends.max()),
        )
