"""The report's analyses of forecasts beyond one step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxcast import filters
from jaxcast.report.page import Page
from jaxcast.studies.adaptive_filters import tables
from jaxcast.studies.adaptive_filters.learning import plain_ticks
from jaxcast.studies.adaptive_filters.measuring import (
    TrainedFilter,
    baseline_weights,
    inputs,
    mse,
    path_errors,
)
from jaxcast.studies.adaptive_filters.protocol import (
    AHEAD,
    BOUND,
    DIRECT,
    PARTS,
    PUBLISHED_STEPS,
    FilterPreset,
    Series,
)

_DRAWN = ("Naive", "Least squares", "LMS", "LMS-MCC", "KLMS", "KLMS-MCC")


def recursive(page: Page, series: Series, entries: Sequence[TrainedFilter], preset: FilterPreset) -> None:
    """The paper's Table II and Figure 11."""
    paths = {
        entry.label: {
            part: path_errors(series, entry, part, stride) for part, stride in preset.strides.items()
        }
        for entry in entries
    }
    for part, stride in preset.strides.items():
        spacing = "every row" if stride == 1 else f"{stride} rows apart"
        origins = f"{len(paths['Naive'][part]):,} origins, {spacing}"
        caption = f"MSE of recursive forecasts of the {part} rows by frozen filters ({origins})."
        page.table(f"ahead {part} {series.name}", tables.ahead(series, paths, part), caption)
    steps = {label: {part: _steps(each) for part, each in errors.items()} for label, errors in paths.items()}
    with page.figure("Recursive forecasts of the test rows.", columns=2) as (growth, lasting):
        for label in _DRAWN:
            growth.semilogy(
                np.arange(max(AHEAD)) + 1, np.clip(mse(paths[label]["test"], 0), 1e-12, 1e6), label=label
            )
            lasting.hist(
                steps[label]["test"],
                max(AHEAD) + 1,
                range=(-0.5, max(AHEAD) + 0.5),
                histtype="step",
                label=label,
            )
        growth.set(title="Error by step", xlabel="steps ahead", ylabel="MSE")
        lasting.set(title=f"Steps within {BOUND} deviations", xlabel="steps", ylabel="origins")
        plain_ticks(growth.yaxis)
        lasting.legend(ncols=2)
    rows = []
    for label, counts in steps.items():
        row: dict[str, Any] = {"model": label}
        for part, each in counts.items():
            row[part] = each.mean() if len(each) else None
        if series.in_paper:
            row["published"] = str(PUBLISHED_STEPS.get(label, "–"))
        rows.append(row)
    caption = f"Mean steps until the error passes {BOUND} deviations, counted up to {max(AHEAD)}."
    page.table(f"steps within {series.name}", pd.DataFrame(rows), caption)


def _steps(errors: np.ndarray) -> np.ndarray:
    """For each path of errors, the steps before one passes `BOUND`.

    A missing value counts as no error, and a path that has no values at all is left out.
    """
    scored = errors[~np.isnan(errors).all(axis=1)]
    return np.asarray(filters.steps_within(np.where(np.isnan(scored), 0, scored), BOUND))


def direct(page: Page, series: Series, entries: Sequence[TrainedFilter]) -> None:
    """Filters that learn to predict ten steps ahead in one go."""
    made = {
        name: inputs(series, len(weights)) @ weights
        for name, weights in baseline_weights(series, DIRECT).items()
    }
    known = series.values[series.rows("train")]
    windows = inputs(series)
    for entry in entries:
        if entry.source != "baseline":
            made[entry.label] = np.asarray(filters.direct(entry.filter, known, DIRECT, windows))
    # Row n of `made` is about the value DIRECT - 1 rows later.
    aligned = {
        label: np.append(np.full(DIRECT - 1, np.nan), each[: 1 - DIRECT]) for label, each in made.items()
    }
    rows = []
    for label, prediction in aligned.items():
        errors = series.values - prediction
        scores = {f"{part} MSE": mse(errors[series.rows(part)]) for part in PARTS}
        rows.append({"model": label, **scores, "lag": _lag(series, prediction)})
    caption = (
        f"Direct forecasts {DIRECT} steps ahead, at the settings for one step. The lag is the delay at "
        f"which the validation rows look most like the forecast; a copy of the last value has {DIRECT}."
    )
    page.table(f"direct {series.name}", pd.DataFrame(rows), caption)
    shown = np.arange(len(series.values))[series.rows("validation")][:300]
    caption = f"Direct forecasts {DIRECT} steps ahead, at the start of the validation rows."
    with page.figure(caption) as (axes,):
        axes.plot(shown, series.values[shown], color="black", label="actual")
        for label in ("Least squares", "LMS", "KLMS"):
            axes.plot(shown, aligned[label][shown], label=label)
        axes.set(xlabel="row", ylabel="deviations")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _lag(series: Series, prediction: np.ndarray) -> Any:
    """The delay at which the validation rows look most like the forecast, or a dash if none can be found."""
    rows = np.arange(len(prediction))[series.rows("validation")]
    errors = prediction[rows] - series.values[rows - np.arange(3 * DIRECT + 1)[:, None]]
    spreads = np.ma.masked_invalid(errors).var(axis=1)  # a constant offset is no delay
    return int(spreads.argmin()) if spreads.count() else "–"
