"""Match two models' results of one task into pairs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcast.evaluation.conventions import Conventions
from jaxcast.evaluation.selection import TASK, at_each_window, best


class Pairs(NamedTuple):
    """Row `i` of `first` is paired with row `i` of `second`."""

    first: pd.DataFrame
    second: pd.DataFrame
    whole: np.ndarray  # (pairs,) whether every lane behind the pair finished
    by: str


def by_settings(first: pd.DataFrame, second: pd.DataFrame, hyperparameters: Sequence[str]) -> Pairs:
    """Pair configurations that agree in the settings that both models share; the rest go by validation.

    A setting is shared if the two have a value of it in common. Units of 8 or 16 against units of 256
    would match nothing, so each model takes its best instead. A baseline without a window meets
    the other model at each of its windows.
    """
    windows = sorted({*first["window"].dropna(), *second["window"].dropna()})
    if windows:
        first = at_each_window(first, windows)
        second = at_each_window(second, windows)
    common = {
        name: len(set(first[name].dropna()) & set(second[name].dropna()))
        for name in hyperparameters
        if name not in TASK
    }
    shared = [name for name, count in common.items() if count]
    varied = [name for name in shared if max(first[name].nunique(), second[name].nunique()) > 1]
    first = best(first, varied)
    second = best(second, varied)
    keys = ["dataset", *varied]
    match = first[keys].reset_index(names="_i").merge(second[keys].reset_index(names="_j"), on=keys)
    first = first.loc[match["_i"]]
    second = second.loc[match["_j"]]
    whole = (first["lost"].to_numpy() == 0) & (second["lost"].to_numpy() == 0)
    return Pairs(first, second, whole, ", ".join(name for name in varied if common[name] > 1) or "settings")


def by_seed(first: pd.DataFrame, second: pd.DataFrame, lanes: pd.DataFrame, rules: Conventions) -> Pairs:
    """Pair the seeds of the two configurations chosen on validation. A baseline meets every seed."""
    first = lanes[lanes["config_id"] == best(first)["config_id"].iloc[0]]
    second = lanes[lanes["config_id"] == best(second)["config_id"].iloc[0]]
    same_seed = first["seed"].to_numpy()[:, None] == second["seed"].to_numpy()
    unseeded = not all(rules.seeded(side["model"].iloc[0]) for side in (first, second))
    first_rows, second_rows = np.nonzero(same_seed | unseeded)
    first = first.iloc[first_rows]
    second = second.iloc[second_rows]
    return Pairs(first, second, first["finished"].to_numpy() & second["finished"].to_numpy(), "seed")
