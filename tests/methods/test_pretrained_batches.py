"""Forecasts for many windows, on a tiny model with random weights."""

import numpy as np
import pytest

from jaxcast import InputError
from jaxcast.methods import pretrained_batches as batching
from jaxcast.models import Chronos2, load_chronos2
from tests import made_weights
from tests.models.chronos2 import plain

HORIZON = 5


@pytest.fixture(scope="module")
def forecast(tiny_weights):
    model, variables = load_chronos2(HORIZON, weights=tiny_weights)

    def forecast(histories):
        lengths = np.array([len(history) for history in histories])
        found = np.zeros((len(histories), 21, HORIZON))
        batches = batching.forecast_windows(model, variables, lengths, lambda i: with_horizon(histories[i]))
        for numbers, quantiles in batches:
            found[numbers] = quantiles[..., 0]
        return found

    return forecast


def with_horizon(history):
    return np.concatenate([history, np.full(HORIZON, np.nan)])[:, None]


@pytest.mark.slow
def test_a_forecast_does_not_depend_on_what_shares_its_batch(forecast, monkeypatch):
    monkeypatch.setattr(batching, "FOLD_TOKENS", 100)
    random = np.random.default_rng(0)
    histories = [random.normal(size=rows) * 10.0 ** random.integers(-30, 30) for rows in range(2, 120)]
    random.shuffle(histories)
    found = forecast(histories)
    for number in range(0, len(histories), 13):
        history = histories[number]
        alone = plain.quantiles(made_weights.tensors(), with_horizon(history), len(history))[..., 0]
        np.testing.assert_allclose(found[number], np.sort(alone, axis=0), rtol=0, atol=1e-4 * history.std())


def test_large_flat_and_empty_series(forecast):
    history = np.random.default_rng(0).normal(size=40)
    small, large, flat, empty = forecast([history, history + 1e9, np.full(40, 1e9 + 0.1), history * np.nan])
    np.testing.assert_allclose(large - 1e9, small, atol=1e-4)
    np.testing.assert_allclose(flat - 1e9, 0.1, atol=1e-3)
    assert np.isnan(empty).all()


@pytest.mark.parametrize("seed", range(5))
def test_batches_hold_each_window_once_and_stay_within_their_tokens(seed):
    random = np.random.default_rng(seed)
    lengths = random.integers(1, random.choice([100, 2000]), size=random.choice([3, 20_000]))
    series = int(random.integers(1, 4))
    batches = list(batching.plan_batches(Chronos2(horizon=18), lengths, series))
    assert sorted(np.concatenate([batch.windows for batch in batches])) == list(range(len(lengths)))
    for batch in batches:
        assert lengths[batch.windows].max() <= 16 * batch.patches
        assert len(batch.windows) <= batch.size
        assert batch.size * series * (batch.patches + 3) <= batching.CPU_BATCH_TOKENS


def test_a_shorter_shape_is_compiled_only_for_many_windows():
    def shapes(short):
        lengths = np.array([160] * 50 + [16] * short)
        return {(batch.size, batch.patches) for batch in batching.plan_batches(Chronos2(18), lengths, 1)}

    assert len(shapes(short=50)) == 1
    assert len(shapes(short=500)) == 2


def test_a_group_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"300 columns.*shorter context, or at most 63 columns"):
        list(batching.plan_batches(Chronos2(horizon=18), np.array([8192]), 300))
