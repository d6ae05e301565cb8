"""Settings that are drawn from a distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxcast
from jaxcast import InputError
from jaxcast.cli.main import main
from tests import made


def drawn(name, distribution, sample, model="cnn"):
    classes = made.classes([model])
    plan = made.make_plan(
        [made.dataset()], classes, lambda *_: [made.TINY], {name: distribution}, 1, sample=sample
    )
    return sorted(lane.config.settings[name] for lane in plan.lanes)


def test_draws_follow_the_distribution_and_a_larger_sample_holds_a_smaller_one():
    distribution = stats.loguniform(1e-4, 1e-1)
    rates = drawn("learning_rate", distribution, 200)
    assert stats.kstest(rates, distribution.cdf).pvalue > 0.01
    few = drawn("learning_rate", distribution, 10)
    assert len(few) == 10 and set(few) < set(rates)
    assert drawn("learning_rate", distribution, 10, model="dlinear") == few


def test_a_setting_of_whole_numbers_gets_whole_numbers_and_each_once():
    assert drawn("layers", stats.randint(1, 4), 50) == [1, 2, 3]
    units = drawn("units", stats.loguniform(4, 64), 8)
    assert len(set(units)) == 8 and all(type(each) is int and 4 <= each <= 64 for each in units)


def test_scipys_newer_distributions_give_the_same_draws():
    assert drawn("dropout", stats.Uniform(a=0.1, b=0.5), 5) == drawn("dropout", stats.uniform(0.1, 0.4), 5)


@pytest.mark.parametrize(
    ("distribution", "sample", "message"),
    [
        (stats.uniform(0, 1), None, "--sample 20"),
        (stats.norm(0.01, 0.01), 3, "learning_rate is -0.0"),
        (stats.loguniform(0, 1), 3, "Check its parameters"),
        (stats.loguniform, 3, "Check its parameters"),
    ],
    ids=["no sample", "negative values", "wrong parameters", "no parameters"],
)
def test_mistakes_are_named(distribution, sample, message):
    with pytest.raises(InputError, match=message):
        drawn("learning_rate", distribution, sample)


def test_a_forecaster_says_where_to_draw():
    with pytest.raises(InputError, match=r"jaxcast\.grid"):
        jaxcast.Forecaster("linear", horizon=4, ridge=stats.uniform(0, 1))


def test_the_command_and_the_function_draw_alike_and_resume(tmp_path):
    file = tmp_path / "wave.csv"
    pd.DataFrame({"load": made.wave()}).to_csv(file, index=False)
    flags = f"--datasets {file} --models linear --sample 4 --workers 1 --no-report --out {tmp_path / 'run'}"
    assert main(f"grid {flags} --grid window=16 ridge=loguniform(0.001,1)".split()) == 0
    first = jaxcast.Run(tmp_path / "run")
    settings = {"window": 16, "ridge": stats.loguniform(0.001, 1)}
    common = {"datasets": [file], "models": ["linear"], "preset": "quick", "workers": 1}
    again = jaxcast.grid(tmp_path / "run", settings=settings, sample=4, **common)
    assert len(np.unique(first.results["ridge"].dropna())) == 4
    pd.testing.assert_frame_equal(again.results, first.results)
    (launch,) = again.manifest["launches"]
    assert launch["settings"]["grid"]["ridge"] == "loguniform(0.001, 1.0)"
    assert main(f"grid {flags} --grid ridge=describe(1)".split()) == 2
