"""From what the user names to its content, and from that to one table."""

import glob
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jaxcast.errors import InputError
from jaxcast.reading.formats.delimited import parse_delimited
from jaxcast.reading.formats.files import check_bytes, load_bytes, to_utf8
from jaxcast.reading.formats.joining import asks_for_origin, join_tables
from jaxcast.reading.formats.records import is_json, parse_records
from jaxcast.reading.formats.tsf import Tsf, parse_tsf
from jaxcast.reading.formats.workbooks import parse_parquet, parse_workbook
from jaxcast.reading.logs import get_logger
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.refusals import within
from jaxcast.reading.table import Table
from jaxcast.text import listed

logger = get_logger(__name__)
_FILE_NAME = re.compile(r".+\.(csv|tsv|txt|dat|jsonl?|ndjson|xlsx?|parquet|gz|bz2|xz|zip)", re.IGNORECASE)
_TSF_HEAD = 2**14  # bytes, within which the comments of a .tsf file end and its attributes begin


class Content(NamedTuple):
    """The bytes of a file, unpacked. An open file has no `path`."""

    path: str
    data: bytes


def paths_of(source: Any) -> list[str]:
    """The files that a path, a pattern such as load-*.csv, or a list of those names; none for other data."""
    if isinstance(source, str | os.PathLike):
        return _matches(os.fspath(source))
    if not isinstance(source, list | tuple) or not source or not _is_path(source[0]):
        return []
    paths = [path for each in source for path in _matches(str(each))]
    return list(dict.fromkeys(paths))


def _is_path(item: Any) -> bool:
    """A list of texts may also be a column of cells, such as "1.5" and "n/a"."""
    if isinstance(item, str):
        return _FILE_NAME.fullmatch(item) is not None or os.path.isfile(item)  # noqa: PTH113 (never raises)
    return isinstance(item, os.PathLike)


def _matches(text: str) -> list[str]:
    """A file whose own name has brackets or stars is no pattern."""
    expanded = os.path.expanduser(text)  # noqa: PTH111 (Path would drop a closing slash)
    if not re.search(r"[*?\[]", text) or os.path.exists(expanded):  # noqa: PTH110 (never raises)
        return [text]
    paths = [path for path in glob.glob(expanded, recursive=True) if Path(path).is_file()]  # noqa: PTH207
    if not paths:
        raise InputError(f"{text}: cannot open it (no file has such a name). Give the path of a file.")
    return sorted(paths, key=_by_numbers)


def _by_numbers(path: str) -> list[str]:
    """A key that sorts part2 before part10, which matters for rows with no dates."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"([0-9]+)", path)]


def load_contents(source: Any) -> list[Content]:
    """The content of each file that `source` names, or of an open file; none for data in memory."""
    if hasattr(source, "read") and not isinstance(source, pd.DataFrame | pd.Series):
        return [Content("", load_bytes(source))]
    contents = []
    total = 0
    for path in paths_of(source):
        with within(path):
            contents.append(Content(path, load_bytes(path)))
            total += len(contents[-1].data)
            check_bytes(total)
    return contents


def parse_contents(contents: list[Content], options: ReadOptions) -> Table | Tsf:
    """One table of all the files. With one file, errors leave it to the caller to name that."""
    if len(contents) == 1:
        table = _parse(contents[0].data, options)
        if isinstance(table, Table) and contents[0].path and asks_for_origin(options, "file", table):
            table.frame["file"] = pd.Series(Path(contents[0].path).stem, table.frame.index, object)
        return table

    paths = [content.path for content in contents]
    stems = [Path(path).stem for path in paths]
    origins = stems if len(set(stems)) == len(stems) else paths
    tables = []
    for content, origin in zip(contents, origins, strict=True):
        with within(content.path):
            table = _parse(content.data, options)
            if isinstance(table, Tsf):
                raise InputError("a .tsf file cannot be joined to others. Give it by itself.")
        if asks_for_origin(options, "file", table):
            table.frame["file"] = pd.Series(origin, table.frame.index, object)
        tables.append(table)
    logger.info("read %d files as one table: %s", len(paths), listed([Path(path).name for path in paths], 4))
    return join_tables(tables, paths, "file")


def _without_fence(data: bytes) -> bytes:
    """Empty the lines of backticks around text that was copied from Markdown. Line numbers stay true."""
    if not data.startswith(b"```"):
        return data
    return re.sub(rb"(?m)^```.*$", b"", data)


def _parse(data: bytes, options: ReadOptions) -> Table | Tsf:
    """A file is told by its content, since names often lie."""
    if data.startswith(b"PAR1\x15"):
        return parse_parquet(data)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):  # .xlsx and .ods are archives; then .xls
        return parse_workbook(data, options)
    data = _without_fence(to_utf8(data, options.encoding))
    if is_json(data) and not options.skip_rows:
        return parse_records(data)
    if re.search(rb"(?im)^\s?@(relation|attribute) ", data[:_TSF_HEAD]):
        return parse_tsf(data.decode())
    return parse_delimited(data, options)
