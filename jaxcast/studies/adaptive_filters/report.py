"""The study's page."""

from collections.abc import Sequence

import pandas as pd

from jaxcast.report.page import Page
from jaxcast.studies.adaptive_filters import horizons, learning, tables
from jaxcast.studies.adaptive_filters.measuring import TrainedFilter
from jaxcast.studies.adaptive_filters.protocol import ORDER, FilterPreset, Series


def begin(preset_name: str, preset: FilterPreset) -> Page:
    """The heading and the protocol."""
    page = Page("Adaptive filters", f"Preset {preset_name}; errors in units of the training rows' deviation")
    page.section("Protocol")
    page.bullets(
        [
            f"A filter predicts each value from the {ORDER} before it. It starts at zero weights and sees "
            "the training rows once, in order. Nothing is random, so there are no seeds.",
            "Frozen: it learns no more after the training rows. Adapting: it learns from every row, after "
            "predicting it. MCC is maximum correntropy; the others use squared error.",
            "A filter not marked as tuned has the settings of Kapoor, Forecasting Oil Temperature in "
            "Transformer using Adaptive Filtering.",
            f"Tuning sees training and validation rows only, in {preset.blocks} blocks, on a coarse grid "
            "and then a fine one. For frozen use each block is held out in turn; for adapting use one pass "
            "is scored after the first block. A tuned filter's validation error is thus not independent.",
            "An error of inf means that the filter diverged.",
        ]
    )
    return page


def add_series(page: Page, series: Series, entries: Sequence[TrainedFilter], preset: FilterPreset) -> None:
    """Both tables and every analysis, for one series."""
    named = {entry.label: entry for entry in entries}
    results = tables.results(series, entries)
    train, validation, test = series.ends
    page.section(series.name)
    page.paragraph(
        f"{train:,} rows train, {validation - train:,} validate and {test - validation:,} test. "
        + " ".join(summary(results))
    )
    if series.in_paper:
        page.note(
            "Published figures were read, not reproduced. The paper names ETTm2 but describes the hourly "
            "ETTh2, and does not say whether filters adapt on the test rows; its figures stand beside both."
        )
    page.heading("One step ahead")
    page.table(f"one step {series.name}", tables.one_step(series, entries), "One-step MSE.")
    columns = {"model": "model", "source": "from", "mode": "mode", "settings": "settings", "cv_mse": "CV MSE"}
    settings = results.loc[results["source"] != "baseline", list(columns)].rename(columns=columns)
    page.table(f"settings {series.name}", settings, "Settings and cross-validation scores.", folded=True)
    learning.search(page, entries)
    learning.predictions(page, series, named)
    page.heading("Learning")
    learning.weight_tracks(page, series)
    learning.learning_curves(page, series, named)
    learning.histograms(page, series, named)
    learning.dictionaries(page, series)
    page.heading("Further ahead")
    horizons.recursive(page, series, entries, preset)
    horizons.direct(page, series, entries)


def summary(results: pd.DataFrame) -> list[str]:
    """A sentence for the chosen filter of each mode."""
    return [
        f"For {row.mode} use, cross-validation chooses {row.model} ({row.settings}): "
        f"test MSE {row.test_mse:.3g} on {row.n_test_windows:,} rows."
        for row in results[results["chosen"]].itertuples()
    ]
