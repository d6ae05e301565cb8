"""Which columns of a table name the series, and which only label its rows."""

from itertools import permutations

import numpy as np
import pandas as pd

from jaxcast.reading.cells.names import is_id_name, is_thing_name
from jaxcast.reading.layout.samples import holds_words
from jaxcast.reading.layout.time_columns import is_part_of_time
from jaxcast.reading.options import ReadOptions, Uses, find_columns, fold, is_none
from jaxcast.reading.table import Table, is_text

DEFAULT_ID = "series"
_INDEX_NAMES = ("index", "level 0", "#", "no", "no.", "row")
# Stamps that repeat at all mostly do so early, and the first rows are far quicker to check than all.
_FIRST_ROWS = 10_000
_MANY_FIRST_ROWS = 100_000
# So many columns are tried as the parts of a known id, in any order. More would take too long.
_MOST_ID_PARTS = 6
# So many rows are searched for such an id, since the first may be of a new series.
_SAMPLED_IDS = 20


def row_labels(table: Table, names: list[str]) -> list[str]:
    """Those of `names` that only label rows: a saved index, or an id that names no series."""
    labels = [name for name in names if is_id_name(name)]
    labels += [name for name in table.frame.columns[:2].intersection(names) if _is_saved_index(table, name)]
    return labels if len(labels) < len(names) else []


def _is_saved_index(table: Table, name: str) -> bool:
    column = table.frame[name]
    if column.dtype.kind not in "iuf" or not (name in table.unnamed or fold(name) in _INDEX_NAMES):
        return False
    has_header = len(table.unnamed) < table.frame.shape[1]
    if has_header and (column % 1 == 0).all():
        return True
    return bool(column.iloc[0] in (0, 1) and (column.diff()[1:] == 1).all())


def find_ids(
    table: Table, names: list[str], stamps: pd.Index | None, options: ReadOptions, uses: Uses
) -> list[str]:
    """Those of `names` that tell series apart: by their name, or because stamps repeat without them."""
    frame = table.frame
    if options.id is not None:
        return [] if is_none(options.id) else find_columns(options.id, list(frame.columns), "id")
    if table.keys is not None:
        return table.keys
    if "unique_id" in names:
        return ["unique_id"]

    targets, covariates = uses.among(names)
    values = find_columns(options.columns, list(frame.columns), "columns") + targets
    names = [name for name in names if name not in values]
    most = len(names) if values else len(names) - 1  # one column must be left for the values
    if options.duplicates == "count":
        names = [name for name in names if is_text(frame[name]) or is_id_name(name) or is_thing_name(name)]
        most = len(names)
    if stamps is not None:
        names = [name for name in names if not is_part_of_time(frame[name], name)]
    if most < 1 or not names:
        return []

    def covariates_last(candidates: list[str]) -> list[str]:
        return sorted(dict.fromkeys(candidates), key=lambda name: name in covariates)

    worded = [name for name in names if holds_words(frame[name])]
    things = [name for name in names if is_thing_name(name)]
    named = covariates_last(
        [name for name in names if is_id_name(name) or (name in things and name in worded)]
    )
    if stamps is not None:
        if named and _keys_rows(*table.distinct(named[0]), stamps):
            return named[:1]
        if not (stamps[:_FIRST_ROWS].is_unique and stamps.is_unique):
            return _separating(table, covariates_last(named + things + worded + names), stamps, most)

    # With no repeats to go by, a batch or a status must not cut one series into many.
    likely = [name for name in named if name in things or stamps is None]
    likely += [name for name in things if frame[name].dtype.kind in "iu" and frame[name].nunique() == 1]
    if stamps is None and names[0] in worded:
        likely.append(names[0])
    most_series = max(len(frame) // 2, 1)
    return [name for name in likely if name not in covariates and frame[name].nunique() <= most_series][:1]


def with_expected_ids(table: Table, names: list[str], found: list[str], uses: Uses) -> list[str]:
    """The columns that give ids which the caller expects; or those `found`, if no others do.

    In the export of one unit or of one site, a column of ids tells no rows apart, and so is not found.
    """
    frame = table.frame
    targets, covariates = uses.among(names)
    candidates = list(found)
    for name in names:
        # A status of 1 must not pass for the series "1".
        could_name = is_text(frame[name]) or is_id_name(name) or is_thing_name(name) or fold(name) == "unit"
        if could_name and name not in found + targets + covariates:
            candidates.append(name)
    candidates = candidates[:_MOST_ID_PARTS]
    rows = np.linspace(0, len(frame) - 1, _SAMPLED_IDS).astype(int)

    def sampled(name: str) -> list[str]:
        codes, cells = table.distinct(name)
        return [cells[code] for code in codes[rows]]

    expected = set(uses.ids)
    for count in range(max(len(found), 1), len(candidates) + 1):
        for chosen in permutations(candidates, count):
            if not set(found) <= set(chosen):
                continue
            ids = map("/".join, zip(*map(sampled, chosen), strict=True))
            if not expected.isdisjoint(ids):
                return list(chosen)
    return found


def _keys_rows(codes: np.ndarray, cells: list[str], stamps: pd.Index) -> bool:
    """Whether rows are sorted by id and time, or by time and id, with shared stamps and no repeats."""
    if stamps[:_MANY_FIRST_ROWS].is_unique or 2 * len(cells) > len(codes):
        return False
    ticks = stamps.asi8 if isinstance(stamps, pd.DatetimeIndex) else stamps.to_numpy()
    return _always_rises(codes, ticks) or _always_rises(ticks, codes)


def _always_rises(major: np.ndarray, minor: np.ndarray) -> bool:
    """Whether each pair of `major` and `minor` sorts after the pair before it."""
    minor_rises = (major[1:] == major[:-1]) & (minor[1:] > minor[:-1])
    return bool(((major[1:] > major[:-1]) | minor_rises).all())


def _separating(table: Table, names: list[str], stamps: pd.Index, most: int) -> list[str]:
    """Take up to `most` columns in turn until, together with the stamp, they tell all rows apart."""
    rows = len(stamps)
    key = pd.factorize(stamps)[0]
    distinct = int(key.max()) + 1
    chosen: list[str] = []
    for name in names:
        if distinct == rows or len(chosen) == most:
            break
        if not _could_be_id(table, name, distinct):
            continue
        codes, cells = pd.factorize(table.typed(name).to_numpy(), use_na_sentinel=False)
        longer_key = key * len(cells) + codes
        count = 1 + int(np.count_nonzero(np.diff(np.sort(longer_key))))
        if is_id_name(name) or is_thing_name(name):
            names_the_only_series = len(cells) == 1 and name == names[0] and most == 1
            is_telling = count > distinct or names_the_only_series
        else:
            # A status that changes now and then does not make a second series. So the column must tell
            # nearly all rows apart, or be words that tell half as many again apart.
            settles_it = count >= max(1.1 * distinct, 0.99 * rows)
            is_telling = settles_it or (count >= 1.5 * distinct and holds_words(table.frame[name]))
        if is_telling:
            chosen.append(name)
            distinct = count
            if count < rows:
                key = pd.factorize(longer_key)[0]
    return chosen


def _could_be_id(table: Table, name: str, distinct: int) -> bool:
    """Whether a column has few enough values, when the rows have `distinct` keys without it.

    Readings have far more values than there are series, of which there are about `rows / distinct`.
    """
    column = table.frame[name]
    rows = len(column)
    if table.joined and column.hasnans and not (is_id_name(name) or is_thing_name(name)):
        return False  # values that only some of the tables have
    if is_id_name(name) or holds_words(column):
        most_values = rows / 2
    elif is_thing_name(name):
        most_values = 20 * rows / distinct  # shops open and close, so there are more than at any one time
    elif rows >= 1.3 * distinct:  # fewer repeats than that are slips, not a second series
        most_values = 2 * rows / distinct
    else:
        return False
    return column.nunique() <= max(min(most_values, rows / 2), 2)
