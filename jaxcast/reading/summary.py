"""What a frame that was read holds, in sentences: its gaps, and the values that look like faults."""

import numpy as np
import pandas as pd

from jaxcast.reading.regular import series_offsets
from jaxcast.text import quoted, shown

_SHORTEST_RUN = 5  # steps of one value; fewer come about by rounding
_MOST_ALIKE = 3  # runs of half the longest's length or more; more are a habit, as a solar plant's nights
_NEIGHBOURS = 7  # steps in the moving median, so that a spike of up to three steps stands out from it
_USUAL_SHARE = 0.9  # of a series' distances from its moving median, the largest of which counts as usual
_SPIKE = 10  # times the usual distance: about 16 standard deviations of normal noise
_RARE = 0.01  # the share of negative values below which they are odd


def describe_gaps(frame: pd.DataFrame, name: str) -> str | None:
    """How many values of a column are missing, and where the longest gap is; None if none is."""
    is_missing = frame[name].isna().to_numpy()
    if not is_missing.any():
        return None
    starts, lengths = _runs(frame, is_missing)
    lengths = lengths[is_missing[starts]]
    starts = starts[is_missing[starts]]
    longest = lengths.argmax()
    gaps = _count(len(starts), "gap")
    return (
        f"{quoted(name)} lacks {is_missing.sum():,} of {len(frame):,} values, in {gaps}. "
        f"The longest is {_count(lengths[longest], 'step')} from {_place(frame, starts[longest])}."
    )


def describe_suspects(frame: pd.DataFrame, name: str) -> list[str]:
    """A sentence for each kind of value in a column that may be a fault of the sensor or the export."""
    values = frame[name].dropna()
    if len(values) > 1 and values.min() == values.max():
        return [f"{quoted(name)} is always {values.iloc[0]:.15g}."]
    found = [check(frame, name) for check in (_stuck, _spikes, _rare_negatives)]
    return [sentence for sentence in found if sentence]


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _place(frame: pd.DataFrame, row: int) -> str:
    stamp = shown(frame["ds"].iloc[row])
    ids = frame["unique_id"]
    if ids.iloc[0] == ids.iloc[-1]:
        return stamp
    return f"{stamp} in series {quoted(ids.iloc[row])}"


def _series_of_rows(frame: pd.DataFrame) -> np.ndarray:
    lengths = np.diff(series_offsets(frame))
    return np.repeat(np.arange(len(lengths)), lengths)


def _runs(frame: pd.DataFrame, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each run of equal values within a series. NaN equals nothing."""
    is_first = np.append(True, values[1:] != values[:-1])
    is_first[series_offsets(frame)[:-1]] = True
    starts = np.flatnonzero(is_first)
    return starts, np.diff(starts, append=len(values))


def _stuck(frame: pd.DataFrame, name: str) -> str | None:
    values = frame[name].to_numpy()
    starts, lengths = _runs(frame, values)
    series = _series_of_rows(frame)[starts]
    longest = pd.Series(lengths).groupby(series).transform("max").to_numpy()
    is_long = 2 * lengths >= longest
    long_runs = np.bincount(series[is_long])[series]
    odd = np.flatnonzero(is_long & (lengths >= _SHORTEST_RUN) & (long_runs <= _MOST_ALIKE))
    if not len(odd):
        return None
    worst = odd[lengths[odd].argmax()]
    sentence = (
        f"{quoted(name)} stays at {values[starts[worst]]:.15g} for {lengths[worst]:,} steps "
        f"from {_place(frame, starts[worst])}"
    )
    if starts[worst] + lengths[worst] in series_offsets(frame):
        sentence += ", up to the end"
    if len(odd) > 1:
        sentence += f", and has {_count(len(odd) - 1, 'other such run')}"
    return f"{sentence}."


def _spikes(frame: pd.DataFrame, name: str) -> str | None:
    series = _series_of_rows(frame)
    values = frame[name].to_numpy()
    window = pd.Series(values).groupby(series).rolling(_NEIGHBOURS, min_periods=3, center=True)
    level = window.median().to_numpy()
    distance = np.abs(values - level)
    # Distances of 0 are left out, or every sale of a rarely sold item would be a spike.
    nonzero = pd.Series(np.where(distance > 0, distance, np.nan)).groupby(series)
    usual = nonzero.quantile(_USUAL_SHARE, interpolation="lower").to_numpy()[series]
    spikes = np.flatnonzero(distance > _SPIKE * usual)
    if not len(spikes):
        return None
    worst = spikes[(distance[spikes] / usual[spikes]).argmax()]
    return (
        f"{quoted(name)} has {_count(len(spikes), 'spike')}. The largest is {values[worst]:.15g} at "
        f"{_place(frame, worst)}, among values near {level[worst]:.6g}."
    )


def _rare_negatives(frame: pd.DataFrame, name: str) -> str | None:
    negatives = np.flatnonzero(frame[name].to_numpy() < 0)
    if not 0 < len(negatives) < _RARE * frame[name].count():
        return None
    first = negatives[0]
    return (
        f"{quoted(name)} is negative in only {_count(len(negatives), 'step')}. "
        f"The first is {frame[name].iloc[first]:.15g} at {_place(frame, first)}."
    )
