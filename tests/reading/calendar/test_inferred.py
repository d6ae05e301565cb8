"""Calendars of open slots: found, continued, stored, and not shaken by a few rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from jaxcast import InputError, read
from jaxcast.data.calendar import calendar_features
from jaxcast.reading.frames import future_frame, to_panel
from jaxcast.reading.frequency import Frequency, next_stamps
from jaxcast.reading.reader import read_for
from tests.reading.made import frame_of

DAYS = pd.date_range("2011-01-01", "2030-12-31")
HOURS = pd.date_range("2024-01-01", periods=24 * 7 * 12, freq="h")
WORKING = HOURS[(HOURS.day_of_week < 5) & (HOURS.hour >= 9) & (HOURS.hour <= 16)]
SIX_DAYS = DAYS[DAYS.day_of_week < 6][:200]


def weeks_apart(start, weeks):
    return pd.Timestamp(start) + pd.to_timedelta(7 * np.cumsum(weeks), "D")


def retail_periods():
    """The ends of 4-5-4 periods, in years that end on the Saturday nearest to the end of January."""
    year = pd.offsets.FY5253(weekday=5, startingMonth=1, variation="nearest")
    ends = pd.date_range("2009", "2032", freq=year)
    return ends.append([weeks_apart(end, [4, 5, 4] * 3 + [4, 5]) for end in ends[:-1]]).sort_values()


def market():
    times = pd.date_range("2024-02-19", "2024-04-20", freq="30min")
    times = times[times.day_of_week < 5]
    return times[times.indexer_between_time("09:30", "15:30")].tz_localize("America/New_York")


CALENDARS = {
    "Mon-Fri 09:00-16:00/h": (WORKING, 8),
    "Mon-Fri 09:00-16:00/h; Sat 10:00,11:00": (
        WORKING.union(HOURS[(HOURS.day_of_week == 5) & HOURS.hour.isin([10, 11])]),
        42,
    ),
    "Mon-Fri 09:30-15:30/30min": (market(), 13),
    "08:00,13:00,20:00": (HOURS[HOURS.hour.isin([8, 13, 20])], 3),
    "Mon-Sat": (SIX_DAYS, 6),
    "Mon-Thu,Sun": (DAYS[~DAYS.day_of_week.isin([4, 5])][:80] + pd.Timedelta(hours=17), 5),
    "M1,15": (DAYS[DAYS.day.isin([1, 15])][:90], 24),
    "M10,20,E": (DAYS[DAYS.day.isin([10, 20]) | DAYS.is_month_end][:90], 36),
    "M15,30": (DAYS[DAYS.day.isin([15, 30]) | (DAYS.is_month_end & (DAYS.month == 2))][:90], 24),
    "ME May-Sep": (DAYS[DAYS.is_month_end & DAYS.month.isin(range(5, 10))][:40], 5),
    "Fri>=15": (pd.date_range("2015", periods=60, freq="WOM-3FRI"), 12),
    "2W,2W from Tue>=8": (DAYS[(DAYS.day_of_week == 1) & ((DAYS.day - 1) // 7).isin([1, 3])][:90], 24),
    "Thu>=-7": (pd.date_range("2015", periods=60, freq="LWOM-THU"), 12),
    "4W,4W,5W from 2000-01-01": (weeks_apart("2000-01-01", [4, 4, 5] * 16), 12),
    "4W,5W,4W,4W,5W,4W,4W,5W,4W,4W,5W,4W from Sat>=Feb-4": (retail_periods(), 12),
    "D,D,D,5D from 2000-01-01": (pd.date_range("2000", periods=160)[np.arange(160) % 8 < 4], 4),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_a_calendar_is_found_continued_and_stored(name):
    stamps, season = CALENDARS[name]
    seen = 2 * len(stamps) // 3
    source = frame_of(stamps[:seen].delete(7))
    frame = read(source)
    assert frame.attrs["frequency"] == name == str(Frequency.parse(name))
    assert list(frame["ds"]) == list(stamps[:seen])
    assert np.flatnonzero(frame["y"].isna()).tolist() == [7]
    assert list(future_frame(frame, len(stamps) - seen)["ds"]) == list(stamps[seen:])
    assert to_panel(frame).season == season
    pd.testing.assert_frame_equal(read(source, frequency=name), frame)
    assert read_for(frame_of(stamps[seen : seen + 2]), None, (), name).attrs["frequency"] == name


@st.composite
def open_slots(draw):
    """Ten cycles or more of some calendar, made by masking a plain range of stamps."""

    def some(choices, least=2):
        return list(
            draw(st.sets(st.sampled_from(choices), min_size=least, max_size=min(len(choices), 7) - 1))
        )

    start = pd.Timestamp("1965") + pd.Timedelta(days=draw(st.integers(0, 25_000)))
    days, hours = pd.date_range(start, periods=1100), pd.date_range(start, periods=24 * 7 * 12, freq="h")
    months = pd.date_range(start, periods=150, freq=draw(st.sampled_from(["MS", "ME", "BME"])))
    kind = draw(st.sampled_from(["weekdays", "hours", "week's hours", "dates", "months", "rota", "periods"]))
    if kind == "weekdays":
        return days[days.day_of_week.isin(some(range(7)))][:120]
    if kind == "hours":
        return hours[hours.day_of_week.isin(some(range(7), 1)) & hours.hour.isin(some(range(24)))]
    if kind == "week's hours":
        return hours[(24 * hours.day_of_week + hours.hour).isin(some(range(168)))]
    if kind == "dates":
        return days[days.day.isin(some(range(1, 28))) | (days.is_month_end & draw(st.booleans()))]
    if kind == "months":
        return months[months.month.isin(some(range(1, 13)))]
    if kind == "rota":
        length = draw(st.integers(3, 21))
        return days[np.isin(np.arange(len(days)) % length, some(range(length)))][:150]
    return weeks_apart(start, draw(st.permutations([4, 4, 5])) * 16)


@pytest.mark.slow
@settings(max_examples=60, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(open_slots(), st.integers(1, 2))
def test_any_calendar_comes_back_and_continues(stamps, count):
    seen = 3 * len(stamps) // 4
    rows = pd.concat([frame_of(stamps[i:seen]).assign(id=f"s{i}") for i in range(count)])
    frame = read(rows.sample(frac=1, random_state=0))
    assert list(frame["ds"]) == list(rows["when"])
    assert list(frame["y"]) == list(rows["y"])
    assert list(next_stamps(frame["ds"][-1:], frame.attrs["frequency"], len(stamps) - seen)) == list(
        stamps[seen:]
    )


def test_random_gaps_are_no_calendar():
    rng = np.random.default_rng(0)
    for step, count in [("D", 40), ("D", 400), ("h", 100), ("h", 900), ("MS", 60)] * 6:
        stamps = pd.date_range("2020", periods=count, freq=step)
        frame = frame_of(stamps[rng.random(count) > rng.uniform(0.05, 0.3)])
        result = read(frame)
        assert (result.attrs["frequency"], result["y"].count()) == (step, len(frame))


def test_calendar_inputs_are_those_of_the_true_stamps():
    hour, weekday = calendar_features(to_panel(frame_of(WORKING)).times)[:, :2].T + 0.5
    np.testing.assert_allclose([23 * hour, 6 * weekday], [WORKING.hour, WORKING.day_of_week], atol=1e-5)


@pytest.mark.parametrize(
    ("stamps", "stray", "name", "given"),
    [
        (pd.bdate_range("2023", periods=100), "2023-03-04", "B", None),
        (pd.bdate_range("2023", periods=100), "2023-03-04", "B", "B"),
        (WORKING, "2024-01-17 19:05", "Mon-Fri 09:00-16:00/h", None),
        (HOURS, "2024-01-17 19:25", "h", None),
        (pd.date_range("2020", periods=40, freq="ME"), "2023-05-12", "ME", None),
        (pd.date_range("2020", periods=20, freq="QS"), "2023-05-12", "QS", None),
    ],
)
def test_a_stray_row_is_left_out_with_a_warning(stamps, stray, name, given, caplog):
    frame = read(frame_of(stamps.append(pd.DatetimeIndex([stray]))), frequency=given)
    assert (frame.attrs["frequency"], list(frame["ds"])) == (name, list(stamps))
    assert frame["y"].tolist() == list(range(len(stamps)))
    assert "left out 1 stray rows" in caplog.text
    assert stray in caplog.text


def test_a_day_that_is_often_or_newly_open_is_no_stray():
    weekdays, saturdays = (pd.date_range("2022", "2024", freq=step) for step in ("B", "W-SAT"))
    for extra in (saturdays[np.random.default_rng(0).random(len(saturdays)) < 0.3], saturdays[-3:]):
        frame = read(frame_of(weekdays.union(extra)))
        assert (frame.attrs["frequency"], frame["y"].count()) == ("Mon-Sat", len(weekdays) + len(extra))
    with pytest.raises(InputError, match="2022-01-01 00:00:00 is on a weekend"):
        read(frame_of(weekdays.union(saturdays)), frequency="B")


def test_a_change_of_habit_or_a_season_is_no_odd_cycle():
    weeks = pd.date_range("2015", "2023", freq="W")
    changed = pd.bdate_range("2020", "2023").union(pd.date_range("2023", periods=30))
    for stamps, name in ((changed, "D"), (weeks[weeks.month.isin([5, 6, 7, 8])], "W")):
        frame = read(frame_of(stamps))
        assert (frame.attrs["frequency"], frame["y"].count()) == (name, len(stamps))


def test_each_of_many_series_may_have_a_stray():
    days = pd.bdate_range("2024", periods=60)
    shops = [days.union([days[4 + 5 * (i % 11)] + pd.Timedelta(days=1)]) for i in range(22)]
    frame = read(pd.concat(frame_of(stamps).assign(id=f"s{i}") for i, stamps in enumerate(shops)))
    assert (frame.attrs["frequency"], len(frame)) == ("B", 22 * 60)


@pytest.mark.parametrize("given", [None, "W"])
def test_weeks_shifted_by_holidays_keep_their_weekday(given, caplog):
    thursdays = pd.date_range("2022-01-06", "2023-12-28", freq="7D")
    shifts = np.zeros(len(thursdays))
    shifts[[0, 46, 98, -1]] = -1, -1, 1, 1
    frame = read(frame_of(thursdays + pd.to_timedelta(shifts, "D")), frequency=given)
    assert list(frame["ds"]) == list(thursdays)
    assert frame["y"].tolist() == list(range(len(thursdays)))
    assert "moved 4 stamps" in caplog.text


def test_pay_days_that_avoid_weekends():
    due = DAYS[(DAYS.day == 15) | DAYS.is_month_end][:96]
    frame = read(frame_of([pd.offsets.BDay().rollback(day) for day in due]))
    assert (frame.attrs["frequency"], list(frame["ds"])) == ("M15,E", list(due))


def test_a_straying_clock_within_opening_hours():
    late = pd.to_timedelta(np.random.default_rng(0).integers(-20, 20, len(WORKING)), "s")
    assert list(read(frame_of(WORKING + late))["ds"]) == list(WORKING)


def test_series_with_their_own_phases_share_no_calendar():
    weeks = [pd.date_range(start, periods=30, freq="7D").delete(5) for start in ("2024-01-01", "2024-01-04")]
    frame = read(pd.concat(frame_of(stamps).assign(id=f"s{i}") for i, stamps in enumerate(weeks)))
    assert (frame.attrs["frequency"], len(frame)) == ("W", 60)


def test_hours_that_a_clock_change_skips_are_no_slots():
    hours = pd.date_range("2024-03-01", "2024-04-30", freq="h", tz="Europe/Madrid")
    frame = read(frame_of(hours[hours.hour < 20]))
    assert frame.attrs["frequency"] == "h"
    assert frame["ds"].is_unique


def test_history_is_read_as_its_model_was_fitted():
    source = frame_of(SIX_DAYS)
    for history in (source, read(source)):
        pd.testing.assert_frame_equal(read_for(history, None, (), "D"), read(source, frequency="D"))
    weekend = read(frame_of(WORKING[24:48]))
    assert list(read_for(weekend, None, (), "Mon-Fri 09:00-16:00/h")["ds"]) == list(WORKING[24:48])
    assert read_for(frame_of(DAYS[:60]), None, (), "Mon-Sat").attrs["frequency"] == "D"


def test_a_long_file_is_not_judged_by_its_beginning():
    days = DAYS[DAYS.day_of_week < 6][:2400]
    assert read(frame_of(days)).attrs["frequency"] == "Mon-Sat"
    assert np.flatnonzero(read(frame_of(days.delete(2300)))["y"].isna()).tolist() == [2300]
