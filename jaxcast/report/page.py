"""Build one self-contained HTML page, with its tables beside it as CSV, Markdown and LaTeX.

    page = Page("Adaptive filters", "ETTh2, one step ahead")
    page.section("Errors")
    page.paragraph("Settings were chosen on validation rows.")
    page.table("errors", frame, "Test MSE")
    with page.figure("Learning curves", columns=2) as (left, right):
        left.plot(curve)
    page.write(folder)  # folder/index.html and folder/errors.{csv,md,tex}

Every string is taken as plain text, in the plots too. The page has no script and loads nothing.
"""

import base64
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxcast import paths
from jaxcast.errors import InputError
from jaxcast.report import figure_images, fonts
from jaxcast.report.tables import ReportTable
from jaxcast.storage import checkpoint
from jaxcast.storage.files import is_draft, write_json, write_text
from jaxcast.text import for_terminal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KIND = "report"
_FORMAT = 1
# Figures are painted finer than they are shown, so that they stay sharp when the page is enlarged.
_DPI = 130
_SCREEN_DPI = 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Page:
    """An HTML page in the making. Its parts appear in the order in which they are added."""

    def __init__(self, title: str, subtitle: str = "") -> None:
        self._title = title
        self._subtitle = subtitle
        self._parts: list[str] = []
        self._sections: list[str] = []
        self._tables: dict[str, ReportTable] = {}
        # Each figure's opening tags and its image, by the index in `_parts` of its caption.
        self._images: dict[int, tuple[str, figure_images.Painting]] = {}
        self._lacking: set[str] = set()  # characters that no font has

    def section(self, title: str) -> None:
        """Start a section, listed at the top of the page."""
        self._sections.append(title)
        self._parts.append(f'<h2 id="section-{len(self._sections)}">{escape(title)}</h2>')

    def heading(self, title: str) -> None:
        """A heading inside a section."""
        self._parts.append(f"<h3>{escape(title)}</h3>")

    def paragraph(self, text: str) -> None:
        """Running text."""
        self._parts.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        """A caveat, set apart."""
        self._parts.append(f'<p class="note">{escape(text)}</p>')

    def bullets(self, items: Iterable[str]) -> None:
        """A list."""
        self._parts.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def table(self, name: str, frame: pd.DataFrame, caption: str = "", *, folded: bool = False) -> None:
        """A table without its index. `name` names its files; a `folded` one opens on a click."""
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:60] or "table"
        if stem in self._tables:
            stem = f"{stem}_{len(self._tables) + 1}"
        while stem in self._tables:
            stem += "_"
        table = ReportTable(frame, caption)
        self._tables[stem] = table
        label = f"<b>Table {len(self._tables)}.</b> {escape(caption)} <code>{stem}.csv</code>"
        body = f'<div class="scroll">{table.html()}</div>'
        if folded:
            self._parts.append(f"<details><summary>{label}</summary>{body}</details>")
        else:
            self._parts.append(f"<figure><figcaption>{label}</figcaption>{body}</figure>")

    @contextmanager
    def figure(
        self, caption: str, rows: int = 1, columns: int = 1, *, height: float = 3.0, width: float = 11.0
    ) -> Iterator[list["Axes"]]:
        """Yield a flat list of axes to draw on; those left empty are removed.

        `height` is that of one row and `width` that of the whole figure, in inches.
        """
        from matplotlib.figure import Figure

        with figure_images.styled():
            figure = Figure(figsize=(width, height * rows), dpi=_DPI, layout="constrained")
            panels = list(figure.subplots(rows, columns, squeeze=False).flat)
            yield panels
            for axes in panels:
                if not axes.has_data():
                    axes.remove()
            if not figure.axes:
                return
            tag = f'<figure><img alt="{escape(caption)}" width="{round(width * _SCREEN_DPI)}"'
            self._images[len(self._parts)] = (tag, figure_images.Painting(figure))
        self._parts.append(
            f"<figcaption><b>Figure {len(self._images)}.</b> {escape(caption)}</figcaption></figure>"
        )

    def html(self) -> str:
        """The whole page."""
        # A helper process paints from the first figure on, so this process starts from the last.
        for _, image in reversed(self._images.values()):
            image.take_back()
        parts = self._parts.copy()
        for index, (tag, image) in self._images.items():
            png, lacking = image.image()
            parts[index] = (
                f'{tag} src="data:image/png;base64,{base64.b64encode(png).decode()}">{parts[index]}'
            )
            self._lacking |= lacking
        return document(self._title, self._subtitle, self._sections, parts)

    def write(self, folder: str | os.PathLike[str]) -> Path:
        """Write the page and its tables, and return the page's path.

        The files of an earlier page in `folder` are replaced, and other files there are left alone.
        """
        folder = Path(folder)
        earlier = check_folder(folder)
        contents = {"index.html": self.html()}
        for stem, table in self._tables.items():
            contents |= {
                f"{stem}.csv": table.csv(),
                f"{stem}.md": table.markdown(),
                f"{stem}.tex": table.latex(),
            }
        folder.mkdir(parents=True, exist_ok=True)
        # The list goes first, so that a folder left by a kill is still known as ours.
        _list_files(folder, earlier | set(contents))
        for name, text in contents.items():
            write_text(folder / name, text.encode(errors="replace").decode())
        for path in folder.iterdir():
            if path.name in earlier - set(contents):
                path.unlink()
        _list_files(folder, set(contents))
        fonts.notice(self._lacking)
        return folder / "index.html"


def document(title: str, subtitle: str, sections: list[str], parts: list[str]) -> str:
    """A whole page around `parts`, which are HTML. The other arguments are plain text."""
    style = files("jaxcast.report").joinpath("page.css").read_text(encoding="utf-8")
    links = (f'<a href="#section-{i}">{escape(section)}</a>' for i, section in enumerate(sections, 1))
    head = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(title)}</title><style>\n{style}</style></head><body>",
        f"<header><h1>{escape(title)}</h1><p>{escape(subtitle)}</p></header>",
        f"<nav>{''.join(links)}</nav><main>",
    ]
    return for_terminal("\n".join([*head, *parts, "</main></body></html>\n"]))


def check_folder(folder: Path) -> set[str]:
    """The files of the page that is in `folder`. Raises `InputError` if it holds something else instead."""
    paths.check_folder_writable(folder)
    if not folder.exists() or all(map(is_draft, folder.iterdir())):
        return set()
    try:
        return set(checkpoint.read_marker(folder, _KIND, _FORMAT)["record"]["files"])
    except (InputError, KeyError, TypeError) as error:
        raise InputError(
            f"{folder} exists and is not a jaxcast report. Move it away, or choose another folder."
        ) from error


def _list_files(folder: Path, names: set[str]) -> None:
    marker = {"kind": _KIND, "format": _FORMAT, "record": {"files": sorted(names)}}
    write_json(folder / checkpoint.MARKER, marker)
