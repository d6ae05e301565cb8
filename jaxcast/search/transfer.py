"""Start the networks of a grid from the weights that another run has trained."""

import logging
import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from statistics import fmean
from typing import Any

from jaxcast.datasets.registry import Dataset
from jaxcast.errors import InputError
from jaxcast.evaluation.selection import FINISHED
from jaxcast.storage.ledger import describe
from jaxcast.storage.parts import Entry
from jaxcast.storage.run import StoredRun, base_of, settings_of
from jaxcast.training.config import Config, Start, config_id, own_settings

log = logging.getLogger(__name__)

Seeds = dict[int, Entry]  # the finished lanes of one configuration

# Trained weights mean something else under another value of these, or of a model's own settings.
_SHAPING = ("window", "horizon", "anchor")


class Transfer:
    """Finds, for each configuration of a grid, the lanes of another run that it starts from.

    Those have the same model's name, the same seeds and the same network. If several configurations qualify,
    those that agree in the most of the `named` settings are preferred, and then the best on validation.
    """

    def __init__(self, source: Any, dataset: str | None, named: Collection[str]) -> None:
        if not isinstance(source, StoredRun | str | os.PathLike):
            raise InputError(f"start_from is a {type(source).__name__}. Give a run, or its folder.")
        self._run = source if isinstance(source, StoredRun) else StoredRun(source)
        self._dataset = dataset
        self._named = named
        self._said: set[str] = set()
        self._starts: dict[tuple[Any, ...], Start] = {}  # so that each lane's weights are held once
        self._finished: dict[tuple[str, str], dict[str, Seeds]] = {}  # by model and data set, then by id
        for lane, entry in sorted(self._run._entries.items()):
            if entry.record["status"] in FINISHED and lane.fold == 0:
                configurations = self._finished.setdefault((entry.record["model"], lane.dataset), {})
                configurations.setdefault(lane.config_id, {})[lane.seed] = entry

    def check_any(self, networks: Collection[str]) -> None:
        """Refuse a run that has none of the grid's networks."""
        if not any(self._datasets_of(model) for model in networks):
            models = sorted({model for model, _ in self._finished})
            raise InputError(
                f"{self._run.path} has no finished lane of a network of this grid, so there is nothing to "
                f"start from. It has {', '.join(models) or 'no model'}. Give a network the name it has there."
            )

    def started(self, dataset: Dataset, config: Config, seeds: Sequence[int], folds: int = 1) -> Config:
        """The configuration with the weights that it starts from, under an id that says so."""
        if not self._datasets_of(config.model):
            self._say(f"{self._run.path} has no {config.model}, so that starts from random weights")
            return config
        source = self._source_dataset(config.model, dataset.name)
        chosen, lanes = self._choose(config, source, seeds)
        self._warn_of_seen_rows(dataset, source, lanes[seeds[0]], folds)

        key = (source, chosen, *seeds)
        if key not in self._starts:
            variables = {seed: self._run._arrays(lanes[seed])["variables"] for seed in seeds}
            self._starts[key] = Start(f"{source} {chosen}", variables)
        trained_on = self._run.manifest["datasets"][source]
        return replace(config, start=self._starts[key], id=config_id([config.id, chosen, trained_on]))

    def _datasets_of(self, model: str) -> list[str]:
        return [dataset for name, dataset in self._finished if name == model]

    def _source_dataset(self, model: str, target: str) -> str:
        """The one that the user named; or else the only one, or the one with the name of the new data."""
        names = self._datasets_of(model)
        if self._dataset is None and len(names) == 1:
            return names[0]
        wanted = target if self._dataset is None else self._dataset
        if wanted not in names:
            raise InputError(
                f"{self._run.path} has {model} on {', '.join(names)}, and not on {wanted}. "
                "Name one of those as start_dataset (--start-dataset)."
            )
        return wanted

    def _choose(self, config: Config, dataset: str, seeds: Sequence[int]) -> tuple[str, Seeds]:
        """The id and the lanes of the configuration to start from."""
        configurations = self._finished[config.model, dataset]
        misfits = {name: _misfits(config, lanes) for name, lanes in configurations.items()}
        fitting = [name for name in configurations if not misfits[name]]
        if not fitting:
            nearest = min(misfits.values(), key=len)
            raise InputError(
                f"{self._run.path} has no {config.model} with this grid's settings. The nearest has "
                f"{', '.join(nearest)}. Give the settings that it was trained with."
            )
        whole = [name for name in fitting if set(seeds) <= set(configurations[name])]
        if not whole:
            most = max((sorted(configurations[name]) for name in fitting), key=len)
            raise InputError(
                f"each seed starts from the same seed in {self._run.path}, where this {config.model} has "
                f"finished only the seeds {most}. Use those, or train more there."
            )
        select = self._run.manifest["datasets"][dataset]["protocol"]["select"]

        def standing(name: str) -> tuple[int, float, str]:
            lanes = configurations[name]
            validation = fmean(entry.record[f"val_{select}"] for entry in lanes.values())
            return len(_differences(config, lanes, self._named)), validation, name

        chosen = min(whole, key=standing)
        return chosen, configurations[chosen]

    def _warn_of_seen_rows(self, dataset: Dataset, source: str, lane: Entry, folds: int) -> None:
        there = self._run.manifest["datasets"][source]
        here = describe(dataset.panel, dataset.protocol)
        if there["digest"] != here["digest"]:
            return
        if there["protocol"] != here["protocol"] or lane.record["settings"].get("refit"):
            self._say(
                f"the weights in {self._run.path} were trained on {dataset.name} with another split or a "
                "refit. They may have seen rows that validate or test here, so those errors may be too low"
            )
        elif folds > 1:
            self._say(
                f"the weights in {self._run.path} were trained on the rows of {dataset.name} that the "
                "earlier folds validate on, so the errors of those folds are too low"
            )

    def _say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            log.warning("%s", text)


def _misfits(config: Config, lanes: Seeds) -> list[str]:
    """What keeps stored lanes from being the configuration's network, each as "units=8".

    A float, such as a dropout rate, shapes no weight, and is often changed on purpose for new data.
    """
    base = base_of(next(iter(lanes.values())).record)
    if base != config.base:
        return [f"the class {base}"]
    own = [name for name in own_settings(config.cls) if type(config.settings[name]) is not float]
    return _differences(config, lanes, [*_SHAPING, *own])


def _differences(config: Config, lanes: Seeds, names: Collection[str]) -> list[str]:
    """The values that the stored lanes have for these settings, where the configuration has others."""
    stored = settings_of(next(iter(lanes.values())).record)
    differences = []
    for name in dict.fromkeys(names):
        if name in stored and name in config.stored and _as_json(config.stored[name]) != stored[name]:
            differences.append(f"{name}={stored[name]}")
    return differences


def _as_json(value: Any) -> Any:
    """A tuple comes back from a folder as a list."""
    if isinstance(value, tuple | list):
        return [_as_json(each) for each in value]
    return value
