"""A user's model that misbehaves harms no other, and never passes for a success."""

import signal
import sys
from dataclasses import dataclass

import flax.linen as nn
import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast import Forecaster, InputError
from jaxcast.cli.main import main
from jaxcast.evaluation import chosen
from jaxcast.methods import Candidate, Method
from jaxcast.models import Model
from tests import made

FRAME = pd.DataFrame({"load": made.wave()})


def last_values(problem, origins):
    return problem.inputs(origins, 1).repeat(problem.horizon, axis=1)


@dataclass(frozen=True)
class Vandal(Method):
    """The naive forecast, after which it overwrites all that it was given."""

    windowed = True

    def fit(self, problem, part="train"):
        self.overwrite(problem)
        return {"zero": np.zeros(1)}

    def forecast(self, fit, problem, origins):
        forecast = last_values(problem, origins) + fit["zero"]
        fit["zero"] += 1
        origins -= 1
        self.overwrite(problem)
        return forecast

    def overwrite(self, problem):
        arrays = [problem.origins(part) for part in ("train", "validation", "test")]
        for array in (*arrays, problem.scaled, problem.scaler.spread, problem.panel.values):
            array += 1

    @classmethod
    def candidates(cls, situation):
        situation.training_rows[:] = 3
        return [Candidate(situation.window, {})]


@dataclass(frozen=True)
class Faulty(Method):
    fault: str = "none"

    def forecast(self, fit, problem, origins):
        forecast = last_values(problem, origins)
        if self.fault == "exit":
            sys.exit(0)
        if self.fault == "one NaN":
            forecast[-1, -1] = np.nan
        if self.fault == "masked":
            return np.ma.masked_greater(forecast, 1)
        if self.fault == "a pair":
            return forecast, {"spread": 1}
        kinds = {"text": str, "complex": complex}
        return forecast.astype(kinds.get(self.fault, float))


def grid(out, models):
    settings = {"window": 16, "horizon": 4, "max_epochs": 1}
    return jaxcast.grid(out, datasets={"wave": FRAME}, models=models, settings=settings, seeds=1, workers=1)


def test_what_a_method_overwrites_changes_no_score_in_a_grid(tmp_path):
    scores = ["val_mae", "test_mae"]
    alone = grid(tmp_path / "alone", ["linear"]).results.set_index("model")[scores]
    run = grid(tmp_path / "beside", [Vandal, "linear"])
    beside = run.results.set_index("model")[scores]
    pd.testing.assert_frame_equal(beside.drop("Vandal"), alone, check_exact=True)
    assert beside.loc["Vandal"].tolist() == alone.loc["naive"].tolist()
    lane = ("wave", run.results.set_index("model").loc["Vandal", "config_id"])
    np.testing.assert_array_equal(run.forecast(*lane), run.forecast(*lane))


def test_nor_in_a_forecaster():
    forecaster = Forecaster(Vandal, horizon=4).fit(FRAME)
    forecast = forecaster.predict()
    np.testing.assert_allclose(forecast["forecast"], FRAME["load"].iloc[-1])
    pd.testing.assert_frame_equal(forecaster.predict(), forecast)


FAULTS = [
    ("one NaN", "diverged", "1 of its .* are NaN|not finite"),
    ("masked", "diverged", "are NaN|not finite"),
    ("exit", "failed", r"called sys\.exit\(0\)"),
    ("text", "failed", "Return real numbers"),
    ("complex", "failed", "Return real numbers"),
    ("a pair", "failed", "returned a tuple"),
]


@pytest.mark.parametrize(("fault", "status", "message"), FAULTS)
def test_a_faulty_forecast_is_named_and_the_other_models_go_on(tmp_path, caplog, fault, status, message):
    run = grid(tmp_path, {Faulty: {"fault": fault}})
    rows = run.results.set_index("model")
    assert rows["status"].tolist() == [status, "converged", "converged", "converged"]
    assert rows["message"].head(1).str.contains(message).all()
    assert rows.loc["Faulty", "message"] in caplog.text
    assert chosen(run).set_index("model").loc["Faulty", "seeds"] == 0
    with pytest.raises(InputError, match=message):
        Forecaster(Faulty, horizon=4, fault=fault).fit(FRAME)


@dataclass(frozen=True)
class Interrupted(Faulty):
    def fit(self, problem, part="train"):
        signal.raise_signal(signal.SIGTERM)


def test_an_exit_that_a_signal_handler_asks_for_is_obeyed(tmp_path):
    before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        with pytest.raises(SystemExit):
            grid(tmp_path, [Interrupted])
    finally:
        signal.signal(signal.SIGTERM, before)


@dataclass(frozen=True)
class LeavesEarly(Faulty):
    def check(self, window):
        sys.exit(0)


@pytest.mark.parametrize(
    "command", ["grid --datasets {0} --out {0}.run --models {1}", "forecast {0} --model {1}"]
)
def test_an_exit_from_any_of_a_methods_functions_is_no_success(tmp_path, capsys, command):
    FRAME.to_csv(tmp_path / "wave.csv", index=False)
    words = command.format(tmp_path / "wave.csv", f"{__name__}:LeavesEarly").split()
    if words[0] == "forecast":
        words += ["--horizon", "4"]
    assert main(words) == 2
    assert "called sys.exit(0)" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("proposed", "message"),
    [
        (Candidate(1, {"colour": "red"}), "setting 'colour', which Proposer does not have"),
        (Candidate(8, {"colour": "red"}, model="linear"), "which linear does not have"),
        (Candidate(0, {}), "the window 0"),
        ({"fault": "none"}, r"as in \[Candidate"),
    ],
)
def test_a_mistaken_candidate_is_named(proposed, message):
    @dataclass(frozen=True)
    class Proposer(Faulty):
        @classmethod
        def candidates(cls, situation):
            return [proposed]

    with pytest.raises(InputError, match=message):
        Forecaster(Proposer, horizon=4).fit(FRAME)


class Pair(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x):
        forecast = nn.Dense(self.horizon)(x.mT).mT
        return forecast, forecast.mean()


class PairModel(Model):
    @nn.compact
    def network(self, x, *, train, **covariates):
        return Pair(self.horizon)(x)


@pytest.mark.parametrize("module", [Pair, PairModel])
def test_a_module_that_returns_a_tuple_gets_a_message_wherever_it_is_used(tmp_path, capsys, caplog, module):
    message = "returned a tuple"
    assert message in grid(tmp_path / "run", [module]).results["message"].iloc[0]
    with pytest.raises(InputError, match=message):
        Forecaster(module, horizon=4).fit(FRAME)
    caplog.clear()
    jaxcast.grid(tmp_path / "dry", datasets={"wave": FRAME}, models=[module], dry_run=True)
    assert message in caplog.text
    assert main(["bench", f"{__name__}:{module.__name__}"]) != 0
    assert message in "".join(capsys.readouterr())
