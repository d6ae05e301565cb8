"""Say where the networks of a run were not trained or validated alike."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcast.evaluation import folds
from jaxcast.evaluation.selection import TASK, every_lane, lanes
from jaxcast.text import counted

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun

# The trainer's settings. `refit` is left out, since a refitted lane competes under a name of its own.
_TRAINING = (
    *("loss", "optimizer", "learning_rate", "decay", "warmup", "schedule", "clip", "weight_decay", "average"),
    *("batch_size", "max_epochs", "max_steps", "patience", "precision"),
)
_MOST_VALUES = 6  # of one model's axis that are spelled out


def unequal_training(run: "StoredRun") -> list[str]:
    """A sentence for each way in which the networks on a data set were offered different training.

    All of a model's configurations count, and not only the chosen one: a wider search is an advantage too.
    """
    table = lanes(run)
    if "max_epochs" not in table:
        return []
    is_network = table.reindex(columns=["max_epochs", "batch_size", "precision"]).notna().all(axis=1)
    datasets_by_text: dict[str, list[str]] = {}
    for dataset, rows in table[is_network].groupby("dataset"):
        differences = [_difference(rows, name) for name in _TRAINING if name in rows]
        if "start_from" in rows:
            start = rows["start_from"].notna().map({True: "trained", False: "random"})
            differences.append(_difference(rows.assign(**{"the start": start}), "the start"))
        text = "; ".join(filter(None, differences))
        if text:
            datasets_by_text.setdefault(text, []).append(str(dataset))
    return [
        f"On {', '.join(datasets)}, the networks differ in their training settings, which may explain a "
        f"difference in their errors: {text}."
        for text, datasets in datasets_by_text.items()
    ]


def unequal_folds(run: "StoredRun") -> list[str]:
    """A sentence for each data set whose configurations were not all given the same folds."""
    table = every_lane(run)
    if folds.FOLD not in table:
        return []
    counts = folds.counts(table, TASK)
    sentences = []
    for dataset, own in counts[counts["fewest"] < counts["most"]].groupby(table["dataset"]):
        fewest = int(own["fewest"].min())
        most = int(own["most"].max())
        sentences.append(
            f"On {dataset}, some configurations have {most} folds and others {fewest}, so the choice is by "
            f"the {counted(fewest, 'fold')} that all have. Run their grids again with folds={most} "
            f"(--folds {most}), which trains only what is lacking."
        )
    return sentences


def _difference(rows: pd.DataFrame, name: str) -> str:
    """As in "average is 0 for Mine but 0.998 for dlinear", or "" if all models had the same values."""
    models_by_values: dict[tuple[Any, ...], list[str]] = {}
    for model, values in rows.groupby("model")[name]:
        distinct = sorted(set(values.dropna()), key=lambda value: (isinstance(value, str), value))
        models_by_values.setdefault(tuple(distinct), []).append(str(model))
    if len(models_by_values) < 2:
        return ""
    parts = [f"{_shown(values)} for {', '.join(models)}" for values, models in models_by_values.items()]
    return f"{name} is {' but '.join(parts)}"


def _shown(values: tuple[Any, ...]) -> str:
    texts = [f"{value:.10g}" if isinstance(value, float) else str(value) for value in values]
    if len(texts) > _MOST_VALUES:
        return f"one of {len(texts)} values from {texts[0]} to {texts[-1]}"
    return " or ".join(texts)
