"""What the manual promises about choosing a model, fitting it again and calibrating its intervals."""

from dataclasses import dataclass

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcast import Forecaster
from jaxcast.forecaster.predict.windows import adapt
from jaxcast.methods import Method
from tests.forecaster.tables import daily, noise, several
from tests.made import wave

SIMPLE = ["naive", "seasonal_naive"]


class Constant(nn.Module):
    """Forecasts one learned number, which under squared error is the mean of what it trains on."""

    horizon: int

    @nn.compact
    def __call__(self, x):
        level = self.param("level", nn.initializers.zeros, ())
        return jnp.full((len(x), self.horizon, 1), level)


@dataclass(frozen=True)
class Level(Method):
    """Forecasts `level`, in the units of the data."""

    level: float = 0.0

    def fit(self, problem, part="train"):
        return {}

    def forecast(self, fit, problem, origins):
        return problem.scale(np.full((len(origins), problem.horizon, 1), self.level), origins)


class Low(Level):
    def forecast(self, fit, problem, origins):
        return Level(47.0).forecast(fit, problem, origins)


class High(Level):
    def forecast(self, fit, problem, origins):
        return Level(53.0).forecast(fit, problem, origins)


@dataclass(frozen=True)
class ByHeart(Method):
    """Is exact on the rows that it was fitted on, and forecasts 50 for any other."""

    def fit(self, problem, part="train"):
        return {"last_row": problem.origins(part).max()}

    def forecast(self, fit, problem, origins):
        rows = origins[:, None] + np.arange(problem.horizon)
        values = np.where(rows <= fit["last_row"], problem.panel.values[rows, 0], 50.0)
        return problem.scale(values[..., None], origins)


@dataclass(frozen=True)
class WildBeyond(Method):
    """Its refit is as good as ever on known rows, and forecasts 500 after the last."""

    def fit(self, problem, part="train"):
        return {"is_refit": np.array(part == "refit")}

    def forecast(self, fit, problem, origins):
        values = np.full((len(origins), problem.horizon, 1), 50.0)
        if fit["is_refit"]:
            values[origins >= 400] = 500.0
        return problem.scale(values, origins)


def shares(forecaster):
    return forecaster.candidates.dropna(subset="weight").groupby("model")["weight"].sum()


def test_a_networks_refit_learns_from_the_held_out_rows():
    values = 50 + noise(400)
    values[300:] += 8
    settings = {"window": 2, "max_epochs": 3, "learning_rate": 0.1, "loss": "mse", "anchor": "none"}
    forecaster = Forecaster(Constant, horizon=1, outliers=False, refit_check=False, **settings)
    history, view, (member,), _ = adapt(forecaster.fit(daily(values))._model(), None)
    # The training rows have a mean of 50, and all rows one of 52.
    assert member.forecast(view, history.ends).item() > 50.5


def test_the_largest_series_does_not_decide_the_blend():
    seasonal = {f"shop {n}": wave(280, period=7) + 0.1 * noise(280, n) for n in range(8)}
    walk = 100 + noise(280, 9).cumsum()
    small, vast = (
        shares(Forecaster(SIMPLE, horizon=1).fit(several({**seasonal, "walk": size * walk})))
        for size in (1, 1e6)
    )
    assert vast["seasonal_naive"] > vast["naive"]
    np.testing.assert_allclose(vast, small, atol=1e-3)


def test_the_fewer_rows_are_held_out_the_nearer_a_blend_stays_to_even():
    # The two make the same errors at any length, so only the amount of evidence differs.
    values = np.tile([40, 41], 2000)
    few, many = (shares(Forecaster([Low, High], horizon=1).fit(daily(values[:rows]))) for rows in (32, 4000))
    assert 0.5 < few["Low"] < many["Low"] - 0.1


def test_of_several_settings_the_best_on_the_held_out_rows_is_kept():
    # The first is the best on the training rows, and the last on all rows.
    values = np.r_[np.full(300, 50.0), np.full(100, 52.0)] + noise(400)
    table = Forecaster(Level, horizon=1, level=[50, 52, 50.5], outliers=False).fit(daily(values)).candidates
    assert table.loc[table["weight"] > 0, "settings"].tolist() == ["level=52.0"]


def test_rows_of_no_weight_choose_nothing():
    values = 50 + noise(400)
    values[330:] += 5
    frame = daily(values, weight=np.arange(400) < 330).astype({"weight": float})

    class Weighted(Level):
        takes_weights = True

    forecaster = Forecaster(Weighted, horizon=1, level=[55, 50], outliers=False).fit(frame, weight="weight")
    table = forecaster.candidates
    assert table.loc[table["weight"] > 0, "settings"].tolist() == ["level=50.0"]


def test_a_refit_that_forecasts_far_from_the_validated_model_gives_way_to_it(caplog):
    frame = daily(50 + noise(400))
    forecast = Forecaster(WildBeyond, horizon=1).fit(frame).predict()["forecast"].item()
    assert forecast == pytest.approx(50, abs=0.01)
    assert "far from the model that was validated" in caplog.text


def half_width_of_80(model):
    (row,) = Forecaster(model, horizon=1).fit(daily(50 + noise(2000))).predict().to_dict("records")
    return (row["hi-80"] - row["lo-80"]) / 2


def test_intervals_come_from_rows_that_the_model_was_not_fitted_on():
    # Four in five normal errors are within 1.28 deviations.
    assert half_width_of_80(ByHeart) == pytest.approx(1.28, rel=0.25)


def test_a_blends_intervals_come_from_the_errors_of_the_blend():
    # Each of the two is 3 off, and their mean is right.
    assert half_width_of_80([Low, High]) == pytest.approx(1.28, rel=0.25)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("rows", [60, 100])
def test_auto_is_not_far_worse_than_naive_after_a_series_has_calmed_down(rows):
    wild = 50 + 8 * np.sin(np.arange(rows)) + 5 * noise(rows)
    calm = 30 + 0.05 * noise(rows // 3 + 2, 1)
    table = Forecaster(horizon=12, budget=0, outliers=False).fit(daily(np.r_[wild, calm])).candidates
    chosen = table[(table["model"] == "blend") | (table["weight"] == 1)]
    assert chosen["error"].item() <= 1.2
    assert table.loc[table["weight"].idxmax(), "model"] == "naive"
