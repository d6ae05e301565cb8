"""Read a run folder.

    DIR/jaxcast.json     format version, study, data hashes and protocols, and each launch's settings
    DIR/data/HASH/       a checkpoint of each data set
    DIR/lanes/PART/      checkpoints of finished lanes: rows, learning curves and best weights
    DIR/progress/PART/   checkpoints of lanes in training
    DIR/results.csv      made from the parts, like curves.csv and report/

A part is written once and never changed, so whatever interrupts a run leaves the earlier parts whole.
"""

import contextlib
import os
from collections.abc import Iterable, Mapping
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.errors import Damaged, InputError
from jaxcast.methods import calls
from jaxcast.methods.registry import find_class
from jaxcast.models.custom import Wrapper
from jaxcast.storage import checkpoint
from jaxcast.storage.parts import FORMAT, LANES, PROGRESS, Entry, Shelf, entries_of
from jaxcast.storage.parts import listed as parts
from jaxcast.training import inference
from jaxcast.training.bucket import LaneId
from jaxcast.training.config import (
    DATA_SETTINGS,
    TRAINING_SETTINGS,
    Config,
    configure,
    default_settings,
)

# The kinds of folder, as their markers and the error messages name them.
RUN = "run"
DATA = "data set"
PANEL_ARRAYS = ("values", "offsets", "times", "future", "static", "weights")
_IDENTITY = ["dataset", "model", "config_id", "seed"]
FOLD = "fold"  # a further column of a lane's identity, which only a run with folds has
_METRICS = ("mae", "mse", "rmse", "wape", "smape", "mape", "mase")
_MEASURED = [
    *("status", "epochs", "best_epoch", "val_loss"),
    *(f"{part}_{metric}" for part in ("val", "test") for metric in _METRICS),
    *("n_test_windows", "n_undefined", "n_params", "train_seconds", "compile_seconds", "message"),
]


def read_entries(run: Path) -> dict[LaneId, Entry]:
    """The finished lanes of a run."""
    entries: dict[LaneId, Entry] = {}
    for part in parts(run / "lanes"):
        try:
            add_entries(entries, entries_of(part, LANES))
        except Damaged as error:
            raise _lost(part, error) from error
    return entries


def add_entries(entries: dict[LaneId, Entry], new: Mapping[LaneId, Entry]) -> None:
    """Add a part's lanes to `entries`. A result is replaced only if its lane failed or was halved."""
    for lane, entry in new.items():
        if lane not in entries or entries[lane].record["status"] in ("failed", "halved"):
            entries[lane] = entry


def read_paused(run: Path) -> dict[LaneId, Entry]:
    """The stored progress of a run's lanes, less what is damaged.

    A grid may be replacing the parts meanwhile. So if one has vanished, the folder is listed again.
    """
    paused: dict[LaneId, Entry] = {}
    seen: set[Path] = set()
    while True:
        new = [part for part in parts(run / "progress") if part not in seen]
        seen.update(new)
        for part in new:
            with contextlib.suppress(Damaged):
                paused.update(entries_of(part, PROGRESS))
        if all(part.exists() for part in new):
            return paused


def in_training(paused: Mapping[LaneId, Entry], entries: Mapping[LaneId, Entry]) -> dict[LaneId, Entry]:
    """The paused lanes that have not ended since. A part outlives those of its lanes that end first."""

    def goes_on(progress: Entry, result: Entry | None) -> bool:
        if result is None or result.record["status"] == "failed":
            return True
        return result.record["status"] == "halved" and progress.part.name > result.part.name

    return {lane: entry for lane, entry in paused.items() if goes_on(entry, entries.get(lane))}


def base_of(record: Mapping[str, Any]) -> str:
    """The name that a lane's class has by itself. It is stored only if the model was given another."""
    return record.get("base", record["model"])


def settings_of(record: Mapping[str, Any]) -> dict[str, Any]:
    """A lane's settings. One that came after the lane was stored had, in effect, its default."""
    if record["own_module"] and "max_epochs" not in record["settings"]:
        return dict(record["settings"])  # a user's own method has none of the trainer's settings
    built_in_model = None if record["own_module"] else base_of(record)
    return {**_defaults(built_in_model), **record["settings"]}


@cache
def _defaults(model: str | None) -> dict[str, Any]:
    """A built-in model's default settings. With None, those that a user's own module has."""
    if model is None:
        return {**DATA_SETTINGS, "anchor": "none", **TRAINING_SETTINGS}
    try:
        defaults = default_settings(find_class(model))
    except InputError:  # a model of a later release
        return {}
    return {name: list(value) if isinstance(value, tuple) else value for name, value in defaults.items()}


def setting_names(entries: Mapping[LaneId, Entry]) -> list[str]:
    """The settings of any of the lanes."""
    names = [name for lane in sorted(entries) for name in settings_of(entries[lane].record)]
    return [name for name in dict.fromkeys([*DATA_SETTINGS, *names]) if name not in _IDENTITY + _MEASURED]


def _identity(lanes: Iterable[LaneId]) -> list[str]:
    """The columns that tell these lanes apart."""
    if any(lane.fold for lane in lanes):
        return [*_IDENTITY, FOLD]
    return _IDENTITY


def results_table(entries: Mapping[LaneId, Entry]) -> pd.DataFrame:
    """A row for each lane, in an order that does not depend on which ended first."""
    identity = _identity(entries)
    rows = []
    further: set[str] = set()  # the columns that only some runs have
    for lane, entry in entries.items():
        record = entry.record
        own = dict(record.get("metrics", {}))
        if "start_from" in record:
            own["start_from"] = record["start_from"]
        further.update(own)
        measured = {name: record[name] for name in (*_IDENTITY, *_MEASURED) if name in record}
        if FOLD in identity:
            measured[FOLD] = lane.fold
        rows.append({**settings_of(record), **measured, **own})
    settings = setting_names(entries)
    last = [*_MEASURED, *sorted(further.difference(settings))]
    table = pd.DataFrame(rows, columns=[*identity, *settings, *last])
    numbers = [name for name in last if name not in ("status", "message", "start_from")]
    table[numbers] = table[numbers].apply(pd.to_numeric)
    return table.sort_values(identity, ignore_index=True)


def curves_table(entries: Mapping[LaneId, Entry], paused: Mapping[LaneId, Entry]) -> pd.DataFrame:
    """A row for each lane and epoch, of those that have ended and those in training."""
    # In format 1, progress does not name its model.
    models = {lane.config_id: entry.record["model"] for lane, entry in entries.items()}
    rows = []
    for lane, entry in {**entries, **paused}.items():
        model = entry.record.get("model") or models.get(lane.config_id)
        for epoch, losses in enumerate(entry.record["curve"], start=1):
            rows.append((lane.dataset, model, lane.config_id, lane.seed, lane.fold, epoch, *losses))
    table = pd.DataFrame(rows, columns=[*_IDENTITY, FOLD, "epoch", "train_loss", "val_loss"])
    order = [*_identity([*entries, *paused]), "epoch"]
    return table[[*order, "train_loss", "val_loss"]].sort_values(order, ignore_index=True)


class StoredRun:
    """A folder of results, as it stood when first read.

    Opening one runs no code from it, so a lane of your own module loads only if `models` maps its name
    in the run to its class. `jaxcast.Run` extends this class with what needs the forecaster.
    """

    def __init__(self, path: str | os.PathLike[str], models: Mapping[str, type] | None = None) -> None:
        self.path = Path(path)
        self.manifest = checkpoint.load_record(self.path, RUN, FORMAT)
        self._classes = dict(models or {})
        paused = read_paused(self.path)  # first, or a lane that ends meanwhile would be in neither
        self._entries = read_entries(self.path)
        self._paused = in_training(paused, self._entries)
        self._panels: dict[str, Panel] = {}
        self._problems: dict[tuple[Any, ...], Problem] = {}
        self._shelf = Shelf(self.path / "lanes", LANES, hold=2)

    @cached_property
    def results(self) -> pd.DataFrame:
        """The table of results.csv: a row for each data set, configuration and seed, and each fold if any."""
        return results_table(self._entries)

    @cached_property
    def curves(self) -> pd.DataFrame:
        """Training and validation loss for each lane and epoch, with what lanes in training have stored."""
        return curves_table(self._entries, self._paused)

    @cached_property
    def hyperparameters(self) -> list[str]:
        """The columns of `results` that are settings."""
        return setting_names(self._entries)

    def problem(self, dataset: str, config_id: str, *, fold: int = 0) -> Problem:
        """The data set as a configuration saw it, with its split, scaler and windows.

        Args:
            dataset: The name of a data set, from a row of `results`.
            config_id: The configuration's id, from the same row.
            fold: In a run with folds, which of them. Only fold 0 has test rows.

        Returns:
            The problem, which `jaxcast.evaluation.score` takes. Its `origins(part)` names the windows of a
            part, `inputs(origins)` gives their scaled inputs, and `truth(origins)` the values that followed.

        Raises:
            InputError: If the run has no such lane.
        """
        settings = self._entry(dataset, config_id, None, fold or None).record["settings"]
        data_settings = [settings.get(name, 1) for name in DATA_SETTINGS]
        key = (dataset, *data_settings, fold)
        if key not in self._problems:
            protocol = self.manifest["datasets"][dataset]["protocol"]
            protocol = Protocol(**{**protocol, "borders": tuple(protocol["borders"])})
            self._problems[key] = Problem(self._panel(dataset), protocol, *data_settings, fold=fold)
        return self._problems[key]

    def load(
        self, dataset: str, config_id: str, seed: int = 0, *, unwrap: bool = False, fold: int = 0
    ) -> tuple[Any, Any]:
        """Load a lane's model with the variables of its best epoch.

        Args:
            dataset: The name of a data set, from a row of `results`.
            config_id: The configuration's id, from the same row.
            seed: The lane's seed.
            unwrap: Whether to give your own module and its own variables, without the wrapper in which
                jaxcast applies the anchor. An NNX module then holds its weights, is ready to forecast, and
                comes with its `nnx.State`. Any other model is given as it is.
            fold: The lane's fold, in a run that has folds.

        Returns:
            The model and its variables. For a network, `model.apply(variables, x)` forecasts from scaled
            windows. For any other method, the second is what its `fit` gave.

        Raises:
            InputError: If the run has no such lane, the lane failed, or its class is not in `models`.
        """
        entry = self._entry(dataset, config_id, seed, fold)
        panel = self._panel(dataset)
        config = self._config(entry)
        model = config.build(panel.targets)
        variables = self._arrays(entry).get("variables", {})
        if unwrap and isinstance(model, Wrapper):
            return model.unwrapped(variables, config.settings["window"], panel.values.shape[1])
        return model, variables

    def forecast(
        self,
        dataset: str,
        config_id: str,
        seed: int = 0,
        part: str = "test",
        method: str | None = None,
        *,
        fold: int = 0,
    ) -> np.ndarray:
        """A lane's forecasts of every window of the test or the validation rows.

        Args:
            dataset: The name of a data set, from a row of `results`.
            config_id: The configuration's id, from the same row.
            seed: The lane's seed.
            part: "test" or "validation". The weights of a refitted lane have seen the validation rows.
            method: The name of another method of a network to call instead, such as "partials". A method of
                your own module gets the windows that its `__call__` gets, with the anchor taken off.
            fold: The lane's fold, in a run that has folds. Only fold 0 has test rows.

        Returns:
            An array (windows, horizon, targets) in original units. With `method`, it is what that method
            gives for those windows, in scaled units.

        Raises:
            InputError: If the run has no such lane, the lane failed, or its class is not in `models`.
        """
        if part not in ("validation", "test"):
            raise InputError(f'part is {part!r}. Use "validation" or "test".')
        if fold and part == "test":
            raise InputError(f'fold {fold} has no test rows. Use part="validation", or fold 0.')
        entry = self._entry(dataset, config_id, seed, fold)
        problem = self.problem(dataset, config_id, fold=fold)
        model, variables = self.load(dataset, config_id, seed, fold=fold)
        origins = problem.origins(part)
        kept = self._arrays(entry).get("forecasts", {})
        if self._config(entry).trains:
            scaled = inference.forecast(model, variables, problem, origins, method)
        elif method not in (None, "forecast"):
            if not callable(getattr(model, str(method), None)):
                raise InputError(f"{entry.record['model']} has no method {method!r}. Leave method out.")
            scaled = getattr(model, str(method))(*calls.given_to(model, (variables, problem, origins)))
        elif part in kept:
            scaled = kept[part]
        else:
            scaled = calls.forecast(entry.record["model"], model, variables, problem, origins)
        return scaled if method else problem.unscale(scaled, origins)

    def _entry(self, dataset: str, config_id: str, seed: int | None = None, fold: int | None = None) -> Entry:
        """A lane's entry. Without a seed it is any lane of the configuration, or of that fold of it."""
        found = None
        if seed is not None:
            found = self._entries.get(LaneId(dataset, config_id, seed, fold or 0))
        else:
            for lane, entry in self._entries.items():
                if lane[:2] == (dataset, config_id) and fold in (None, lane.fold):
                    found = entry
                    break
        if found is None:
            wanted = f"data set {dataset!r}, config_id {config_id!r}"
            if seed is not None:
                wanted += f" and seed {seed}"
            if fold:
                wanted += f" in fold {fold}"
            raise InputError(f"{self.path} has no lane with {wanted}. Take them from a row of its results.")
        return found

    def _config(self, entry: Entry) -> Config:
        model = entry.record["model"]
        base = base_of(entry.record)
        cls = self._classes.get(model) or self._classes.get(base)
        if cls is None and entry.record["own_module"]:
            raise InputError(
                f"{model} is a user's own module. Open the run with models={{{model!r}: its class}} "
                f"(--models package.module:{base})."
            )
        return configure(model, entry.record["settings"], cls or find_class(base), base)

    def _arrays(self, entry: Entry) -> dict[str, Any]:
        if entry.record["status"] == "failed":
            raise InputError(f"that lane has no weights, since it failed: {entry.record['message']}")
        try:
            return self._shelf.arrays(entry)
        except Damaged as error:
            raise _lost(entry.part, error) from error

    def _panel(self, dataset: str) -> Panel:
        if dataset not in self._panels:
            folder = data_folder(self.path, self.manifest["datasets"][dataset]["digest"])
            try:
                record, arrays = checkpoint.load(folder, DATA, FORMAT)
            except Damaged as error:
                raise _lost(folder, error) from error
            if "times" in arrays:
                arrays["times"] = arrays["times"].astype("datetime64[s]")
            names = {name: tuple(record[name]) for name in ("ids", "channels")}
            self._panels[dataset] = Panel(**{**record, **names}, **arrays)
        return self._panels[dataset]


def data_folder(run: Path, digest: str) -> Path:
    """Where a data set lies. The folder is named by the digest, since a user's text is no safe path."""
    return run / "data" / "".join(filter(str.isalnum, digest))[:16]


def _lost(part: Path, error: Exception) -> Damaged:
    return Damaged(
        f"{error} To make it again, delete the folder {part} and run the grid again; "
        "the rest of the run is whole."
    )
