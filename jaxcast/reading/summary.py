"""What a frame that was read holds, in sentences: its gaps, and the values that look like faults."""

import numpy as np
import pandas as pd

from jaxcast.health import faults
from jaxcast.reading.regular import series_offsets
from jaxcast.text import quoted, shown

# So many of a column's stuck runs are listed with their dates. More would crowd out the other findings.
_MOST_RUNS = 10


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
    """Sentences on the values in a column that may be a fault of the sensor or the export."""
    readings = frame[name].dropna()
    if len(readings) > 1 and readings.min() == readings.max():
        return [f"{quoted(name)} is always {readings.iloc[0]:.15g}."]
    if len(readings) < 2:
        return []
    values = frame[name].to_numpy(float)
    offsets = series_offsets(frame)
    sentences = _stuck(frame, name, faults.stuck_stretches(values, offsets))
    sentences += _spikes(frame, name, faults.spikes(values, offsets))
    sentences += _rare_negatives(frame, name, faults.rare_negatives(values))
    return sentences


def _count(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def _place(frame: pd.DataFrame, row: int) -> str:
    stamp = shown(frame["ds"].iloc[row])
    ids = frame["unique_id"]
    if ids.iloc[0] == ids.iloc[-1]:
        return stamp
    return f"{stamp} in series {quoted(ids.iloc[row])}"


def _runs(frame: pd.DataFrame, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each run of equal values within a series."""
    is_first = np.append(True, values[1:] != values[:-1])
    is_first[series_offsets(frame)[:-1]] = True
    starts = np.flatnonzero(is_first)
    return starts, np.diff(starts, append=len(values))


def _stuck(frame: pd.DataFrame, name: str, found: faults.StuckStretches) -> list[str]:
    longest_first = np.argsort(-found.lengths, kind="stable")
    sentences = []
    for run in np.sort(longest_first[:_MOST_RUNS]):
        row = found.rows[run]
        sentence = (
            f"{quoted(name)} stays at {frame[name].iloc[row]:.15g} for {found.lengths[run]:,} steps "
            f"from {_place(frame, row)}"
        )
        if found.is_last[run]:
            sentence += ", up to the end"
        sentences.append(f"{sentence}.")
    others = len(found.rows) - len(sentences)
    if others:
        sentences.append(f"{quoted(name)} has {_count(others, 'other such run')}, and none is longer.")
    return sentences


def _spikes(frame: pd.DataFrame, name: str, found: faults.Spikes) -> list[str]:
    if not len(found.rows):
        return []
    worst = found.sizes.argmax()
    row = found.rows[worst]
    return [
        f"{quoted(name)} has {_count(len(found.rows), 'spike')}. The largest is {frame[name].iloc[row]:.15g} "
        f"at {_place(frame, row)}, among values near {found.levels[worst]:.6g}."
    ]


def _rare_negatives(frame: pd.DataFrame, name: str, rows: np.ndarray) -> list[str]:
    if not len(rows):
        return []
    first = rows[0]
    return [
        f"{quoted(name)} is negative in only {_count(len(rows), 'step')}. "
        f"The first is {frame[name].iloc[first]:.15g} at {_place(frame, first)}."
    ]
