"""Values that are written only when they change."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read
from tests.reading.following import spelled_out

HISTORY = """entity_id,state,last_changed
sensor.hall,20,2024-03-01T00:30:00.000Z
sensor.hall,22,2024-03-01T01:15:00.000Z
sensor.hall,unavailable,2024-03-01T04:30:00.000Z
sensor.hall,unknown,2024-03-01T05:07:13.250Z
sensor.hall,18,2024-03-01T06:20:00.000Z
sensor.hall,24,2024-03-01T06:50:00.000Z
"""


@pytest.mark.parametrize(
    ("how", "values"),
    [
        (None, [20, 21.5, 22, 22, 22, np.nan, 19.5]),
        ("first", [20, 20, 22, 22, 22, np.nan, 18]),
        ("last", [20, 22, 22, 22, 22, np.nan, 24]),
    ],
)
def test_each_value_holds_until_the_next(how, values, saved, caplog):
    frame = read(saved(HISTORY), frequency="h", gaps="hold", duplicates=how)
    assert list(frame["ds"]) == list(pd.date_range("2024-03-01", periods=7, freq="h", tz="UTC"))
    np.testing.assert_array_equal(frame["state"], values)
    assert "from 2024-03-01 01:15:00+00:00 through the step 2024-03-01 04:00" in caplog.text


def test_one_message_gives_all_that_is_needed(saved):
    with pytest.raises(InputError, match="when they change") as caught:
        read(saved(HISTORY))
    options = spelled_out(str(caught.value))[0]
    assert options["gaps"] == "hold"
    assert read(saved(HISTORY), **options)["state"].iloc[0] == 20
    with pytest.raises(InputError, match="have no sum"):
        read(saved(HISTORY), gaps="hold", duplicates="sum")


@pytest.mark.parametrize(
    ("frequency", "rule", "zone"),
    [
        ("h", "h", None),
        ("D", "D", "Europe/Berlin"),
        ("ME", "ME", None),
        ("W", "W-MON", None),
        ("B", "D", None),
    ],
)
def test_against_a_value_for_every_minute(frequency, rule, zone):
    rng = np.random.default_rng(1)
    minutes = pd.date_range("2024-03-04", "2024-06-30 23:59", freq="min", tz=zone)
    open_minutes = minutes[minutes.day_of_week < 5] if frequency == "B" else minutes
    logs = {}
    for name in "ab":
        changes = open_minutes[np.sort(rng.choice(len(open_minutes), 150, replace=False))]
        logs[name] = pd.Series(1e9 + rng.integers(0, 9, 150), changes, float)
    rows = pd.concat(logs, names=["sensor", "time"]).rename("y").reset_index().sample(frac=1, random_state=0)
    frame = read(rows, frequency=frequency, gaps="hold", timezone=zone)
    assert frame.groupby("unique_id")["ds"].max().nunique() == 1
    edges = {"closed": "left", "label": "left"} if frequency == "W" else {}
    for name, own in frame.groupby("unique_id"):
        means = (logs[name] - 1e9).reindex(minutes).ffill().resample(rule, **edges).mean()
        np.testing.assert_allclose(own["y"] - 1e9, means[own["ds"]], atol=1e-6)


def test_rows_on_the_grid_are_only_carried_forward():
    months = pd.to_datetime(["2024-01-31", "2024-02-29", "2024-05-31", "2024-06-30"])
    for options in ({}, {"frequency": "ME"}):
        frame = read(pd.DataFrame({"date": months, "y": [0.1, 0.2, 0.3, 0.4]}), gaps="hold", **options)
        assert frame["y"].tolist() == [0.1, 0.2, 0.2, 0.2, 0.3, 0.4]
    assert read({"step": [1, 2, 5], "y": [7, 8, 9]}, gaps="hold")["y"].tolist() == [7, 8, 8, 8, 9]
