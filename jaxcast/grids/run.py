"""The public `Run`: a run folder as `storage` reads it, which can also make a forecaster of its lanes."""

import logging
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcast import notebook
from jaxcast.errors import InputError
from jaxcast.evaluation.ensembling import finished_seeds
from jaxcast.evaluation.selection import chosen
from jaxcast.evaluation.unanchored import outside_their_range
from jaxcast.evaluation.winner import rivals, top_few
from jaxcast.methods import registry
from jaxcast.storage import run as storage
from jaxcast.text import counted

if TYPE_CHECKING:
    from jaxcast.forecaster import Forecaster
    from jaxcast.forecaster.io.from_run import TrainedSeeds
    from jaxcast.forecaster.model import FittedModel

logger = logging.getLogger(__name__)


class Run(storage.StoredRun):
    """A folder of results, as it stood when first read. Opening one runs no code from it.

    Args:
        path: A folder that `jaxcast.grid` or `jaxcast grid` wrote.
        models: The classes of your own modules and methods, by their names in the run. Their results can be
            read without this, but not their weights or forecasts.

    Raises:
        InputError: If the folder holds no run, is damaged, or was written in a newer format.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> run = jaxcast.Run("runs/linear")
        >>> run.results["model"].tolist()
        ['linear', 'naive', 'seasonal_naive']
        >>> config_id = run.results["config_id"].iloc[0]
        >>> run.forecast("simulated", config_id).shape
        (2857, 24, 1)
    """

    def forecaster(
        self,
        dataset: str | None = None,
        model: str | type | None = None,
        *,
        horizon: int | None = None,
        top: int = 1,
    ) -> "Forecaster":
        """A fitted forecaster of validation's choice, from the checkpoints. Nothing is trained again.

        Its forecast is the mean of the seeds, with the run's scaling and no cleaning, so it is the forecast
        that the run scored. Its intervals are calibrated on the validation rows.

        Args:
            dataset: The name of a data set in the run. It may be left out if there is only one.
            model: The model whose best configuration to take: its name, your own class, or an entry of the
                run's tables such as "srcnet (refit)". By default it is the best of all, baselines included.
            horizon: Which horizon to take, if the run has several.
            top: How many of the best configurations to average, of all models or of the one that is named.
                Those that have another scaling than the best are passed over. `fit` and `backtest`, which
                train anew, use the best one alone.

        Returns:
            A `Forecaster` that holds the last rows of the data set, test rows included.

        Raises:
            InputError: If the run has no finished lane of that kind, or the arguments leave a choice open.

        Examples:
            >>> import pandas as pd
            >>> import jaxcast
            >>> datasets = {"shop": pd.DataFrame({"sales": [3, 4, 4, 5, 9, 8, 2] * 30})}
            >>> settings = {"window": 7, "horizon": 3}
            >>> run = jaxcast.grid(
            ...     "runs/shop", datasets=datasets, models=["linear"], settings=settings, workers=1
            ... )
            >>> run.forecaster("shop").predict()["forecast"].round(2).tolist()
            [3.0, 4.0, 4.0]
        """
        from jaxcast.forecaster import Forecaster

        return Forecaster._of(self._fitted(dataset, model, horizon, top))

    def _fitted(
        self, dataset: str | None, model: str | type | None, horizon: int | None, top: int = 1
    ) -> "FittedModel":
        """What `forecaster` wraps. The commands work on it directly, as they do on a saved model's."""
        from jaxcast.forecaster.io.from_run import fitted_of

        name = self._name_of(model)
        table = rivals(self, dataset, name, horizon)
        averaged = top_few(self, table.iloc[0], name, top)
        if len(averaged) < top:
            logger.warning("only %s can be averaged", counted(len(averaged), "finished configuration"))
        for place, row in enumerate(averaged.to_dict("records")):
            logger.info(
                "%s %s, configuration %s, with %s",
                "it is averaged with" if place else f"validation's choice for {row['task']} is",
                row["entry"],
                row["config_id"],
                counted(row["seeds"], "seed"),
            )
        for sentence in outside_their_range(self, averaged):
            logger.warning("%s", sentence)
        trained = [self._trained_seeds(row.dataset, row.config_id) for row in averaged.itertuples()]
        others = table[~table["config_id"].isin(averaged["config_id"])]
        return fitted_of(trained, self._scores(pd.concat([averaged, others]), len(averaged)))

    def _trained_seeds(self, dataset: Any, config_id: Any) -> "TrainedSeeds":
        from jaxcast.forecaster.io.from_run import TrainedSeeds

        entries = [self._entry(dataset, config_id, seed) for seed in finished_seeds(self, dataset, config_id)]
        return TrainedSeeds(
            config=self._config(entries[0]),
            problem=self.problem(dataset, config_id),
            fits=[self._arrays(entry).get("variables", {}) for entry in entries],
            validation_mae=pd.Series([entry.record["val_mae"] for entry in entries], dtype=float).mean(),
        )

    def _name_of(self, model: str | type | None) -> str | None:
        """The name that a model has in the run."""
        if model is None or isinstance(model, str):
            return model
        given = [name for name, cls in self._classes.items() if cls is model]
        name, _ = registry.named(model)
        in_the_run = set()
        for entry in self._entries.values():
            called = entry.record["model"]
            if called in given or (called not in self._classes and storage.base_of(entry.record) == name):
                in_the_run.add(called)
        if len(in_the_run) > 1 and name not in in_the_run:
            raise InputError(
                f"the run has {name} as {', '.join(sorted(in_the_run))}. Give one of those names."
            )
        if len(in_the_run) == 1:
            return in_the_run.pop()
        if given:
            return name
        if not registry.has(name):
            raise InputError(
                f"the run was not given the class {name}. Open it with models={{{name!r}: {name}}}."
            )
        return name

    def _scores(self, table: pd.DataFrame, averaged: int) -> list[dict[str, Any]]:
        """The rows of `Forecaster.candidates`, for a table of which the first so many rows are averaged."""
        naive_error = table.loc[table["model"] == "naive", "validation"].min()
        scores = []
        for place, row in enumerate(table.to_dict("records")):
            error = None
            if naive_error > 0 and pd.notna(row["validation"]):
                error = float(row["validation"] / naive_error)
            settings = self._entry(row["dataset"], row["config_id"]).record["settings"]
            scores.append(
                {
                    "model": row["entry"],
                    "window": settings.get("window"),
                    "error": error,
                    "weight": 1 / averaged if place < averaged else 0.0,
                    "settings": " ".join(f"{name}={value}" for name, value in settings.items()),
                }
            )
        return scores

    def __repr__(self) -> str:
        return f"<Run {str(self.path)!r}: {self._counts()}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the size of the run, and each model's chosen configuration."""
        facts = {"folder": str(self.path), "holds": self._counts()}
        if self.results.empty:
            return notebook.summary("Run", facts)
        table = chosen(self)
        columns = ["task", "entry", "window", "seeds", "select", "validation", "test_mae"]
        table = table[columns].rename(columns={"entry": "model", "select": "metric", "test_mae": "test MAE"})
        return notebook.summary("Run", facts, table)

    def _counts(self) -> str:
        results = self.results
        counts = {
            "data set": results["dataset"].nunique(),
            "model": results["model"].nunique(),
            "lane": len(results),
        }
        text = ", ".join(counted(count, noun) for noun, count in counts.items())
        failed = int(results["status"].isin(["failed", "diverged"]).sum())
        if failed:
            text += f" ({failed:,} failed or diverged)"
        if self._paused:
            text += f", and {len(self._paused):,} more in training"
        return text
