"""From windows to a prediction: forecast, check the latest rows, and add the calibrated paths."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster.blend import Blend, movement_of
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict import explanation, extrapolation, notices, reconcile
from jaxcast.forecaster.predict.result import Prediction
from jaxcast.forecaster.predict.windows import Windows, windows_after
from jaxcast.forecaster.request import Asked
from jaxcast.forecaster.rules import Rules
from jaxcast.health import breaks, lately
from jaxcast.health.check import SEARCHED_ROWS, Checked, check
from jaxcast.preparing.view import View
from jaxcast.text import flag
from jaxcast.uncertainty import correction, intermittent, movement, paths
from jaxcast.uncertainty.fences import Fences
from jaxcast.uncertainty.outcomes import Outcomes
from jaxcast.uncertainty.past import Past, chunks
from jaxcast.uncertainty.record import LATEST_ROWS
from jaxcast.uncertainty.signals import Forecasts


class NotFinite(InputError):
    """The forecasts of the series `ids` overflowed."""

    ids: list[str]


def predict(model: FittedModel, history: History | None, asked: Asked) -> Prediction:
    """The forecast after the end of each series. It warns of whatever makes that less sure."""
    prediction = predict_windows(model, windows_after(model, history), asked)
    announce(model, prediction)
    return prediction


def announce(model: FittedModel, prediction: Prediction) -> None:
    """Give all the notices of a prediction."""
    notices.announce_condition(prediction.condition, prediction.subjects, leans=not model.rules.as_scored)
    notices.announce_excess(prediction.excess, prediction.subjects)
    notices.announce_sums(prediction.sums, prediction.subjects)
    notices.announce_unresolved(prediction.asked, prediction.outcomes.least_tail)
    notices.announce_limits_of_the_median(prediction)


def predict_windows(model: FittedModel, windows: Windows, asked: Asked) -> Prediction:
    """What these windows may bring, by the members' blend and its calibration."""
    rules = model.rules
    calibration = model.calibration
    low, high = _limits(windows, asked)
    # Held-out errors were measured from forecasts that had their floor of 0, so these must have it too.
    lowest_forecast = np.full(low.shape, -np.inf)
    if asked.min is None and rules.floors_forecast:
        lowest_forecast = low
    # A naive or a pretrained model is asked for by name for the sake of its own median.
    may_overrule = rules.adjusts and any(member.method_class.learns for member in windows.members)

    excess = extrapolation.find_excess(windows.readings, windows.ranges, windows.view.horizon)
    blend = _blend(windows, rules)
    forecasts = _forecasts(blend, windows, rules)
    forecast = np.maximum(forecasts.forecast, lowest_forecast)
    closed = np.zeros(forecast.shape, bool)
    if rules.adjusts:
        closed = blend.closed(windows.origins)
    if may_overrule:
        forecast = np.where(closed, 0.0, forecast)
    forecasts = forecasts._replace(forecast=forecast)
    below, above = calibration.widths_in(forecasts, closed)
    if rules.corrects_widths and not blend.is_expensive:
        wider = _correction(blend, forecasts, model)[:, None]
        below = below * wider
        above = above * wider

    judged = _given_between_bursts(windows)
    if blend.nearer is not None:
        # Earlier forecasts have read the same unknown covariates, so their errors show no break.
        forecasts.record.latest[list(excess)] = np.nan
    checked = _checked(blend, forecasts, windows.readings.targets, judged, calibration.fences)
    if blend.nearer is not None:
        checked = _allowing_for_the_slope(checked, blend, windows.origins)
    errors_lately = None
    if asked.limits:
        errors_lately = _lately(blend, forecasts, judged, model)
    if rules.as_scored:
        checked = checked.without_leaning()
    forecast = np.maximum(forecast + checked.leaning, lowest_forecast)
    if rules.as_scored and asked.min is None:
        low = np.minimum(low, forecast.min(axis=1, keepdims=True))
    kept_paths, below, above = _widened(calibration.paths, below, above, checked)

    if may_overrule:
        sparse = intermittent.is_its_own_forecast(forecasts.past, forecast) & (checked.condition.broken == 0)
    else:
        sparse = intermittent.is_intermittent(forecasts.past)
    sums = reconcile.Sums.none(*sparse.shape)
    if rules.adjusts:
        lower, upper = paths.bounds(kept_paths, 95)
        doubt = above * upper - below * lower
        forecast, sums = reconcile.add_up(
            forecast, doubt, (low, high), windows.readings.targets, sparse & may_overrule
        )
    outcomes = Outcomes(
        forecast, below, above, kept_paths, low, high, symmetric=rules.symmetric, fills_gaps=rules.fills_gaps
    )
    parts = {}
    if asked.explain:
        parts = explanation.parts_of(windows, partial(_forecast_within, windows, rules, outcomes))
    return Prediction(
        outcomes=outcomes,
        condition=checked.condition,
        far_error=calibration.fences.far[0] * forecasts.unit,
        lately=errors_lately,
        excess=excess,
        parts=parts,
        past=forecasts.past,
        readings=windows.readings,
        sparse=sparse,
        sparse_in_full=may_overrule,
        sums=sums,
        subjects=windows.subjects,
        asked=asked,
    )


def _blend(windows: Windows, rules: Rules) -> Blend:
    """The members as one model, which is continued in a straight line beyond its covariates' ranges."""
    view = windows.view
    nearer = None
    if rules.knows_ranges and windows.reads_future and not rules.as_scored:
        view, nearer = extrapolation.within_range(windows)
    return Blend(windows.members, view, _floor_by_series(windows, rules), nearer)


def _forecast_within(windows: Windows, rules: Rules, outcomes: Outcomes, view: View) -> np.ndarray:
    """The blend's forecast from another view of the same windows, held within what is possible."""
    forecast = _blend(windows._replace(view=view), rules).forecast(windows.origins)
    return np.clip(forecast, outcomes.low, outcomes.high)


def _forecasts(blend: Blend, windows: Windows, rules: Rules) -> Forecasts:
    """The blend's forecasts, in which a constant stays constant."""
    origins = windows.origins
    view = blend.view
    targets = view.panel.targets
    each = blend.forecast_each(origins)
    own = None
    if rules.uses_own_quantiles:
        own, _ = blend.own_spreads(origins)
    forecasts = blend.combine(each, origins)
    unit = forecasts.unit
    if rules.plain_movement:
        unit = movement_of(view, origins, plain=True)

    forecast = forecasts.forecast
    if not rules.as_scored:
        last = view.unscale(view.inputs(origins, 1)[..., :targets], origins)
        forecast = np.where(unit[:, None] > 0, forecast, last)
    is_finite = np.isfinite(forecast).all(axis=(1, 2))
    if not is_finite.all():
        error = NotFinite(
            f"{blend.members[0].model} gave forecasts that are not finite. Look for extreme values in the "
            f"history, or use another {flag('model')}."
        )
        error.ids = windows.subjects.ids[~is_finite].tolist()
        raise error
    if not rules.plain_movement:
        spread = view.scaler.spread[view.series(origins), :targets]
        unit = np.where(unit > 0, unit, movement.assumed(forecasts.past, spread))
    return forecasts._replace(forecast=forecast, unit=unit, own=own)


def _checked(blend: Blend, forecasts: Forecasts, given: Past, judged: Past, fences: Fences) -> Checked:
    """Get the blend's forecasts of the latest rows, and have them checked."""
    seen = forecasts.past
    unit = forecasts.unit
    latest = forecasts.record.latest
    if blend.is_expensive:
        # Its track record is empty, and is made only for the windows in which a break is possible.
        is_suspect = breaks.is_suspect(judged, forecasts.forecast, unit, fences.usual[0] * unit)
        suspects = np.flatnonzero(is_suspect)
        latest = latest.copy()
        latest[suspects] = blend.forecasts_of_latest(seen.some(suspects), LATEST_ROWS)
    checked = check(forecasts, latest, given, judged, fences)

    # A break that fills all of the latest rows began earlier, and a notice is to say when.
    rows = checked.condition.broken.copy()
    began_earlier = np.flatnonzero((rows == LATEST_ROWS).any(axis=1))
    values_each = SEARCHED_ROWS * (SEARCHED_ROWS + blend.view.horizon) * seen.targets
    for chunk in chunks(len(began_earlier), values_each):
        some = began_earlier[chunk]
        longer = blend.forecasts_of_latest(seen.some(some), SEARCHED_ROWS)
        further = breaks.find(judged.some(some), longer, unit[some], fences).rows
        rows[some] = np.where(rows[some] == LATEST_ROWS, np.maximum(further, LATEST_ROWS), rows[some])
    return checked._replace(condition=checked.condition._replace(broken=rows))


def _allowing_for_the_slope(checked: Checked, blend: Blend, origins: np.ndarray) -> Checked:
    """Beyond a covariate's range its effect may stop growing, or may grow twice as fast as it is forecast."""
    added = np.abs(blend.forecast(origins) - replace(blend, nearer=None).forecast(origins))
    return checked._replace(
        reach_below=np.maximum(checked.reach_below, added), reach_above=np.maximum(checked.reach_above, added)
    )


def _correction(blend: Blend, forecasts: Forecasts, model: FittedModel) -> np.ndarray:
    """(windows, targets) by how much to widen the intervals, for their misses in the last few seasons."""
    lags = correction.lags_of(forecasts.past.season)
    parts = []
    for chunk, made in _made_earlier(blend, forecasts.past, lags, model):
        parts.append(correction.factor(model.calibration, forecasts, chunk, made))
    return np.concatenate(parts)


def _made_earlier(
    blend: Blend, seen: Past, lags: np.ndarray, model: FittedModel
) -> Iterator[tuple[slice, np.ndarray]]:
    """Slices of the windows, each with its earlier forecasts (windows, lags, horizon, targets)."""
    for chunk in chunks(len(seen.origins), len(lags) * blend.view.horizon * seen.targets):
        made = blend.made_earlier(seen.some(chunk), lags)
        # A forecast from too few rows says nothing of the model.
        made[seen.ages[chunk, None] - lags < model.window] = np.nan
        yield chunk, made


def _lately(blend: Blend, forecasts: Forecasts, judged: Past, model: FittedModel) -> lately.Lately:
    """Get the blend's forecasts of the last few horizons, and have them judged."""
    seen = forecasts.past
    lags = lately.lags_of(blend.view.horizon, seen.season)
    parts = []
    for chunk, made in _made_earlier(blend, seen, lags, model):
        parts.append(
            lately.judge(judged.some(chunk), lags, made, forecasts.unit[chunk], model.calibration.fences)
        )
    return lately.Lately(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))


def _given_between_bursts(windows: Windows) -> Past:
    """The values as they were given, with NaN for each burst that the members pass over."""
    member = windows.members[0]
    given = windows.readings.targets
    if not member.bursts:
        return given
    view = windows.view.counted
    panel = view.panel
    rows, targets = np.nonzero(np.isnan(member.counted(view).panel.values) & ~np.isnan(panel.values))
    # The view may have only the latest rows of each series, so the two are matched at their origins.
    shifts = np.zeros(len(panel.ids), np.int64)
    shifts[view.series(windows.origins)] = given.origins - windows.origins
    values = given.values.copy()
    values[rows + shifts[panel.series_of_row[rows]], targets] = np.nan
    return replace(given, values=values)


def _floor_by_series(windows: Windows, rules: Rules) -> np.ndarray:
    """(series, targets) the floor of the earlier forecasts that make up the model's track record."""
    view = windows.view
    floor = np.zeros((len(view.panel.ids), view.panel.targets))
    has_none = windows.signed | rules.as_scored
    np.minimum.at(floor, view.series(windows.origins), np.where(has_none, -np.inf, 0.0))
    # Rows before a counter's reset, say, were lowered to the new level and may be below 0.
    floor[_begins_below_zero(view)] = -np.inf
    return floor


def _widened(
    error_paths: np.ndarray, below: np.ndarray, above: np.ndarray, checked: Checked
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paths and the two widths, such that the 95% interval reaches as far as the check demands."""
    if not (checked.reach_below.any() or checked.reach_above.any()):
        return error_paths, below, above
    error_paths = paths.with_spread(error_paths)
    lower, upper = paths.bounds(error_paths, 95)
    below = np.maximum(below, _width_to_reach(checked.reach_below, -lower, upper))
    above = np.maximum(above, _width_to_reach(checked.reach_above, upper, -lower))
    return error_paths, below, above


def _begins_below_zero(view: View) -> np.ndarray:
    """(series, targets) whether a training row, as the models see it, is below 0."""
    panel = view.panel
    step = np.arange(len(panel.values)) - panel.offsets[panel.series_of_row]
    is_negative = (panel.values[:, : panel.targets] < 0) & (step < view.held[panel.series_of_row])[:, None]
    return np.logical_or.reduceat(is_negative, panel.offsets[:-1])


def _limits(windows: Windows, asked: Asked) -> tuple[np.ndarray, np.ndarray]:
    """(windows, 1, targets) the least and the greatest possible value."""
    high = np.broadcast_to(windows.ceiling, windows.signed.shape)
    if asked.max is not None:
        high = np.full(windows.signed.shape, asked.max, float)
    low = np.where(windows.signed, -np.inf, 0.0)
    if asked.min is not None:
        low = np.full(windows.signed.shape, asked.min, float)
    return np.minimum(low, high)[:, None], high[:, None]


def _width_to_reach(distance: np.ndarray, error: np.ndarray, opposite_error: np.ndarray) -> np.ndarray:
    """The width that takes an interval's end, whose path has this error, so far from the forecast."""
    # Where nearly all errors lie on the other side, a width that made up for that would be absurd.
    error = np.maximum(error, 0.1 * opposite_error)
    return np.divide(distance, error, out=np.zeros(distance.shape), where=error > 0)
