"""The step of stamps that are loose, or that change their pace."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read
from jaxcast.reading.frames import future_frame
from jaxcast.reading.reader import read_for


def frame_of(stamps, values=None):
    return pd.DataFrame({"time": stamps, "y": np.arange(len(stamps)) if values is None else values})


def with_a_new_pace(old, new, hours):
    """Energy at 400 an hour, for 60 days at one step and then for some hours at another."""
    change = pd.Timestamp("2024-05-31")
    before = pd.date_range("2024-04-01", change, freq=old, inclusive="left")
    after = pd.date_range(change, change + pd.Timedelta(hours=hours), freq=new, inclusive="left")
    amounts = [400 * (pd.Timedelta(step) / pd.Timedelta(hours=1)) for step in (old, new)]
    return frame_of(before.append(after), np.repeat(amounts, [len(before), len(after)]))


@pytest.mark.parametrize(
    ("old", "new", "hours"),
    [("60min", "15min", 2), ("60min", "15min", 12), ("60min", "15min", 120), ("15min", "60min", 12)],
)
def test_a_new_pace_in_the_newest_rows_is_asked_about_and_the_remedy_keeps_the_amounts(old, new, hours):
    source = with_a_new_pace(old, new, hours)
    message = (
        rf"changes from {old[:2]} min to {new[:2]} min .* 2024-05-31 00:00.*--frequency h --duplicates sum"
    )
    with pytest.raises(InputError, match=message):
        read(source)
    assert set(read(source, frequency="h", duplicates="sum", unfinished="keep")["y"]) == {400}


def test_one_series_of_a_fleet_is_named():
    steady = with_a_new_pace("60min", "60min", 12).assign(id="A")
    with pytest.raises(InputError, match='series "B" goes from'):
        read(pd.concat([steady, with_a_new_pace("60min", "15min", 12).assign(id="B")]))


@pytest.mark.parametrize("seed", range(20))
def test_rows_that_are_absent_at_random_are_no_new_pace(seed):
    rng = np.random.default_rng(seed)
    stamps = pd.date_range("2024-01-01", periods=300, freq="h")
    kept = stamps[rng.random(300) > rng.uniform(0, 0.4)]
    assert read(frame_of(kept)).attrs["frequency"] == "h"


@pytest.mark.parametrize("day", [1, 10, 23, 30])
@pytest.mark.parametrize("seed", range(5))
def test_stamps_that_wander_about_a_day_of_the_month_are_months(seed, day):
    rng = np.random.default_rng(seed)
    months = pd.date_range("2021-01-01", periods=48, freq="MS").delete(20)
    stamps = months + pd.to_timedelta(day - 1 + rng.integers(-5, 6, len(months)), "D")
    frame = read(frame_of(stamps))
    assert (len(frame), frame["y"].isna().sum()) == (48, 1)
    last = frame["ds"].iloc[-1]
    assert abs(last - stamps[-1]) < pd.Timedelta(days=10)
    ahead = future_frame(frame, 3)["ds"].dt.to_period("M")
    assert ahead.tolist() == [last.to_period("M") + step for step in (1, 2, 3)]


@pytest.mark.parametrize("first", ["2024-01-03", "2024-01-05"])
def test_and_about_a_day_of_the_week_are_weeks(first):
    weeks = pd.date_range(first, periods=60, freq="7D")
    stamps = weeks + pd.to_timedelta(np.random.default_rng(0).integers(-1, 2, 60), "D")
    assert read(frame_of(stamps))["ds"].tolist() == weeks.tolist()


def test_two_newer_bills_are_months_to_a_monthly_model():
    bills = frame_of(pd.to_datetime(["2024-11-20", "2024-12-19"]))
    assert read(bills).attrs["frequency"] == "29D"
    assert read_for(bills, None, (), "M23").attrs["frequency"].startswith("M")


def test_a_fortnight_with_a_holiday_is_no_week():
    stamps = pd.date_range("2024-01-05", periods=12, freq="14D")
    shifted = stamps - pd.to_timedelta(np.arange(12) % 2, "D")
    assert read(frame_of(shifted.where(np.arange(12) != 4, stamps + pd.Timedelta(days=1))))["y"].notna().all()


def test_four_weeks_are_no_month():
    assert (
        read(frame_of(pd.date_range("2024-01-01", periods=4, freq="28D").delete(2))).attrs["frequency"]
        == "4W"
    )


def test_where_nearly_all_steps_would_be_empty_the_reader_asks():
    days = np.cumsum(np.random.default_rng(0).integers(3, 40, 60))
    source = frame_of(pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D"))
    with pytest.raises(InputError, match=r"9\d% of the steps would have no row"):
        read(source)
    assert len(read(source, gaps="zero")) == np.ptp(days) + 1


def test_a_short_season_of_each_year_is_still_read():
    days = pd.date_range("2019-01-01", "2024-12-31")
    assert len(read(frame_of(days[(days.month == 12) & (days.day < 20)])).dropna()) == 6 * 19
