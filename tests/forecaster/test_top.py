"""The mean forecast of a run's best few configurations."""

import io

import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast import InputError
from jaxcast.cli.main import main
from jaxcast.evaluation import ensembles, report
from tests import made
from tests.methods.own import Drift

FRAME = pd.DataFrame({"load": made.wave()})


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    models = {
        "linear": {"window": [4, 8, 16]},
        "dlinear": {"window": 16, "max_epochs": 20, "learning_rate": 0.03},
        Drift: {"share": [0.0, 1.0]},
    }
    out = tmp_path_factory.mktemp("top")
    return jaxcast.grid(
        out, datasets={"wave": FRAME}, models=models, settings={"horizon": 4}, seeds=2, workers=1
    )


def by_hand(run, count, model=None):
    """The test forecasts (windows, horizon) of the configurations with the lowest mean validation error."""
    results = run.results if model is None else run.results[run.results["model"] == model]
    best = results.groupby("config_id")["val_mae"].mean().sort_values(kind="stable").index[:count]
    seeds = results.groupby("config_id")["seed"].unique()
    each = [np.mean([run.forecast("wave", name, seed) for seed in seeds[name]], axis=0) for name in best]
    return np.mean(each, axis=0)[..., 0]


@pytest.mark.parametrize(("top", "model"), [(5, None), (2, "linear"), (8, None)])
def test_each_configuration_has_an_equal_share_and_the_model_can_be_saved(run, tmp_path, top, model):
    forecaster = run.forecaster(model=model, top=top)
    last_window = forecaster.predict(FRAME[:-4])
    np.testing.assert_allclose(last_window["forecast"], by_hand(run, top, model)[-1], rtol=1e-5)
    assert forecaster.candidates["weight"].head(top).tolist() == [1 / top] * top
    forecaster.save(tmp_path / "model")
    loaded = jaxcast.Forecaster.load(tmp_path / "model", models={"Drift": Drift})
    pd.testing.assert_frame_equal(loaded.predict(FRAME[:-4]), last_window)


def test_the_report_has_its_error_beside_the_single_choice(run):
    row = ensembles(run).query("kind == 'top 5'").iloc[0]
    values = FRAME["load"].to_numpy()
    truth = np.lib.stride_tricks.sliding_window_view(values[340:], 4)
    assert row["test_mae"] == pytest.approx(np.abs(by_hand(run, 5) - truth).mean() / values[:280].std())
    assert "dlinear" in row["members"]


@pytest.mark.slow
def test_the_page_shows_it(run):
    assert "top 5" in pd.read_csv(report(run).with_name("ensembles_wave.csv"))["Model"].tolist()


def test_the_flag_gives_the_same_forecast(run, capsys):
    assert main(["predict", str(run.path), "--model", "linear", "--top", "3"]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    expected = run.forecaster(model="linear", top=3).predict()
    np.testing.assert_allclose(printed["forecast"], expected["forecast"], rtol=1e-4)


def test_too_many_get_a_warning_and_none_an_error(run, caplog):
    assert run.forecaster(model="linear", top=9).candidates["weight"].iloc[0] == 1 / 3
    assert "only 3 finished configurations" in caplog.text
    with pytest.raises(InputError, match="1 or more"):
        run.forecaster(top=0)
