"""Which rows of each series train, validate and test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcast.data.panel import Panel
from jaxcast.errors import InputError

_FEWEST_TRAINING_ROWS = 2  # one to read, and one to forecast


class Split(NamedTuple):
    """For each part, (series, 2): the first row that may be forecast, and the row after the last.

    Rows count from the start of each series. Inputs may reach back across a border.
    """

    train: np.ndarray
    validation: np.ndarray
    test: np.ndarray


@dataclass(frozen=True)
class Protocol:
    """How a data set is split and scored.

    `split` says what `borders` holds:

    - "rows": where training, validation and test end;
    - "fractions": the same, as fractions of each series;
    - "dates": where validation and test begin, as ISO text;
    - "tail": how many horizons at the end of each series validate, and how many after those test;
    - "series": the last horizon tests, and every n-th series validates on the horizon before it instead
      of training. For series too short to spare a horizon each.

    `units` is "scaled" (errors pooled over all windows, in the scaler's units) or "original" (errors
    for each series in its own units, then averaged). `select` is the validation metric that picks
    a configuration.
    """

    split: str = "fractions"
    borders: tuple[float | str, ...] = (0.7, 0.85, 1.0)
    units: str = "scaled"
    select: str = "mae"


def split(panel: Panel, protocol: Protocol, horizon: int) -> Split:
    """Apply a protocol to a panel."""
    lengths = panel.lengths
    train_end, validation_end, test_end = _ends(panel, protocol, horizon)
    trained = train_end
    if protocol.split == "series":
        every = int(protocol.borders[0])
        held_out = np.arange(len(lengths)) % every == every - 1
        train_end = np.where(held_out, train_end, validation_end)
        trained = np.where(held_out, 0, validation_end)
    return Split(
        np.stack([np.zeros_like(lengths), trained], axis=1),
        np.stack([train_end, validation_end], axis=1),
        np.stack([validation_end, test_end], axis=1),
    )


def earlier_fold(whole: Split, fold: int) -> Split:
    """The split whose validation rows lie `fold` periods of their own length earlier.

    It trains on the rows before those, and has no test. Fold 0 is the split itself.
    """
    if fold == 0:
        return whole
    period = whole.validation[:, 1:] - whole.validation[:, :1]
    validation = np.maximum(whole.validation - fold * period, 0)
    train = np.stack([whole.train[:, 0], validation[:, 0]], axis=1)
    # A series that is too short for this fold has nothing to be scaled by, and so is not validated.
    validation = np.where(validation[:, :1] >= _FEWEST_TRAINING_ROWS, validation, validation[:, :1])
    return Split(train, validation, whole.test[:, [1, 1]])


def _ends(panel: Panel, protocol: Protocol, horizon: int) -> tuple[np.ndarray, ...]:
    """For each series, the rows at which training, validation and test end."""
    lengths = panel.lengths
    borders = protocol.borders
    if protocol.split == "rows":
        if lengths.min() < int(borders[-1]):
            raise InputError(
                f'series "{panel.ids[lengths.argmin()]}" has {lengths.min()} rows; the protocol needs '
                f"{borders[-1]}. Use the whole data set, or split by fractions."
            )
        return tuple(np.full_like(lengths, int(border)) for border in borders)
    if protocol.split == "fractions":
        return tuple(np.rint(lengths * float(border)).astype(np.int64) for border in borders)
    if protocol.split == "dates":
        if panel.times is None:
            raise InputError("the data has no dates to split at. Give the split as fractions.")
        before = [panel.times < np.datetime64(str(border)) for border in borders]
        return (*(np.add.reduceat(rows.astype(np.int64), panel.offsets[:-1]) for rows in before), lengths)
    if protocol.split == "series":
        validation_horizons = 1
        test_horizons = 1
    else:
        validation_horizons = int(borders[0])
        test_horizons = int(borders[1])
    validation_end = np.maximum(lengths - test_horizons * horizon, 0)
    train_end = validation_end - validation_horizons * horizon
    # A series with too little before its validation rows keeps them for training.
    return np.where(train_end >= _FEWEST_TRAINING_ROWS, train_end, validation_end), validation_end, lengths


def parse_split(given: Sequence[float | str] | None, units: str = "scaled") -> Protocol:
    """A protocol from three shares (training, validation, test), or from the two dates between them."""
    select = "mae" if units == "scaled" else "wape"
    if not given:
        return Protocol(units=units, select=select)
    try:
        if len(given) == 2:
            first, second = (np.datetime64(str(date), "s") for date in given)
            if first < second:
                return Protocol("dates", (str(first), str(second)), units, select)
        elif len(given) == 3:
            shares = np.array(given, float)
            if (shares > 0).all() and shares.sum() < 1 + 1e-9:
                return Protocol("fractions", tuple(shares.cumsum().round(9).tolist()), units, select)
    except ValueError:
        pass
    raise InputError(
        f"the split is {' '.join(map(str, given))}. Give three shares that sum to at most 1, as in "
        "0.7 0.15 0.15, or the dates on which validation and test begin, as in 2024-01-01 2024-07-01."
    )
