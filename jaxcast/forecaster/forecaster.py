"""The public class."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from jaxcast import limits
from jaxcast.errors import InputError
from jaxcast.forecaster import notebook
from jaxcast.forecaster.backtest import RISKS, Backtest
from jaxcast.forecaster.fit import procedure
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.io import save
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict.forecast import predict
from jaxcast.forecaster.predict.windows import read_history
from jaxcast.forecaster.request import Asked, ForecastRequest, checked_risk, checked_risks, whole
from jaxcast.forecaster.series_limits import Limit, check_covered
from jaxcast.forecaster.warn import risks, sentences
from jaxcast.forecaster.warn.fresh import checked_max_age
from jaxcast.forecaster.warn.risks import Answers
from jaxcast.reading.options import Names
from jaxcast.storage.files import write_output

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Forecaster:
    """Dated forecasts with intervals, from any data that `jaxcast.read` takes.

    Args:
        model: "auto", or the name of a baseline, a neural model or an adaptive filter; or the class of a
            Linen module or of a `jaxcast.methods.Method`. A list of those is blended.
        horizon: Steps to forecast.
        window: Steps that the model reads. By default it follows from the horizon, the season and the data.
            Of several, the best on held-out rows is taken.
        season: Steps in the main cycle, or in each of several. By default they follow from the frequency.
        seed: The same seed gives the same numbers.
        seeds: How many times each network is trained, from `seed` on. Their forecasts are averaged.
        budget: Multiplies the training steps of neural models. With 0, "auto" tries none.
        holidays: A country such as "US", or a part of one such as "DE-BY", whose holidays are covariates.
        outliers: Whether to limit outliers, and to read rows before a lasting shift at the new level.
        refit_check: Whether to keep the validated model if the one fitted on all rows is far from it.
        pretrained: Whether "auto" may try pretrained models, whose weights are downloaded when first used.
        settings: Those of a named model and of its training, such as `units` or `max_epochs`. A list
            of values is searched. Of several models, each takes the settings that it has.

    Examples:
        >>> import pandas as pd
        >>> from jaxcast import Forecaster
        >>> days = pd.date_range("2024-01-01", periods=70)
        >>> frame = pd.DataFrame({"day": days, "sales": [3, 4, 4, 5, 9, 8, 2] * 10})
        >>> Forecaster("seasonal_naive", horizon=3).fit(frame).predict()["forecast"].round(6).tolist()
        [3.0, 4.0, 4.0]
    """

    def __init__(
        self,
        model: str | type | Sequence[str | type] = "auto",
        *,
        horizon: int,
        window: int | Sequence[int] | None = None,
        season: int | Iterable[int] | None = None,
        seed: int = 0,
        seeds: int = 1,
        budget: float = 1.0,
        holidays: str | None = None,
        outliers: bool = True,
        refit_check: bool = True,
        pretrained: bool = False,
        **settings: Any,
    ) -> None:
        self._request = ForecastRequest(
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
            seeds,
        )
        self._fitted: FittedModel | None = None

    def __repr__(self) -> str:
        return f"Forecaster({self._request.model!r}, horizon={self._request.horizon})"

    def _repr_html_(self) -> str | None:
        """What a notebook shows once it is fitted. Until then, None makes the notebook use `repr`."""
        if self._fitted is None:
            return None
        return notebook.html_of(repr(self), self._fitted, self.candidates)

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
        """Choose a model and calibrate its intervals on the last rows, then fit it on all of them.

        Args:
            data: Anything that `jaxcast.read` takes, such as a frame or the path of a file.
            target: The column or columns to forecast. It may be left out if there is only one.
            past: Covariates that are known only up to now. A covariate of words is a category.
            future: Covariates that are known over the horizon too.
            static: Covariates that have one value for each series.
            weight: A column that says how much each row counts.

        Returns:
            This forecaster, now fitted.

        Raises:
            InputError: If the data cannot be read, lack a named column, or are too short for the model.

        Examples:
            Sales rise by 5 on days with an offer. The last two rows say which of the coming days have one.

            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=122)})
            >>> frame["offer"] = (frame.index % 11 == 0).astype(int)
            >>> frame["sales"] = (10 + 5 * frame["offer"]).head(120)
            >>> forecaster = Forecaster("linear", horizon=2).fit(frame, "sales", future="offer")
            >>> forecaster.predict()["forecast"].round().tolist()
            [10.0, 15.0]
        """
        history = self._history(data, target, past=past, future=future, static=static, weight=weight)
        self._fitted = procedure.fit(self._request, history)
        return self

    def predict(
        self,
        history: Any = None,
        levels: Iterable[float] = (80, 95),
        *,
        above: Limit = None,
        below: Limit = None,
        min: float | None = None,
        max: float | None = None,
        mean: bool = False,
        total: bool = False,
        quantiles: Iterable[float] = (),
    ) -> pd.DataFrame:
        """Forecast the horizon after the last value of each series.

        The model first checks its forecasts of the latest rows, and warns if a series has left its pattern or
        looks stuck. To act on a limit, use `risks`, which also says when a probability cannot be relied on.

        Args:
            history: Newer rows, or other series. By default, the data that were fitted. Future covariates go
                in rows after the last value, with the target left empty.
            levels: The intervals to give, in percent. 80 adds the columns `lo-80` and `hi-80`.
            above: A limit, or a mapping from each series to its own. It adds `p-above`, the probability of
                being over it at a step, and `p-above-by`, that of having been over it by then.
            below: Likewise, for `p-below` and `p-below-by`.
            min: The least possible value. A series that was never negative has 0, which `-math.inf` lifts.
            max: The greatest. A percentage that was never over 100 has that, which `math.inf` lifts.
            mean: Whether to add the expected value, as `mean`.
            total: Whether to add the expected sum up to each step, as `total`, with `total-lo-80` and so on.
            quantiles: Shares between 0 and 1. 0.9 adds the column `q-0.9`.

        Returns:
            A row for each series, target and step, with `unique_id`, `ds`, `target` if there are several, and
            `forecast`, which is a median. If the data had units, `attrs["units"]` holds them.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 10})
            >>> list(Forecaster("naive", horizon=3).fit(frame).predict(levels=(), quantiles=[0.9]))
            ['unique_id', 'ds', 'forecast', 'q-0.9']
        """
        asked = Asked(levels, above, below, min, max, mean, total, quantiles)
        if not asked.limits:
            return predict(self._model(), self._newer(history), asked).frame()
        answers = risks.assess(self._model(), self._newer(history), asked, risk=0.5, max_age=None)
        # These two answers do not show in the probabilities.
        sentences.announce(answers, (risks.PASSED, risks.CANNOT_TELL))
        return answers.prediction.frame()

    def risks(
        self,
        history: Any = None,
        *,
        above: Limit = None,
        below: Limit = None,
        risk: float = 0.5,
        min: float | None = None,
        max: float | None = None,
        max_age: str | timedelta | None = None,
        page: str | os.PathLike[str] | None = None,
    ) -> pd.DataFrame:
        """Say for each series whether a limit will be passed within the horizon.

        A series is "not at risk" only if it is present, fresh, alive, within what the model knows, and has
        lately been forecast well.

        Args:
            history: Newer rows, or other series. By default, the data that were fitted.
            above: A limit that the values should stay under, or a mapping from each series to its own.
            below: A limit that they should stay over, or such a mapping.
            risk: The probability from which a series is at risk.
            min: The least possible value, as in `predict`.
            max: The greatest.
            max_age: How old the last reading may be by the clock, such as "3h".
            page: An HTML file to write the table to as well, with a small plot in each row.

        Returns:
            A row for each limit, series and target, the most urgent first. `status` is "past the limit", "at
            risk", "cannot tell" or "not at risk", and only the last is an all-clear. `probability` is that
            of passing the limit within the horizon, and `first_at_risk` the stamp by which it reaches
            `risk`. `latest` and `latest_at` are the newest reading, and `peak` and `peak_at` the point of the
            forecast that is furthest toward the limit, which leaves `headroom`. `last_passed` is when a
            reading was last past the limit. If a condition of the all-clear does not hold, `failed` names
            it, `since` says from when, and `reason` says what to do.

        Raises:
            InputError: If there is no limit, or a mapping lacks a series that is in the data.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"oil": [43, 44, 44, 45, 49, 48, 42] * 10 + [61]})
            >>> Forecaster("naive", horizon=3).fit(frame).risks(above=60)["status"].tolist()
            ['past the limit']
        """
        from jaxcast.forecaster.warn.page import LEVEL, page_of

        asked = Asked(LEVEL, above, below, min, max)
        if not asked.limits:
            raise InputError("risks needs a limit. Give above or below.")
        answers = self._assess(history, asked, risk, max_age)
        if page is not None:
            write_output(page, page_of(answers, risk).encode())
        return risks.most_urgent_first(answers.table)

    def explain(self, history: Any = None) -> pd.DataFrame:
        """Split the forecast into a baseline, and what each future covariate and the holidays add to it.

        The baseline is the forecast for a horizon with no holiday, in which each future covariate has its
        median of the recent rows, or its commonest label. The parts say what the model does, which need not
        be what causes what. `plot(explain=True)` draws them.

        Args:
            history: Newer rows, or other series. By default, the data that were fitted.

        Returns:
            The rows of `predict`, with `forecast`, `baseline`, `effect-NAME` for each future covariate, and
            `holidays` if there are any. The columns after `forecast` sum to it.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=122)})
            >>> frame["offer"] = (frame.index % 11 == 0).astype(int)
            >>> frame["sales"] = (10 + 5 * frame["offer"]).head(120)
            >>> parts = Forecaster("linear", horizon=2).fit(frame, "sales", future="offer").explain()
            >>> parts[["baseline", "effect-offer"]].round().astype(int).to_numpy().tolist()
            [[10, 0], [10, 5]]
        """
        return predict(self._model(), self._newer(history), Asked((), explain=True)).frame()

    def sample(
        self,
        n: int,
        history: Any = None,
        *,
        seed: int = 0,
        min: float | None = None,
        max: float | None = None,
    ) -> pd.DataFrame:
        """Draw whole outcomes of the horizon, from which the chance of any event can be counted.

        Steps that err together do so in each outcome. Different series are drawn independently.

        Args:
            n: How many outcomes to draw of each series.
            history: Newer rows, or other series. By default, the data that were fitted.
            seed: The same seed gives the same outcomes.
            min: The least possible value, as in `predict`.
            max: The greatest.

        Returns:
            A row for each outcome, series, target and step: `unique_id`, `ds`, `target` if there are several,
            `sample`, which counts from 0, and `value`.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 10})
            >>> outcomes = Forecaster("naive", horizon=3).fit(frame).sample(100)
            >>> outcomes.groupby("sample")["value"].sum().shape
            (100,)
        """
        count = whole("n", n, 1, limits.MAX_VALUES)
        seed = whole("seed", seed, 0, 2**32 - 1)
        asked = Asked((), min=min, max=max)
        return predict(self._model(), self._newer(history), asked).samples(count, seed)

    def plot(
        self,
        history: Any = None,
        levels: Iterable[float] = (80, 95),
        *,
        above: Limit = None,
        below: Limit = None,
        min: float | None = None,
        max: float | None = None,
        risk: float = 0.5,
        max_age: str | timedelta | None = None,
        explain: bool = False,
    ) -> "Figure":
        """Draw the latest values and the forecast, as `--plot` does.

        Args:
            history: Newer rows, or other series. By default, the data that were fitted.
            levels: The intervals to shade, in percent.
            above: A limit to draw, as in `risks`. Each panel then shows its status.
            below: Another.
            min: The least possible value, as in `predict`.
            max: The greatest.
            risk: The probability from which a series is at risk.
            max_age: How old the last reading may be, as in `risks`.
            explain: Whether to draw the baseline and the parts of `explain`, in the place of the intervals.

        Returns:
            A Matplotlib figure with a panel for each series and target; of many, the six most urgent.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 10})
            >>> len(Forecaster("naive", horizon=3).fit(frame).plot().axes)
            1
        """
        from jaxcast.forecaster.plot import figure_of

        asked = Asked(levels, above, below, min, max, explain=explain)
        table = None
        if asked.limits:
            prediction, table = self._assess(history, asked, risk, max_age)
        else:
            prediction = predict(self._model(), self._newer(history), asked)
        return figure_of(prediction.frame(), prediction.readings.history, asked, self._request.horizon, table)

    def backtest(
        self,
        data: Any,
        target: Names = None,
        *,
        origins: int | None = None,
        step: int | None = None,
        levels: Iterable[float] = (80, 95),
        above: Limit = None,
        below: Limit = None,
        min: float | None = None,
        max: float | None = None,
        mean: bool = False,
        total: bool = False,
        quantiles: Iterable[float] = (),
        risk: float | Iterable[float] = RISKS,
        past: Names = None,
        future: Names = None,
        static: Names = None,
        weight: str | None = None,
    ) -> pd.DataFrame:
        """Forecast from several past origins, with a model fitted on the rows before the first of them.

        This forecaster is left as it was.

        Args:
            data: Anything that `jaxcast.read` takes, such as a frame or the path of a file.
            target: The column or columns to forecast. It may be left out if there is only one.
            origins: How many forecasts to make of each series; by default up to 10. The last one starts a
                horizon before the series ends.
            step: Rows from one origin to the next. By default a horizon.
            levels: The intervals to give, in percent.
            above: A limit that the values should stay under, as in `predict`.
            below: A limit that they should stay over.
            min: The least possible value, as in `predict`.
            max: The greatest possible value.
            mean: Whether to add the expected value, as `mean`.
            total: Whether to add the expected sum up to each step, as `total`.
            quantiles: Shares between 0 and 1. 0.9 adds the column `q-0.9`.
            risk: The probabilities at which warnings of a limit are counted.
            past: Covariates that are known only up to each origin.
            future: Covariates that are known over the horizon too.
            static: Covariates that have one value for each series.
            weight: A column that says how much each row counts.

        Returns:
            The frame of `predict` for every origin, with the further columns `cutoff` (the last stamp seen)
            and `actual`. `attrs["scores"]` holds its errors and the coverage of its intervals. With a limit,
            `pd.DataFrame(attrs["events"])` has a row for each series and risk, which counts the `crossings`
            that were `warned` of and `missed`, and the `false_alarms`, and gives the median `lead_steps`.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 10})
            >>> tested = Forecaster("naive", horizon=3).backtest(frame, origins=2)
            >>> tested["actual"].tolist()
            [4.0, 4.0, 5.0, 9.0, 8.0, 2.0]
        """
        asked = Asked(levels, above, below, min, max, mean, total, quantiles)
        at_risks = checked_risks(risk)
        history = self._history(data, target, past=past, future=future, static=static, weight=weight)
        check_covered(asked.limits, history.ids)
        return Backtest.of(self._request, history, origins, step).run(asked, at_risks)

    @property
    def candidates(self) -> pd.DataFrame:
        """The models tried, best first, with held-out `error` relative to naive's and `weight` if chosen."""
        table = pd.DataFrame(self._model().scores, columns=["model", "window", "error", "weight", "settings"])
        table = table.astype({"window": "Int64", "error": float, "weight": float})
        return table.sort_values("error", kind="stable", ignore_index=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a folder with all that `predict` needs, the last rows of each series included.

        Args:
            path: The folder. It must be new, empty, or an earlier saved model, which is then replaced.

        Examples:
            >>> import pandas as pd
            >>> from jaxcast import Forecaster
            >>> frame = pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 10})
            >>> Forecaster("naive", horizon=3).fit(frame).save("sales-model")
            >>> len(Forecaster.load("sales-model").predict())
            3
        """
        save.save(self._model(), path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], models: Mapping[str, type] | None = None) -> Self:
        """Open a saved model. No code in the folder is run.

        Args:
            path: A folder that `save` wrote.
            models: The classes of your own modules and methods in it, by name.

        Returns:
            The forecaster, fitted as it was.
        """
        return cls._of(save.load(path, models))

    @classmethod
    def _of(cls, fitted: FittedModel) -> Self:
        """A forecaster around a model that was fitted elsewhere: in a saved folder, or by a grid."""
        self = cls.__new__(cls)
        self._fitted = fitted
        self._request = fitted.request
        return self

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write a neural model and its scaling as a file for `jax.export.deserialize`.

        The program gives the point forecast in original units, and runs without jaxcast.

        Args:
            path: The file to write.

        Raises:
            InputError: If the forecaster is not fitted, or holds a model that cannot be exported.
        """
        from jaxcast.forecaster.io.export import export

        write_output(path, export(self._model()))

    def _assess(self, history: Any, asked: Asked, risk: Any, max_age: Any) -> Answers:
        risk = checked_risk(risk)
        max_age = checked_max_age(max_age)
        return risks.assess(self._model(), self._newer(history), asked, risk, max_age)

    def _newer(self, history: Any) -> History | None:
        if history is None:
            return None
        return read_history(self._model(), history)

    def _history(self, data: Any, target: Names, **others: Names) -> History:
        return History.read(data, target, others, self._request.season, self._request.holidays)

    def _model(self) -> FittedModel:
        if self._fitted is None:
            raise InputError("this forecaster is not fitted. Call fit first, or use Forecaster.load.")
        return self._fitted
