"""Series that begin with a long run of zeros, from before there was anything to count."""

import numpy as np

from jaxcast.preparing.outliers import FEWEST, Column

_FEWEST_ZEROS = 8  # a shorter run does a model little harm
_LONGER = 3  # times than any later run of zeros
_CHANCE = 1e-4  # of such a run at the later share of zeros, below which it is no part of the series


def suspects(column: Column) -> np.ndarray:
    """The first row that is not 0, of each series that has enough zeros before it."""
    return column.rows[_first_places(column)]


def find(column: Column, cycle: int) -> np.ndarray:
    """The row of each launch. `cycle` is the longest season in rows.

    Nights, weekends and rare sales make runs of zeros too, but those come again.
    """
    launches = []
    for place in _first_places(column):
        series = column.series[place]
        zeros = place - column.borders[series]
        since = column.known[place : column.borders[series + 1]]
        others = np.flatnonzero(since)
        if len(others) < FEWEST:
            continue
        # Either the run outlasts a cycle, or a whole cycle has shown that it does not come again.
        if max(zeros, len(since)) < cycle:
            continue
        longest_later_run = np.diff(others, append=len(since)).max() - 1
        # This is Laplace's rule, by which a share is never quite 0.
        share_of_zeros = (len(since) - len(others) + 1) / (len(since) + 2)
        if zeros > _LONGER * longest_later_run and share_of_zeros**zeros < _CHANCE:
            launches.append(column.rows[place])
    return np.array(launches, int)


def _first_places(column: Column) -> np.ndarray:
    others = np.append(np.flatnonzero(column.known), len(column.known))
    heads = column.borders[:-1]
    first = others[np.searchsorted(others, heads)]
    return first[(first < column.borders[1:]) & (first - heads >= _FEWEST_ZEROS)]
