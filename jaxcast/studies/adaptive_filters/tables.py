"""The paper's two tables, with the baselines and the tuned filters."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.studies.adaptive_filters.measuring import MODES, TrainedFilter, mse
from jaxcast.studies.adaptive_filters.protocol import (
    AHEAD,
    PARTS,
    PUBLISHED_AHEAD,
    PUBLISHED_ONE_STEP,
    Series,
)

Paths = dict[str, dict[str, np.ndarray]]  # by label and part, (origins, steps) errors


def results(series: Series, entries: Sequence[TrainedFilter]) -> pd.DataFrame:
    """A row for each entry and mode. `chosen` marks the tuned filter with the best cross-validation score."""
    rows = []
    for entry in entries:
        for mode, errors in entry.errors.items():
            rows.append(
                {
                    "dataset": series.name,
                    "model": entry.name,
                    "source": entry.source,
                    "mode": mode,
                    "settings": entry.settings(mode),
                    "status": "diverged" if np.isinf(errors).any() else "ok",
                    "cv_mse": entry.tuned[mode].score if entry.tuned else np.nan,
                    **{f"{part}_mse": mse(errors[series.rows(part)]) for part in PARTS},
                    "n_test_windows": int(np.sum(~np.isnan(errors[series.rows("test")]))),
                }
            )
    frame = pd.DataFrame(rows)
    frame["chosen"] = frame.index.isin(frame.dropna(subset="cv_mse").groupby("mode")["cv_mse"].idxmin())
    return frame


def one_step(series: Series, entries: Sequence[TrainedFilter], parts: Sequence[str] = PARTS) -> pd.DataFrame:
    """Table I."""
    rows = []
    for entry in entries:
        row: dict[str, Any] = {"model": entry.label}
        for part in parts:
            for mode in MODES:
                error = None  # a baseline does not adapt
                if mode in entry.errors:
                    error = mse(entry.errors[mode][series.rows(part)])
                row[f"{part}, {mode}"] = error
            if series.in_paper:
                published = PUBLISHED_ONE_STEP.get(entry.label)
                row[f"{part}, published"] = f"{published[PARTS.index(part)]:g}" if published else None
        rows.append(row)
    return pd.DataFrame(rows)


def ahead(series: Series, paths: Paths, part: str) -> pd.DataFrame:
    """One half of Table II."""
    rows = []
    for label, errors in paths.items():
        row: dict[str, Any] = {"model": label}
        for place, steps in enumerate(AHEAD):
            row[f"{steps} ahead"] = mse(errors[part][:, steps - 1])
            if series.in_paper:
                published = PUBLISHED_AHEAD.get(label)
                row[f"{steps}, published"] = f"{published[part][place]:g}" if published else None
        rows.append(row)
    return pd.DataFrame(rows)
