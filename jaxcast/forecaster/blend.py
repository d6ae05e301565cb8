"""Models' forecasts of a view, with all else that `uncertainty` needs to know of them, as plain arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxcast.forecaster.member import Member
from jaxcast.preparing.view import View
from jaxcast.uncertainty import movement, record
from jaxcast.uncertainty.past import Past
from jaxcast.uncertainty.record import Forecasting, TrackRecord
from jaxcast.uncertainty.signals import Forecasts

# The quantiles of its own that a method is asked for: those of an 80% interval, and the median between them.
_OWN_LEVELS = (0.1, 0.5, 0.9)


def past_of(view: View, origins: np.ndarray) -> Past:
    """The view's targets, as they are known at each origin."""
    panel = view.panel
    heads = panel.offsets[view.series(origins)]
    return Past(panel.values[:, : panel.targets], heads, origins.astype(np.int64), panel.season)


def given_between_bursts(member: Member, view: View, origins: np.ndarray, given: Past) -> Past:
    """`given`, which has the same windows as the view, with NaN for each burst that the model passes over."""
    if not member.bursts:
        return given
    panel = view.panel
    rows, targets = np.nonzero(np.isnan(member.between_bursts(view).panel.values) & ~np.isnan(panel.values))
    # The view may have only the latest rows of each series, so the two are matched at their origins.
    shifts = np.zeros(len(panel.ids), np.int64)
    shifts[view.series(origins)] = given.origins - origins
    values = given.values.copy()
    values[rows + shifts[panel.series_of_row[rows]], targets] = np.nan
    return replace(given, values=values)


def movement_of(view: View, origins: np.ndarray, *, plain: bool = False) -> np.ndarray:
    """(windows, targets) how much each series has been moving. `plain` is the measure of format 1."""
    targets = view.panel.targets
    measure = movement.plain_movement if plain else movement.movement
    in_scaled_units = measure(past_of(view, origins), view.scaled[:, :targets])
    return in_scaled_units * view.scaler.spread[view.series(origins), :targets]


def blend_of(members: Sequence[Member], view: View, floor: np.ndarray) -> Forecasting:
    """The function from origins to the models' blended forecast. `floor` is (series, targets)."""

    def forecasting(origins: np.ndarray) -> np.ndarray:
        each = [member.forecast(view, origins) for member in members]
        return np.maximum(blended(members, each), floor[view.series(origins), None])

    return forecasting


def blended(members: Sequence[Member], each: Sequence[np.ndarray]) -> np.ndarray:
    """The weighted sum of one array for each model."""
    total = np.zeros(each[0].shape)
    for member, array in zip(members, each, strict=True):
        total += member.weight * array
    return total


def is_dear(members: Sequence[Member]) -> bool:
    """Whether forecasts from further origins cost too much to make them for every window."""
    return any(member.method_class.dear for member in members)


def own_spreads(
    members: Sequence[Member], view: View, origins: np.ndarray
) -> tuple[tuple[np.ndarray, np.ndarray] | None, float]:
    """`Forecasts.own` from the models that have quantiles of their own, and the share that those have."""
    total = 0.0
    share = 0.0
    for member in members:
        quantiles = member.quantiles(view, origins, _OWN_LEVELS)
        if quantiles is not None:
            total = total + member.weight * quantiles
            share += member.weight
    if not share:
        return None, 0.0
    # Learned quantiles can cross.
    spreads = np.abs(np.diff(np.asarray(total) / share, axis=-1))
    return (spreads[..., 0], spreads[..., 1]), min(share, 1.0)


def describe(
    members: Sequence[Member], each: Sequence[np.ndarray], view: View, origins: np.ndarray, floor: np.ndarray
) -> Forecasts:
    """The blend of `each` model's forecast from the origins, with its track record. It has no `own` yet."""
    # One burst does not foretell the next, so none may widen or narrow an interval.
    between_bursts = members[0].between_bursts(view)
    past = past_of(between_bursts, origins)
    forecast = blended(members, each)
    disagreement = None
    if len(members) > 1:
        disagreement = np.sqrt(blended(members, [(one - forecast) ** 2 for one in each]))
    if is_dear(members):
        track_record = TrackRecord.empty(past, view.horizon)
    else:
        track_record = record.track(past, view.horizon, blend_of(members, view, floor))
    return Forecasts(past, forecast, movement_of(between_bursts, origins), track_record, disagreement)
