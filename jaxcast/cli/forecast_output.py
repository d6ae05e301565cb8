"""A forecast as CSV or JSON, and its warnings."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxcast.cli import limit_flags
from jaxcast.forecaster.history.history import History
from jaxcast.forecaster.model import FittedModel
from jaxcast.forecaster.predict.explanation import BASELINE, is_part
from jaxcast.forecaster.predict.forecast import predict
from jaxcast.forecaster.request import Asked
from jaxcast.forecaster.warn import risks, sentences
from jaxcast.forecaster.warn.fresh import checked_max_age
from jaxcast.reading.units import is_money_or_percent
from jaxcast.storage.files import write_output
from jaxcast.text import for_spreadsheet, for_terminal


def deliver(fitted: FittedModel, history: History | None, asked: Asked, args: argparse.Namespace) -> int:
    """Forecast, write, draw and warn. Returns the exit code."""
    answers = None
    table = None
    if asked.limits:
        answers = assess(fitted, history, asked, args)
        prediction, table = answers
    else:
        prediction = predict(fitted, history, asked)
    frame = prediction.frame()
    tables = {"forecast": shown(frame)}
    if table is not None:
        tables["limits"] = shown_answers(table)
    write(args.out, args.format, fitted, tables, prediction.subjects.units)
    if args.plot:
        from jaxcast.forecaster.plot import draw

        draw(args.plot, frame, history or fitted.history, asked, fitted.request.horizon, table)
    if answers is None:
        return 0
    return warn(answers, args)


def assess(
    fitted: FittedModel, history: History | None, asked: Asked, args: argparse.Namespace
) -> risks.Answers:
    """The answers, at the risk and the age that the flags give."""
    return risks.assess(fitted, history, asked, args.risk, checked_max_age(args.max_age))


def warn(answers: risks.Answers, args: argparse.Namespace) -> int:
    """Say what the answers are, and return the exit code."""
    sentences.announce(answers, risks.BY_URGENCY)
    found = set(answers.table["status"])
    if args.exit_code and found & {risks.PASSED, risks.AT_RISK}:
        return limit_flags.AT_RISK
    if args.exit_code and risks.CANNOT_TELL in found:
        return limit_flags.CANNOT_TELL
    return 0


def shown_answers(table: pd.DataFrame) -> pd.DataFrame:
    """The table of answers, with stamps as text, and numbers without the digits that mean nothing."""
    table = table.round({"probability": 4})
    for name in ("first_at_risk", "since", "latest_at", "peak_at", "last_passed"):
        table[name] = _as_text(table[name]).where(table[name].notna())
    # The headroom keeps seven digits, and the peak as many decimals.
    magnitudes = np.floor(np.log10(table["headroom"].abs().replace(0, np.nan)))
    decimals = (6 - magnitudes).fillna(15).astype(int).tolist()
    for name in ("peak", "headroom"):
        table[name] = [
            round(value, count) for value, count in zip(table[name].tolist(), decimals, strict=True)
        ]
    return table


def shown(frame: pd.DataFrame) -> pd.DataFrame:
    """Stamps as text, and numbers without the digits that mean nothing."""
    frame = frame.assign(**{name: _as_text(frame[name]) for name in ("cutoff", "ds") if name in frame})
    values = [name for name in frame if name.startswith(("forecast", "lo-", "hi-", "q-", "mean"))]
    groups = frame.groupby([name for name in ("unique_id", "target") if name in frame], sort=False)[values]
    low = groups.transform("min").min(axis=1)
    high = groups.transform("max").max(axis=1)
    # Values near 1e9 that vary by 1 need nine digits more than most, and a constant keeps all of its own.
    reach = (np.maximum(low.abs(), high.abs()) / (high - low)).fillna(np.inf)
    digits = np.minimum(7 + np.ceil(np.log10(reach)), 15).astype(int).tolist()
    derived = [name for name in frame if name.startswith(("total", BASELINE)) or is_part(name)]
    rounded = {
        name: [float(f"{value:.{count}g}") for value, count in zip(frame[name].tolist(), digits, strict=True)]
        for name in values + derived
    }
    return frame.assign(**rounded, **{name: frame[name].round(4) for name in frame if name.startswith("p-")})


def _as_text(stamps: pd.Series) -> pd.Series:
    return stamps if pd.api.types.is_integer_dtype(stamps) else stamps.astype(str)


def write(
    out: Path | None,
    form: str | None,
    fitted: FittedModel,
    tables: dict[str, pd.DataFrame],
    units: dict[str, str],
) -> None:
    """Write to a file or standard output: the first table as CSV, or all as JSON. `units` are by target."""
    if form is None and out and out.suffix.lower() == ".json":
        form = "json"
    if form == "json":
        members = [
            {"model": each.model, "window": each.window, "weight": each.weight} for each in fitted.members
        ]
        content: dict[str, Any] = {"models": members}
        if units:
            content["units"] = units
        for name, table in tables.items():
            content[name] = _records(table)
        text = json.dumps(content, indent=1) + "\n"
    else:
        table = _with_unit_column(next(iter(tables.values())), units)
        texts = [name for name in ("unique_id", "target", "unit") if name in table]
        table = table.assign(**{name: table[name].map(for_spreadsheet) for name in texts})
        # A user's text is also in the names of some columns, and within the sentences of others.
        text = for_terminal(table.to_csv(index=False, lineterminator="\n"))
    write_text(out, text)


def write_text(out: Path | None, text: str) -> None:
    """Write to a file, or to standard output."""
    if out is None:
        try:
            sys.stdout.write(for_terminal(text))
        except UnicodeEncodeError:  # a name that the locale cannot spell
            sys.stdout.buffer.write(for_terminal(text).encode())
    else:
        write_output(out, text.encode())


def _with_unit_column(table: pd.DataFrame, units: dict[str, str]) -> pd.DataFrame:
    """Percentages and money get no column, since programs read their forecasts before there were units."""
    if all(is_money_or_percent(unit) for unit in units.values()):
        return table
    if "target" in table:
        return table.assign(unit=table["target"].map(units).fillna(""))
    return table.assign(unit=next(iter(units.values())))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.astype(object).where(table.notna(), None).to_dict("records")
