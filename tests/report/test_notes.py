import pytest

from jaxcast.report.notes import that_apply
from jaxcast.report.view import RunView
from jaxcast.studies import etth, long_horizon, panel

STORED = ["The presets quick and best fix anchor=last.", "The published figures are for a window of 96."]


@pytest.mark.parametrize(
    ("study", "dataset", "axes", "expected"),
    [
        (etth, "simulated", {"anchor": ["last"]}, []),
        (etth, "ETTh1", {"anchor": ["none"], "horizon": [24]}, ["optimistic"]),
        (etth, "ETTh1", {"anchor": ["last"]}, ["anchor=last"]),
        (panel, "mine.csv", {"anchor": ["standard"], "refit": [True]}, []),
        (panel, "M3", {"anchor": ["standard"], "refit": [True]}, ["optimistic", "backtest"]),
        (panel, "Traffic", {}, ["optimistic", "too small"]),
        (long_horizon, "ETTh1", {"window": [96], "horizon": [96]}, []),
        (long_horizon, "ETTh1", {"horizon": [96], "scaling": ["minmax_all"]}, ["all rows", "window of 96"]),
    ],
)
def test_only_the_notes_that_apply_are_shown(made_run, study, dataset, axes, expected):
    run = made_run({"cnn": axes}, study=study.STUDY.name, datasets=[dataset], seeds=1)
    run.manifest |= {"published": study.STUDY.published, "notes": [*STORED, "Another."]}
    notes = list(that_apply(RunView(run)))
    assert len(notes) == len(expected) + 1
    assert all(words in note for words, note in zip([*expected, "Another."], notes, strict=True))
