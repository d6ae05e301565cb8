import numpy as np
import pytest
from scipy.stats import norm

from jaxcast import Forecaster
from jaxcast.forecaster.predict.windows import adapt
from jaxcast.methods.network_quantiles import interpolated
from tests.forecaster.tables import daily, noise

LEVELS = [0.025, 0.1, 0.5, 0.9]


def test_interpolation_is_exact_for_a_normal_distribution_with_a_spread_for_each_side():
    def quantiles(levels):
        scores = norm.ppf(levels)
        return 7 + np.where(scores < 0, 1, 3) * scores

    known, wanted = [0.1, 0.5, 0.9], [0.01, 0.1, 0.3, 0.5, 0.75, 0.999]
    np.testing.assert_allclose(interpolated(quantiles(known), known, wanted), quantiles(wanted))


def own_quantiles(model, **settings):
    """The quantiles and the forecasts from late origins, for noise of deviation 10 around 1,000."""
    fitted = Forecaster(model, horizon=2, **settings).fit(daily(1000 + 10 * noise(600)))._fitted
    history, view, members, _ = adapt(fitted, None)
    origins = history.ends[0] - np.arange(40)
    return members[0].quantiles(view, origins, LEVELS), members[0].forecast(view, origins)


def test_a_method_has_no_quantiles_by_default():
    assert own_quantiles("linear")[0] is None


@pytest.mark.slow
@pytest.mark.parametrize("model", ["deepar", "tft"])
def test_a_network_gives_the_quantiles_of_the_noise_in_original_units(model):
    quantiles, forecast = own_quantiles(model, window=8, units=8, anchor="none", budget=0.2)
    assert quantiles.shape == (40, 2, 1, 4)
    np.testing.assert_allclose(quantiles.mean(axis=(0, 1, 2)), 1000 + 10 * norm.ppf(LEVELS), atol=4)
    np.testing.assert_allclose(quantiles[..., 2], forecast, atol=3)
