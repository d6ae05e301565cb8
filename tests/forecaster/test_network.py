import jax
import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError, models
from jaxcast.data.calendar import calendar_features
from tests.forecaster.tables import BRIEF, clean, daily, dated, noise, numbers, several
from tests.made import wave

SERIES = {"far": 1e9 + wave(280, period=7), "near": 1e-9 * wave(280, 1, period=7)}


def exported(forecaster, folder):
    forecaster.export(folder / "program")
    return jax.export.deserialize(bytearray((folder / "program").read_bytes()))


@pytest.fixture(scope="module")
def fitted():
    return Forecaster("dlinear", horizon=7, **BRIEF).fit(several(SERIES))


def test_float32_training_loses_nothing_to_the_size_of_values(fitted):
    result = fitted.predict().set_index("unique_id")["forecast"]
    np.testing.assert_allclose(result["far"] - 1e9, clean(280, 7), atol=0.6)
    np.testing.assert_allclose(result["near"] * 1e9, clean(280, 7), atol=0.6)


def test_a_seed_gives_the_same_numbers(fitted):
    again = Forecaster("dlinear", horizon=7, **BRIEF).fit(several(SERIES))
    pd.testing.assert_frame_equal(again.predict(), fitted.predict(), check_exact=True)


def test_a_loaded_network_takes_the_scale_of_what_it_is_given(fitted, tmp_path):
    fitted.save(tmp_path)
    loaded = Forecaster.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.predict(), fitted.predict(), check_exact=True)
    values = wave(300, period=7)
    result = loaded.predict(several({"far": values / 1000, "near": values, "new": values * 50}))
    factors = result["unique_id"].map({"far": 1e-3, "near": 1, "new": 50})
    np.testing.assert_allclose(result["forecast"] / factors, np.tile(clean(300, 7), 3), atol=0.6)


def test_the_export_takes_original_units_and_any_batch(fitted, tmp_path):
    program, expected = exported(fitted, tmp_path), fitted.predict()["forecast"].to_numpy().reshape(2, 7)
    x = np.stack([values[-14:, None] for values in SERIES.values()])
    with jax.enable_x64(True):
        far, near, unknown = np.asarray(program.call(x[[0, 1, 1]], series=np.int32([0, 1, 2])))[..., 0]
        alone = np.asarray(program.call(x[1:], series=np.int32([1])))[0, :, 0]
    np.testing.assert_allclose(far, expected[0], rtol=0, atol=1e-4)
    np.testing.assert_allclose([near, alone], expected[[1, 1]], rtol=1e-5)
    assert np.isnan(unknown).all()


@pytest.mark.slow
def test_divergence_is_an_error():
    with pytest.raises(InputError, match="lower learning_rate"):
        Forecaster("dlinear", horizon=7, **{**BRIEF, "learning_rate": 1e38}).fit(daily())


@pytest.mark.slow
def test_a_named_network_beats_seasonal_naive_on_a_short_seasonal_series():
    errors = []
    for seed in (10, 11):
        values = 100 + 8 * np.resize(noise(12, seed), 84) + 0.1 * np.arange(84) + 1.5 * noise(84, seed + 9)
        forecast = Forecaster("philnet", horizon=12).fit(dated(values[:72], "MS")).predict()["forecast"]
        errors.append([np.abs(each - values[72:]).mean() for each in (forecast, values[60:72])])
    network, seasonal_naive = np.mean(errors, axis=0)
    assert network < seasonal_naive


@pytest.mark.slow
def test_a_named_network_reads_a_planned_load():
    load = 1.0 * (np.random.default_rng(0).random(307) < 0.3)
    frame = daily(np.r_[wave(300, period=7) + 8 * load[:300], np.full(7, np.nan)], load=load)
    result = Forecaster("srcnet", horizon=7, embed=8, units=8, layers=1).fit(frame, future="load").predict()
    assert load[300:].any()
    np.testing.assert_allclose(result["forecast"], clean(300, 7) + 8 * load[300:], atol=1.5)


@pytest.mark.slow
def test_a_past_covariate_informs_a_target_that_is_not_last():
    cause = np.random.default_rng(0).normal(size=403)
    frame = daily(50 + 2 * cause[:400], a=1e6 + cause[3:], b=1e-3 * wave(400))[["ds", "a", "y", "b"]]
    forecaster = Forecaster("nbeats", horizon=3, window=4, basis="generic", units=16, layers=1, anchor="none")
    result = forecaster.fit(frame, "y", past=["a", "b"]).predict()
    np.testing.assert_allclose(result["forecast"], 50 + 2 * cause[400:], atol=0.5)


@pytest.mark.slow
def test_auto_uses_future_and_static_covariates(tmp_path):
    offer = 1.0 * (np.random.default_rng(0).random(307) < 0.3)
    values = np.r_[wave(300, period=7) + 8 * offer[:300], np.full(7, np.nan)]
    frame = pd.concat([daily(values * n, offer=offer, size=n, unique_id=f"s{n}") for n in (1.0, 2.0, 3.0)])
    frame = pd.concat([frame, frame.assign(unique_id=frame["unique_id"] + "b", size=frame["size"] + 3)])
    forecaster = Forecaster(horizon=7, budget=0.5).fit(frame, "y", future="offer", static="size")
    result = forecaster.predict()
    assert forecaster.candidates.set_index("model").loc["mlp", "weight"] > 0
    np.testing.assert_allclose(result["forecast"][:7], clean(300, 7) + 8 * offer[300:], atol=0.6)
    forecaster.save(tmp_path)
    alone = Forecaster.load(tmp_path).predict(frame[frame["size"] == 3])
    np.testing.assert_allclose(numbers(alone), numbers(result[result["unique_id"] == "s3.0"]), rtol=1e-5)
    with pytest.raises(InputError, match=r'"offer" at 2024-10-27.*add 7 rows'):
        forecaster.predict(frame.dropna())


@pytest.mark.slow
@pytest.mark.parametrize("name", models.names())
def test_every_network_exports(name, tmp_path):
    frame = daily(np.r_[wave(120), np.full(4, np.nan)], future=wave(124, 1), past=wave(124, 2), static=3.0)
    roles = {role: role for role in models.REGISTRY[name].covariates}
    forecaster = Forecaster(name, horizon=4, window=32, max_epochs=1, anchor="last", scaling="mean").fit(
        frame, "y", **roles
    )
    program = exported(forecaster, tmp_path)
    given = {
        "future": frame[["future"]].to_numpy(np.float32)[None, -36:],
        "static": np.float32([[3]]),
        "calendar": calendar_features(frame["ds"].to_numpy()[-36:])[None],
    }
    wanted = program.in_tree.unflatten(program.in_avals)[1]
    x = frame[["y", "past"][: 1 + ("past" in roles)]].to_numpy(np.float32)[None, -36:-4]
    result = program.call(x, **{key: given[key] for key in wanted})
    # A program has no floor, and after one epoch a large network may well forecast under 0.
    np.testing.assert_allclose(result[0, :, 0], forecaster.predict(min=-np.inf)["forecast"], rtol=1e-4)


@pytest.mark.slow
def test_mlp_exports_with_its_effects_and_its_seeds(tmp_path):
    """Hourly series with a weekly cycle, too short for all the weeks that the program takes."""
    rows, horizon = 700, 6
    load = noise(rows + horizon)
    frames = []
    for size in (1.0, 30.0):
        values = size * (wave(rows, period=24) + 4 * np.resize(noise(168, 1), rows) + 2 * load[:rows])
        frame = dated(np.r_[values, np.full(horizon, np.nan)], "h")
        frames.append(frame.assign(unique_id=f"s{size}", load=load, size=size, past=noise(rows + horizon, 2)))
    forecaster = Forecaster("mlp", horizon=horizon, window=30, units=8, seeds=2, budget=0.05, outliers=False)
    forecaster.fit(pd.concat(frames), "y", past="past", future="load", static="size")
    assert forecaster.candidates["settings"][0].endswith("effects=future,168")
    program = exported(forecaster, tmp_path)
    x = np.full((2, 30 + 9 * 168, 2), np.nan, np.float32)
    x[:, -rows:] = [frame[["y", "past"]][:rows] for frame in frames]
    result = program.call(
        x,
        future=np.float32([load[-36:, None]] * 2),
        static=np.float32([[1], [30]]),
        calendar=np.stack([calendar_features(frames[0]["ds"].to_numpy()[-36:])] * 2),
        series=np.int32([0, 1]),
    )
    expected = forecaster.predict(min=-np.inf)["forecast"]
    np.testing.assert_allclose(np.ravel(result), expected, rtol=1e-3)


@pytest.mark.slow
def test_mlp_exports_only_without_the_time_of_year(tmp_path):
    frame, arguments = daily(wave(800, period=7)), {"horizon": 7, "units": 8, "budget": 0.01}
    with pytest.raises(InputError, match="yearly=False"):
        exported(Forecaster("mlp", **arguments).fit(frame), tmp_path)
    forecaster = Forecaster("mlp", window=14, yearly=False, **arguments).fit(frame)
    calendar = calendar_features(pd.date_range("2024-01-01", periods=807).to_numpy()[-21:])[None]
    result = exported(forecaster, tmp_path).call(np.float32(frame[["y"]][-14:])[None], calendar=calendar)
    np.testing.assert_allclose(np.ravel(result), forecaster.predict()["forecast"], rtol=1e-4)
