"""What the sections of a report share: the run's tables, worked out once, and each model's colour."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxcast.evaluation import selection
from jaxcast.evaluation.comparison import focus
from jaxcast.evaluation.conventions import conventions
from jaxcast.report import published
from jaxcast.report.page import Page
from jaxcast.text import for_terminal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from jaxcast.storage.run import StoredRun

MOST_PANELS = 16
_COLOURS = [
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7f3c8d", "#8c564b", "#a5aa00"),
    *("#e7298a", "#11446b", "#66c2a5", "#b2182b", "#9e9ac8", "#35681f", "#f4a582", "#c49a6c"),
]
_BASELINE_COLOURS = ["#444444", "#999999", "#6b7f99", "#a39171", "#6f8f7a"]
_DASHES = ["--", ":", "-.", (0, (5, 1)), (0, (3, 1, 1, 1, 1, 1))]


class RunView:
    """A run as the sections of its report see it.

    `everything` has a row for each configuration. `grid` has those of the tasks with the most training data,
    and `winners` has the best of those on validation, for each task and model.
    """

    def __init__(self, run: "StoredRun") -> None:
        self.run = run
        self.study = run.manifest.get("study")
        self.rules = conventions(run)
        self.metric = self.rules.metrics[0]
        self.error = f"test_{self.metric}"
        self.everything = selection.configurations(run).sort_values(selection.TASK, kind="stable")
        self.grid = selection.largest_fraction(self.everything)
        self.winners = selection.best(self.grid)
        self.tasks = list(self.winners["task"].unique())
        self.focus = focus(self.grid, self.rules)
        models = dict(zip(self.everything["entry"], self.everything["model"], strict=True))
        self.baselines = sorted(entry for entry, model in models.items() if not self.rules.seeded(model))
        self.trained = sorted(set(models) - set(self.baselines), key=lambda e: (e != self.focus, e))
        self.entries = self.trained + self.baselines
        self.published = published.match(run.manifest.get("published", []), self.winners)

    def entry_of(self, model: str) -> str | None:
        """The name under which the run has a model: its own, or else that of its refit."""
        return next((entry for entry in (model, model + selection.REFIT) if entry in self.entries), None)

    def of_trained(self, table: pd.DataFrame) -> pd.DataFrame:
        """The rows of networks that have a finished seed."""
        return table[table["entry"].isin(self.trained) & (table["seeds"] > 0)]

    def varies(self, table: pd.DataFrame, name: str) -> bool:
        """Whether some model was run with several values of a setting within one task."""
        return name in table and bool((table.groupby(["task", "entry"])[name].nunique() > 1).any())

    def colour(self, entry: str) -> str:
        """A model's colour, which is the same in every figure. Baselines get muted ones."""
        if entry in self.baselines:
            return _BASELINE_COLOURS[self.baselines.index(entry) % len(_BASELINE_COLOURS)]
        return _COLOURS[self.trained.index(entry) % len(_COLOURS)]

    def line(self, entry: str) -> dict[str, Any]:
        """The keywords of a model's line; dashed for baselines."""
        dashes: Any = "-"
        if entry in self.baselines:
            dashes = _DASHES[self.baselines.index(entry) % len(_DASHES)]
        return {"color": self.colour(entry), "linestyle": dashes, "label": label(entry)}


def label(text: object, longest: int = 60) -> str:
    """Text for a plot: on one line, and cut to `longest` characters."""
    text = for_terminal(" ".join(str(text).split()))
    if len(text) > longest:
        text = text[: longest - 1] + "…"
    if text.startswith("_"):  # a legend would hide it
        text = f" {text}"
    return text


def setting(value: Any) -> str:
    """A hyperparameter as a user would type it: gaps in a column turn its whole numbers into floats."""
    if pd.isna(value):
        return "–"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def in_order(values: Iterable[Any]) -> list[Any]:
    """The distinct values of a setting: numbers by size, then text."""
    distinct = {value for value in values if not pd.isna(value)}
    return sorted(distinct, key=lambda value: (isinstance(value, str), value))


@contextmanager
def panels(
    page: Page, caption: str, titles: Sequence[str], *, columns: int = 3, height: float = 2.9
) -> Iterator[list["Axes"]]:
    """A figure with a titled panel for each of the first `MOST_PANELS` titles, and one legend."""
    if len(titles) > MOST_PANELS:
        caption += f" The first {MOST_PANELS} of {len(titles)} are shown."
    count = max(min(len(titles), MOST_PANELS), 1)
    rows = math.ceil(count / columns)
    width = 7.3  # inches, of the 11 that a figure across the whole page has
    if count > 1:
        width = min(11 * (count + 1) / columns, 11)
    columns = math.ceil(count / rows)
    with page.figure(caption, rows, columns, height=height + 0.4 / rows, width=width) as axes:
        for panel, title in zip(axes, titles, strict=False):
            panel.set_title(label(title, int(12 * width) // columns))
        yield axes[: min(len(titles), count)]
        legend(axes)


def legend(axes: Sequence["Axes"]) -> None:
    """One legend under the figure, for the labels of all its panels."""
    handles: dict[str, Any] = {}
    for panel in axes:
        artists, names = panel.get_legend_handles_labels()
        handles.update(zip(names, artists, strict=True))
    if handles:
        figure: Any = axes[0].figure
        # An inch is taken to hold 14 characters, and a label's line and margins to need 7.
        characters = int(14 * figure.bbox.width / figure.dpi)
        longest = max(len(name) for name in handles)
        room = max(characters // (longest + 7), 1)
        columns = math.ceil(len(handles) / math.ceil(len(handles) / room))
        figure.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=columns)
