"""A first or last period that the rows cover only in part is not summed."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read


def ones(first, last, step="D", **columns):
    return pd.DataFrame({"time": pd.date_range(first, last, freq=step), "y": 1.0, **columns})


@pytest.mark.parametrize("how", ["sum", "count"])
@pytest.mark.parametrize(
    ("rows", "frequency", "first", "sums"),
    [
        (ones("2023-01-01", "2023-03-22"), "MS", "2023-01-01", [31, 28]),
        (ones("2023-01-02", "2023-04-29"), "ME", "2023-02-28", [28, 31]),
        (ones("2023-01-01", "2023-03-31"), "MS", "2023-01-01", [31, 28, 31]),
        (ones("2023-10-02", "2023-12-29", "B"), "MS", "2023-10-01", [22, 22, 21]),
        (ones("2023-10-02", "2023-12-28", "B"), "MS", "2023-10-01", [22, 22]),
        (ones("2024-01-04", "2024-01-24"), "W", "2024-01-08", [7, 7]),
        (ones("2024-01-01 01:00", "2024-01-04 00:00", "h"), "D", "2024-01-02", [24, 24]),
        (ones("2022-02-28", "2022-10-31", "ME"), "QS", "2022-04-01", [3, 3]),
        (pd.DataFrame({"step": range(2, 13), "y": 1.0}), "4steps", 4, [4, 4]),
    ],
    ids=range(9),
)
def test_only_whole_periods_are_summed(rows, frequency, first, sums, how, caplog):
    frame = read(rows, frequency=frequency, duplicates=how)
    assert str(frame["ds"][0]).startswith(str(first))
    assert frame["y"].tolist() == sums
    assert caplog.text.count("--unfinished keep") == (sum(sums) < len(rows))
    assert read(rows, frequency=frequency, duplicates=how, unfinished="keep")["y"].sum() == len(rows)


def test_a_mean_needs_no_whole_period():
    assert len(read(ones("2023-01-10", "2023-03-22"), frequency="MS", duplicates="mean")) == 3


def test_a_day_of_23_hours_is_whole():
    rows = ones("2023-03-25 00:00+01:00", "2023-03-26 22:00+01:00", "h")
    assert read(rows, frequency="D", duplicates="sum", timezone="Europe/Berlin")["y"].tolist() == [24, 23]


def test_a_holiday_at_the_edge_does_not_make_a_period_unfinished():
    rows = ones("2023-01-03", "2023-12-29", "B").drop(index=[9, 34, 104, 130, 174, 232])
    assert len(read(rows, frequency="MS", duplicates="sum")) == 12
    assert len(read(rows[:-4], frequency="MS", duplicates="sum")) == 11


def test_empty_cells_do_not_finish_a_period(caplog):
    rows = ones("2023-01-01", "2023-03-31", plan=2.0)
    rows.loc[[5, *range(80, 90)], "y"] = np.nan
    frame = read(rows, frequency="MS", duplicates="sum")
    np.testing.assert_array_equal(frame[["y", "plan"]], [[30, 62], [28, 56], [np.nan, 62]])
    assert "add nothing to the sums" in caplog.text


def test_each_series_has_its_own_edges(caplog):
    spans = {"late": "01-01 03-22", "new": "03-10 03-31", "shut": "01-01 02-10", "whole": "01-01 03-31"}
    rows = pd.concat(ones(*(f"2023-{day}" for day in span.split()), id=name) for name, span in spans.items())
    sums = read(rows, frequency="MS", duplicates="sum").groupby("unique_id")["y"].agg(list).to_dict()
    assert sums == {"late": [31, 28], "shut": [31, 10, 0], "whole": [31, 28, 31]}
    assert 'all of series "new"' in caplog.text


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("closing", "days"), [("18:00", 20), ("13:00", 19)])
def test_a_log_of_events_is_cut_where_it_falls_silent_early(closing, days, seed):
    rng = np.random.default_rng(seed)
    seconds = rng.integers(0, 20, 1500) * 86_400 + rng.integers(9 * 3600, 18 * 3600, 1500)
    log = pd.DataFrame({"time": pd.Timestamp("2024-01-01") + pd.to_timedelta(seconds, "s")})
    log["shop"] = rng.choice(["north", "south"], len(log))
    frame = read(log[log["time"] < f"2024-01-20 {closing}"], id="shop", frequency="D", duplicates="count")
    assert frame.groupby("unique_id").size().tolist() == [days, days]


@pytest.mark.parametrize(("last", "is_doubted"), [("2023-06-12", True), ("2023-06-30", False)])
def test_a_log_of_rare_events_keeps_its_last_period_and_warns_of_a_long_silence(last, is_doubted, caplog):
    rows = ones("2023-01-01", "2023-06-11").sample(30, random_state=0)
    frame = read(pd.concat([rows, ones(last, last)]), frequency="MS", duplicates="sum")
    assert frame["y"].sum() == 31
    assert ("too few to show whether the log ends there" in caplog.text) == is_doubted


def test_rows_that_cover_no_period_are_refused():
    with pytest.raises(InputError, match=r"no whole period.*--unfinished keep"):
        read(ones("2023-01-05", "2023-02-20"), frequency="MS", duplicates="sum")
