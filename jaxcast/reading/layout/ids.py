"""The names of series."""

import re
import unicodedata

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.layout.columns import DEFAULT_ID
from jaxcast.reading.logs import get_logger
from jaxcast.reading.table import Table
from jaxcast.text import flag, listed, quoted

logger = get_logger(__name__)
_UNSEEN = re.compile("[\u200b\u2060\ufeff]")  # spaces of no width


def read_ids(table: Table, names: list[str]) -> tuple[np.ndarray, list[str]]:
    """The series of each row, and the ids as typed. Several columns are joined by slashes."""
    codes = np.zeros(len(table.frame), np.int64)
    ids = [DEFAULT_ID]
    for position, name in enumerate(names):
        own_codes, cells = table.distinct(name)
        cells = _one_spelling(own_codes, cells, name)
        if "" in cells and len(names) == 1:
            row = int(np.argmax(own_codes == cells.index("")))
            raise InputError(
                f"{table.where(name, row)} is empty, so the row is in no series. Fill it in, or give "
                f"another {flag('id')}."
            )
        if position == 0:
            codes = own_codes
            ids = cells
        else:
            codes, pairs = pd.factorize(codes * len(cells) + own_codes)
            ids = [f"{ids[pair // len(cells)]}/{cells[pair % len(cells)]}" for pair in pairs]
    codes, ids = sort_ids(codes, ids)
    _tell_of_near_twins(ids)
    return codes, ids


def sort_ids(codes: np.ndarray, ids: list[str]) -> tuple[np.ndarray, list[str]]:
    """Number the distinct ids in natural order (T1, T2, T11), whatever the order of the rows."""
    ordered = sorted(dict.fromkeys(ids), key=_natural)
    if ordered == ids:
        return codes, ids
    return pd.Index(ordered, dtype=object).get_indexer(ids)[codes], ordered


def _natural(text: str) -> tuple[str, int, str]:
    return text.rstrip("0123456789"), len(text), text


def _one_spelling(codes: np.ndarray, cells: list[str], name: str) -> list[str]:
    """Ids that differ only in the kind or number of their spaces all take the commonest spelling."""
    # All ids are first checked as one text, which is quick even for very many.
    together = "\0".join(cells)
    without_spaces = "".join(_UNSEEN.sub("", together).split())
    if without_spaces == together or len(set(without_spaces.split("\0"))) == len(set(cells)):
        return cells

    plain = [" ".join(_UNSEEN.sub("", cell).split()) for cell in cells]
    if len(set(plain)) < len(set(cells)):
        rarest_first = np.argsort(np.bincount(codes, minlength=len(cells)), kind="stable")
        usual = {plain[place]: cells[place] for place in rarest_first}  # the commonest is written last
        odd = next(place for place, cell in enumerate(cells) if cell != usual[plain[place]])
        logger.warning(
            "column %s has ids that differ only in their spaces, such as %r and %r; each set is one series",
            quoted(name),
            cells[odd][:60],
            usual[plain[odd]][:60],
        )
        cells = [usual[text] for text in plain]
    return cells


def _tell_of_near_twins(ids: list[str]) -> None:
    """Warn of distinct ids that a person would read as one. All are folded as one text, which is quick."""
    together = "\0".join(ids)
    folded = "".join(unicodedata.normalize("NFKC", together).casefold().split())
    if folded == together:
        return
    keys = pd.Series(folded.split("\0")[: len(ids)], ids)
    twins = keys[keys.duplicated(keep=False)].sort_values(kind="stable").index.tolist()
    if twins:
        logger.warning(
            "ids %s differ only in a space, in letter case or in Unicode form, and are kept apart. If they "
            "are one, mend the cells",
            listed(twins),
        )
