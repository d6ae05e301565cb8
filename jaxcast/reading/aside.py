"""Readings that a source gave, and that its regular frame does not hold as they were given.

A forecast can do without them. A warning cannot, since the one reading that matters may be among them.
They are kept as a long frame, with the columns `unique_id`, `ds`, `column`, `value` and `kind`.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

# The kinds of such readings.
STRAY = "stray"  # It was off the grid, and was left out.
JOINED = "joined"  # It is the newest reading of its series, and shares its step with others.
PART = "part"  # It is the sum of a period that is not over, so the whole sum will be at least as great.
CODE = "code"  # It is the newest of its series that was taken for a code, such as -999, that means no value.


def set_aside(
    kind: str, ids: Sequence[str], series: np.ndarray, stamps: pd.Index, columns: dict[str, np.ndarray]
) -> list[pd.DataFrame]:
    """A part of that frame for each column. `series` gives each row's place in `ids`.

    Missing values are passed over. Of any kind but `STRAY`, only the newest of each series is kept.
    """
    parts = []
    for name, values in columns.items():
        rows = np.flatnonzero(~np.isnan(values))
        if not len(rows):
            continue
        if kind != STRAY:
            # Of two readings with one stamp, the one that stands later in the source is the newer.
            rows = rows[::-1]
            rows = pd.Series(stamps[rows], index=rows).groupby(series[rows]).idxmax().to_numpy()
        cells = {
            "unique_id": pd.Index(ids)[series[rows]],
            "ds": stamps[rows],
            "column": name,
            "value": values[rows],
            "kind": kind,
        }
        parts.append(pd.DataFrame(cells))
    return parts


def together(parts: list[pd.DataFrame], frame: pd.DataFrame) -> pd.DataFrame | None:
    """All parts as one frame; None if there are none."""
    # Where dated rows are taken as plain steps, the stamps of the source say nothing of the frame's.
    comparable = [part for part in parts if part["ds"].dtype.kind == frame["ds"].dtype.kind]
    if not comparable:
        return None
    with_one_dtype = [part.astype({"ds": frame["ds"].dtype}) for part in comparable]
    return pd.concat(with_one_dtype, ignore_index=True)
