"""Users' own classes, lists that blend, and searches."""

from dataclasses import dataclass

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError, models
from jaxcast.forecaster.fit import networks
from jaxcast.methods import Method
from jaxcast.training.slots import Slots
from tests.child import call
from tests.forecaster.tables import BRIEF, clean, daily, noise, several
from tests.made import wave
from tests.methods.own import Drift, Layers

RISING = daily(wave(280, period=7) + 0.5 * np.arange(280))


def offset_by(size):
    """A method that repeats the last week, and is off by `size` in scaled units."""

    def forecast(self, fit, problem, origins):
        return problem.inputs(origins, 7) + size

    return type(f"OffBy{size}", (Method,), {"forecast": forecast})


def test_held_out_rows_choose_among_a_methods_own_candidates():
    table = Forecaster(Drift, horizon=7).fit(RISING).candidates
    assert table[["model", "settings", "weight"]].values.tolist() == [
        ["Drift", "share=1.0", 1.0],
        ["Drift", "share=0.0", 0.0],
    ]


def test_a_list_is_blended_so_that_errors_cancel():
    high, low = offset_by(1), offset_by(-1)
    alone = [Forecaster(each, horizon=7).fit(daily()).predict()["forecast"] for each in (high, low)]
    blend = Forecaster([high, low], horizon=7).fit(daily())
    weights = blend.candidates.set_index("model")["weight"]
    expected = weights["OffBy1"] * alone[0] + weights["OffBy-1"] * alone[1]
    np.testing.assert_allclose(blend.predict()["forecast"], expected)
    np.testing.assert_allclose(expected, clean(280, 7), atol=0.8)


def test_each_model_of_a_list_takes_its_own_settings_and_only_its_best_is_blended(tmp_path):
    blend = Forecaster(
        ["linear", Drift], horizon=7, window=[7, 14], anchor="last", ridge=0.1, share=[0, 1, 2]
    )
    table = blend.fit(RISING).candidates.query("model != 'blend'")
    assert sorted(table.query("model == 'linear'")["window"]) == [7, 14]
    assert sorted(table.query("model == 'Drift'")["settings"]) == ["share=0.0", "share=1.0", "share=2.0"]
    assert not table[table.duplicated("model")]["weight"].any()
    blend.save(tmp_path)
    loaded = Forecaster.load(tmp_path, models={"Drift": Drift})
    assert loaded._request == blend._request
    pd.testing.assert_frame_equal(loaded.predict(), blend.predict(), check_exact=True)


def test_loading_asks_for_the_class_and_imports_nothing(tmp_path):
    Forecaster(Drift, horizon=7).fit(RISING).save(tmp_path)
    with pytest.raises(InputError, match=r"^Drift is a user's own model.*models=\{'Drift': its class\}"):
        Forecaster.load(tmp_path)


def test_a_listed_model_that_cannot_run_is_an_error():
    with pytest.raises(InputError, match="squash is"):
        Forecaster(["naive", "linear"], horizon=7, squash=1e3).fit(daily())


@pytest.mark.parametrize(
    ("members", "message"),
    [
        (
            {"forecast": lambda self, fit, problem, origins: np.zeros((len(origins), 7))},
            r"expected \(\d+, 7, 1\)",
        ),
        ({"fit": lambda self, problem, part: None}, "Return a dictionary"),
        ({"fit": lambda self, problem, part: {"model": object()}}, "no object is ever saved"),
    ],
)
def test_a_faulty_method_is_told_what_to_return(members, message):
    with pytest.raises(InputError, match=message):
        Forecaster(type("Faulty", (Method,), members), horizon=7).fit(daily())


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        ([], {}, "empty list"),
        (Drift(), {}, "not an instance"),
        (type("ets", (Method,), {}), {}, "Rename the class"),
        ([Drift, type("Drift", (Method,), {})], {}, "two of your classes"),
        (["ets", Drift], {"units": 8}, r"ets \+ Drift has no setting 'units'.*combine, share"),
        ("linear", {"ridge": []}, "has no values"),
        ("linear", {"ridge": [0.1, "much"]}, "ridge is 'much'"),
        ("linear", {"scaling": "mean"}, "the forecaster sees to it"),
        ("linear", {"window": [7, 0]}, "window"),
        ("gru", {"scaling": "minmax"}, "zscore or mean"),
        ("gru", {"units": range(1, 100), "seeds": 3}, "297 combinations"),
        ("gru", {"seeds": 0}, "seeds"),
    ],
)
def test_wrong_models_and_axes(model, arguments, message):
    with pytest.raises(InputError, match=message):
        Forecaster(model, horizon=7, **arguments)


def test_a_registered_class_goes_by_its_name():
    assert Forecaster([models.SRCNet, "srcnet"], horizon=7)._request.model == "srcnet"


def test_a_setting_that_is_a_sequence_is_an_axis_only_as_a_list_of_sequences():
    one = Forecaster("philnet", horizon=7, widths=[4, 2])._request
    two = Forecaster("philnet", horizon=7, widths=[[4, 2], [3]])._request
    assert (one.settings, one.axes) == ({"widths": (4, 2)}, {})
    assert two.axes == {"widths": [(4, 2), (3,)]}


def test_a_plain_module_takes_the_covariates_that_it_names():
    with pytest.raises(InputError, match="Layers cannot use future"):
        Forecaster(Layers, horizon=7).fit(daily(load=noise(280)), "y", future="load")


def forecast_of(model=Layers, **arguments):
    forecaster = Forecaster(model, horizon=7, **BRIEF | arguments).fit(daily())
    return forecaster, forecaster.predict()["forecast"].to_numpy()


@pytest.mark.slow
def test_seeds_are_averaged():
    each = [forecast_of(seed=seed)[1] for seed in (4, 5)]
    assert not np.allclose(*each)
    np.testing.assert_allclose(forecast_of(seed=4, seeds=2)[1], np.mean(each, axis=0), rtol=1e-6)


@pytest.mark.slow
def test_a_search_runs_side_by_side_on_an_accelerators_plan_and_finds_the_same(monkeypatch):
    search = {"model": "gru", "units": [4, 6], "learning_rate": [1e-6, 0.02], "seeds": 2}
    in_turn, expected = forecast_of(**search)
    widths = []
    init = Slots.__init__
    monkeypatch.setattr(Slots, "__init__", lambda *given: widths.append(given[2]) or init(*given))
    monkeypatch.setattr(networks, "default_platform", lambda: "gpu")
    together, forecast = forecast_of(**search)
    assert widths == [8, 8]  # all lanes at once, and then the refit in the same program
    np.testing.assert_allclose(forecast, expected, rtol=1e-3)
    np.testing.assert_allclose(together.candidates["error"], in_turn.candidates["error"], rtol=1e-2)
    assert in_turn.candidates["settings"].str.contains("learning_rate=0.02").tolist() == [1, 1, 0, 0]


@pytest.mark.slow
def test_a_named_network_chooses_its_anchor_and_scaling():
    growth = 1.02 ** np.arange(40)
    frame = several({f"s{size}": size * growth for size in range(1, 13)})
    forecaster = Forecaster(Layers, horizon=2, window=4, widths=(), max_epochs=20).fit(frame)
    table = forecaster.candidates
    ways = table["settings"].str.extract(r"anchor=(\w+).*scaling=(\w+)").apply(tuple, axis=1)
    assert sorted(ways) == [("last", "mean"), ("last", "zscore"), ("standard", "zscore")]
    assert table["weight"].tolist() == [1, 0, 0]
    assert table["error"][0] < table["error"][2] / 2
    expected = np.outer(range(1, 13), 1.02 ** np.array([40, 41])).ravel()
    np.testing.assert_allclose(forecaster.predict()["forecast"], expected, rtol=0.005)


def print_devices_used():
    jax.config.update("jax_num_cpu_devices", 2)
    used, end = set(), Slots.end
    Slots.end = lambda self, queued: used.update(queued.loss.devices()) or end(self, queued)
    for device in (jax.devices()[1], "cpu"):
        used.clear()
        with jax.default_device(device):
            Forecaster("dlinear", horizon=7, seeds=2, **BRIEF).fit(daily())
        print([each.id for each in used])


@pytest.mark.slow
def test_training_threads_use_the_callers_device_be_it_a_name():
    assert call(print_devices_used).split() == ["[1]", "[0]"]


def test_a_method_with_a_function_as_a_setting_is_not_saved(tmp_path):
    @dataclass(frozen=True)
    class Summed(Drift):
        summary: object = np.mean

    with pytest.raises(InputError, match="summary is a function"):
        Forecaster(Summed, horizon=7).fit(RISING).save(tmp_path / "model")
    assert not list(tmp_path.iterdir())


class Normalized(nn.Module):
    horizon: int
    window: int
    activation: object = nn.relu

    @nn.compact
    def __call__(self, x, future, train=False):
        hidden = nn.BatchNorm(use_running_average=not train)(x.reshape(len(x), self.window))
        ahead = nn.Dense(1)(future[:, self.window :])
        return nn.Dense(self.horizon)(self.activation(hidden))[..., None] + ahead


@pytest.mark.slow
def test_a_module_with_statistics_covariates_and_a_function_is_saved_with_its_seeds(tmp_path):
    load = noise(287)
    frame = daily(np.r_[50 + 5 * load[:280], np.full(7, np.nan)], load=load)
    # On so few rows the default weight decay would shrink the load's effect.
    plain = {**BRIEF, "anchor": "none", "max_epochs": 200, "weight_decay": 0.0}
    arguments = {**plain, "activation": nn.tanh, "seeds": 2}
    forecaster = Forecaster(Normalized, horizon=7, **arguments).fit(frame, "y", future="load")
    np.testing.assert_allclose(forecaster.predict()["forecast"], 50 + 5 * load[280:], atol=1)
    forecaster.save(tmp_path)
    loaded = Forecaster.load(tmp_path, models={"Normalized": Normalized})
    pd.testing.assert_frame_equal(loaded.predict(), forecaster.predict(), check_exact=True)
