"""First and last periods that the rows cover only in part, so that their sums would be too low."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.calendar.grid import Spacing, Stamps
from jaxcast.reading.calendar.inferred import find_spacing
from jaxcast.reading.calendar.periods import Bounds, instants
from jaxcast.reading.calendar.row_places import Placed
from jaxcast.reading.logs import get_logger

logger = get_logger(__name__)
_NEVER_BEFORE = np.iinfo(np.int64).min
_NEVER_AFTER = np.iinfo(np.int64).max
_FULL = 0.8  # the share of their own steps that must have a row, for rows to be a series and not events
_USUAL_GAPS = 0.99  # a gap as long as this share of a series' gaps, such as a holiday, may fall at its end
_LEAST_EXPECTED = 5  # events that other periods have in a stretch: then chance leaves it empty 1 time in 150
_BUSIER = 0.8  # the share of other periods that must have events in it: 1 day in 7 may close early
_NOTABLE_SILENCE = 0.1  # of the last period: a sum that may be lower by this much deserves a warning


class Unseen(NamedTuple):
    """For each series, an instant before its rows and one after them at which there should have been more."""

    before: np.ndarray
    after: np.ndarray


def find_unfinished(
    placed: Placed, columns: dict[str, np.ndarray], bounds: Bounds, lengths: np.ndarray
) -> dict[str, np.ndarray]:
    """For each column, which steps of the result are not covered by its rows from beginning to end.

    The result has `lengths` steps for each series in turn, and their periods have these `bounds`.
    """
    stamps = placed.stamps
    steps = placed.spacing.steps
    series_of_step = np.repeat(np.arange(len(lengths)), lengths)
    # A series that ends before the last period has been given zeros since: it stopped, and the log did not.
    has_stopped = np.maximum.reduceat(steps, stamps.firsts) < lengths - 1

    def uncovered(unseen: Unseen) -> np.ndarray:
        after = np.where(has_stopped, _NEVER_AFTER, unseen.after)
        return (bounds.begins <= unseen.before[series_of_step]) | (bounds.ends > after[series_of_step])

    own = _own_steps(stamps)
    if own is not None:
        return {
            name: uncovered(_by_steps(stamps, own, ~np.isnan(values))) for name, values in columns.items()
        }

    # A series of rare events does not show when the log began and ended, but all of them together do.
    pooled = stamps.stamps.unique().sort_values()
    together = Stamps(pooled, np.zeros(len(pooled), np.int64), stamps.ids[:1])
    own = _own_steps(together)
    if own is not None:
        whole_log = _by_steps(together, own, np.ones(len(pooled), bool))
    else:
        step_of_row = (np.cumsum(lengths) - lengths)[stamps.series] + steps
        whole_log = _by_events(instants(stamps.stamps), bounds.begins[step_of_row], bounds.ends[step_of_row])
    has_stopped[:] = False
    unfinished = uncovered(Unseen(*(np.repeat(instant, len(lengths)) for instant in whole_log)))
    return dict.fromkeys(columns, unfinished)


def joins_different_stamps(placed: Placed) -> bool:
    """Whether the frequency is coarser than the rows are. Else each row is a whole period's."""
    stamps = placed.stamps
    shares_a_step = stamps.inside & (np.diff(placed.spacing.steps) == 0)
    return bool((shares_a_step & (np.diff(instants(stamps.stamps)) != 0)).any())


def _own_steps(stamps: Stamps) -> Spacing | None:
    """The frequency of the rows themselves, if they have one and seldom miss a step of it."""
    try:
        spacing = find_spacing(stamps)
    except InputError:
        return None
    return spacing if stamps.fullness(spacing) >= _FULL else None


def _by_steps(stamps: Stamps, own: Spacing, has_value: np.ndarray) -> Unseen:
    """The steps just outside each series' values; or further out, by as much as its usual gaps."""
    if own.kept is not None:
        has_value = has_value[own.kept]
        stamps = stamps.only(own.kept)
    strides = np.diff(own.steps)[stamps.inside]
    stride = int(np.quantile(strides[strides > 0], _USUAL_GAPS, method="lower"))
    # A series with no value at all is taken to reach from its last row to its first.
    first = np.minimum.reduceat(np.where(has_value, own.steps, own.steps.max()), stamps.firsts)
    last = np.maximum.reduceat(np.where(has_value, own.steps, 0), stamps.firsts)
    each = np.arange(len(stamps.firsts))
    before = own.frequency.advance(own.starts, each, first - stride)
    after = own.frequency.advance(own.starts, each, last + stride)
    return Unseen(instants(before), instants(after))


def _by_events(times: np.ndarray, begins: np.ndarray, ends: np.ndarray) -> Unseen:
    """A log of events is cut where it is silent for a part of a period in which the others are busy."""
    before = _NEVER_BEFORE
    if _is_cut(_events_elsewhere(times - begins, begins, begins.min())):
        before = times.min()

    after = _NEVER_AFTER
    events = _events_elsewhere(ends - times, begins, begins.max())
    silent_share = (ends.max() - times.max()) / (ends.max() - begins.max())
    if _is_cut(events):
        after = times.max()
    elif silent_share > _NOTABLE_SILENCE and (events > 0).sum() > len(events) / 2:
        logger.warning(
            "the last %d%% of the last period has no row, and the rows are too few to show whether the log "
            "ends there. If it does, that sum is too low: export whole periods",
            100 * silent_share,
        )
    return Unseen(np.array([before]), np.array([after]))


def _events_elsewhere(distances: np.ndarray, periods: np.ndarray, period: int) -> np.ndarray:
    """The events of each other period in the stretch where this one has none, at one edge of it.

    `distances` are from each event to that edge of its own period.
    """
    is_other = periods != period
    silence = distances[~is_other].min()
    return pd.Series(distances[is_other] < silence).groupby(periods[is_other]).sum().to_numpy()


def _is_cut(events: np.ndarray) -> bool:
    """Whether the other periods have so many `events` in a stretch that chance would not leave it empty."""
    if not len(events):
        return False
    return bool(events.mean() >= _LEAST_EXPECTED and (events > 0).mean() >= _BUSIER)
