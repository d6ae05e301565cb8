"""What a series did at the same point of earlier weeks or years, from values a horizon old or more."""

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel

CYCLES = 8  # earlier ones that are averaged
_YEARS = 4
_SMOOTHING = (3, 14)  # days to either side
_DAY = np.timedelta64(1, "D")


def rows_in_week(times: np.ndarray) -> int:
    """Rows in seven days, from the times of one series; 0 if they are fewer than five."""
    starts = np.flatnonzero(times + 7 * _DAY <= times[-1])
    if not len(starts):
        return 0
    rows = int(np.median(np.searchsorted(times, times[starts] + 7 * _DAY) - starts))
    return rows if rows >= 5 else 0


def cycle_memory(length: int, horizon: int) -> int:
    """The rows before an origin that `cycle_profile` reads."""
    return (CYCLES + 2) * length + horizon


def yearly_memory(week: int, horizon: int) -> int:
    """The rows before an origin that `yearly_profiles` reads."""
    return (_YEARS + 2) * 53 * week + horizon


def cycle_profile(panel: Panel, length: int, horizon: int) -> np.ndarray:
    """(rows, targets) how far earlier cycles of `length` rows departed from the main season here."""
    inner = panel.season if length % panel.season == 0 else 1
    departure = _departure(panel, inner, length // inner)
    first = -(-horizon // length)  # the nearest cycle in which the whole horizon is known
    rows = np.arange(len(departure))
    heads = panel.offsets[panel.series_of_row]
    earlier = (rows - cycles * length for cycles in range(first, first + CYCLES))
    return _mean_at(departure, [np.where(source >= heads, source, -1) for source in earlier])


def yearly_profiles(panel: Panel, week: int, horizon: int) -> np.ndarray:
    """(rows, targets, 4) how far earlier years departed from their usual week at this time of year.

    That is on the date, in the week and in the month around it, and what stands out sharply from that week.
    A regression can weigh them, for the weather needs a smooth profile and a holiday needs a sharp one.
    """
    assert panel.times is not None
    departure = _departure(panel, week, 52)
    spans = [departure]
    for days in _SMOOTHING:
        reach = days * week // 7
        spans.append(_around(panel, departure, reach, reach))
    months = panel.times.astype("datetime64[M]")
    seconds = panel.times.astype("datetime64[s]").view(np.int64)
    # One ordered key for series and time. A clock that is put back repeats an hour, which is passed over.
    base = panel.series_of_row.astype(np.int64) * 2**40
    keys = np.maximum.accumulate(base + seconds)
    sources = []
    first = int((horizon * 7 / week + _SMOOTHING[-1] + 7) // 365) + 1
    for years in range(first, first + _YEARS):
        same_date = (months - np.timedelta64(12 * years, "M")) + (panel.times - months)
        wanted = base + same_date.astype("datetime64[s]").view(np.int64)
        source = np.searchsorted(keys, wanted, "right") - 1
        sources.append(np.where(np.abs(wanted - keys[source]) < 4 * 86_400, source, -1))
    day, week_around, month_around = (_mean_at(span, sources) for span in spans)
    sharp = day - week_around
    noise = 3 * np.nan_to_num(_around(panel, np.where(sharp != 0, np.abs(sharp), np.nan), 52 * week, 0))
    sharp = sharp * np.square(sharp / np.where(noise > 0, np.hypot(sharp, noise), 1))
    return np.stack([day, week_around, month_around, sharp], axis=-1)


def _departure(panel: Panel, lag: int, repeats: int) -> np.ndarray:
    """Each value less the mean of the last `repeats` that are `lag` rows apart, itself among them."""
    values = panel.values[:, : panel.targets]
    rows = np.arange(len(values))
    series = panel.series_of_row
    known = ~np.isnan(values)
    # Sums of values far from zero would lose their last digits.
    values = values - np.fmin.reduceat(values, panel.offsets[:-1])[series]
    step = rows - panel.offsets[series]
    terms = pd.DataFrame(np.hstack([np.nan_to_num(values), known]))
    sums = terms.groupby(series.astype(np.int64) * lag + step % lag).cumsum().to_numpy()
    too_old = sums[np.maximum(rows - lag * repeats, 0)]
    sums = sums - np.where((step >= lag * repeats)[:, None], too_old, 0)
    totals, counts = np.split(sums, 2, axis=1)
    return np.where(counts > 1, values - totals / np.maximum(counts, 1), np.nan)


def _around(panel: Panel, values: np.ndarray, back: int, ahead: int) -> np.ndarray:
    """The mean of the known values from `back` rows before each row to `ahead` after it, in its series."""
    rows = np.arange(len(values))
    series = panel.series_of_row
    first = np.maximum(rows - back, panel.offsets[series])
    end = np.minimum(rows + ahead + 1, panel.offsets[series + 1])
    totals, counts = (
        np.vstack([np.zeros(values.shape[1]), terms]).cumsum(axis=0)
        for terms in (np.nan_to_num(values), ~np.isnan(values))
    )
    count = counts[end] - counts[first]
    return np.where(count > 0, (totals[end] - totals[first]) / np.maximum(count, 1), np.nan)


def _mean_at(values: np.ndarray, sources: list[np.ndarray]) -> np.ndarray:
    """The mean of the known values at each row's sources, where -1 is none; 0 without any."""
    total = np.zeros(values.shape)
    count = np.zeros(values.shape)
    for source in sources:
        known = (source >= 0)[:, None] & ~np.isnan(values[source])
        total += np.where(known, values[source], 0)
        count += known
    return total / np.maximum(count, 1)
