"""The answer to "will a limit be passed?" for each series. An all-clear has to be earned."""

from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict import forecast, notices
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.predict.result import Prediction
from jaxcast.forecaster.predict.windows import windows_after
from jaxcast.forecaster.request import Asked
from jaxcast.forecaster.series_limits import SIGNS, check_covered, limits_of
from jaxcast.forecaster.warn import fresh, latest, trust
from jaxcast.forecaster.warn.doubts import ALIVE, KNOWN, Doubt, Doubts, failed_conditions, first_of

PASSED = "past the limit"
AT_RISK = "at risk"
CANNOT_TELL = "cannot tell"
CLEAR = "not at risk"
BY_URGENCY = (PASSED, AT_RISK, CANNOT_TELL, CLEAR)


class Answers(NamedTuple):
    """What `assess` found.

    Attributes:
        prediction: Of all the series that could be forecast.
        table: A row for each limit, series and target, in that order. `Forecaster.risks` has its columns.
    """

    prediction: Prediction
    table: pd.DataFrame


def assess(
    model: FittedModel, history: History | None, asked: Asked, risk: float, max_age: timedelta | None
) -> Answers:
    """Forecast, and judge every series. `risk` is the probability that counts as a risk."""
    given = history or model.history
    check_covered(asked.limits, given.ids)
    fresh.check_dated(given, max_age)
    prediction, not_forecast = _predict_all_that_can_be(model, history, asked)
    forecast.announce(model, prediction)
    notices.announce_unresolved_risk(prediction, risk)

    readings = Readings.at_the_end(given)
    stale = fresh.stale(model, readings, max_age)
    strays = trust.unforeseen_strays(prediction, readings)
    with_a_limit = [name for limit in asked.limits.values() if isinstance(limit, dict) for name in limit]
    absent = fresh.absent(model, given, with_a_limit)

    parts = []
    for side, by_window in trust.doubts_by_side(model, prediction).items():
        series = prediction.readings.series.tolist()
        distrusted = {(series[window], target): doubt for (window, target), doubt in by_window.items()}
        doubts = first_of(stale, not_forecast, distrusted, strays)
        rows = _rows(prediction, readings, side, risk, doubts)
        parts.append(rows)
        if absent:
            parts.append(_rows_of_the_absent(absent, given.roles.target, side, asked, like=rows))
    return Answers(prediction, pd.concat(parts, ignore_index=True))


def statuses(is_past: np.ndarray, is_likely: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """The answer, given whether the latest value is past the limit, and whether the risk is reached.

    `failed` is the condition of an all-clear that has failed, or "".
    """
    # The first that holds decides. A dead sensor's probability means nothing, so it comes before that.
    rules = [(is_past, PASSED), (failed == ALIVE, CANNOT_TELL), (is_likely, AT_RISK), (failed == "", CLEAR)]
    return np.select([holds for holds, _ in rules], [status for _, status in rules], CANNOT_TELL)


def most_urgent_first(table: pd.DataFrame) -> pd.DataFrame:
    """By status. Within one, those come first that are furthest past the limit, or at risk the soonest."""
    signs = table["side"].map(SIGNS)
    keys = {
        "status": table["status"].map(BY_URGENCY.index),
        "excess": (signs * (table["limit"] - table["latest"])).where(table["status"] == PASSED),
        "soon": table["first_at_risk"],
        # A series that has no forecast could be anywhere.
        "chance": -table["probability"].fillna(1.0),
        "headroom": table["headroom"],
    }
    order = pd.DataFrame(keys).sort_values(list(keys), kind="stable").index
    return table.loc[order].reset_index(drop=True)


def _predict_all_that_can_be(
    model: FittedModel, history: History | None, asked: Asked
) -> tuple[Prediction, Doubts]:
    """The prediction; and by series and target, why any is not in it. It is an error if none can be."""
    windows = windows_after(model, history, needs_every_series=False)
    given = windows.readings.history
    reasons = {}
    if windows.reads_future:
        for name, fault in given.lacking_future(windows.view.horizon).items():
            reasons[name] = f"it {fault}"

    def predict_the_others() -> Prediction:
        others = np.flatnonzero(~windows.subjects.ids.isin(reasons))
        return forecast.predict_windows(model, windows.some(others), asked)

    try:
        prediction = predict_the_others()
    except forecast.NotFinite as error:
        reasons |= dict.fromkeys(error.ids, "its forecast is not finite. Look for extreme values in its rows")
        if len(reasons) == len(given.ids):
            raise
        prediction = predict_the_others()

    doubts = {}
    last_stamps = given.last_stamps
    for series in np.flatnonzero(pd.Index(given.ids).isin(reasons)).tolist():
        for target in range(len(given.roles.target)):
            doubts[series, target] = Doubt(KNOWN, last_stamps[series], reasons[given.ids[series]])
    return prediction, doubts


def _rows(prediction: Prediction, readings: Readings, side: str, risk: float, doubts: Doubts) -> pd.DataFrame:
    """A row for each series and target of the history."""
    history = readings.history
    targets = history.roles.target
    shape = (len(history.ids), len(targets))
    limits = limits_of(prediction.asked.limits[side], history.ids).repeat(len(targets))
    newest = latest.newest_for(readings, side, limits)
    ahead = _ahead(prediction, side, risk).reindex(newest.index)

    failed = failed_conditions(doubts, shape).ravel()
    is_past = SIGNS[side] * (newest["value"].to_numpy() - limits) > 0
    status = statuses(is_past, ahead["probability"].to_numpy() >= risk, failed)
    # A series that is past its limit has been at risk since its latest reading.
    first_at_risk = ahead["first_at_risk"].where(status == AT_RISK).mask(is_past, newest["ds"])
    reasons = np.full(shape, None, object)
    since = np.full(shape, None, object)
    for cell, doubt in doubts.items():
        reasons[cell] = doubt.reason
        since[cell] = doubt.since

    columns = {
        "unique_id": pd.Index(history.ids).repeat(len(targets)),
        "target": pd.Index(targets * len(history.ids)),
        "side": side,
        "limit": limits,
        "probability": ahead["probability"],
        "first_at_risk": first_at_risk,
        "status": status,
        "latest": newest["value"],
        "reason": pd.Series(reasons.ravel(), dtype=object),
        "failed": pd.Series([condition or None for condition in failed], dtype=object),
        "since": pd.Series(since.ravel(), dtype=newest["ds"].dtype),
        "latest_at": newest["ds"],
        "peak": ahead["peak"],
        "peak_at": ahead["peak_at"],
        "headroom": SIGNS[side] * (limits - ahead["peak"]),
        "last_passed": latest.last_passed(readings, side, limits),
    }
    return pd.DataFrame(columns)


def _ahead(prediction: Prediction, side: str, risk: float) -> pd.DataFrame:
    """What the forecast says of each cell that has one. For a lower limit, the peak is the lowest point."""
    subjects = prediction.subjects
    by_step = prediction.columns[f"p-{side}-by"]
    median = prediction.columns["forecast"]
    peak_steps = (SIGNS[side] * median).argmax(axis=1)
    origins = subjects.origins[:, None]
    everywhere = np.ones(peak_steps.shape, bool)
    columns = {
        "probability": by_step[:, -1].ravel(),
        "first_at_risk": latest.stamps_at(
            subjects.stamps, origins + (by_step >= risk).argmax(axis=1), everywhere
        ),
        "peak": np.take_along_axis(median, peak_steps[:, None], axis=1).ravel(),
        "peak_at": latest.stamps_at(subjects.stamps, origins + peak_steps, everywhere),
    }
    count = len(subjects.targets)
    cells = prediction.readings.series[:, None] * count + np.arange(count)
    return pd.DataFrame(columns).set_axis(cells.ravel())


def _rows_of_the_absent(
    absent: dict[str, Doubt], targets: list[str], side: str, asked: Asked, like: pd.DataFrame
) -> pd.DataFrame:
    """A row for each of these series and each target, with the columns and dtypes of `like`."""
    records: list[dict[str, Any]] = []
    for (name, doubt), limit in zip(absent.items(), limits_of(asked.limits[side], list(absent)), strict=True):
        for target in targets:
            labels = {"unique_id": name, "target": target, "side": side, "limit": limit}
            answer = {
                "status": CANNOT_TELL,
                "reason": doubt.reason,
                "failed": doubt.condition,
                "since": doubt.since,
            }
            records.append(dict.fromkeys(like.columns) | labels | answer)
    return pd.DataFrame(records, dtype=object).astype(like.dtypes.to_dict())
