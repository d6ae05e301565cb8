"""What had been read at each origin, as it was given: with no outlier limited, and no shift levelled."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.forecaster.history.history import History
from jaxcast.text import shown
from jaxcast.uncertainty.past import Past


@dataclass(frozen=True, eq=False)
class Readings:
    """Some windows of a history that has not been cleaned.

    Attributes:
        history: All its rows. Those from a window's origin on are unknown to it, but for future covariates.
        series: (windows,) the place of each one's series in the history.
        ages: (windows,) the rows of its series before its origin.
    """

    history: History
    series: np.ndarray
    ages: np.ndarray

    @classmethod
    def at_the_end(cls, history: History) -> "Readings":
        """A window after the last value of each series."""
        return cls(history, np.arange(len(history.ids)), history.ends)

    def some(self, windows: np.ndarray) -> "Readings":
        """Only these windows."""
        return replace(self, series=self.series[windows], ages=self.ages[windows])

    @cached_property
    def targets(self) -> Past:
        """The values of the targets."""
        return self.of(self.history.roles.target)

    def of(self, columns: list[str]) -> Past:
        """The values of some columns."""
        heads = self.history.offsets[self.series]
        return Past(self.history.frame[columns].to_numpy(), heads, heads + self.ages, self.history.season)

    @cached_property
    def stamps(self) -> pd.Index:
        """The stamps of all rows of the history."""
        return pd.Index(self.history.frame["ds"])

    def stamp(self, window: int, back: int) -> Any:
        """The stamp of the row so many before a window's origin, or of its series' first row."""
        head = self.history.offsets[self.series[window]]
        return self.stamps[head + max(self.ages[window] - back, 0)]

    def spelled(self, stamp: Any) -> str:
        """A stamp for a message. It has a time of day unless the steps are whole days."""
        if self.history.days_in_step >= 1:
            return shown(stamp)
        return str(stamp)

    def amount(self, number: float, column: str, digits: int = 15) -> str:
        """A value of a column for a message, with its unit."""
        text = f"{float(f'{number:.{digits}g}'):.15g}"
        if column in self.history.units:
            return f"{text} {self.history.units[column]}"
        return text
