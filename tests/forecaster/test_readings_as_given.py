"""No step of reading or cleaning hides a reading that is past its limit, or a series."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.forecaster.predict.windows import read_history
from jaxcast.forecaster.request import Asked
from jaxcast.forecaster.warn import risks
from tests.forecaster.transformers import FITTED, fleet, hour, oil, only, statuses

LAST = hour(FITTED + 99)


@pytest.fixture(scope="module")
def single():
    return Forecaster("linear", horizon=24).fit(oil(FITTED))


@pytest.fixture(scope="module")
def three():
    return Forecaster("linear", horizon=24).fit(fleet(FITTED))


def with_extra(frame, readings, **columns):
    """With further readings, by their minutes after `LAST`."""
    stamps = [LAST + pd.Timedelta(minutes=minutes) for minutes in readings]
    return pd.concat([frame, pd.DataFrame({"ds": stamps, "oil": list(readings.values()), **columns})])


def answers(fitted, source, options, **limits):
    model = fitted._model()
    return risks.assess(model, read_history(model, source, **options), Asked((), **limits), 0.5, None).table


@pytest.mark.parametrize("way", ["newer", "fitted", "saved", "zone", "kW"])
def test_a_reading_between_two_steps_is_the_latest(single, way, tmp_path):
    export = with_extra(oil(), {10: 72, 20: 80})
    expected = LAST + pd.Timedelta(minutes=20)
    if way == "zone":
        export["ds"] = export["ds"].dt.tz_localize("Asia/Tokyo")
        expected = expected.tz_localize("Asia/Tokyo")
    if way == "newer":
        table = single.risks(export, above=70)
    elif way == "kW":
        in_kilowatts = oil(FITTED).assign(oil=[f"{value} kW" for value in oil(FITTED)["oil"]])
        in_watts = export.assign(oil=[f"{1000 * value:.0f} W" for value in export["oil"]])
        table = Forecaster("naive", horizon=3).fit(in_kilowatts).risks(in_watts, above=70)
    else:
        fitted = Forecaster("linear", horizon=24).fit(export)
        if way != "fitted":
            fitted.save(tmp_path)
            fitted = Forecaster.load(tmp_path)
        table = fitted.risks(above=70)
    answer = only(table)
    assert (answer["status"], answer["latest"]) == ("past the limit", 80)
    assert answer["latest_at"] == answer["last_passed"] == answer["first_at_risk"] == expected


def test_a_reading_between_two_steps_counts_under_the_limit_too(single):
    last = oil()["oil"].iloc[-1]
    assert only(single.risks(with_extra(oil(), {10: last + 0.3}), above=70))["status"] == "not at risk"
    assert only(single.risks(with_extra(oil(), {10: 69}), above=70))["status"] == "cannot tell"
    earlier = only(single.risks(with_extra(oil(), {-170: 75}), above=70))
    assert (earlier["status"], earlier["latest"]) == ("not at risk", last)
    assert earlier["last_passed"] == LAST - pd.Timedelta(minutes=170)


@pytest.mark.parametrize("how", [{"duplicates": "mean"}, {"duplicates": "first"}, {"gaps": "hold"}])
def test_joining_the_readings_of_a_step_hides_neither_the_newest_nor_their_mean(single, how):
    options = {"frequency": "h", **how}
    export = with_extra(oil(), {10: 45, 20: 45, 58: 80})
    assert only(answers(single, export, options, above=70))["latest"] == 80
    export = with_extra(oil()[:-1], {0: 90, 25: 90, 58: 69})
    assert only(answers(single, export, options, above=70))["status"] == "past the limit"


def test_the_sum_of_a_day_that_is_not_over_can_be_past_an_upper_limit_only():
    hours = oil(24 * 60 + 10)
    days = hours[:-10].resample("D", on="ds").sum().reset_index()
    fitted = Forecaster("naive", horizon=2).fit(days)
    options = {"frequency": "D", "duplicates": "sum"}
    assert set(answers(fitted, hours, options, above=1500, below=700)["status"]) == {"not at risk"}
    hours.loc[len(hours) - 10 :, "oil"] = 200
    answer = only(answers(fitted, hours, options, above=1500))
    assert (answer["status"], answer["latest"]) == ("past the limit", 2000)


def troubled(unit, rng):
    """One unit's rows, after some of the things that the reader or the cleaning will undo."""
    values = unit["oil"].to_numpy().copy()
    if rng.random() < 0.3:
        values[-rng.integers(1, 60) :] += rng.choice([-90, 40, 500])
    if rng.random() < 0.3:
        values[rng.integers(len(values), size=5)] = rng.choice([-999, 9999, 400])
    if rng.random() < 0.2:
        values[: -rng.integers(10, 90)] = 0
    unit = unit.assign(oil=values)
    if rng.random() < 0.3:
        unit = unit[rng.random(len(unit)) > 0.1]
    if rng.random() < 0.3:
        unit = unit[: -rng.integers(1, 150)]
    if rng.random() < 0.3:
        unit = unit[-rng.integers(3, 200) :]
    return unit


@pytest.mark.slow_after(6)
@pytest.mark.parametrize("seed", range(120))
def test_a_latest_reading_past_the_limit_is_never_cleared_and_no_series_is_left_out(three, seed):
    rng = np.random.default_rng(seed)
    side, sign = [("above", 1), ("below", -1)][seed % 2]
    limit = 50 + sign * 45
    units = {name: troubled(unit, rng) for name, unit in fleet().groupby("unit")}
    culprit = rng.choice(list("ABC"))
    reading = rng.choice([limit + sign * 0.1, limit + sign * 300, sign * 9999])
    # It comes on the grid, or between two steps if the rows are enough to show that grid.
    minutes = rng.choice([60, 180, 10, 50]) if len(units[culprit]) > 150 else 60
    stamp = units[culprit]["ds"].iloc[-1] + pd.Timedelta(minutes=minutes)
    extra = pd.DataFrame({"ds": [stamp], "oil": reading, "unit": culprit})
    kept = [unit for name, unit in units.items() if name == culprit or rng.random() < 0.7]
    export = pd.concat([*kept, extra]).sample(frac=1, random_state=seed)

    options = [{}, {"frequency": "h", "duplicates": "mean"}, {"frequency": "h", "gaps": "hold"}][seed % 3]
    found = statuses(answers(three, export, options, **{side: limit}))
    assert set(found) == {"A", "B", "C"}
    assert found[culprit] != "not at risk"
    if abs(reading) != 9999:
        assert found[culprit] == "past the limit"
