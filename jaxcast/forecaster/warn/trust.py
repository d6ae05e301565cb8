"""The last three conditions of an all-clear: a series is alive, is known, and was forecast well lately.

`health` measures each on arrays. This file gives it those arrays, and puts what it finds into words.
"""

from dataclasses import replace

import numpy as np

from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict import notices
from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.predict.result import Prediction
from jaxcast.forecaster.series_limits import SIGNS
from jaxcast.forecaster.warn import fitted_rows, latest
from jaxcast.forecaster.warn.doubts import ALIVE, KNOWN, RIGHT_LATELY, Doubt, Doubts, cells, first_of
from jaxcast.health import alive, jumps, known, lately
from jaxcast.reading import aside
from jaxcast.text import quoted
from jaxcast.uncertainty.past import Past

# Measured values are given to so many digits in a reason.
_DIGITS = 7
_FIT_AGAIN = "Check the unit and its sensor. If it has changed for good, fit the model again"
# A limit that an assumed floor or ceiling rules out is cleared only if it is this unlikely without that too.
_NEGLIGIBLE = 0.01
_RULED_OUT = {
    "below": "it has never been negative, so 0 is taken for its least value. If it can be, use min=-math.inf "
    "(--min none); if not, min=0 (--min 0)",
    "above": "it is a percentage, so 100 is taken for its greatest value. If it can be more, use "
    "max=math.inf (--max none); if not, max=100 (--max 100)",
}


def doubts_by_side(model: FittedModel, prediction: Prediction) -> dict[str, Doubts]:
    """For each side that has a limit, the windows whose forecast cannot be trusted."""
    readings = prediction.readings
    doubts = first_of(
        _stuck(prediction),
        _lifeless(model, readings),
        _unknown_level(model, readings),
        _unknown_plan(prediction),
        _broken(prediction),
        _jumped(model, readings),
        _wrong_lately(model, prediction),
    )
    return {side: first_of(doubts, _ruled_out(prediction, side)) for side in prediction.limits}


def unforeseen_strays(prediction: Prediction, everything: Readings) -> Doubts:
    """By series, where a reading that is off the grid is newer than the series, and far from its forecast."""
    targets = everything.history.roles.target
    windows = {series: window for window, series in enumerate(prediction.readings.series.tolist())}
    strays = latest.after_the_series(everything, (aside.STRAY,))
    doubts = {}
    for number, row in strays.iterrows():
        series, target = divmod(number, len(targets))
        if series not in windows:
            continue
        cell = (windows[series], target)
        # It was read on the way from the last value to the first that is forecast.
        ends = (prediction.condition.latest[cell], prediction.outcomes.forecast[:, 0][cell])
        if max(row["value"] - max(ends), min(ends) - row["value"]) > prediction.far_error[cell]:
            reason = (
                f"it read {everything.amount(row['value'], targets[target])} at {row['ds']}, between two "
                "steps, which is far from the forecast. Check the unit and its sensor"
            )
            doubts[series, target] = Doubt(RIGHT_LATELY, row["ds"], reason)
    return doubts


def _stuck(prediction: Prediction) -> Doubts:
    readings = prediction.readings
    condition = prediction.condition
    doubts = {}
    for cell in cells(condition.stuck > 0):
        since = readings.stamp(cell[0], condition.stuck[cell])
        clause = notices.stuck_clause(condition, prediction.subjects, cell)
        reason = f"{clause}. Otherwise check the sensor, which has not moved since {readings.spelled(since)}"
        doubts[cell] = Doubt(ALIVE, since, reason)
    return doubts


def _lifeless(model: FittedModel, readings: Readings) -> Doubts:
    past = readings.targets
    found = alive.find(past, _fitted_at_the_same_phase(model, readings))
    doubts = {}
    for cell in cells(found.rows > 0):
        window, target = cell
        name = readings.history.roles.target[target]
        values = past.values[past.heads[window] : past.origins[window], target]
        if found.is_noise[cell]:
            since = readings.stamp(window, found.rows[cell])
            finding = "or earlier it has moved as noise does, and it used to move smoothly"
        else:
            # Noise strays a little further in a longer stretch.
            since = readings.stamp(window, alive.rows_within(values, 2 * found.swing[cell]))
            swing = readings.amount(found.swing[cell], name, digits=3)
            usual = readings.amount(found.usual_swing[cell], name, digits=3)
            finding = (
                f"it has hardly moved: by {swing} in its last {found.rows[cell]:,} steps, and it used to "
                f"move by {usual} or more"
            )
        reason = f"since {readings.spelled(since)} {finding}. The sensor may be dead. {_FIT_AGAIN}"
        doubts[cell] = Doubt(ALIVE, since, reason)
    return doubts


def _fitted_at_the_same_phase(model: FittedModel, readings: Readings) -> Past:
    """For each window, the last fitted rows that end at its phase. A new series has only its own rows."""
    history = readings.history
    fitted = model.cleaned or model.history
    places = fitted_rows.places_among(fitted, history)[readings.series]
    rows_since = readings.ages - fitted_rows.rows_fitted(fitted, history)[readings.series]
    heads = fitted.offsets[places]
    origins = heads + fitted.ends[places] - (-rows_since) % history.season

    own = readings.targets
    fitted_values = fitted.frame[fitted.roles.target].to_numpy()
    is_new = places < 0
    return Past(
        values=np.vstack([fitted_values, own.values]),
        heads=np.where(is_new, len(fitted_values) + own.heads, heads),
        origins=np.where(is_new, len(fitted_values) + own.origins, origins),
        season=history.season,
    )


def _unknown_level(model: FittedModel, readings: Readings) -> Doubts:
    """A target or a past covariate is far outside the range that it was fitted on."""
    history = readings.history
    roles = history.roles
    names = [name for name in roles.target + roles.past if name not in history.labels]
    places = fitted_rows.places_among(model.history, history)[readings.series]
    fitted = model.ranges.at(places, [roles.varying.index(name) for name in names])
    rows = known.rows_outside(readings.of(names), fitted.widened(known.LEVEL_MARGIN))

    doubts: Doubts = {}
    for window, column in cells((rows > 0) & (places >= 0)[:, None]):
        name = names[column]
        if name in roles.target:
            subject = "it"
            targets = [column]
        else:
            subject = f"its covariate {quoted(name)}"
            targets = list(range(len(roles.target)))
        since = readings.stamp(window, rows[window, column])
        low = readings.amount(fitted.low[window, column], name, _DIGITS)
        high = readings.amount(fitted.high[window, column], name, _DIGITS)
        reason = (
            f"since {readings.spelled(since)} {subject} has been far outside the range that the model was "
            f"fitted on, {low} to {high}. {_FIT_AGAIN}"
        )
        for target in targets:
            doubts.setdefault((window, target), Doubt(KNOWN, since, reason))
    return doubts


def _unknown_plan(prediction: Prediction) -> Doubts:
    doubts = {}
    for window, excess in prediction.excess.items():
        reason = f"{excess.clause}. Check its values, and fit the model again once it has rows like these"
        for target in range(len(prediction.subjects.targets)):
            doubts[window, target] = Doubt(KNOWN, excess.since, reason)
    return doubts


def _jumped(model: FittedModel, readings: Readings) -> Doubts:
    history = readings.history
    horizon = model.request.horizon
    rows_fitted = fitted_rows.rows_fitted(model.history, history)[readings.series]
    # A new level is known once the model has been fitted on as much of it as is checked, and a horizon more.
    settling = lately.rows_checked(horizon, history.season) + horizon
    searched = np.maximum(readings.ages - rows_fitted, 0) + settling
    rows = jumps.rows_since(readings.targets, searched)

    doubts = {}
    for cell in cells(rows > 0):
        since = readings.stamp(cell[0], rows[cell])
        reason = (
            f"by {readings.spelled(since)} it had jumped out of its recent range, and it has not come back. "
            f"{_FIT_AGAIN}, on at least {settling:,} steps from then on"
        )
        doubts[cell] = Doubt(KNOWN, since, reason)
    return doubts


def _broken(prediction: Prediction) -> Doubts:
    condition = prediction.condition
    doubts = {}
    for cell in cells((condition.broken > 0) | condition.doubted):
        since = prediction.readings.stamp(cell[0], max(condition.broken[cell], 1))
        clause = notices.break_clause(condition, prediction.subjects, cell)
        doubts[cell] = Doubt(RIGHT_LATELY, since, f"{clause}. {_FIT_AGAIN}")
    return doubts


def _wrong_lately(model: FittedModel, prediction: Prediction) -> Doubts:
    readings = prediction.readings
    assert prediction.lately is not None, "a prediction with a limit has been checked"
    error, known_errors = prediction.lately
    checked = lately.rows_checked(model.request.horizon, readings.history.season)
    doubts = {}
    for cell in cells((known_errors < lately.FEWEST_ERRORS) | (error > lately.WRONG)):
        since = readings.stamp(cell[0], checked)
        if known_errors[cell] < lately.FEWEST_ERRORS:
            reason = (
                f"it has too few readings since {readings.spelled(since)} to show that the model forecasts "
                f"it well. Give at least {model.window + checked:,} rows of history"
            )
        else:
            reason = (
                f"since {readings.spelled(since)} the model's errors have been "
                f"{error[cell] / lately.USUAL:.1f} times as large as its intervals claim. {_FIT_AGAIN}"
            )
        doubts[cell] = Doubt(RIGHT_LATELY, since, reason)
    return doubts


def _ruled_out(prediction: Prediction, side: str) -> Doubts:
    """Where only a floor or a ceiling that the user did not name keeps a limit safe.

    The first frost of the year is such a case: the temperature has never been negative, and is about to be.
    """
    outcomes = prediction.outcomes
    limits = prediction.limits[side][:, None]
    if side == "below":
        is_beyond = (limits <= outcomes.low[:, 0]) & (prediction.asked.min is None)
    else:
        is_beyond = (limits >= outcomes.high[:, 0]) & (prediction.asked.max is None)
    if not is_beyond.any():
        return {}
    endless = np.full(outcomes.low.shape, np.inf)
    _, by_step = replace(outcomes, low=-endless, high=endless).passing(limits[:, None], SIGNS[side])
    return dict.fromkeys(
        cells(is_beyond & (by_step[:, -1] >= _NEGLIGIBLE)), Doubt(KNOWN, None, _RULED_OUT[side])
    )
