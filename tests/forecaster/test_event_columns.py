"""In a column that is filled in only when something happens, an empty cell means no event."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError
from tests.forecaster.tables import daily, noise, numbers

ROWS = 300
IS_SALE = np.random.default_rng(0).random(ROWS + 21) < 0.12
IS_SALE[ROWS:] = False
IS_SALE[ROWS + 3] = True


def sales(rows, mark, otherwise=None):
    """With a week to come. A sale adds 60 to the usual 80."""
    steps = rows + 7
    values = 80 + 60 * IS_SALE[:steps] + noise(steps)
    values[rows:] = np.nan
    return daily(values, event=pd.Series([mark if is_sale else otherwise for is_sale in IS_SALE[:steps]]))


@pytest.mark.parametrize(("mark", "written_out"), [("sale", "none"), ("x", "-x"), (1, 0), (25.5, 0)])
def test_empty_cells_give_the_forecast_of_a_column_that_is_written_out(mark, written_out):
    blank, full = (
        Forecaster("linear", horizon=7).fit(sales(ROWS, mark, otherwise), "y", future="event").predict()
        for otherwise in (None, written_out)
    )
    np.testing.assert_allclose(numbers(blank), numbers(full), rtol=1e-6)
    np.testing.assert_allclose(blank["forecast"], [80, 80, 80, 140, 80, 80, 80], atol=2)


@pytest.mark.parametrize("mark", ["sale", 1])
def test_a_saved_model_takes_an_export_with_no_event_at_all(mark, tmp_path):
    Forecaster("linear", horizon=7).fit(sales(ROWS, mark), "y", future="event").save(tmp_path / "model")
    sales(ROWS + 14, mark)[ROWS + 4 :].to_csv(tmp_path / "newer.csv", index=False)
    loaded = Forecaster.load(tmp_path / "model")
    np.testing.assert_allclose(loaded.predict(tmp_path / "newer.csv")["forecast"], 80, atol=3)


@pytest.mark.parametrize("kind", ["a few gaps", "rare readings"])
def test_other_empty_cells_are_still_missing(kind):
    columns = {
        "a few gaps": pd.Series(np.where(IS_SALE, "rain", "sun")).mask(np.arange(len(IS_SALE)) == ROWS + 2),
        "rare readings": pd.Series(noise(len(IS_SALE))).where(np.arange(len(IS_SALE)) % 3 == 0),
    }
    frame = sales(ROWS, 1).assign(event=columns[kind])
    with pytest.raises(InputError, match='no value of the future covariate "event"'):
        Forecaster("linear", horizon=7).fit(frame, "y", future="event").predict()
