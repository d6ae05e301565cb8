"""The caveats of the studies, each for the runs that it is true of."""

from collections.abc import Iterator

from jaxcast.evaluation.fairness import unequal_folds, unequal_training
from jaxcast.evaluation.selection import REFIT
from jaxcast.evaluation.unanchored import outside_their_range
from jaxcast.report.view import RunView

# A manifest may hold all of its study's notes, true of the run or not. These open them.
_SUPERSEDED = (
    "Each published figure for a window",
    "The presets quick and best fix",
    "The published figures are",
    "The preset reduced has anchor",
    "The scaling minmax_all is",
)


def that_apply(view: RunView) -> Iterator[str]:
    """The notes for this run's data, settings and published figures, then any others of its manifest."""
    grid = view.everything
    figures = view.published
    yield from outside_their_range(view.run, view.winners)
    yield from unequal_training(view.run)
    yield from unequal_folds(view.run)
    if (grid["scaling"] == "minmax_all").any():
        yield (
            "The scaling minmax_all is fitted on all rows, the test rows included. It serves to compare with "
            "figures that were published that way."
        )
    trained = grid[grid["entry"].isin(view.trained)].reindex(columns=["dataset", "entry", "anchor"])
    if view.study == "etth" and len(figures):
        yield (
            "Each published figure for a window is the best of the paper's whole grid, and its program "
            "records test error only. Read them as optimistic bounds."
        )
    anchors = set(trained.loc[trained["dataset"].isin(["ETTh1", "ETTh2"]), "anchor"])
    if view.study == "etth" and anchors == {"last"}:
        yield (
            "This run fixes anchor=last, which the paper lacks. That anchor was found with test errors on "
            "ETTh1 and ETTh2 in sight: on ETTh1, validation loss slightly prefers none."
        )
    if view.study == "panel" and len(figures):
        yield (
            "The published figures are the best of the paper's grid, with early stopping on the test values. "
            "Read them as optimistic bounds. Here early stopping uses values before the test."
        )
        with_mae = set(figures.query("metric == 'test_mae'").dataset)
        doubtful = sorted({"ExchangeRate", "Traffic"} & with_mae)
        if doubtful:
            yield f"The published MAEs of {' and '.join(doubtful)}, as printed, seem ten times too small."
        if any(str(entry).endswith(REFIT) for entry in trained.query("anchor == 'standard'").entry):
            yield (
                "The paper has neither anchor=standard nor a refit. They were sought after a run without "
                "them had done badly on the test values, and chosen on a backtest that leaves those out."
            )
    if view.study == "long_horizon" and len(figures):
        if set(figures["window"]) != {96}:
            yield "The published figures are for their papers' own sizes, windows and training."
        elif set(grid["window"].dropna()) - {96}:
            yield "The published figures are for a window of 96."
    yield from (note for note in view.run.manifest.get("notes", []) if not note.startswith(_SUPERSEDED))
