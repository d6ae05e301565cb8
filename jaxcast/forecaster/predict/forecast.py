"""From fitted models to an outlook: forecast, check the latest rows, and add the calibrated paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster import blend
from jaxcast.forecaster.member import Member
from jaxcast.forecaster.predict import reconcile
from jaxcast.forecaster.predict.result import Outlook
from jaxcast.forecaster.request import Asked
from jaxcast.health import check
from jaxcast.health.check import Checked
from jaxcast.preparing.view import View
from jaxcast.text import flag
from jaxcast.uncertainty import intermittent, movement, paths, signals
from jaxcast.uncertainty.calibration import Calibration
from jaxcast.uncertainty.outcomes import Outcomes
from jaxcast.uncertainty.past import Past
from jaxcast.uncertainty.signals import Forecasts


class Windows(NamedTuple):
    """The forecasts to make.

    Attributes:
        view: The series as the models see them, with a horizon of rows to come after each.
        origins: (windows,) rows of the view.
        given: The same windows, with the values as they were given.
        signed: (windows, targets) whether the series has ever been negative.
        ceiling: (targets,) the greatest possible value, unless the user names another.
    """

    view: View
    origins: np.ndarray
    given: Past
    signed: np.ndarray
    ceiling: np.ndarray


class Rules(NamedTuple):
    """Where a model came from, which decides what may be done to its forecast.

    Every model gets the check of its latest rows. Apart from that, one that was saved in an earlier format
    keeps that format's rules, so that it gives the numbers that it always gave.

    Attributes:
        first_format: Whether it was saved in format 1, which has no floor and symmetric intervals.
        current: Whether it is of format 3 or later.
        from_run: Whether it was made from a run. Its forecast is then the one that the run scored: only a
            limit that the user names changes it, and a break only widens its intervals.
    """

    first_format: bool
    current: bool
    from_run: bool

    @property
    def adjusts(self) -> bool:
        """Whether the forecast may be adjusted for closed phases, sparse demand and totals."""
        return self.current and not self.from_run


def look(
    members: Sequence[Member], calibration: Calibration, windows: Windows, asked: Asked, rules: Rules
) -> Outlook:
    """What these windows may bring, by the models' blend and its calibration."""
    view = windows.view
    low, high = _limits(windows, asked)
    # Held-out errors were measured from forecasts that had their floor of 0, so these must have it too.
    lowest_forecast = np.full(low.shape, -np.inf)
    if asked.min is None and not (rules.first_format or rules.from_run):
        lowest_forecast = low
    # A naive or a pretrained model is asked for by name for the sake of its own median.
    may_overrule = rules.adjusts and any(member.method_class.learns for member in members)

    floor = _floor_by_series(windows, rules)
    forecasts = _forecasts(members, windows, floor, rules)
    forecast = np.maximum(forecasts.forecast, lowest_forecast)
    closed = np.zeros(forecast.shape, bool)
    if rules.adjusts:
        closed = signals.closed_phases(forecasts.past, view.horizon)
    if may_overrule:
        forecast = np.where(closed, 0.0, forecast)
    forecasts = forecasts._replace(forecast=forecast)
    below, above = calibration.widths_in(forecasts, closed)

    forecasting = blend.blend_of(members, view, floor)
    dear = blend.is_dear(members)
    judged = blend.given_between_bursts(members[0], view, windows.origins, windows.given)
    checked = check.check(forecasts, windows.given, judged, calibration.fences, forecasting, dear=dear)
    if rules.from_run:
        checked = checked.without_leaning()
    forecast = np.maximum(forecast + checked.leaning, lowest_forecast)
    if rules.from_run and asked.min is None:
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
        forecast, sums = reconcile.add_up(forecast, doubt, (low, high), windows.given, sparse & may_overrule)
    outcomes = Outcomes(
        forecast, below, above, kept_paths, low, high, symmetric=rules.first_format, fills_gaps=rules.current
    )
    return Outlook(
        outcomes, checked.condition, forecasts.past, sparse, sparse_in_full=may_overrule, sums=sums
    )


def _forecasts(members: Sequence[Member], windows: Windows, floor: np.ndarray, rules: Rules) -> Forecasts:
    """The blend's forecasts, in which a constant stays constant."""
    view = windows.view
    origins = windows.origins
    targets = view.panel.targets
    each = [member.forecast(view, origins) for member in members]
    own = None
    if rules.current:
        own, _ = blend.own_spreads(members, view, origins)
    forecasts = blend.describe(members, each, view, origins, floor)
    unit = forecasts.unit
    if rules.first_format:
        unit = blend.movement_of(view, origins, plain=True)

    forecast = forecasts.forecast
    if not rules.from_run:
        last = view.unscale(view.inputs(origins, 1)[..., :targets], origins)
        forecast = np.where(unit[:, None] > 0, forecast, last)
    if not np.isfinite(forecast).all():
        raise InputError(
            f"{members[0].model} gave forecasts that are not finite. Look for extreme values in the "
            f"history, or use another {flag('model')}."
        )
    if not rules.first_format:
        spread = view.scaler.spread[view.series(origins), :targets]
        unit = np.where(unit > 0, unit, movement.assumed(forecasts.past, spread))
    return forecasts._replace(forecast=forecast, unit=unit, own=own)


def _floor_by_series(windows: Windows, rules: Rules) -> np.ndarray:
    """(series, targets) the floor of the earlier forecasts that make up the model's track record."""
    view = windows.view
    floor = np.zeros((len(view.panel.ids), view.panel.targets))
    has_none = windows.signed | rules.from_run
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
