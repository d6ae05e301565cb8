"""A forecaster's members as one model, which gives plain arrays to `uncertainty` and `health`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from jaxcast.forecaster.member import Member
from jaxcast.preparing.view import View
from jaxcast.uncertainty import movement, record, signals
from jaxcast.uncertainty.past import Past, chunks
from jaxcast.uncertainty.record import EarlierOrigins, TrackRecord
from jaxcast.uncertainty.signals import Forecasts

# The quantiles of its own that a method is asked for: those of an 80% interval, and the median between them.
_OWN_LEVELS = (0.1, 0.5, 0.9)
# Earlier forecasts held at once. Each call of a model has a cost of its own, so the chunks are large.
_CHUNK_VALUES = 2**24
# A model's slope at the edge of a covariate's range is taken over this share of the distance beyond it.
SLOPE_STEP = 0.1


@dataclass(frozen=True, eq=False)
class Blend:
    """Fitted members with their weights, and the series that they forecast.

    Attributes:
        members: The models. Their weights sum to 1.
        view: The series as they see them.
        floor: (series, targets) the floor of the earlier forecasts that make up the track record.
        nearer: If future covariates of the view were held within their range, the view from which the
            members' slope at its edge is taken.
    """

    members: Sequence[Member]
    view: View
    floor: np.ndarray
    nearer: View | None = None

    @property
    def is_expensive(self) -> bool:
        """Whether forecasts from further origins cost too much to make them for every window."""
        return any(member.method_class.expensive for member in self.members)

    def forecast_each(self, origins: np.ndarray) -> list[np.ndarray]:
        """(windows, horizon, targets) each member's forecast from the origins."""
        each = [member.forecast(self.view, origins) for member in self.members]
        if self.nearer is None:
            return each
        continued = []
        for member, at_the_edge in zip(self.members, each, strict=True):
            further = (at_the_edge - member.forecast(self.nearer, origins)) / SLOPE_STEP
            continued.append(at_the_edge + further)
        return continued

    def forecast(self, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) the members' weighted mean."""
        return self._weighted_sum(self.forecast_each(origins))

    def combine(self, each: Sequence[np.ndarray], origins: np.ndarray) -> Forecasts:
        """The blend of `each` member's forecast from the origins, with its track record, and no `own` yet."""
        # One burst does not foretell the next, so none may widen or narrow an interval.
        counted = self.members[0].counted(self.view)
        past = past_of(counted, origins)
        forecast = self._weighted_sum(each)
        disagreement = None
        if len(self.members) > 1:
            disagreement = np.sqrt(self._weighted_sum([(one - forecast) ** 2 for one in each]))
        unit = movement_of(counted, origins)
        return Forecasts(past, forecast, unit, self._track_record(past), disagreement)

    def closed(self, origins: np.ndarray) -> np.ndarray:
        """(windows, horizon, targets) the steps that are sure to be 0, by their phase or by a covariate."""
        return self.view.by_the_clock(self._closed, origins)

    def _closed(self, view: View, origins: np.ndarray) -> np.ndarray:
        closed = signals.closed_phases(past_of(self.members[0].counted(view), origins), view.horizon)
        for member in self.members:
            closed |= member.closed(view, origins)
        return closed

    def own_spreads(self, origins: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray] | None, float]:
        """`Forecasts.own` from the members that have quantiles of their own, and those members' share."""
        total = 0.0
        share = 0.0
        for member in self.members:
            quantiles = member.quantiles(self.view, origins, _OWN_LEVELS)
            if quantiles is not None:
                total = total + member.weight * quantiles
                share += member.weight
        if not share:
            return None, 0.0
        # Learned quantiles can cross.
        spreads = np.abs(np.diff(np.asarray(total) / share, axis=-1))
        return (spreads[..., 0], spreads[..., 1]), min(share, 1.0)

    def forecasts_of_latest(self, past: Past, rows: int) -> np.ndarray:
        """The blend's forecasts of so many of the latest rows, laid out as `TrackRecord.latest`."""
        return record.by_row(self.made_earlier(past, np.arange(1, rows + 1)))

    def _track_record(self, past: Past) -> TrackRecord:
        horizon = self.view.horizon
        whole = TrackRecord.empty(past, horizon)
        if self.is_expensive:
            return whole
        lags = record.lags_of(past)
        for chunk in chunks(len(past.origins), len(lags) * horizon * past.targets, _CHUNK_VALUES):
            some = past.some(chunk)
            whole.latest[chunk], whole.seasonal[chunk] = TrackRecord.of(some, self.made_earlier(some, lags))
        return whole

    def made_earlier(self, past: Past, lags: np.ndarray) -> np.ndarray:
        """(windows, lags, horizon, targets) the forecasts from so many rows before each window's origin."""
        earlier = EarlierOrigins(past, lags)
        origins = earlier.distinct
        if not len(origins):
            return earlier.by_window(np.zeros((0, self.view.horizon, past.targets)))
        forecast = self.forecast(origins)
        return earlier.by_window(np.maximum(forecast, self.floor[self.view.series(origins), None]))

    def _weighted_sum(self, each: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros(each[0].shape)
        for member, array in zip(self.members, each, strict=True):
            total += member.weight * array
        return total


def past_of(view: View, origins: np.ndarray) -> Past:
    """The view's targets, as they are known at each origin."""
    panel = view.panel
    heads = panel.offsets[view.series(origins)]
    return Past(panel.values[:, : panel.targets], heads, origins.astype(np.int64), panel.season)


def movement_of(view: View, origins: np.ndarray, *, plain: bool = False) -> np.ndarray:
    """(windows, targets) how much each series has been moving. `plain` takes the older measure."""
    targets = view.panel.targets
    measure = movement.plain_movement if plain else movement.movement
    in_scaled_units = measure(past_of(view, origins), view.scaled[:, :targets])
    return in_scaled_units * view.scaler.spread[view.series(origins), :targets]
