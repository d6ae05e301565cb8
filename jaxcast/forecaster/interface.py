"""The public class."""

import os
from collections.abc import Iterable
from typing import Any, Self

import pandas as pd

from jaxcast.errors import InputError
from jaxcast.forecaster import contest, saving
from jaxcast.forecaster.backtesting import Backtest
from jaxcast.forecaster.fitted import Fitted
from jaxcast.forecaster.history import History
from jaxcast.forecaster.request import Asked, Request
from jaxcast.reading.options import Names
from jaxcast.storage.files import write_output


class Forecaster:
    """Dated forecasts with intervals, from any data that `jaxcast.read` takes.

    >>> days = pd.date_range("2024-01-01", periods=70)
    >>> frame = pd.DataFrame({"day": days, "sales": [3, 4, 4, 5, 9, 8, 2] * 10})
    >>> Forecaster("seasonal_naive", horizon=3).fit(frame).predict()["forecast"].round(6).tolist()
    [3.0, 4.0, 4.0]

    Args:
        model: "auto", or the name of a baseline, a neural model or an adaptive filter.
        horizon: Steps to forecast.
        window: Steps that the model reads. By default it follows from the horizon, the season and the data.
        season: Steps in the main cycle, or in each of several. By default they follow from the frequency.
        seed: The same seed gives the same numbers.
        budget: Multiplies the training steps of neural models. With 0, "auto" tries none.
        holidays: A country such as "US", or a part of one such as "DE-BY", whose holidays are covariates.
        outliers: Whether to limit outliers, and to read rows before a lasting shift at the new level.
        refit_check: Whether to keep the validated model if the one fitted on all rows is far from it.
        pretrained: Whether "auto" may try pretrained models, whose weights are downloaded when first used.
        settings: Those of a named model and of its training, such as `units` or `max_epochs`.
    """

    def __init__(
        self,
        model: str = "auto",
        *,
        horizon: int,
        window: int | None = None,
        season: int | Iterable[int] | None = None,
        seed: int = 0,
        budget: float = 1.0,
        holidays: str | None = None,
        outliers: bool = True,
        refit_check: bool = True,
        pretrained: bool = False,
        **settings: Any,
    ) -> None:
        self._request = Request(
            model,
            horizon,
            window,
            season,
            seed,
            budget,
            settings,
            holidays,
            outliers,
            refit_check,
            pretrained,
        )
        self._fitted: Fitted | None = None

    def __repr__(self) -> str:
        return f"Forecaster({self._request.model!r}, horizon={self._request.horizon})"

    def fit(
        self,
        data: Any,
        target: Names = None,
        *,
        past: Names = None,
        future: Names = None,
        static: Names = None,
        weight: str | None = None,
    ) -> Self:
        """Choose and calibrate on the last rows, then fit on all.

        `target` names the columns to forecast, and may be left out if there is only one. `past` names
        covariates known up to now, `future` those known over the horizon too, `static` those with one value
        for each series, and `weight` how much each row counts. A covariate of words is a category.
        """
        history = self._history(data, target, past=past, future=future, static=static, weight=weight)
        self._fitted = contest.fit(self._request, history)
        return self

    def predict(
        self,
        history: Any = None,
        levels: Iterable[float] = (80, 95),
        *,
        above: float | None = None,
        below: float | None = None,
        min: float | None = None,
        max: float | None = None,
        mean: bool = False,
        total: bool = False,
    ) -> pd.DataFrame:
        """The forecast after the last value of each series in `history`, or in the data fitted.

        The columns are `unique_id`, `ds`, `target` if there are several, `forecast`, and `lo-80`, `hi-80` and
        so on. `above` adds `p-above`, the probability of being over that limit at a step, and `p-above-by`,
        that of having been over it by then; `below` likewise. Future covariates go in rows after the last
        value, with the target left empty.

        Forecasts and bounds are held between `min` and `max`. A series that was never negative has a `min` of
        0, which `-math.inf` lifts. `forecast` is a median: `mean` adds the expected value, and `total` the
        expected sum up to each step, with `total-lo-80` and so on.
        """
        fitted, asked = self._model(), Asked(levels, above, below, min, max, mean, total)
        return fitted.predict(None if history is None else fitted.read(history), asked)

    def backtest(
        self,
        data: Any,
        target: Names = None,
        *,
        origins: int | None = None,
        step: int | None = None,
        levels: Iterable[float] = (80, 95),
        above: float | None = None,
        below: float | None = None,
        min: float | None = None,
        max: float | None = None,
        mean: bool = False,
        total: bool = False,
        past: Names = None,
        future: Names = None,
        static: Names = None,
        weight: str | None = None,
    ) -> pd.DataFrame:
        """Forecast from the last `origins` origins, `step` rows apart, with a model fitted before the first.

        The frame is that of `predict` with `cutoff` (the last stamp seen) and `actual`; `attrs["scores"]`
        holds its errors and coverage. By default there are up to 10 origins, a horizon apart. This
        forecaster is left as it was.
        """
        asked = Asked(levels, above, below, min, max, mean, total)
        history = self._history(data, target, past=past, future=future, static=static, weight=weight)
        return Backtest.of(self._request, history, origins, step).run(asked)

    @property
    def candidates(self) -> pd.DataFrame:
        """The models tried, best first, with held-out `error` relative to naive's and `weight` if chosen."""
        table = pd.DataFrame(self._model().scores, columns=["model", "window", "error", "weight", "settings"])
        table = table.astype({"window": "Int64", "error": float, "weight": float})
        return table.sort_values("error", kind="stable", ignore_index=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a folder with all that `predict` needs, the last rows of each series included."""
        saving.save(self._model(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Open a saved model. No code in the folder is run."""
        self = cls.__new__(cls)
        self._fitted = saving.load(path)
        self._request = self._fitted.request
        return self

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write a neural model and its scaling as a file for `jax.export.deserialize`."""
        from jaxcast.forecaster.exporting import export

        write_output(path, export(self._model()))

    def _history(self, data: Any, target: Names, **others: Names) -> History:
        return History.read(data, target, others, self._request.season, self._request.holidays)

    def _model(self) -> Fitted:
        if self._fitted is None:
            raise InputError("this forecaster is not fitted. Call fit first, or use Forecaster.load.")
        return self._fitted
