"""The warning of a network that is tested at a level that it has not trained on."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Run
from jaxcast.cli.main import main
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.datasets import registry
from jaxcast.evaluation import report
from jaxcast.evaluation.unanchored import shares_outside
from tests import made

WARNING = "outside the range that it trained on"


def sinking():
    values = made.wave()
    values[350:] -= 4
    return values


@pytest.mark.parametrize(
    ("values", "anchor", "warns"),
    [(sinking(), "none", True), (sinking(), "last", False), (made.wave(), "none", False)],
    ids=["a new level", "anchored", "steady"],
)
def test_the_table_the_report_and_the_forecaster_warn_only_where_it_matters(
    tmp_path, capsys, caplog, values, anchor, warns
):
    pd.DataFrame({"load": values}).to_csv(tmp_path / "wave.csv", index=False)
    flags = f"--models dlinear --seeds 1 --max-epochs 1 --workers 1 --no-report --out {tmp_path / 'run'}"
    main(
        f"grid --datasets {tmp_path / 'wave.csv'} {flags} --grid window=16 horizon=4 anchor={anchor}".split()
    )
    table = capsys.readouterr().out
    page = report(tmp_path / "run", forecasts=False).read_text()
    Run(tmp_path / "run").forecaster(model="dlinear")
    for text in (table, page, caplog.text):
        assert (WARNING in text, "--grid anchor=last" in text) == (warns, warns)


def test_the_share_is_that_of_the_test_windows_which_reach_the_new_level():
    problem = Problem(made.panel(np.column_stack([made.wave(), sinking()]), targets=2), Protocol(), 16, 4)
    origins = problem.origins("test")
    assert shares_outside(problem, "train") == pytest.approx([0, (origins > 351).mean()], abs=0.02)


@pytest.mark.shared
@pytest.mark.parametrize("window", [24, 48, 96, 120])
def test_it_finds_the_cold_test_months_of_etth1(window):
    dataset = registry.load("ETTh1")
    assert shares_outside(Problem(dataset.panel, dataset.protocol, window, 24), "train").item() > 0.1
