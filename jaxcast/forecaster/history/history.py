"""A user's series up to their last values, and the rows that come after."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel, ranges
from jaxcast.errors import InputError
from jaxcast.forecaster.history import covariates
from jaxcast.forecaster.history.limit_columns import LimitColumns, take_limit_columns
from jaxcast.health.known import Ranges
from jaxcast.limits import MAX_VALUES
from jaxcast.preparing import clock
from jaxcast.preparing import holidays as calendars
from jaxcast.preparing.profiles import rows_in_week
from jaxcast.preparing.view import View
from jaxcast.reading.frames import choose_targets, to_panel
from jaxcast.reading.frequency import Frequency, local_clock, next_stamps
from jaxcast.reading.options import Names, Uses, find_columns
from jaxcast.reading.reader import find_all
from jaxcast.reading.regular import series_offsets
from jaxcast.text import flag, listed, quoted

logger = logging.getLogger(__name__)

MOST_FORECASTS = MAX_VALUES // 10  # each comes with a row of other columns


class Roles(NamedTuple):
    """The columns in use, in the order of `to_panel`'s arguments."""

    target: list[str]
    past: list[str]
    future: list[str]
    static: list[str]
    weight: list[str]

    @property
    def columns(self) -> list[str]:
        """All of them."""
        return [name for role in self for name in role]

    @property
    def varying(self) -> list[str]:
        """Those that vary in time and inform a forecast, the targets first."""
        return self.target + self.past + self.future

    @property
    def extras(self) -> list[str]:
        """The roles other than "target" that have a column."""
        return [role for role in self._fields[1:] if getattr(self, role)]


def find_roles(frame: pd.DataFrame, target: Names = None, **others: Names) -> Roles:
    """Roles from names as a user typed them."""
    names = list(frame.columns[2:])
    found = {role: find_columns(others.get(role) or None, names, role) for role in Roles._fields[1:]}
    return Roles(choose_targets(frame, target, [name for role in found.values() for name in role]), **found)


def _is_share(values: pd.Series) -> bool:
    """A percentage that has been negative or over 100 is a rate of change or a load, and has no ceiling."""
    return bool(values.dropna().between(0, 100).all())


@dataclass(frozen=True, eq=False)
class History:
    """Each series begins at a value of the target. Rows after its last one only carry future covariates."""

    frame: pd.DataFrame  # as `read` returns it, with words as their places among `labels`
    roles: Roles
    season: int
    seasons: tuple[int, ...] = ()  # longer ones
    labels: covariates.Labels = field(default_factory=dict)
    holidays: str | None = None
    # These two are kept, as a few newer rows could not show them. Both are 0 without dates.
    week: int = 0  # rows in one; also 0 for steps of over a day
    days_in_step: float = 0.0
    holiday_names: list[str] | None = None  # those with an effect of their own; None in a model of format 2
    units: dict[str, str] = field(default_factory=dict)  # of the columns whose cells gave one
    percentages: Sequence[str] = ()  # the targets that were fitted as shares, from 0% to 100%
    events: Sequence[str] = ()  # the future covariates in which an empty cell means no event
    follows_clock: bool = False  # whether its daily pattern keeps to the local clock when that is changed
    unread: dict[str, int] = field(default_factory=dict)  # by series, the empty rows cut from its end
    aside: pd.DataFrame | None = None  # the targets' readings that `frame` lacks, as in `reading.aside`
    limit_columns: LimitColumns = field(default_factory=dict)  # a saved model does not keep these

    @classmethod
    def read(
        cls,
        source: Any,
        target: Names,
        others: dict[str, Names],
        season: Any,
        holidays: str | None,
        limit_names: Sequence[str] = (),
        **options: Any,
    ) -> "History":
        """From a user's file or frame.

        `others` names the columns of the other roles, and `limit_names` those that hold each series' limit.
        """
        frame, _, aside = find_all(source, options, Uses(target, [*others.values(), *limit_names]))
        frame, limit_columns = take_limit_columns(frame, limit_names)
        history = cls.of(frame, find_roles(frame, target, **others), season, holidays)
        if aside is not None:
            aside = aside[aside["column"].isin(history.roles.target)]
        return replace(history, aside=aside, limit_columns=limit_columns)

    @classmethod
    def of(
        cls, frame: pd.DataFrame, roles: Roles, season: Any = None, holidays: str | None = None
    ) -> "History":
        """From a frame that `read` returned. `season` may be a list, shortest first."""
        main, *longer = np.ravel(season or Frequency.parse(frame.attrs["frequency"]).season).tolist()
        frame = frame[["unique_id", "ds", *dict.fromkeys(roles.columns)]]
        events = covariates.find_events(frame, roles.target, roles.future)
        frame = covariates.without_empty_events(frame, events, worded=())
        labels = covariates.find_labels(frame)
        worded = [name for name in roles.target + roles.weight if name in labels]
        if worded:
            raise InputError(f"{quoted(worded[0])} holds words. A target or a weight must be numbers.")
        units = {name: unit for name, unit in frame.attrs.get("units", {}).items() if name in roles.columns}
        percentages = [name for name in roles.target if units.get(name) == "%" and _is_share(frame[name])]
        coded = covariates.coded(frame, labels)
        history = cls(coded, roles, main, labels=labels, units=units, percentages=percentages, events=events)
        history = history.trimmed()
        times = history.whole.times
        if times is None:
            if holidays:
                raise InputError(
                    f"{flag('holidays')} needs dates, and the data has none. "
                    f"Name their column with {flag('time')}."
                )
            return replace(history, seasons=tuple(longer))
        longest = history.lengths.argmax()
        own = times[history.offsets[longest] : history.offsets[longest + 1]]
        week = rows_in_week(own)
        days = (own[-1] - own[0]) / np.timedelta64(1, "D") / max(len(own) - 1, 1)
        seasons = tuple(longer)
        # For steps shorter than a day, the week is a longer season.
        if not longer and week > max(main, 7):
            seasons = (week,)
        if holidays:
            names = calendars.holiday_names(times, holidays)
            history = replace(history, holidays=holidays, holiday_names=names)
        return replace(history, seasons=seasons, week=week, days_in_step=float(days))

    def trimmed(self) -> "History":
        """Without the rows and series that have no value, saying what is left out."""
        roles = self.roles
        empty = self.ends == 0
        trailing = self.lengths > self.ends
        if empty.all():
            raise InputError(f"{listed(roles.target)} has no values. Name another {flag('target')}.")
        if empty.any():
            logger.warning("left out for having no value: series %s", listed(self.names(empty)))
        if (trailing & ~empty).any() and not roles.future:
            notice = "the last rows have no value, so the forecast begins after the last that has"
            if len(self.ids) > 1:
                notice = f"series {listed(self.names(trailing & ~empty), 3)}: {notice}"
            logger.info("%s", notice)
        # Beside future covariates, empty rows are the horizon, and no sign of a silent sensor.
        is_cut = empty if roles.future else trailing
        unread = dict(zip(self.names(is_cut), (self.lengths - self.ends)[is_cut].tolist(), strict=True))
        kept = self.cut(np.zeros_like(self.ends), self.lengths if roles.future else self.ends)
        return replace(kept, unread=unread)

    @property
    def last_stamps(self) -> pd.Index:
        """(series,) the stamp of each one's last value."""
        return pd.Index(self.frame["ds"])[self.offsets[:-1] + self.ends - 1]

    def ranges(self, counts: np.ndarray | None = None) -> Ranges:
        """Of `roles.varying`, in the first `counts[i]` rows of each series, or up to its last value."""
        if counts is None:
            counts = self.ends
        return Ranges.of(self.frame[self.roles.varying].to_numpy(), self.offsets, counts)

    @property
    def ceiling(self) -> np.ndarray:
        """(targets,) 100 for a percentage that has stayed within that, and otherwise infinity."""
        ceiling = np.full(len(self.roles.target), np.inf)
        for place, name in enumerate(self.roles.target):
            if name in self.percentages and _is_share(self.frame[name]):
                ceiling[place] = 100.0
        return ceiling

    @cached_property
    def offsets(self) -> np.ndarray:
        """(series + 1,) where each series begins in the frame."""
        return series_offsets(self.frame)

    @cached_property
    def ids(self) -> list[str]:
        """The names of the series."""
        return self.frame["unique_id"].iloc[self.offsets[:-1]].tolist()

    @property
    def lengths(self) -> np.ndarray:
        """(series,) rows in the frame."""
        return np.diff(self.offsets)

    @property
    def steps(self) -> np.ndarray:
        """(rows,) each row's place in its series."""
        return ranges(np.zeros_like(self.lengths), self.lengths)

    @property
    def was_negative(self) -> np.ndarray:
        """(series, targets) whether any value is below 0."""
        return np.logical_or.reduceat(self.frame[self.roles.target].to_numpy() < 0, self.offsets[:-1])

    @property
    def frequency(self) -> str:
        """As text."""
        return self.frame.attrs["frequency"]

    @cached_property
    def _known(self) -> np.ndarray:
        return np.flatnonzero(self.frame[self.roles.target].notna().to_numpy().any(axis=1))

    @cached_property
    def ends(self) -> np.ndarray:
        """(series,) rows up to the last value of a target."""
        last = np.append(-1, self._known)[np.searchsorted(self._known, self.offsets[1:])]
        return np.maximum(last + 1 - self.offsets[:-1], 0)

    def names(self, chosen: np.ndarray) -> list[str]:
        """The names of the series that a mask picks."""
        return [self.ids[index] for index in np.flatnonzero(chosen)]

    def cut(self, first: np.ndarray, end: np.ndarray) -> "History":
        """Rows `first[i]:end[i]` of each series, from the first with a value. Series with none go."""
        heads = self.offsets[:-1]
        starts = np.append(self._known, len(self.frame))[np.searchsorted(self._known, heads + first)]
        rows = ranges(starts, np.maximum(heads + end - starts, 0))
        return replace(self, frame=self.frame.iloc[rows].reset_index(drop=True))

    def tail(self, rows: int) -> "History":
        """The last `rows` rows of each series, and those that follow its last value."""
        return self.cut(np.maximum(self.ends - rows, 0), self.lengths)

    def stamps(self, ahead: int = 0) -> pd.Index:
        """The stamps of the rows of `panel(ahead)`."""
        stamps = pd.Index(self.frame["ds"])
        later = next_stamps(self.last_stamps, self.frequency, ahead)
        series, step = self._places(ahead)
        beyond = step - self.ends[series]
        return stamps.append(later)[
            np.where(beyond < 0, self.offsets[series] + step, len(stamps) + series * ahead + beyond)
        ]

    def panel(self, ahead: int = 0) -> Panel:
        """The series with `ahead` more rows each, which hold only stamps and future covariates."""
        whole = self._given
        series, step = self._places(ahead)
        rows = self.offsets[series] + np.minimum(step, self.lengths[series] - 1)

        def spread(array: np.ndarray, counts: np.ndarray) -> np.ndarray:
            return np.where((step < counts[series])[:, None], array[rows], np.nan)

        panel = replace(
            whole,
            values=spread(whole.values, self.ends),
            offsets=np.append(0, np.cumsum(self.ends + ahead)),
            season=self.season,
            times=None if whole.times is None else local_clock(self.stamps(ahead)).astype("datetime64[s]"),
            future=None if whole.future is None else spread(whole.future, self.lengths),
            weights=None if whole.weights is None else whole.weights[rows],
        )
        return self._with_holidays(panel)

    def view(self, horizon: int, ahead: int = 0, **fields: Any) -> View:
        """`panel(ahead)` as methods take it, with no rows held out unless `fields` says so."""
        own: dict[str, Any] = {"held": self.ends, "ends": self.ends, "follows_clock": self.follows_clock}
        return View(
            panel=self.panel(ahead), horizon=horizon, week=self.week, calendar=self.calendar, **own | fields
        )

    def with_its_clock(self) -> "History":
        """With `follows_clock` as these rows show it. Only stamps with a zone have a clock to follow."""
        if getattr(self.frame["ds"].dtype, "tz", None) is None:
            return self
        return replace(self, follows_clock=clock.is_followed(self.whole, self.week))

    @cached_property
    def whole(self) -> Panel:
        """The panel of the frame's own rows."""
        return self._with_holidays(self._given)

    @cached_property
    def inputs(self) -> Roles:
        """The roles' columns as a panel has them, with one for each label of a column of words."""
        worded = {name: [f"{name}={word}" for word in words] for name, words in self.labels.items()}
        return Roles(*([each for name in role for each in worded.get(name, [name])] for role in self.roles))

    @cached_property
    def _given(self) -> Panel:
        roles: Any = self.inputs
        return to_panel(covariates.indicators(self.frame, self.labels), *roles)

    @property
    def calendar(self) -> calendars.HolidayCalendar | None:
        """The public holidays, if they are asked for."""
        if not self.holidays:
            return None
        days_in_step = 1 if self.week else max(round(self.days_in_step), 1)
        names = None if self.holiday_names is None else tuple(self.holiday_names)
        return calendars.HolidayCalendar(self.holidays, days_in_step, names)

    def _with_holidays(self, panel: Panel) -> Panel:
        if self.calendar is None or panel.times is None:
            return panel
        columns = self.calendar.columns(panel.times)
        return replace(panel, future=columns if panel.future is None else np.hstack([panel.future, columns]))

    def _places(self, ahead: int) -> tuple[np.ndarray, np.ndarray]:
        counts = self.ends + ahead
        return np.repeat(np.arange(len(counts)), counts), ranges(np.zeros_like(counts), counts)

    def check_size(self, steps: int) -> None:
        """Raise `InputError` if forecasting this many steps of every series would not fit in memory."""
        count = steps * len(self.ids) * len(self.roles.target)
        if count > MOST_FORECASTS:
            raise InputError(
                f"that makes {count:,} forecasts, and the limit is {MOST_FORECASTS:,}. "
                "Use a shorter horizon, or fewer series, targets or origins."
            )

    def lacking_future(self, horizon: int) -> dict[str, str]:
        """The series whose future covariates do not cover the horizon, each with what it lacks, in words."""
        future = self.roles.future
        if not future:
            return {}
        steps = self.ends[:, None] + np.arange(horizon)
        rows = self.offsets[:-1, None] + steps
        is_missing = np.isnan(self.frame[future].to_numpy().take(rows, axis=0, mode="clip"))
        is_missing |= (steps >= self.lengths[:, None])[..., None]
        series = np.flatnonzero(is_missing.any(axis=(1, 2)))
        if not len(series):
            return {}

        stamps = next_stamps(self.last_stamps, self.frequency, horizon)
        lacking = {}
        for place in series:
            step, column = np.argwhere(is_missing[place])[0]
            lacking[self.ids[place]] = (
                f"has no value of the future covariate {quoted(future[column])} at "
                f"{stamps[place * horizon + step]}. After its last value, add {horizon} rows that give "
                f"{listed(future)} and leave {listed(self.roles.target)} empty"
            )
        return lacking

    def check_future(self, horizon: int, *, of_every_series: bool = True) -> None:
        """Raise `InputError` unless the future covariates cover the horizon of every series, or of one."""
        lacking = self.lacking_future(horizon)
        if len(lacking) == len(self.ids) or (lacking and of_every_series):
            name, fault = next(iter(lacking.items()))
            raise InputError(f"series {quoted(name)} {fault}.")
