"""Times of day across the columns."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read
from jaxcast.reading.reader import read_for

HOURS = pd.date_range("2000", periods=24, freq="h")
HALVES = pd.date_range("2000-01-01 00:30", periods=48, freq="30min")


def days_across(names, values=None, dates=("2023-01-30", "2023-01-31", "2023-02-01")):
    if values is None:
        values = np.arange(len(dates) * len(names)) + 0.5
    return pd.DataFrame(np.reshape(values, (len(dates), -1)), pd.Index(dates, name="date"), list(names))


@pytest.mark.parametrize(
    ("names", "first", "step"),
    [
        (HOURS.strftime("%H:%M"), "00:00", "h"),
        (HOURS.strftime("%I:%M %p"), "00:00", "h"),
        ([f"{hour:02}:00-{hour + 1:02}:00" for hour in range(24)], "00:00", "h"),
        ([f"{hour}:00" for hour in range(1, 25)], "01:00", "h"),
        (HALVES.strftime("%H:%M"), "00:30", "30min"),
        (np.roll(HOURS.strftime("%H:%M:%S"), -6), "06:00", "h"),
        ([f"HE{hour:02}" for hour in range(1, 25)], "00:00", "h"),
        ([f"hour_{hour}" for hour in range(24)], "00:00", "h"),
        ([str(number) for number in range(1, 49)], "00:00", "30min"),
    ],
    ids=range(9),
)
def test_a_row_a_day_is_one_series(names, first, step, saved, caplog):
    table = days_across(names)
    path = saved(table.assign(Total=table.sum(axis=1)).to_csv())
    frame = read(path)
    assert list(frame["ds"]) == list(pd.date_range(f"2023-01-30 {first}", periods=table.size, freq=step))
    assert frame["y"].tolist() == table.to_numpy().ravel().tolist()
    assert caplog.text.count("--layout long") == 1
    assert read(path, layout="long").shape == (3, len(names) + 3)


def test_meters_units_an_unfinished_day_and_dates_either_way_round(saved):
    cells = [f"{number} kWh" for number in range(1, 68)] + [""] * 5
    table = days_across(HOURS.strftime("%H:%M"), cells, ("01/02/2023", "02/02/2023", "03/02/2023"))
    frame = read(saved(pd.concat({"M1": table, "M2": table}, names=["meter"]).to_csv()))
    assert frame["unique_id"].tolist() == ["M1"] * 67 + ["M2"] * 67
    assert frame["ds"].max() == pd.Timestamp("2023-02-03 18:00")
    assert frame.attrs == {"frequency": "h", "units": {"y": "kWh"}}


def test_an_empty_cell_for_the_skipped_hour():
    table = days_across(HOURS.strftime("%H:%M"), dates=("2023-03-25", "2023-03-26"))
    table.iloc[1, 2] = np.nan
    frame = read(table, timezone="Europe/Berlin")
    assert frame["y"].tolist() == table.stack().dropna().tolist()


def test_numbered_sensors_and_chosen_columns_stay_channels(caplog):
    caplog.set_level("INFO", "jaxcast")
    sensors = days_across([*map(str, range(24))], np.random.default_rng(0).uniform(size=72))
    assert read(sensors).shape == (3, 26)
    assert "--layout days" in caplog.text
    assert read(sensors, layout="days").shape == (72, 3)
    assert read_for(days_across(HOURS.strftime("%H:%M")), "08:00").shape == (3, 26)
    with pytest.raises(InputError, match="a row a day needs"):
        read(days_across(["a", "b"]), layout="days")
