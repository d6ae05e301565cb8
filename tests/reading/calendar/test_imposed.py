"""A frequency that the user gives."""

import pandas as pd
import pytest

from jaxcast import InputError, read
from jaxcast.reading.frequency import Frequency
from tests.reading.made import frame_of


@pytest.mark.parametrize(
    ("first", "step", "given", "moved"),
    [
        ("2006-01-01", "QS", "QE", "2006-03-31"),
        ("2006-03-31", "QE", "QS", "2006-01-01"),
        ("2006-02-01", "QS-FEB", "QE", "2006-04-30"),
        ("2006-03-01", "QS-MAR", "QE", "2006-03-31"),
        ("2006-01-01", "YS", "YE", "2006-12-31"),
        ("2006-06-30", "YE-JUN", "YS", "2005-07-01"),
        ("2006-01-01", "MS", "ME", "2006-01-31"),
    ],
)
def test_a_stamp_stays_in_its_period(first, step, given, moved):
    frame = read(frame_of(pd.date_range(first, periods=9, freq=step)), frequency=given)
    assert frame["ds"][0] == pd.Timestamp(moved)
    assert frame["y"].tolist() == list(range(9))


@pytest.mark.parametrize(("step", "given", "weekday"), [("7D", "2W", 3), ("D", "W", 0)])
def test_weeks_begin_on_the_data_s_weekday_or_on_monday(step, given, weekday):
    rows = frame_of(pd.date_range("2024-01-04", periods=30, freq=step))
    frame = read(rows, frequency=given, duplicates="sum", unfinished="keep")
    assert set(frame["ds"].dt.day_of_week) == {weekday}
    assert frame["y"].sum() == sum(range(30))


def test_events_fall_in_the_open_slot_that_they_follow():
    log = frame_of(
        pd.to_datetime(["2024-01-05 09:10", "2024-01-05 10:55", "2024-01-05 10:56", "2024-01-08 10:30"])
    )
    frame = read(log, frequency="mon-fri 9:00,10:00", duplicates="count")
    assert frame["ds"].dt.strftime("%a %H").tolist() == ["Fri 09", "Fri 10", "Mon 09", "Mon 10"]
    assert frame["y"].tolist() == [1, 2, 0, 1]
    assert read(log, frequency="Mon-Sat", duplicates="count")["y"].tolist() == [3, 0, 1]
    with pytest.raises(InputError, match="2024-01-05 09:10:00 is in no open slot"):
        read(log, frequency="Mon-Thu", duplicates="count")


@pytest.mark.parametrize(
    ("typed", "stored"),
    [
        ("Mon-Fri", "B"),
        ("Mon-Sun", "D"),
        ("Sun-Thu", "Mon-Thu,Sun"),
        ("00:00-23:00/h", "h"),
        ("Nov-Feb", "MS Jan,Feb,Nov,Dec"),
        ("22:00-01:00/h", "00:00,01:00,22:00,23:00"),
        ("D,6D from 2024-01-06", "Sat,Sun"),
        ("2h,3h from 2000-01-01 01:00", "2h,3h from 2000-01-01 01:00"),
    ],
)
def test_equal_calendars_have_one_text(typed, stored):
    assert str(Frequency.parse(typed)) == stored
    assert Frequency.parse(typed) == Frequency.parse(stored)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "Mon-Xyz",
        "M28,E",
        "M0,5",
        "25:00",
        "09:00-17:00",
        "00:00-23:00/us",
        "MS Mon",
        "5W from Sat>=1",
        "D from 2024-13-01",
    ],
)
def test_text_that_is_no_calendar(text):
    with pytest.raises(InputError, match="is unknown"):
        Frequency.parse(text)
