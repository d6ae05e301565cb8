"""Covariates that come as words, and the numbers that stand for them."""

import logging
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.text import listed, quoted

logger = logging.getLogger(__name__)

Labels = dict[str, list[str]]  # by column of words
_MOST_LABELS = 100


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
