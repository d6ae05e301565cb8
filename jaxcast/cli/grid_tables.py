"""The tables that `jaxcast grid` prints."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxcast.evaluation import chosen, selection
from jaxcast.search.expected import Expected
from jaxcast.search.hardware import Hardware
from jaxcast.storage.run import Run
from jaxcast.text import as_duration, for_terminal
from jaxcast.training.bucket import Bucket, Lane
from jaxcast.training.config import default_settings

_SHOWN_BUCKETS = 40  # about a screen
_PIPED_WIDTH = 200  # columns in a file or a pipe, where the default of 80 would fold most rows


def print_plan(share: Mapping[Bucket, Sequence[Lane]], platform: str) -> None:
    """Print a row for each bucket, and then the totals of each model."""
    rows = []
    bucket_sizes: dict[str, list[int]] = {}  # by model
    for bucket, lanes in share.items():
        datasets = " ".join(dict.fromkeys(lane.dataset for lane in lanes))
        rows.append([bucket.config.model, datasets, _bucket_settings(bucket, lanes), len(lanes)])
        bucket_sizes.setdefault(bucket.config.model, []).append(len(lanes))
    more = f"and {len(rows) - _SHOWN_BUCKETS} more buckets" if len(rows) > _SHOWN_BUCKETS else None
    _print(["model", "data sets", "settings", "lanes"], rows[:_SHOWN_BUCKETS], more)

    totals = [[model, len(sizes), sum(sizes)] for model, sizes in bucket_sizes.items()]
    totals.append(["all", len(rows), sum(map(len, share.values()))])
    _print(["model", "buckets", "lanes"], totals, f"the plan for a {platform.upper()}")


def print_estimate(expected: Expected, hardware: Hardware) -> None:
    """Print the time and memory that the plan can be expected to take."""
    rows = [[model, as_duration(seconds)] for model, seconds in expected.by_model.items()]
    _print(["model", "estimated time"], rows)
    print(
        f"estimate: {as_duration(expected.seconds)} and {expected.memory / 1e9:.1f} of "
        f"{hardware.memory / 1e9:.0f} GB, on {hardware.workers} x {for_terminal(hardware.name)}. "
        "Nothing was timed, so it can be off by a factor of two or more."
    )


def _bucket_settings(bucket: Bucket, lanes: Sequence[Lane]) -> str:
    """The window, and each setting that is not at its default in all the lanes, as in "units=8,16"."""
    axes = []
    for name, default in default_settings(bucket.config.cls).items():
        values = list(dict.fromkeys(lane.config.settings[name] for lane in lanes))
        if values != [default] or name == "window":
            axes.append(f"{name}={','.join(map(str, values))}")
    return " ".join(axes)


def print_chosen(run: Run, ensembles: pd.DataFrame | None = None) -> None:
    """Print each model's chosen configuration, with the test errors of its seeds and their mean forecast."""
    mean_forecasts = {}
    if ensembles is not None:
        for row in ensembles[ensembles["kind"] == "mean forecast"].to_dict("records"):
            mean_forecasts[row["task"], row["entry"]] = row
    varies = selection.lanes(run).groupby("model")[run.hyperparameters].nunique() > 1
    for task, table in chosen(run).groupby("task", sort=False):
        select = table["select"].iloc[0]
        metrics = ["wape", "smape", "mase"] if select == "wape" else ["mae", "mse", "wape"]
        rows = []
        for row in table.to_dict("records"):
            shown = [
                name for name in run.hyperparameters if varies.loc[row["model"], name] or name == "window"
            ]
            settings = " ".join(f"{name}={_short(row[name])}" for name in shown if pd.notna(row[name]))
            errors = [_spread(row[f"test_{name}"], row[f"test_{name}_std"]) for name in metrics]
            seeds = str(row["seeds"])
            if row["lost"]:
                seeds += f" of {row['seeds'] + row['lost']}"
            rows.append([row["entry"], settings, seeds, _spread(row["validation"]), *errors])

            mean = mean_forecasts.get((task, row["entry"]))
            if mean is not None:
                errors = [_spread(mean[f"test_{name}"]) for name in metrics]
                held_out = "" if pd.isna(mean["validation"]) else _spread(mean["validation"])
                rows.append(["  ensemble", "mean forecast", seeds, held_out, *errors])
        headers = [task, "chosen on validation", "seeds", f"val {select.upper()}"]
        headers += [f"test {name.upper()}" for name in metrics]
        _print(headers, rows)


def _short(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _spread(mean: float, deviation: float = float("nan")) -> str:
    if pd.isna(mean):
        return "none"
    digits = 4 if abs(mean) < 1 else 2
    if pd.isna(deviation):
        return f"{mean:.{digits}f}"
    return f"{mean:.{digits}f} ± {deviation:.{digits}f}"


def _print(headers: Sequence[Any], rows: Iterable[Sequence[Any]], caption: str | None = None) -> None:
    table = Table(box=box.SIMPLE_HEAD, caption=caption)
    for header in headers:
        table.add_column(Text(for_terminal(str(header))), overflow="fold")
    for row in rows:
        table.add_row(*(Text(for_terminal(str(cell))) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(table)
