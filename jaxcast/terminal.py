"""Tables on standard output, in which users' text stays text."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from jaxcast.text import for_terminal

_PIPED_WIDTH = 200  # columns in a file or a pipe, where the default of 80 would fold most rows


def print_table(headers: Sequence[Any], rows: Iterable[Sequence[Any]], caption: str | None = None) -> None:
    """Print rows under their headers."""
    table = Table(box=box.SIMPLE_HEAD, caption=caption)
    for header in headers:
        table.add_column(Text(for_terminal(str(header))), overflow="fold")
    for row in rows:
        table.add_row(*(Text(for_terminal(str(cell))) for cell in row))
    console = Console()
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(table)
