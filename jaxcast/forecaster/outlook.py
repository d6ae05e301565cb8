"""From fitted models to the outcomes that they expect, and from those to the columns of a forecast."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxcast.errors import InputError
from jaxcast.forecaster import adding_up, checking, describing
from jaxcast.forecaster.condition import Condition
from jaxcast.forecaster.members import Member
from jaxcast.forecaster.request import Asked
from jaxcast.preparing.view import View
from jaxcast.reading.options import flag
from jaxcast.uncertainty import intermittent, movement, paths, signals
from jaxcast.uncertainty.calibration import Calibration
from jaxcast.uncertainty.intermittent import Demand
from jaxcast.uncertainty.outcomes import Outcomes
from jaxcast.uncertainty.past import Past
from jaxcast.uncertainty.signals import Forecasts

Columns = dict[str, np.ndarray]  # each is (windows, horizon, targets)
SIGNS = {"above": 1, "below": -1}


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


@dataclass(frozen=True, eq=False)
class Outlook:
    """What some windows may bring.

    Attributes:
        outcomes: From the forecast and the calibrated paths.
        condition: The state of each series.
        past: The series before each origin.
        sparse: (windows, targets) where demand is intermittent, so that its own values are its outcomes.
        sparse_in_full: Whether they are for the median, intervals and limits too, and not only for sums.
        sums: Which forecasts are totals that were made to equal their parts.
    """

    outcomes: Outcomes
    condition: Condition
    past: Past
    sparse: np.ndarray
    sparse_in_full: bool
    sums: adding_up.Sums

    def columns(self, asked: Asked) -> Columns:
        """The forecast and what was asked for with it."""
        outcomes = self.outcomes
        columns = {"forecast": outcomes.median}
        for level in asked.levels:
            columns[f"lo-{level:g}"], columns[f"hi-{level:g}"] = outcomes.interval(level)
        for share in asked.quantiles:
            columns[f"q-{share:g}"] = outcomes.quantile(share)
        for side, limit in asked.limits.items():
            columns[f"p-{side}"], columns[f"p-{side}-by"] = outcomes.passing(limit, SIGNS[side])
        if self.sparse_in_full:
            self._put_in_sparse_demand(columns, asked)
        if asked.mean or asked.total:
            columns |= self._expectations(asked)
        return columns

    def sample(self, count: int, seed: int) -> np.ndarray:
        """(count, windows, horizon, targets) whole outcomes."""
        drawn = self.outcomes.sample(count, seed)
        horizon = drawn.shape[2]
        rng = np.random.default_rng([seed, 1])
        if not self.sparse_in_full:
            return drawn
        for windows, targets, demand in self._demands():
            chances = rng.random((3, horizon, len(windows), count))
            drawn[:, windows, :, targets] = demand.draw(chances).transpose(1, 2, 0)
        return drawn

    def _demands(self) -> Iterator[tuple[np.ndarray, np.ndarray, Demand]]:
        """The intermittent series, some at a time, with their windows and targets."""
        all_windows, all_targets = np.nonzero(self.sparse)
        _, horizon, target_count = self.outcomes.forecast.shape
        for chunk in intermittent.slices(len(all_windows), horizon, target_count):
            windows = all_windows[chunk]
            targets = all_targets[chunk]
            low = self.outcomes.low[windows, 0, targets]
            high = self.outcomes.high[windows, 0, targets]
            yield windows, targets, Demand(self.past.some(windows), targets, low, high)

    def _put_in_sparse_demand(self, columns: Columns, asked: Asked) -> None:
        shares = {f"q-{share:g}": share for share in asked.quantiles}
        for level in asked.levels:
            shares[f"lo-{level:g}"] = 0.5 - level / 200
            shares[f"hi-{level:g}"] = 0.5 + level / 200
        shares["forecast"] = 0.5
        horizon = self.outcomes.forecast.shape[1]
        for windows, targets, demand in self._demands():
            cells = (windows, slice(None), targets)
            for name, quantile in zip(shares, demand.quantiles(list(shares.values())), strict=True):
                columns[name][cells] = quantile[:, None]
            for side, limit in asked.limits.items():
                names = (f"p-{side}", f"p-{side}-by")
                for name, chance in zip(names, demand.passing(limit, SIGNS[side], horizon), strict=True):
                    # A value beyond all that were seen is still possible, and the paths say how likely.
                    columns[name][cells] = np.where(chance > 0, chance, columns[name][cells])

    def _expectations(self, asked: Asked) -> Columns:
        levels = asked.levels if asked.total else []
        mean = self.outcomes.mean()
        intervals = self.outcomes.total_intervals(levels) if levels else []
        for windows, targets, demand in self._demands():
            mean[windows, :, targets] = demand.mean()[:, None]
            if not levels:
                continue
            own_intervals = demand.total_intervals(levels, mean.shape[1])
            for (lower, upper), (own_lower, own_upper) in zip(intervals, own_intervals, strict=True):
                lower[windows, :, targets] = own_lower
                upper[windows, :, targets] = own_upper

        columns = {}
        if asked.mean:
            columns["mean"] = mean
        if asked.total:
            columns["total"] = mean.cumsum(axis=1)
        for level, ends in zip(levels, intervals, strict=True):
            columns[f"total-lo-{level:g}"], columns[f"total-hi-{level:g}"] = ends
        return columns


def look(
    members: Sequence[Member],
    calibration: Calibration,
    windows: Windows,
    asked: Asked,
    *,
    first_format: bool,
    unadjusted: bool = False,
) -> Outlook:
    """Forecast, check the latest rows, and put the calibrated paths around the result.

    A model saved in format 1 or 2 has no `calibration.widths`. It gets the check, and keeps its own rules
    otherwise, so that it gives the numbers that it always gave.

    An `unadjusted` forecast is what the models give, as a run scored it. Only a limit that the user names
    changes it, and a break only widens its intervals.
    """
    view, origins = windows.view, windows.origins
    is_current = calibration.widths is not None
    # A naive or a pretrained model is asked for by name for the sake of its own median.
    learns = any(member.method_class.learns for member in members)
    may_overrule = is_current and learns and not unadjusted
    has_floor = asked.min is None and not (first_format or unadjusted)
    low, high = _limits(windows, asked)
    # Held-out errors were measured from forecasts that had their floor, so the latest errors are too.
    floor = np.zeros((len(view.panel.ids), view.panel.targets))
    np.minimum.at(floor, view.series(origins), np.where(windows.signed | unadjusted, -np.inf, 0.0))
    # Rows before a counter's reset, say, were lowered to the new level and may be below 0.
    floor[_begins_below_zero(view)] = -np.inf

    forecasts = _forecasts(members, windows, floor, first_format=first_format, unadjusted=unadjusted)
    if has_floor:
        forecasts = forecasts._replace(forecast=np.maximum(forecasts.forecast, low))
    closed = np.zeros(forecasts.forecast.shape, bool)
    if is_current and not unadjusted:
        closed = signals.closed_phases(forecasts.past, view.horizon)
    if is_current:
        own, _ = describing.own_spreads(members, view, origins)
        forecasts = forecasts._replace(own=own)
    if may_overrule:
        forecasts = forecasts._replace(forecast=np.where(closed, 0.0, forecasts.forecast))
    below, above = calibration.widths_in(forecasts, closed)

    forecasting = describing.blend_of(members, view, floor)
    dear = describing.is_dear(members)
    judged = describing.given_between_bursts(members[0], view, origins, windows.given)
    checked = checking.check(forecasts, windows.given, judged, calibration.fences, forecasting, dear=dear)
    if unadjusted:
        checked = checked.without_leaning()
    forecast = forecasts.forecast + checked.leaning
    if unadjusted and asked.min is None:
        low = np.minimum(low, forecast.min(axis=1, keepdims=True))
    if has_floor:
        forecast = np.maximum(forecast, low)
    kept_paths = (
        paths.with_spread(calibration.paths) if checked.least_half_widths.any() else calibration.paths
    )
    lower, upper = paths.bounds(kept_paths, 95)
    below = np.maximum(below, _width_to_reach(checked.least_half_widths, -lower, upper))
    above = np.maximum(above, _width_to_reach(checked.least_half_widths, upper, -lower))

    if may_overrule:
        sparse = intermittent.is_its_own_forecast(forecasts.past, forecast) & (checked.condition.broken == 0)
    else:
        sparse = intermittent.is_intermittent(forecasts.past)
    sums = adding_up.Sums.none(*sparse.shape)
    if is_current and not unadjusted:
        doubt = np.broadcast_to(above * upper - below * lower, forecast.shape)
        forecast, sums = adding_up.add_up(forecast, doubt, (low, high), windows.given, sparse & may_overrule)
    outcomes = Outcomes(forecast, below, above, kept_paths, low, high, first_format, fills_gaps=is_current)
    return Outlook(
        outcomes, checked.condition, forecasts.past, sparse, sparse_in_full=may_overrule, sums=sums
    )


def _forecasts(
    members: Sequence[Member], windows: Windows, floor: np.ndarray, *, first_format: bool, unadjusted: bool
) -> Forecasts:
    """The blend's forecasts, in which a constant stays constant unless they are to be `unadjusted`."""
    view, origins = windows.view, windows.origins
    targets = view.panel.targets
    each = [member.forecast(view, origins) for member in members]
    forecasts = describing.describe(members, each, view, origins, floor)
    unit = forecasts.unit
    if first_format:
        unit = describing.movement_of(view, origins, plain=True)

    forecast = forecasts.forecast
    if not unadjusted:
        last = view.unscale(view.inputs(origins, 1)[..., :targets], origins)
        forecast = np.where(unit[:, None] > 0, forecast, last)
    if not np.isfinite(forecast).all():
        raise InputError(
            f"{members[0].model} gave forecasts that are not finite. Look for extreme values in the "
            f"history, or use another {flag('model')}."
        )
    if not first_format:
        spread = view.scaler.spread[view.series(origins), :targets]
        unit = np.where(unit > 0, unit, movement.assumed(forecasts.past, spread))
    return forecasts._replace(forecast=forecast, unit=unit)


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
