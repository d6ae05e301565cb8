"""Judge a configuration by all of its folds, and test it on the latest alone.

Fold 0 has the data set's own split. Each further fold validates one period earlier, and has no test rows.
"""

from collections.abc import Sequence

import pandas as pd

FOLD = "fold"
_SEED = ["dataset", "config_id", "seed"]


def tested(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of fold 0 in a run's results or curves."""
    if FOLD not in table:
        return table
    return table[table[FOLD] == 0]


def counts(lanes: pd.DataFrame, task: Sequence[str]) -> pd.DataFrame:
    """For each lane, the `fewest` and the `most` folds that a configuration of its task was given."""
    own = lanes.groupby(["dataset", "config_id"])[FOLD].transform("max") + 1
    by_task = own.groupby([lanes[name] for name in task])
    return pd.DataFrame({"fewest": by_task.transform("min"), "most": by_task.transform("max")})


def joined(lanes: pd.DataFrame, task: Sequence[str]) -> pd.DataFrame:
    """The rows of fold 0, with the mean `validation` of their folds. They are `finished` if all those are.

    One period is harder than another, so only the folds that every configuration of a task has can count.
    """
    if FOLD not in lanes:
        return lanes
    wanted = counts(lanes, task)["fewest"]
    counted = lanes[lanes[FOLD] < wanted]
    by_seed = counted.groupby(_SEED)
    has_all_folds = by_seed["finished"].transform("sum") == wanted[counted.index]
    together = counted.assign(validation=by_seed["validation"].transform("mean"), finished=has_all_folds)
    return tested(together).reset_index(drop=True)
