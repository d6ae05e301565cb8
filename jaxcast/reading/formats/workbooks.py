"""Excel and Parquet files."""

import csv
import io
import re
import zipfile
from dataclasses import replace
from typing import Any

from jaxcast import limits
from jaxcast.errors import InputError, require
from jaxcast.reading.formats.delimited import parse_delimited
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions, fold
from jaxcast.reading.table import Table, check_size, from_memory
from jaxcast.text import flag, listed, quoted

logger = get_logger(__name__)


def parse_parquet(data: bytes) -> Table:
    """A Parquet file, whose size is checked from its footer before it is unpacked."""
    arrow = require("pyarrow", "io", "Reading Parquet")
    parquet = require("pyarrow.parquet", "io", "Reading Parquet")
    try:
        file = parquet.ParquetFile(arrow.BufferReader(data))
        check_size(file.metadata.num_rows, file.metadata.num_columns)
        return from_memory(file.read())
    except (arrow.ArrowException, OSError) as error:
        raise InputError(f"the Parquet file is cut off or damaged ({error}). Save it again.") from error


def parse_workbook(data: bytes, options: ReadOptions) -> Table:
    """One sheet. It goes by way of CSV text, since it has the same titles, notes and numbers as text."""
    calamine = require("python_calamine", "io", "Reading Excel")
    try:
        _check_extent(data)
        rows = _sheet_rows(calamine.CalamineWorkbook.from_filelike(io.BytesIO(data)), options.sheet)
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"the workbook cannot be read ({error}). Save it again, or as CSV.") from error
    if _is_pasted_text(rows):
        return parse_delimited("\n".join(_cell(row[0]) for row in rows).encode(), options, "row")
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(cell) for cell in row] for row in rows)
    return parse_delimited(text.getvalue().encode(), replace(options, separator=","), "row")


def _is_pasted_text(rows: list[list]) -> bool:
    """Whether a sheet is CSV text that was pasted into its first column."""
    if not rows or any(len(row) != 1 for row in rows):
        return False
    last = rows[-1][0]
    return isinstance(last, str) and re.search("[,;\t]", last) is not None


def _cell(cell: object) -> str:
    """A sheet holds every number as a float, but the id 7 and the year 2020 must not end in .0."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e18:
        return str(int(cell))
    return str(cell)


def _sheet_rows(book: Any, sheet: str | int | None) -> list[list]:
    names = book.sheet_names
    if sheet is not None:
        numbered = {str(number): name for number, name in enumerate(names, 1)}
        chosen = next((name for name in names if fold(name) == fold(sheet)), numbered.get(str(sheet)))
        if chosen is None:
            raise InputError(f"{flag('sheet')} names {quoted(sheet)}, but the sheets are {listed(names)}.")
        return _rows_of(book, chosen)
    for name in names:
        rows = _rows_of(book, name)
        if len(names) == 1:
            return rows
        if any(isinstance(cell, int | float) for row in rows for cell in row):
            logger.info("took sheet %s of %s; %s takes another", quoted(name), listed(names), flag("sheet"))
            return rows
    raise InputError(f"no sheet has numbers. Name one of {listed(names)} with {flag('sheet')}.")


def _rows_of(book: Any, name: str) -> list[list]:
    return book.get_sheet_by_name(name, load_merged_cells=False).to_python(skip_empty_area=False)


def _check_extent(data: bytes) -> None:
    """A sheet is unpacked as a full rectangle, so one stray cell far away could take all memory."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in archive.namelist():
            if not name.startswith("xl/worksheets/"):
                continue
            with archive.open(name) as sheet:
                corner = re.search(rb'<dimension ref="(?:\w+:)?([A-Z]{1,3})(\d+)"', sheet.read(4096))
            if corner and _column_number(corner[1]) * int(corner[2]) > limits.MAX_SHEET_CELLS:
                raise InputError(
                    f"a sheet reaches to cell {(corner[1] + corner[2]).decode()}; the limit is "
                    f"{limits.MAX_SHEET_CELLS:,} cells. Clear stray cells, or save the table as CSV."
                )


def _column_number(letters: bytes) -> int:
    """A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
