"""What a method is told before it proposes settings, and the form in which it proposes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxcast.preparing.effects import Terms

# No window is longer unless the user asks for it: least squares grows with the square of its window.
LONGEST_WINDOW = 512
_DAYS_IN_TWO_YEARS = 730


class Candidate(NamedTuple):
    """One way to set a method up, which is worth trying on held-out rows.

    Args:
        window: The steps that it reads, or 1 if it has no window.
        settings: The settings that differ from the method's defaults.
        terms: What is taken out of the series before the method sees it, and put back into its forecast.
            `Situation.terms` gives those that suit the data.
        weight: Its share in a blend before any held-out row is seen, beside the other candidates' weights.
        model: The name of its method, if that is not the method that proposes it.

    Examples:
        >>> from jaxcast.methods import Candidate
        >>> Candidate(window=24, settings={"ridge": 0.1}).weight
        1.0
    """

    window: int
    settings: dict[str, Any]
    terms: Terms = ()
    weight: float = 1.0
    model: str | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Situation:
    """The size and shape of the data, and what the user asked for. It holds no value of any series.

    jaxcast makes one and hands it to `Method.candidates`, so you need not build one yourself.

    Args:
        horizon: Steps to forecast.
        window: The window that the user asked for, or else one that suits the horizon, season and lengths.
        window_is_given: Whether the user asked for that window, so that no other should be tried.
        room: The longest window that leaves enough rows to train on.
        settings: The settings that the user gave. They replace those of every candidate.
        budget: Multiplies the training steps of networks.
        pretrained: Whether the user allows methods that need downloaded weights.
        lengths: (series,) rows in each series.
        training_rows: (series,) how many of them train; the others are held out.
        season: Steps in the main cycle, or 1.
        seasons: Steps in each longer cycle.
        week: Rows in a week; 0 without dates, or with steps of over a day.
        days_in_step: The length of a step; 0 without dates.
        targets: How many columns are forecast.
        past: How many past covariates there are.
        future: How many future covariates the user gave.
        holidays: How many more future covariates describe holidays.
        static: How many static covariates there are.
        weighted: Whether rows have weights.

    Examples:
        A method that tries a mean over one season and over two:

        >>> from dataclasses import dataclass
        >>> import pandas as pd
        >>> from jaxcast import Forecaster
        >>> from jaxcast.methods import Candidate, Method
        >>> @dataclass(frozen=True)
        ... class Mean(Method):
        ...     steps: int = 4
        ...
        ...     @classmethod
        ...     def candidates(cls, situation):
        ...         return [Candidate(1, {"steps": n * situation.season}) for n in (1, 2)]
        ...
        ...     def forecast(self, fit, problem, origins):
        ...         recent = problem.inputs(origins, self.steps)[..., : problem.panel.targets]
        ...         return recent.mean(axis=1, keepdims=True).repeat(problem.horizon, axis=1)
        >>> frame = pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 10})
        >>> tried = Forecaster(Mean, horizon=3, season=7).fit(frame).candidates
        >>> sorted(tried.loc[tried["model"] == "Mean", "settings"])
        ['steps=14', 'steps=7']
    """

    horizon: int
    window: int
    window_is_given: bool
    room: int
    settings: Mapping[str, Any]
    budget: float
    pretrained: bool
    lengths: np.ndarray
    training_rows: np.ndarray
    season: int
    seasons: tuple[int, ...]
    week: int
    days_in_step: float
    targets: int
    past: int
    future: int
    holidays: int
    static: int
    weighted: bool

    @property
    def longest(self) -> int:
        """Rows in the longest series."""
        return int(self.lengths.max())

    @property
    def terms(self) -> Terms:
        """What these data can teach: holidays, future covariates, longer seasons and the time of year."""
        terms: list[str | int] = []
        if self.holidays:
            terms.append("holidays")
        if self.future:
            terms.append("covariates")
        # A cycle has to come round once before it can be learned, and once more to be of use.
        for season in self.seasons:
            if self.longest >= 2 * max(season, self.horizon) + self.season:
                terms.append(season)
        has_two_years = self.longest * self.days_in_step >= _DAYS_IN_TWO_YEARS - 1
        ends_within_two_years = self.horizon * self.days_in_step < _DAYS_IN_TWO_YEARS
        if self.week and has_two_years and ends_within_two_years:
            terms.append("year")
        return tuple(terms)

    @property
    def holiday_terms(self) -> Terms:
        """The holidays alone, for a model that learns the other effects itself."""
        return tuple(term for term in self.terms if term == "holidays")

    def count_windows(self, window: int) -> int:
        """Count the whole windows that the training rows hold.

        Args:
            window: The steps that a window reads, before its horizon.

        Returns:
            The number of windows in all series together, and at least 1.
        """
        counts = np.maximum(self.training_rows - window - self.horizon + 1, 0)
        return max(int(counts.sum()), 1)

    def long_window(self, usual: int) -> int:
        """Twice the `usual` window; or the next longer season and one main season, if that is longer."""
        window = 2 * usual
        longer_season = 0
        if self.seasons:
            longer_season = self.seasons[0]
        elif self.season > 12:
            # Undated data with so long a season are taken for days of hours, which make weeks.
            longer_season = 7 * self.season
        if longer_season and longer_season + self.season <= LONGEST_WINDOW:
            window = max(window, longer_season + self.season)
        return min(window, LONGEST_WINDOW)
