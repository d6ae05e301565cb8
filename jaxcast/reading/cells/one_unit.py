"""The numbers of a column, or of columns that hold one quantity, brought to one unit."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.reading.cells.column import TextColumn
from jaxcast.reading.cells.labels import Scale, common_scale
from jaxcast.reading.cells.numbers import NO_LABEL, Label
from jaxcast.reading.logs import get_logger
from jaxcast.reading.table import Table
from jaxcast.text import listed, quoted

logger = get_logger(__name__)
_UNLABELLED = -1  # the code of a cell that says nothing of the unit: a missing value or a bare zero


class Scaled(NamedTuple):
    """Columns in one `unit`, which is "" if they have none or each series has its own.

    `flags` counts the suffixes that proved to be flags.
    """

    columns: dict[str, np.ndarray]
    unit: str
    flags: Counter[str]


def times(values: np.ndarray, factor: float) -> np.ndarray:
    """Values times a factor, to the 15 digits that a float holds: 1.005 kW is 1005 W, not 1004.999..."""
    distinct, places = np.unique(values, return_inverse=True)
    products = [float(f"{value * factor:.15g}") for value in distinct.tolist()]
    return np.array(products)[places]


def on_one_scale(
    table: Table, columns: Mapping[str, np.ndarray], texts: Mapping[str, TextColumn], series: np.ndarray
) -> Scaled:
    """Apply the labels in the cells of `columns`, of which those in `texts` were text.

    Raises `InputError` if the units within one of the `series` measure different things.
    """
    cell_labels = {name: texts[name].labels() for name in columns if name in texts}
    if all(set(own) <= {None, NO_LABEL} for own in cell_labels.values()):
        return Scaled(dict(columns), "", Counter())

    labels, codes = _coded_labels(columns, texts, cell_labels)
    values = np.stack(list(columns.values()), axis=1)
    groups = [np.arange(len(values))]
    if common_scale(_counted(labels, codes)) is None:  # one series may be in dollars, and another in euros
        order = np.argsort(series, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(series[order])) + 1)

    scales = []
    flags: Counter[str] = Counter()
    for rows in groups:
        counts = _counted(labels, codes[rows])
        scale = common_scale(counts)
        if scale is None:
            raise _differing_units(table, list(columns), rows, labels, codes[rows])
        scales.append(scale)
        values[rows] = _rescaled(values[rows], labels, codes[rows], scale)
        for label, count in counts.items():
            if scale.are_flags and label.suffix:
                flags[label.suffix] += count

    units = {scale.unit for scale in scales}
    _tell(list(columns), scales)
    scaled = {name: values[:, place].copy() for place, name in enumerate(columns)}
    return Scaled(scaled, units.pop() if len(units) == 1 else "", flags)


def _coded_labels(
    columns: Mapping[str, np.ndarray],
    texts: Mapping[str, TextColumn],
    cell_labels: Mapping[str, list[Label | None]],
) -> tuple[list[Label], np.ndarray]:
    """The distinct labels, and (rows, columns) each cell's place among them."""
    places = {NO_LABEL: 0}
    codes = []
    for name, values in columns.items():
        own = np.zeros(len(values), np.int64)
        if name in texts:
            distinct = [
                _UNLABELLED if label is None else places.setdefault(label, len(places))
                for label in cell_labels[name]
            ]
            own = np.array(distinct)[texts[name].codes]
        else:
            own[values == 0] = _UNLABELLED
        own[np.isnan(values)] = _UNLABELLED
        codes.append(own)
    return list(places), np.stack(codes, axis=1)


def _counted(labels: list[Label], codes: np.ndarray) -> Counter[Label]:
    counts = np.bincount(codes[codes != _UNLABELLED])
    return Counter({labels[code]: int(counts[code]) for code in np.flatnonzero(counts)})


def _rescaled(values: np.ndarray, labels: list[Label], codes: np.ndarray, scale: Scale) -> np.ndarray:
    for code, label in enumerate(labels):
        factor = scale.factors.get(label.suffix, 1.0)
        if factor != 1:
            values[codes == code] = times(values[codes == code], factor)
    return values


def _differing_units(
    table: Table, names: list[str], rows: np.ndarray, labels: list[Label], codes: np.ndarray
) -> InputError:
    """Names a cell with the commonest label, and one that does not go with it."""
    counts = _counted(labels, codes)
    usual, *others = [label for label, _ in counts.most_common()]
    odd = others[-1] if others else usual
    for label in others:
        if common_scale(Counter({usual: counts[usual], label: counts[label]})) is None:
            odd = label
            break

    def cell_with(label: Label) -> str:
        row, column = np.argwhere(codes == labels.index(label))[0]
        cell = table.typed(names[column]).iloc[rows[row]]
        return f"{table.where(names[column], rows[row])} holds {quoted(cell)}"

    if odd == usual:
        return InputError(f"{cell_with(odd)}, which has two units. Write the cells with one.")
    return InputError(
        f"the units differ: {cell_with(odd)}, but {cell_with(usual)}. Export the values in one unit, "
        "or mend the cells."
    )


def _tell(names: list[str], scales: list[Scale]) -> None:
    """One notice of the unit and of what was converted."""
    subject = f"the values of {listed(names, 3)}"
    units = sorted({scale.unit for scale in scales} - {""})
    factors = {suffix: factor for scale in scales for suffix, factor in scale.factors.items() if factor != 1}
    facts = []
    if len(scales) > 1:
        facts.append(f"have a unit for each series ({listed(units, 5)}), so none is recorded")
    elif units:
        facts.append(f"are in {units[0]}")
    if factors:
        products = [f"{suffix} by {factor:.15g}" for suffix, factor in sorted(factors.items())]
        facts.append(f"were put on one scale, by multiplying {', '.join(products)}")
    if any(scale.is_assumed for scale in scales):
        logger.warning("%s %s; cells with no unit were taken to have that one", subject, " and ".join(facts))
    elif facts:
        logger.info("%s %s", subject, " and ".join(facts))
