"""A model saved in format 3 opens, and forecasts as it did then. Never write these files again.

It is a blend that was fitted on two made daily series of percentages. They have holidays and bursts, and one
ends in empty rows.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from jaxcast import Forecaster

HERE = Path(__file__).parent


def series(name, days, size):
    steps = np.arange(days)
    stamps = pd.date_range("2022-01-03", periods=days)
    y = size * (4 + steps % 7 / 3 + np.sin(steps / 50) + np.sin(steps * steps % 97) / 2)
    y[(stamps.month == 12) & (stamps.day == 25)] /= 2
    if name == "bursts":
        y[np.random.default_rng(0).random(days) < 0.06] = 95
    cells = [f"{value:.2f}%" for value in y]
    if name == "silent":
        cells[-4:] = [""] * 4
    return pd.DataFrame({"unique_id": name, "ds": stamps, "y": cells})


def forecasts(forecaster):
    asked = {"above": 80, "mean": True, "total": True, "quantiles": [0.3]}
    parts = [forecaster.predict(**asked), forecaster.predict(series("new", 140, 14), **asked)]
    return pd.concat([part.astype({"ds": str}) for part in parts], ignore_index=True)


def test_it_gives_the_recorded_forecasts():
    recorded = pd.read_csv(HERE / "model_v3.csv")
    result = forecasts(Forecaster.load(HERE / "model_v3"))
    pd.testing.assert_frame_equal(result, recorded, check_dtype=False, rtol=1e-3, atol=0.005)


def test_it_keeps_its_unit_and_knows_which_sensor_was_silent():
    forecaster = Forecaster.load(HERE / "model_v3")
    assert forecaster.predict().attrs["units"] == {"y": "%"}
    answers = forecaster.risks(above=99, max=100).set_index("unique_id")
    assert "4 readings are missing" in answers.loc["silent", "reason"]
