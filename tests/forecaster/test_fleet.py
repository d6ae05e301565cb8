"""Limits that differ by series, a fleet's table of answers, its page and plots, and a backtest's events."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, InputError
from tests.forecaster.tables import noise, several
from tests.forecaster.transformers import FITTED, fleet, hour, oil

NAMES = ["calm", "near", "<b>x</b>", "gone", "soon", "over", "=1+1", "late"]
STATUSES = ["past the limit", "at risk", "at risk", "cannot tell", "cannot tell", *["not at risk"] * 3]
BY_URGENCY = ["over", "soon", "<b>x</b>", "gone", "late", "near", "=1+1", "calm"]


@pytest.fixture(scope="module")
def scene():
    """A model, an export and limits, such that each unit is as its name says."""
    fitted = Forecaster("linear", horizon=24).fit(fleet(FITTED, NAMES))
    export = fleet(names=NAMES)
    forecast = fitted.predict(export).groupby("unique_id")["forecast"]
    latest = export.groupby("unit")["oil"].last()
    limits = (forecast.max() + 20).to_dict()
    limits |= {"near": forecast.max()["near"] + 5, "=1+1": forecast.max()["=1+1"] + 10}
    limits |= {
        "over": latest["over"] - 1,
        "soon": latest["soon"] + 0.1,
        "<b>x</b>": forecast.max()["<b>x</b>"] - 1,
    }
    is_lost = (export["unit"] == "gone") | ((export["unit"] == "late") & (export["ds"] > hour(FITTED + 80)))
    return fitted, export[~is_lost], limits


def test_the_most_urgent_come_first(scene):
    fitted, export, limits = scene
    table = fitted.risks(export, above=limits)
    assert table["status"].tolist() == STATUSES
    assert table["unique_id"][1:3].isin(BY_URGENCY[1:3]).all()
    assert table["first_at_risk"][:3].is_monotonic_increasing
    assert table["unique_id"].drop([1, 2]).tolist() == [BY_URGENCY[0], *BY_URGENCY[3:]]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(("side", "sign"), [("above", 1), ("below", -1)])
def test_each_column_is_what_the_readings_and_the_forecast_show(scene, side, sign):
    fitted, export, _ = scene
    limits = export.groupby("unit")["oil"].quantile(0.5 + sign * 0.47)
    table = fitted.risks(export, **{side: limits}).set_index("unique_id")
    assert pd.isna(table.loc["gone", ["limit", "latest", "peak", "probability"]]).all()
    for name, rows in export.groupby("unit"):
        alone = fitted.predict(export, **{side: limits[name]})
        ahead = alone[alone["unique_id"] == name]
        peak = ahead.loc[(sign * ahead["forecast"]).idxmax()]
        expected = {
            "limit": limits[name],
            "latest": rows["oil"].iloc[-1],
            "latest_at": rows["ds"].iloc[-1],
            "peak": peak["forecast"],
            "peak_at": peak["ds"],
            "headroom": sign * (limits[name] - peak["forecast"]),
            "probability": ahead[f"p-{side}-by"].iloc[-1],
            "last_passed": rows["ds"][sign * (rows["oil"] - limits[name]) > 0].max(),
        }
        assert table.loc[name, list(expected)].to_dict() == expected


def test_sparse_demand_takes_each_series_own_limit():
    rng = np.random.default_rng(0)
    frame = several({name: rng.poisson(0.2, 300) * 3.0 for name in "ab"})
    fitted = Forecaster("linear", horizon=7).fit(frame)
    both = fitted.risks(above={"a": 1, "b": 4}).set_index("unique_id")["probability"]
    for name, limit in (("a", 1), ("b", 4)):
        assert both[name] == fitted.risks(above=limit).set_index("unique_id")["probability"][name]
    assert both["a"] > 2 * both["b"]


def test_ids_that_are_numbers_may_be_given_as_numbers():
    fitted = Forecaster("naive", horizon=2).fit(fleet(100, [7, 12]))
    assert fitted.risks(above={7: 0, 12: 500})["limit"].tolist() == [0, 500]


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"above": {"A": 70, "b": 70}}, 'no limit for series "B", "C"'),
        ({"above": 90, "below": {"A": 0, "B": 0}}, r'\(--below\) has no limit for series "C"'),
        ({"above": {"A": 70, "B": np.nan, "C": 70}}, 'series "B" the limit nan'),
        ({"above": {"A": "70"}}, "Use a number"),
        ({"above": [70, 70, 70]}, "or a mapping"),
        ({"above": 10**400}, "Use a number"),
        ({"above": pd.Series([70, 80], ["A", "A"])}, 'series "A" two limits'),
        ({"above": dict.fromkeys("ABC", 70) | {"B": 5}, "below": 10}, 'for series "B", so every value'),
    ],
)
def test_a_wrong_limit_names_its_series(limits, message):
    forecaster = Forecaster("naive", horizon=2).fit(fleet(100))
    for call in (forecaster.risks, forecaster.predict, forecaster.plot):
        with pytest.raises(InputError, match=message):
            call(**limits)
    with pytest.raises(InputError, match=message):
        forecaster.backtest(fleet(100), **limits)


class Tags(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = []
        self.texts = []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


def test_the_page_has_a_plot_for_each_series_and_keeps_names_as_text(scene, tmp_path):
    fitted, export, limits = scene
    table = fitted.risks(export, above=limits, page=tmp_path / "risks.html")
    page = Tags((tmp_path / "risks.html").read_text(encoding="utf-8"))
    assert [text for text in page.texts if text in NAMES] == table["unique_id"].tolist()
    assert [text for text in page.texts if text in STATUSES] == STATUSES
    assert "x" not in page.texts
    assert [tag for tag, _ in page.tags].count("svg") == len(NAMES) - 1

    # The first plot is of a reading over its limit, and on a screen y grows downward.
    dot = next(attrs for tag, attrs in page.tags if tag == "circle")
    line = next(attrs for _, attrs in page.tags if attrs.get("class") == "limit")
    assert 0 < float(dot["cy"]) < float(line["d"].split()[1].partition("H")[0])


def test_a_plot_takes_the_urgent_and_the_doubtful_first_and_shows_their_status(scene):
    fitted, export, limits = scene
    table = fitted.risks(export, above=limits)
    panels = fitted.plot(export, above=limits).axes
    assert [axes.get_title("left") for axes in panels] == [f"{name}: oil" for name in table["unique_id"][:6]]
    shown = [axes.get_title("right") for axes in panels]
    assert shown == [*STATUSES[:3], "cannot tell: not present", "cannot tell: not fresh", "not at risk"]
    for axes, limit in zip(panels, table["limit"], strict=False):
        (line,) = [line for line in axes.lines if line.get_label() == "limit"]
        assert line.get_ydata()[0] == limit


def events_by_a_loop(rows, readings, limit, risk):
    """The counts of one series, from the rows of a backtest and the definition in the manual."""
    leads = {}
    alarms = []
    for cutoff, window in rows.groupby("cutoff"):
        is_within = readings[cutoff] <= limit
        is_warning = is_within and window["p-above-by"].iloc[-1] >= risk
        over = window["ds"][window["actual"] > limit]
        will_cross = is_within and len(over) > 0
        if will_cross:
            leads.setdefault(over.iloc[0], [])
        if will_cross and is_warning:
            leads[over.iloc[0]].append((over.iloc[0] - cutoff) / pd.Timedelta(hours=1))
        if is_warning and not will_cross and not any(cutoff < end for end in alarms):
            alarms.append(window["ds"].iloc[-1])
    earliest = [max(each) for each in leads.values() if each]
    return {
        "crossings": len(leads),
        "warned": len(earliest),
        "missed": len(leads) - len(earliest),
        "false_alarms": len(alarms),
        "lead_steps": pd.Series(earliest, dtype=float).median(),
    }


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("step", [5, 1])
def test_a_backtest_counts_events_as_a_plain_loop_does(step):
    frame = fleet(1400, "AB")
    frame["oil"] += 0.6 * noise(len(frame), 3)
    limits = {"A": 53.5, "B": 58.7}
    tested = Forecaster("linear", horizon=6).backtest(
        frame, origins=500 // step, step=step, above=limits, risk=[0.5, 0.1]
    )
    events = pd.DataFrame(tested.attrs["events"])
    assert events[["unique_id", "risk"]].to_numpy().tolist() == [
        ["A", 0.1],
        ["A", 0.5],
        ["B", 0.1],
        ["B", 0.5],
    ]
    assert events[["warned", "missed", "false_alarms"]].sum().min() > 2
    for row in events.to_dict("records"):
        name = row["unique_id"]
        readings = frame[frame["unit"] == name].set_index("ds")["oil"]
        expected = events_by_a_loop(tested[tested["unique_id"] == name], readings, limits[name], row["risk"])
        assert {key: row[key] for key in expected} == pytest.approx(expected, nan_ok=True)
    assert len(pd.concat([tested, tested])) == 2 * len(tested)


def test_a_limit_that_is_never_near_has_no_events():
    events = Forecaster("linear", horizon=6).backtest(oil(300), below=-50, risk=0.2).attrs["events"]
    assert (events["crossings"], events["false_alarms"], events["origins"]) == ([0], [0], [10])
    assert np.isnan(events["lead_steps"]).all()
