"""Covariates that come as words or as marks of events, and the numbers that stand for them."""

import logging
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.text import listed, quoted

logger = logging.getLogger(__name__)

Labels = dict[str, list[str]]  # by column of words
_MOST_LABELS = 100


def find_events(frame: pd.DataFrame, targets: list[str], future: list[str]) -> list[str]:
    """The future covariates that are filled in only when something happens, with a notice if there are any.

    Such a column is empty in most rows that have a value, and holds words, or one number as a mark. Several
    numbers may be readings that come less often than the rows do.
    """
    if not future:
        return []
    has_value = frame[targets].notna().any(axis=1)
    events = []
    for name in future:
        column = frame[name]
        holds_marks = column.dtype == "category" or column.nunique() == 1
        if holds_marks and column[has_value].isna().mean() > 0.5:
            events.append(name)
    if events:
        logger.info("%s: mostly empty, so an empty cell is taken to mean no event", listed(events))
    return events


def without_empty_events(frame: pd.DataFrame, events: Sequence[str], worded: Collection[str]) -> pd.DataFrame:
    """With the empty cells of these columns as 0; or in those that are `worded`, as a label of no letters."""
    for name in events:
        if name in worded or frame[name].dtype == "category":
            filled = frame[name].astype(object).where(frame[name].notna(), "").astype("category")
        else:
            filled = frame[name].fillna(0.0)
        frame = frame.assign(**{name: filled})
    return frame


def find_labels(frame: pd.DataFrame) -> Labels:
    """The labels of each column of words, whatever their case and spaces."""
    worded = [name for name in frame.columns[2:] if frame[name].dtype == "category"]
    labels = {name: sorted({_label(word) for word in frame[name].dropna().unique()}) for name in worded}
    for name, found in labels.items():
        if len(found) > _MOST_LABELS:
            raise InputError(
                f"the covariate {quoted(name)} has {len(found):,} different texts, such as "
                f"{listed(found, 3)}; the limit is {_MOST_LABELS}. Group them, or leave the column out."
            )
    return labels


def coded(frame: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """Each word as its place among `labels`, and -1 for one that is not there."""
    codes = {}
    for name in frame.columns[2:]:
        if name in labels:
            places, words = pd.factorize(frame[name])
            found = pd.Index(labels[name]).get_indexer([_label(word) for word in words])
            new = [str(word) for word in words[found < 0]]
            if new:
                logger.warning(
                    "%s has labels that were not fitted, and have no effect: %s", quoted(name), listed(new)
                )
            codes[name] = np.append(found, np.nan)[places]
        elif frame[name].dtype == "category":
            raise InputError(
                f"{quoted(name)} was fitted as numbers, but has words such as "
                f"{quoted(frame[name].dropna().iloc[-1])}. Write it as it was fitted."
            )
    return frame.assign(**codes) if codes else frame


def _label(word: Any) -> str:
    # A column whose labels happen all to be numerals is read as numbers.
    return f"{word:.15g}" if isinstance(word, float) else " ".join(str(word).casefold().split())


def indicators(frame: pd.DataFrame, labels: Labels) -> pd.DataFrame:
    """With a column of 0 and 1 for each label of a coded column, under the name "column=label"."""
    columns = {
        f"{name}={word}": (frame[name] == place).astype(float).where(frame[name].notna())
        for name, words in labels.items()
        for place, word in enumerate(words)
    }
    if not columns:
        return frame
    wider = pd.concat([frame, pd.DataFrame(columns)], axis=1)
    wider.attrs = frame.attrs
    return wider
