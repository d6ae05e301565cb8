"""A model saved in format 4 opens, and answers as it did then. Never write these files again.

It was fitted on two made daily series with a future covariate, whose largest value lies before the rows that
the model keeps. The last reading of "stray" came between two steps.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxcast import Forecaster

HERE = Path(__file__).parent


def series(name, days, planned):
    """With a week of rows to come, in which the load is `planned`."""
    steps = np.arange(days + 7)
    load = 10 + np.sin(steps / 3) + 4 * (steps == 20)
    load[days:] = planned
    y = 2 * load + steps % 7 + np.sin(steps * steps % 97) / 2
    y[days:] = np.nan
    stamps = pd.date_range("2022-01-03", periods=days + 7, tz="Europe/Madrid")
    return pd.DataFrame({"unique_id": name, "ds": stamps, "y": y.round(2), "load": load.round(2)})


def fitted_rows():
    stray = pd.DataFrame(
        {"unique_id": "stray", "ds": [pd.Timestamp("2022-10-29 15:10", tz="Europe/Madrid")], "y": 99.0}
    )
    return pd.concat([series("plain", 300, 13), series("stray", 300, 10), stray])


def forecasts(forecaster):
    parts = [forecaster.predict(), forecaster.predict(series("plain", 320, 30))]
    return pd.concat([part.astype({"ds": str}) for part in parts], ignore_index=True)


def test_it_gives_the_recorded_forecasts():
    recorded = pd.read_csv(HERE / "model_v4.csv")
    result = forecasts(Forecaster.load(HERE / "model_v4"))
    pd.testing.assert_frame_equal(result, recorded, check_dtype=False, rtol=1e-3, atol=0.005)


def test_it_keeps_its_ranges_and_the_reading_between_two_steps():
    answers = Forecaster.load(HERE / "model_v4").risks(above=90).set_index("unique_id")
    assert answers["status"].to_dict() == {"stray": "past the limit", "plain": "not at risk"}
    assert answers.loc["stray", "latest_at"] == fitted_rows()["ds"].iloc[-1]
