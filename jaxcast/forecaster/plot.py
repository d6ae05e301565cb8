"""A picture of a forecast or a backtest."""

import io
import logging
import warnings
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.figure import Figure

from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.predict import explanation
from jaxcast.forecaster.request import Asked
from jaxcast.forecaster.series_limits import limits_of
from jaxcast.forecaster.warn import risks
from jaxcast.reading.frequency import local_clock
from jaxcast.report import fonts
from jaxcast.storage.files import write_output
from jaxcast.text import for_terminal

logger = logging.getLogger(__name__)

# More panels than this are too small to read on one page.
_PANELS = 6
# A picture shows at least so many of the latest values.
_FEWEST_ROWS = 40
# More entries of the legend would not fit on one line.
_LEGEND_COLUMNS = 6
# The colours of the parts of an explanation. The forecast has C0, and the limit C3.
_PART_COLOURS = ("C1", "C2", "C4", "C5", "C6", "C8", "C9")
# The bars of all steps share so many points, about the horizon's part of a panel. One bar has 8 at most.
_BARS_WIDTH = 100
_WIDEST_BAR = 8
# A longer title would run into the status.
_LONGEST_TITLE = 70
_COLOURS = {
    risks.PASSED: "#b3261e",
    risks.AT_RISK: "#b3261e",
    risks.CANNOT_TELL: "#8a6400",
    risks.CLEAR: "#1d5c28",
}
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,
    "date.converter": "concise",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


class ForecastFigure(Figure):
    """A figure that a notebook shows, even if pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png")


def figure_of(
    frame: pd.DataFrame, history: History, asked: Asked, horizon: int, answers: pd.DataFrame | None = None
) -> Figure:
    """A panel for each series and target; of many, the first few, or with a limit the most urgent.

    `answers` is the table of `risks.assess`. A backtest has none.
    """
    if "target" not in frame:
        frame = frame.assign(target=history.roles.target[0])
    chosen = _chosen(frame, asked, answers)

    with style.context(["default", _STYLE]):
        figure = ForecastFigure(figsize=(10, 1.6 + 2.4 * len(chosen)), layout="constrained")
        panels = figure.subplots(len(chosen), squeeze=False).flat
        for axes, panel in zip(panels, chosen.to_dict("records"), strict=True):
            series = panel["unique_id"]
            target = panel["target"]
            rows = frame[(frame["unique_id"] == series) & (frame["target"] == target)]
            _observed(axes, history, series, target, rows, horizon)
            if asked.explain:
                _parts(axes, rows)
                _forecasts(axes, rows, [], horizon)
            else:
                _forecasts(axes, rows, asked.levels, horizon)
            for limit in asked.limits.values():
                axes.axhline(limits_of(limit, [series]).item(), color="C3", ls="--", lw=1, label="limit")
            if answers is not None:
                _status(axes, panel)
            title = target
            if len(history.ids) > 1 or chosen["unique_id"].nunique() > 1:
                title = f"{series}: {target}"
            axes.set_title(for_terminal(title)[:_LONGEST_TITLE])
            axes.set_ylabel(for_terminal(history.units.get(target, "")))
            axes.grid(color="0.92")
            axes.set_axisbelow(True)
        once: dict[str, Any] = {}
        for axes in figure.axes:
            handles, labels = axes.get_legend_handles_labels()
            once |= dict(zip(labels, handles, strict=True))
        figure.legend(
            once.values(),
            once,
            loc="outside lower center",
            ncols=min(len(once), _LEGEND_COLUMNS),
            frameon=False,
        )
    return figure


def draw(
    path: Path,
    frame: pd.DataFrame,
    history: History,
    asked: Asked,
    horizon: int,
    answers: pd.DataFrame | None = None,
) -> None:
    """Write the figure to a file, in the format that its name ends in."""
    figure = figure_of(frame, history, asked, horizon, answers)
    write_output(path, _rendered(figure, path.suffix[1:].lower()))
    everything = frame if answers is None else answers
    count = everything["unique_id"].nunique() * len(history.roles.target)
    if count > len(figure.axes):
        logger.info("drew %s: %d of %d forecasts", path, len(figure.axes), count)
    else:
        logger.info("drew %s", path)


def _chosen(frame: pd.DataFrame, asked: Asked, answers: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each panel, with its `unique_id` and `target`, and its answer if there is one."""
    if answers is not None:
        ranked = risks.most_urgent_first(answers)
    elif asked.limits:
        chances = frame[[f"p-{side}-by" for side in asked.limits]].max(axis=1)
        ranked = frame.loc[chances.sort_values(ascending=False, kind="stable").index]
    else:
        ranked = frame
    return ranked.drop_duplicates(["unique_id", "target"]).head(_PANELS)


def _observed(
    axes: Any, history: History, series: str, target: str, rows: pd.DataFrame, horizon: int
) -> None:
    """The values up to the first of the forecast's `rows`, and any after it. A series may have neither."""
    past = history.frame[history.frame["unique_id"] == series]
    if past.empty:
        axes.set_xticks([])
        return
    origin = len(past)
    if not rows.empty:
        origin = past["ds"].searchsorted(rows["ds"].iloc[0])
    first = max(origin - max(4 * horizon, 3 * history.season, _FEWEST_ROWS), 0)
    axes.plot(_clock(past["ds"])[first:], past[target].iloc[first:], color="0.2", lw=1.1, label="observed")


def _status(axes: Any, answer: dict[Any, Any]) -> None:
    """Write the status over the panel, and mark the newest reading, which the series may not hold."""
    status = answer["status"]
    if status == risks.CANNOT_TELL:
        status += f": not {answer['failed']}"
    axes.set_title(status, loc="right", color=_COLOURS[answer["status"]], fontweight="bold")
    if pd.notna(answer["latest"]):
        axes.plot(_clock(pd.Series([answer["latest_at"]])), [answer["latest"]], "o", color="0.2", ms=4)


def _rendered(figure: Figure, form: str) -> bytes:
    image = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        fonts.notice(fonts.save_figure(figure, image, format=form, dpi=120))
    return image.getvalue()


def _forecasts(axes: Any, rows: pd.DataFrame, levels: list[float], horizon: int) -> None:
    """The windows of a backtest that do not overlap; for a forecast, its one."""
    windows = [rows.iloc[first : first + horizon] for first in range(0, len(rows), horizon)]
    drawn = None
    for window in windows:
        if drawn is not None and window["ds"].iloc[0] <= drawn:
            continue
        drawn = window["ds"].iloc[-1]
        stamps = _clock(window["ds"])
        for index, level in enumerate(reversed(levels)):
            band = (stamps, window[f"lo-{level:g}"], window[f"hi-{level:g}"])
            shade = {"color": "C0", "alpha": min(0.15 + 0.1 * index, 0.6), "label": f"{level:g}% interval"}
            if horizon > 1:
                axes.fill_between(*band, lw=0, **shade)
            else:
                axes.vlines(*band, lw=5, **shade)
        axes.plot(
            stamps, window["forecast"], color="C0", marker="o" if horizon == 1 else None, label="forecast"
        )


def _parts(axes: Any, rows: pd.DataFrame) -> None:
    """The baseline, with the parts that raise it piled up on it, and those that lower it hung below."""
    stamps = _clock(rows["ds"])
    baseline = rows[explanation.BASELINE].to_numpy()
    axes.plot(stamps, baseline, color="0.45", ls=":", label="baseline")
    top = baseline
    bottom = baseline
    for name, colour in zip(filter(explanation.is_part, rows.columns), cycle(_PART_COLOURS)):
        part = rows[name].to_numpy()
        start = np.where(part > 0, top, bottom)
        # The leading space keeps Matplotlib from hiding a name that begins with an underscore.
        label = " " + for_terminal(name.removeprefix(explanation.PREFIX))
        width = max(_BARS_WIDTH / (len(rows) + 1), 1)
        axes.vlines(
            stamps, start, start + part, color=colour, alpha=0.6, lw=min(width, _WIDEST_BAR), label=label
        )
        top = top + np.maximum(part, 0)
        bottom = bottom + np.minimum(part, 0)


def _clock(stamps: pd.Series) -> np.ndarray:
    return stamps.to_numpy() if pd.api.types.is_integer_dtype(stamps) else local_clock(pd.Index(stamps))
