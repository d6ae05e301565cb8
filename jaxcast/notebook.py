"""A short summary as HTML, which a notebook shows for an object. Users' text stays text."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from jaxcast.text import counted, for_terminal

_SHOWN_ROWS = 20  # about a screen
# Jupyter would otherwise typeset whatever stands between two dollar signs. It has had both names for this.
_NO_MATHEMATICS = "tex2jax_ignore mathjax_ignore"


def summary(title: str, facts: Mapping[str, str], table: pd.DataFrame | None = None) -> str:
    """A title, a line for each fact, and the first rows of a table."""
    lines = [f"<b>{_text(title)}</b>"]
    lines += [f"{_text(name)}: {_text(value)}" for name, value in facts.items()]
    html = f"<p>{'<br>'.join(lines)}</p>"
    if table is not None and len(table):
        html += _table(table)
    return f'<div class="{_NO_MATHEMATICS}">{html}</div>'


def _table(table: pd.DataFrame) -> str:
    head = "".join(f"<th>{_text(name)}</th>" for name in table.columns)
    body = ""
    for row in table.head(_SHOWN_ROWS).itertuples(index=False):
        cells = "".join(f"<td>{_text(value)}</td>" for value in row)
        body += f"<tr>{cells}</tr>"
    html = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    if len(table) > _SHOWN_ROWS:
        html += f"<p>and {counted(len(table) - _SHOWN_ROWS, 'more row')}</p>"
    return html


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float):
        return f"{value:.5g}"
    return escape(for_terminal(str(value)))
