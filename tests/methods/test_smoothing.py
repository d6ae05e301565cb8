import subprocess
import sys
import warnings

import numpy as np
import pytest

from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.methods import decomposition, recursion
from jaxcast.methods.smoothing import ETS, Theta
from tests import child, made

SEASON, HORIZON = 8, 10
BOTH = pytest.mark.parametrize("model", [ETS(), Theta()], ids=["ets", "theta"])


def problem_of(*series, **fields):
    """Each series is followed by a test horizon that holds nothing."""
    padded = [np.concatenate([s, np.full((HORIZON, *np.shape(s)[1:]), np.nan)]) for s in series]
    return Problem(made.panel(*padded, **fields), Protocol("tail", (0, 1)), 1, HORIZON)


def forecast_of(model, problem, fit=None, origins=None):
    origins = problem.origins("test") if origins is None else np.asarray(origins)
    return problem.unscale(model.forecast(fit or model.fit(problem), problem, origins), origins)


def growing(rows=90, seed=0, product=True):
    rng, time = np.random.default_rng(seed), np.arange(rows)
    level, wave = 50 + time + rng.normal(size=rows).cumsum(), np.sin(2 * np.pi * time / SEASON)
    return level + wave * (0.3 * level if product else 25) + rng.normal(size=rows)


def one_form(form, gains):
    return {"gains": np.tile(np.float32(gains), (1, 1, 6, 1)), "weights": np.eye(6)[None, None, form]}


def first_states(values, product, alpha, drift):
    from statsmodels.tsa.seasonal import seasonal_decompose

    cycle = seasonal_decompose(values, "multiplicative" if product else "additive", period=SEASON).seasonal
    adjusted, time = values / cycle if product else values - cycle, np.arange(1, len(values) + 1)
    trend = drift * np.polyfit(time, adjusted, 1)[0]
    level = np.average((adjusted - trend * time)[:24], weights=(1 - alpha) ** time[:24])
    return level, trend, list(cycle[:SEASON])


def holt_winters(values, product, states, alpha, beta, gamma, phi):
    """The textbook's loop, in original units."""
    level, trend, seasons = states
    for value in values:
        base, season = level + phi * trend, seasons.pop(0)
        error = np.nan_to_num(value - (base * season if product else base + season))
        level = base + alpha * error / (season if product else 1)
        trend = phi * trend + beta * error / (season if product else 1)
        seasons.append(season + gamma * error / (base if product else 1))
    bases, cycle = level + trend * np.cumsum(phi ** np.arange(1, HORIZON + 1)), np.resize(seasons, HORIZON)
    return bases * cycle if product else bases + cycle


@pytest.mark.parametrize("product", [False, True])
def test_ets_equals_a_plain_loop_at_each_origin_and_over_gaps(product):
    values, gains, origins = growing(110), (0.15, 0.03, 0.2, 0.9), [60, 61, 75, 110]
    values[[63, 73, 74]] = np.nan
    found = forecast_of(ETS(), problem_of(values), one_form(3 + 2 * product, (*gains, 0.7)), origins)
    for forecast, origin in zip(found, origins, strict=True):
        states = first_states(values[:60], product, gains[0], 0.7)
        np.testing.assert_allclose(
            forecast[:, 0], holt_winters(values[:origin], product, states, *gains), 1e-5
        )


def test_ets_gains_are_as_good_as_the_optimum_of_statsmodels():
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    for seed in range(3):
        values = growing(seed=seed, product=False) + np.random.default_rng(9).normal(0, 2, 90)
        problem = problem_of(values)
        fit = ETS(combine=False).fit(problem)
        assert fit["weights"][0, 0, 3] == 1
        *gains, drift = fit["gains"][0, 0, 3].astype(float)
        level, trend, seasons = first_states(values, False, gains[0], drift)
        given = {"initial_level": level, "initial_trend": trend, "initial_seasonal": seasons}
        form = {"trend": "add", "damped_trend": True, "seasonal": "add", "seasonal_periods": SEASON}
        library = ETSModel(values, **form, initialization_method="known", **given)
        with warnings.catch_warnings(action="ignore"):
            ours, best = library.smooth(gains), library.fit(disp=False)
        np.testing.assert_allclose(forecast_of(ETS(), problem, fit)[0, :, 0], ours.forecast(HORIZON), 1e-4)
        assert ours.mse < 1.01 * best.mse


def test_theta_is_near_that_of_statsmodels():
    from statsmodels.tsa.forecasting.theta import ThetaModel

    walk = 50 + np.random.default_rng(1).normal(0.3, 1, 70).cumsum()
    series = [growing(), growing(product=False) - 100, walk]
    problem = problem_of(*series)
    assert Theta().fit(problem)["weights"][:, 0].argmax(axis=1).tolist() == [2, 1, 0]
    for values, forecast in zip(series, forecast_of(Theta(), problem), strict=True):
        expected = ThetaModel(values, period=SEASON, deseasonalize=values is not walk).fit().forecast(HORIZON)
        np.testing.assert_allclose(forecast[:, 0], expected, atol=0.04 * values.std())


@pytest.mark.slow
@pytest.mark.parametrize(("model", "peer", "most"), [(ETS(), "AutoETS", 0.01), (Theta(), "Theta", 0.001)])
def test_forecasts_are_near_those_of_statsforecast(model, peer, most):
    peer = getattr(pytest.importorskip("statsforecast.models"), peer)(SEASON)
    series = [growing(80, seed, seed % 2) for seed in range(12)]
    expected = np.array([peer.forecast(values, HORIZON)["mean"] for values in series])
    assert np.abs(forecast_of(model, problem_of(*series))[..., 0] / expected - 1).mean() < most


# The mean absolute errors of statsforecast 2.1.1's AutoETS(SEASON) on the series of the next test.
AUTO_ETS_ERRORS = {"additive": 2.1674, "multiplicative": 2.3943}


@pytest.mark.parametrize("kind", AUTO_ETS_ERRORS)
def test_on_a_steady_trend_ets_is_as_accurate_as_auto_ets_but_for_its_hedge(kind):
    """AutoETS takes one form. By default ets keeps a share for the form without a trend, which lags here."""
    product = kind == "multiplicative"
    series = np.array([growing(80 + HORIZON, seed, product) for seed in range(int(product), 120, 2)])
    problem = problem_of(*series[:, :80])

    def relative_error(fit):
        forecast = forecast_of(ETS(), problem, fit)[..., 0]
        return np.abs(forecast - series[:, 80:]).mean() / AUTO_ETS_ERRORS[kind]

    hedged = ETS().fit(problem)
    with_trend = hedged["weights"] * np.tile([0, 1], 3)
    unhedged = {**hedged, "weights": with_trend / with_trend.sum(axis=-1, keepdims=True)}
    assert relative_error(ETS(combine=False).fit(problem)) < 1.04
    assert relative_error(unhedged) < 1.04
    assert relative_error(hedged) < 1.15


def test_theta_finds_a_wave_in_three_cycles():
    values = made.wave(3 * SEASON + HORIZON)
    forecast = forecast_of(Theta(), problem_of(values[:-HORIZON]))[0, :, 0]
    np.testing.assert_allclose(forecast, values[-HORIZON:], atol=0.8)


@pytest.mark.parametrize("season", [2, 7, 12, 52])
def test_no_gains_of_the_search_let_the_states_explode(season):
    low, _, high = ETS()._boxes(season)[3].T
    step = np.zeros((season + 2, season + 2))
    step[0, :2], step[1, 1], step[2:, 2:] = 1, 1, np.roll(np.eye(season), 1, axis=0)
    reading = np.r_[1, 1, np.zeros(season - 1), 1]
    for alpha, _, gamma, *_ in np.random.default_rng(0).uniform(low, high, (20, 5)):
        gains = np.r_[recursion._gains((alpha, high[1], gamma, 1, 0))[:3], np.zeros(season - 1)]
        assert np.abs(np.linalg.eigvals(step - np.outer(gains, reading))).max() < 1 + 1e-6


def test_ets_chooses_the_form_that_made_the_series():
    noise = np.random.default_rng(0).normal(size=90)
    series = [noise, noise + np.arange(90), made.wave(90) - 10, growing(product=False), growing()]
    chosen = ETS(combine=False).fit(problem_of(*series))["weights"][:, 0].argmax(axis=1)
    assert chosen.tolist() == [0, 1, 2, 3, 5]


@BOTH
def test_a_forecast_uses_only_earlier_rows(model):
    values, origins = growing(), np.arange(1, 91)
    fit = model.fit(problem_of(values))
    whole = forecast_of(model, problem_of(values), fit, origins)
    for cut in (3, 17, 40, 77):
        spoiled = forecast_of(model, problem_of(np.r_[values[:cut], -9 * values[cut:]]), fit, origins)
        np.testing.assert_allclose(spoiled[:cut], whole[:cut], 1e-6)
    assert np.abs(whole[70:80, 0, 0] - values[71:81]).mean() < 3  # an early origin does not spoil the later


@BOTH
def test_a_fit_sees_only_its_part_and_its_memory(model):
    values = made.wave(1300)
    problem = Problem(made.panel(values), Protocol("rows", (1100, 1203, 1300)), 1, HORIZON)
    for part, end in (("train", 1100), ("refit", 1203)):
        fit, recent = model.fit(problem, part), problem_of(values[end - model.memory(SEASON) : end])
        np.testing.assert_array_equal(fit["gains"], model.fit(recent)["gains"])
        np.testing.assert_allclose(forecast_of(model, problem, fit, [end]), forecast_of(model, recent, fit))


@BOTH
def test_awkward_series(model):
    gappy = np.where(np.random.default_rng(0).random(96) < 0.3, np.nan, made.wave(96))
    ahead = 3 * np.sin(2 * np.pi * np.arange(HORIZON) / SEASON)
    cases = [
        ([7.0], 7, 1e-9),
        ([1.0, 5, 3], 3, 1e-6),
        (np.zeros(40), 0, 1e-9),
        (np.full(40, -0.1), -0.1, 1e-9),
        (np.full(9, np.nan), 0, 1e-9),
        (np.r_[np.full(30, np.nan), 4, np.nan], 4, 1e-9),
        (gappy, 10 + ahead, 0.5),
        (np.r_[made.wave(61), np.full(3, np.nan)], 10 + ahead, 0.5),
        (-made.wave(96), -10 - ahead, 0.5),
        (1e9 + made.wave(96), 1e9 + 10 + ahead, 0.5),
        (1e-30 * made.wave(96), 1e-30 * (10 + ahead), 0.5e-30),
        (np.tile([0.0, 0, 0, 9, 0, 0, 0, 0], 5), np.resize([0.0, 0, 0, 9, 0, 0, 0, 0], HORIZON), 1e-4),
    ]
    found = forecast_of(model, problem_of(*(case[0] for case in cases)))[..., 0]
    for forecast, (_, expected, tolerance) in zip(found, cases, strict=True):
        np.testing.assert_allclose(forecast, expected, rtol=0, atol=tolerance)


@BOTH
def test_rows_unlike_those_fitted_give_no_wild_forecast(model):
    rng = np.random.default_rng(0)
    fit = model.fit(problem_of(*(growing(40, seed) * rng.lognormal(0, 0.1, 40) for seed in range(40))))
    later = [rng.normal(rng.choice([0, 100]), 30, 400) * (rng.random(400) > rng.random()) for _ in range(40)]
    problem = problem_of(*(np.r_[growing(40, seed), rows] for seed, rows in enumerate(later)))
    origins = (problem.panel.offsets[:-1, None] + np.arange(40, 440, 7)).ravel()
    assert np.abs(forecast_of(model, problem, fit, origins)).max() < 2000


def test_series_and_targets_are_independent_of_their_company_and_chunk(monkeypatch):
    pairs = [np.c_[growing(rows, rows), made.wave(rows, rows)] for rows in (30, 90, 12, 55)]
    alone = [[forecast_of(ETS(), problem_of(column))[0, :, 0] for column in pair.T] for pair in pairs]
    for values in (2**17, 200):
        monkeypatch.setattr(decomposition, "_CHUNK_VALUES", values)
        problem = problem_of(*(np.c_[pair, pair[:, 0]] for pair in pairs), targets=2)
        found = forecast_of(ETS(), problem, origins=problem.origins("test")[::-1])[::-1]
        np.testing.assert_allclose(found.transpose(0, 2, 1), alone, 1e-3)


def test_other_lengths_and_theta_compile_nothing_new():
    programs = [recursion._program(function, "cpu") for function in (recursion._search, recursion._trace)]
    forecast_of(ETS(), problem_of(growing(30)))
    before = [program._cache_size() for program in programs]
    forecast_of(ETS(), problem_of(growing(2000), growing(5)))
    forecast_of(Theta(), problem_of(growing(300)))
    assert [program._cache_size() for program in programs] == before
    assert all(before)


def test_a_bad_season_is_refused():
    with pytest.raises(InputError, match="season is -1"):
        ETS(season=-1).check(1)


def test_a_grid_fits_them_and_gives_their_forecasts_again(tmp_path):
    run = made.train(tmp_path, ("ets", "theta"))
    for lane in run.results.itertuples():
        assert lane.status == "converged"
        problem = run.problem(lane.dataset, lane.config_id)
        errors = run.forecast(lane.dataset, lane.config_id) - problem.truth(problem.origins("test"))
        assert np.abs(errors).mean() < 0.25


def beside_another_device():
    import jax

    values = growing()
    expected, seen, plain = forecast_of(ETS(), problem_of(values)), set(), recursion._program

    def watched(function, platform):
        def program(*arguments):
            result = plain(function, platform)(*arguments)
            seen.update(leaf.device.id for leaf in jax.tree.leaves(result))
            return result

        return program

    recursion._program = watched
    with jax.default_device(jax.devices("cpu")[1]), jax.enable_x64(True):
        np.testing.assert_array_equal(forecast_of(ETS(), problem_of(values)), expected)
    print(*seen)


@pytest.mark.slow
def test_they_run_on_the_device_that_the_caller_chose():
    assert child.call(beside_another_device, JAX_NUM_CPU_DEVICES="2").split() == ["1"]


def test_importing_them_needs_no_jax():
    code = "import sys, jaxcast.methods.smoothing as b; b.ETS().check(1); sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
