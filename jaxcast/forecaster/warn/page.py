"""The answers on limits as one HTML page, with a small plot in each row. Users' text stays text.

The plots are written as SVG by hand, because Matplotlib would take minutes for a thousand of them.
"""

from html import escape
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.forecaster.predict.readings import Readings
from jaxcast.forecaster.warn import risks
from jaxcast.forecaster.warn.sentences import chance
from jaxcast.report.page import document
from jaxcast.text import counted, for_terminal

LEVEL = 80  # the interval that is shaded, in percent
# The size of a plot in pixels, and the free border in which the ends of its lines are drawn.
_WIDTH = 220
_HEIGHT = 54
_BORDER = 4
# A plot shows two horizons of readings, and at least so many.
_FEWEST_ROWS = 48
# A forecast is not known to more digits than these, beyond those that it shares with the limit.
_DIGITS = 3
_HEADINGS = (
    "Series",
    "Status",
    "Readings and forecast",
    "Limit",
    "Latest",
    "Expected peak",
    "Headroom",
    "Chance",
    "Last passed",
)


class _Curves(NamedTuple):
    """What one plot shows. The last three are empty for a series that has no forecast."""

    readings: np.ndarray
    forecast: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def page_of(answers: risks.Answers, risk: float) -> str:
    """The page, with the most urgent rows first. The prediction must have the interval `LEVEL`."""
    table = risks.most_urgent_first(answers.table)
    prediction = answers.prediction
    readings = Readings.at_the_end(prediction.readings.history)
    curves = _curves(answers, readings)
    rows = []
    for row in table.to_dict("records"):
        rows.append(_row(row, readings, curves.get((row["unique_id"], row["target"]))))

    counts = table["status"].value_counts()
    summary = ", ".join(f"{counts[status]:,} {status}" for status in risks.BY_URGENCY if status in counts)
    horizon = counted(prediction.outcomes.forecast.shape[1], "step")
    key = (
        f"A series is at risk if its chance of passing the limit within {horizon} is {100 * risk:g}% or "
        f"more. Each plot has the readings in black, the forecast and its {LEVEL}% interval in blue, and the "
        "limit in red. For a lower limit, the peak is the lowest point."
    )
    head = "".join(f"<th>{heading}</th>" for heading in _HEADINGS)
    parts = [
        f"<p>{key}</p>",
        f'<div class="scroll"><table class="risks"><thead><tr>{head}</tr></thead>',
        *rows,
        "</table></div>",
    ]
    return document("Limit warnings", summary, [], parts)


def _curves(answers: risks.Answers, readings: Readings) -> dict[tuple[str, str], _Curves]:
    """By series and target."""
    prediction = answers.prediction
    history = readings.history
    horizon = prediction.outcomes.forecast.shape[1]
    shown = readings.targets.before(np.arange(max(2 * horizon, _FEWEST_ROWS), 0, -1))
    windows = {series: window for window, series in enumerate(prediction.readings.series.tolist())}
    ahead = [prediction.columns[name] for name in ("forecast", f"lo-{LEVEL}", f"hi-{LEVEL}")]

    curves = {}
    for series, name in enumerate(history.ids):
        for place, target in enumerate(history.roles.target):
            own = [np.zeros(0)] * len(ahead)
            if series in windows:
                own = [column[windows[series], :, place] for column in ahead]
            curves[name, target] = _Curves(shown[series, :, place], *own)
    return curves


def _row(row: dict[Any, Any], readings: Readings, curves: _Curves | None) -> str:
    """One answer, with its reason on a line of its own below it."""
    target = row["target"]

    def amount(value: float, digits: int = 15) -> str:
        if pd.isna(value):
            return "–"
        return _text(readings.amount(value, target, digits))

    def when(stamp: Any) -> str:
        if pd.isna(stamp):
            return ""
        # With the time of day under the date, the table fits on a laptop's screen.
        lines = _text(readings.spelled(stamp)).replace(" ", "<br>")
        return f"<small>{lines}</small>"

    status = f'<b class="{row["status"].replace(" ", "-")}">{row["status"]}</b>'
    if row["status"] == risks.AT_RISK:
        status += when(row["first_at_risk"])
    plot = ""
    if curves is not None:
        plot = _plot(curves, row["limit"], row["latest"])
    # Beside the other two answers, a low chance would be read as an all-clear.
    probability = "–"
    if row["status"] in (risks.AT_RISK, risks.CLEAR):
        probability = chance(row["probability"])
    cells = [
        f"<b>{_text(row['unique_id'])}</b><small>{_text(target)}</small>",
        status,
        plot,
        f"{amount(row['limit'])}<small>{row['side']}</small>",
        amount(row["latest"]) + when(row["latest_at"]),
        amount(row["peak"], _digits_of_a_peak(row)) + when(row["peak_at"]),
        amount(row["headroom"], _DIGITS),
        probability,
        when(row["last_passed"]) or "–",
    ]
    lines = "<tr>" + "".join(f"<td>{cell}</td>" for cell in cells) + "</tr>"
    if row["reason"] is not None:
        reason = f"Not {row['failed']}: {_text(row['reason'])}."
        lines += f'<tr class="reason"><td></td><td colspan="{len(cells) - 1}">{reason}</td></tr>'
    return f"<tbody>{lines}</tbody>"


def _digits_of_a_peak(row: dict[Any, Any]) -> int:
    """Enough to show how a peak near 1e9 differs from its limit."""
    if not abs(row["peak"]) > abs(row["headroom"]) > 0:
        return _DIGITS
    return min(_DIGITS + int(np.log10(abs(row["peak"] / row["headroom"]))), 15)


def _text(text: str) -> str:
    return escape(for_terminal(text))


def _plot(curves: _Curves, limit: float, latest: float) -> str:
    """An SVG element, scaled to hold all that it shows. The newest reading is a dot."""
    values = np.concatenate([*curves, [limit, latest]])
    lowest = np.nanmin(values)
    span = np.nanmax(values) - lowest or 1.0
    past = len(curves.readings)
    xs = np.linspace(_BORDER, _WIDTH - _BORDER, past + len(curves.forecast))

    def y_of(value: Any) -> Any:
        return _HEIGHT - _BORDER - (value - lowest) / span * (_HEIGHT - 2 * _BORDER)

    def path(x: np.ndarray, values: np.ndarray) -> str:
        """A line that is broken at each gap. A reading that stands alone is a dot."""
        commands = []
        is_drawing = False
        for across, down in zip(x.tolist(), y_of(values).tolist(), strict=True):
            if np.isnan(down):
                is_drawing = False
            elif is_drawing:
                commands.append(f"L{across:.1f} {down:.1f}")
            else:
                commands.append(f"M{across:.1f} {down:.1f}h0")
                is_drawing = True
        return "".join(commands)

    ahead = xs[past:]
    band = path(np.append(ahead, ahead[::-1]), np.append(curves.upper, curves.lower[::-1]))
    shapes = [
        f'<path class="interval" d="{band}"/>',
        f'<path class="limit" d="M0 {y_of(limit):.1f}H{_WIDTH}"/>',
        f'<path class="readings" d="{path(xs[:past], curves.readings)}"/>',
        f'<path class="forecast" d="{path(ahead, curves.forecast)}"/>',
    ]
    if not np.isnan(latest):
        shapes.append(f'<circle cx="{xs[past - 1]:.1f}" cy="{y_of(latest):.1f}" r="2.5"/>')
    label = 'role="img" aria-label="The latest readings and the forecast"'
    return f'<svg width="{_WIDTH}" height="{_HEIGHT}" {label}>{"".join(shapes)}</svg>'
