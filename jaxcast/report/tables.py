"""One table of text, as HTML, CSV, Markdown and LaTeX. Whatever a cell holds stays text in each."""

import csv
import io
import math
import re
from dataclasses import dataclass
from html import escape
from numbers import Integral, Real

import pandas as pd

from jaxcast.report import latex
from jaxcast.text import for_spreadsheet, for_terminal

_MARKDOWN = re.compile(r"[\\`*_\[\]<>|&~$]|:(?=//)|(?<=www)\.")
_NUMERIC = re.compile(r"[-+<>]? ?\.?\d|–$|$")


class Strong(str):
    """A cell to set in bold."""


def number(value: object, digits: int = 4) -> str:
    """A value as a cell: floats to `digits` significant digits, and a dash for what is missing."""
    if isinstance(value, str):
        return value
    if value is None or value is pd.NA or (isinstance(value, Real) and math.isnan(value)):
        return "–"
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    if 10 ** (digits - 1) <= abs(float(value)) < 1e9:  # written out whole, and not with an exponent
        return f"{value:.0f}"
    return f"{value:#.{digits}g}".removesuffix(".")


def plus_minus(mean: float, deviation: float, digits: int = 4) -> str:
    """Mean ± deviation with the same decimals; the mean alone if there is no deviation."""
    text = number(mean, digits)
    if not (math.isfinite(mean) and math.isfinite(deviation)):
        return text
    if "e" in text:
        return f"{text} ± {deviation:.1e}"
    decimals = len(text.partition(".")[2])
    return f"{text} ± {deviation:.{decimals}f}"


@dataclass(frozen=True)
class ReportTable:
    """A frame's columns and rows, without its index."""

    frame: pd.DataFrame
    caption: str = ""

    def _rows(self) -> list[list[str]]:
        return [[number(cell) for cell in row] for row in self.frame.astype(object).to_numpy()]

    def _numeric(self, rows: list[list[str]]) -> list[bool]:
        """For each column, whether most of its cells look like numbers, so that it is set to the right."""
        numeric = []
        for column in range(self.frame.shape[1]):
            numbers = [row for row in rows if _NUMERIC.match(row[column])]
            numeric.append(len(numbers) > len(rows) / 2)
        return numeric

    def html(self) -> str:
        """A table element."""
        rows = self._rows()
        classes = [' class="number"' if numeric else "" for numeric in self._numeric(rows)]

        def line(cells: list[str], tag: str) -> str:
            texts = (f"<b>{escape(c)}</b>" if isinstance(c, Strong) else escape(c) for c in cells)
            return "".join(f"<{tag}{kind}>{text}</{tag}>" for kind, text in zip(classes, texts, strict=True))

        head = line([str(column) for column in self.frame], "th")
        body = "\n".join(f"<tr>{line(row, 'td')}</tr>" for row in rows)
        return f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}\n</tbody></table>"

    def plain(self) -> str:
        """Aligned columns under the caption, for a terminal. No cell is cut short."""
        rows = self._rows()
        pads = [str.rjust if numeric else str.ljust for numeric in self._numeric(rows)]
        cells = [[_one_line(cell) for cell in row] for row in [list(map(str, self.frame)), *rows]]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        lines = ["  ".join(pad(c, w) for pad, c, w in zip(pads, row, widths, strict=True)) for row in cells]
        return "".join(f"{line.rstrip()}\n" for line in [_one_line(self.caption), *lines])

    def csv(self) -> str:
        """Comma-separated values; numbers keep their full precision."""
        out = io.StringIO()
        cells = self.frame.astype(object).where(self.frame.notna(), "").to_numpy()
        rows = [[str(column) for column in self.frame], *cells]
        csv.writer(out).writerows([for_spreadsheet(cell) for cell in row] for row in rows)
        return out.getvalue()

    def markdown(self) -> str:
        """A pipe table under its caption."""
        rows = self._rows()
        rule = ["---:" if numeric else "---" for numeric in self._numeric(rows)]
        head, *body = ([_markdown(cell) for cell in row] for row in [list(map(str, self.frame)), *rows])
        lines = "".join(f"| {' | '.join(row)} |\n" for row in [head, rule, *body])
        if not self.caption:
            return lines
        return f"Table: {_markdown(self.caption)}\n\n{lines}"

    def latex(self) -> str:
        """Table environments. They need the package booktabs, and graphicx to shrink to the text's width."""
        rows = self._rows()
        columns = "".join("r" if numeric else "l" for numeric in self._numeric(rows))
        cells = [list(map(_latex, row)) for row in [list(map(str, self.frame)), *rows]]
        return latex.table(_latex(self.caption), columns, cells)


def _one_line(text: str) -> str:
    return for_terminal(" ".join(text.split()))


def _markdown(cell: str) -> str:
    text = _MARKDOWN.sub(lambda match: f"\\{match.group()}", _one_line(cell))
    return f"**{text}**" if isinstance(cell, Strong) else text


def _latex(cell: str) -> str:
    text = latex.escape(_one_line(cell))
    return rf"\textbf{{{text}}}" if isinstance(cell, Strong) else text
