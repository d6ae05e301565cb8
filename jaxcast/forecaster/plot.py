"""A picture of a forecast or a backtest."""

import io
import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import style
from matplotlib.figure import Figure

from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.request import Asked
from jaxcast.reading.frequency import local_clock
from jaxcast.report import fonts
from jaxcast.storage.files import write_output
from jaxcast.text import for_terminal

logger = logging.getLogger(__name__)

# More panels than this are too small to read on one page.
_PANELS = 6
# A picture shows at least so many of the latest values.
_FEWEST_ROWS = 40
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


def figure_of(frame: pd.DataFrame, history: History, asked: Asked, horizon: int) -> Figure:
    """A panel for each series and target; of many, the first few or those nearest to a limit."""
    if "target" not in frame:
        frame = frame.assign(target=history.roles.target[0])
    groups = frame.groupby(["unique_id", "target"], sort=False)
    chosen = groups.size().index[:_PANELS]
    if asked.limits:
        risk = groups[[f"p-{side}-by" for side in asked.limits]].max().max(axis=1)
        chosen = risk.sort_values(ascending=False, kind="stable").index[:_PANELS]

    with style.context(["default", _STYLE]):
        figure = ForecastFigure(figsize=(10, 1.6 + 2.4 * len(chosen)), layout="constrained")
        panels = figure.subplots(len(chosen), squeeze=False).flat
        for axes, (series, target) in zip(panels, chosen, strict=True):
            rows = groups.get_group((series, target))
            past = history.frame[history.frame["unique_id"] == series]
            shown_rows = max(4 * horizon, 3 * history.season, _FEWEST_ROWS)
            first = max(past["ds"].searchsorted(rows["ds"].iloc[0]) - shown_rows, 0)
            axes.plot(
                _clock(past["ds"])[first:], past[target].iloc[first:], color="0.2", lw=1.1, label="observed"
            )
            _forecasts(axes, rows, asked, horizon)
            title = f"{series}: {target}" if len(history.ids) > 1 else target
            axes.set_title(for_terminal(title)[:100])
            axes.set_ylabel(for_terminal(history.units.get(target, "")))
            axes.grid(color="0.92")
            axes.set_axisbelow(True)
        handles, labels = figure.axes[0].get_legend_handles_labels()
        once = dict(zip(labels, handles, strict=True))
        figure.legend(once.values(), once, loc="outside lower center", ncols=len(once), frameon=False)
    return figure


def draw(path: Path, frame: pd.DataFrame, history: History, asked: Asked, horizon: int) -> None:
    """Write the figure to a file, in the format that its name ends in."""
    figure = figure_of(frame, history, asked, horizon)
    write_output(path, _rendered(figure, path.suffix[1:].lower()))
    count = frame["unique_id"].nunique() * len(history.roles.target)
    if count > len(figure.axes):
        logger.info("drew %s: %d of %d forecasts", path, len(figure.axes), count)
    else:
        logger.info("drew %s", path)


def _rendered(figure: Figure, form: str) -> bytes:
    image = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "constrained_layout not applied")
        fonts.notice(fonts.save_figure(figure, image, format=form, dpi=120))
    return image.getvalue()


def _forecasts(axes: Any, rows: pd.DataFrame, asked: Asked, horizon: int) -> None:
    """The windows of a backtest that do not overlap; for a forecast, its one."""
    windows = [rows.iloc[first : first + horizon] for first in range(0, len(rows), horizon)]
    drawn = None
    for window in windows:
        if drawn is not None and window["ds"].iloc[0] <= drawn:
            continue
        drawn = window["ds"].iloc[-1]
        stamps = _clock(window["ds"])
        for index, level in enumerate(reversed(asked.levels)):
            band = (stamps, window[f"lo-{level:g}"], window[f"hi-{level:g}"])
            shade = {"color": "C0", "alpha": min(0.15 + 0.1 * index, 0.6), "label": f"{level:g}% interval"}
            if horizon > 1:
                axes.fill_between(*band, lw=0, **shade)
            else:
                axes.vlines(*band, lw=5, **shade)
        axes.plot(
            stamps, window["forecast"], color="C0", marker="o" if horizon == 1 else None, label="forecast"
        )
    for limit in asked.limits.values():
        axes.axhline(limit, color="C3", ls="--", lw=1, label="limit")


def _clock(stamps: pd.Series) -> np.ndarray:
    return stamps.to_numpy() if pd.api.types.is_integer_dtype(stamps) else local_clock(pd.Index(stamps))
