"""Time `jaxcast.read` beside `pandas.read_csv` with date parsing, on made files.

python benchmarks/read_time.py --rows 10000000 --json read_time.json
"""

import argparse
import json
import math
import platform
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from jaxcast.reading.reader import read

CASES = ("one series", "48,000 series", "day first")
DAY_FIRST = "%d/%m/%Y %H:%M"
_MANY_SERIES = 48_000  # as many as M4 has monthly ones


def write(case: str, rows: int, path: Path) -> dict[str, str]:
    """Save a file, and return what pandas must be told to parse its dates at full speed."""
    values = np.random.default_rng(0).normal(500, 100, rows).round(2)
    if case == "48,000 series":
        rows_in_series = math.ceil(rows / _MANY_SERIES)
        series, step = np.divmod(np.arange(rows), rows_in_series)
        months = (np.datetime64("1990-01") + step).astype("datetime64[s]")
        ids = np.char.add("T", series.astype(str))
        columns = {"id": ids, "date": months, "y": values}
    else:
        columns = {"date": pd.date_range("2000", periods=rows, freq="min"), "y": values}
    frame = pd.DataFrame(columns)
    if case == "day first":
        frame.to_csv(path, index=False, date_format=DAY_FIRST)
        return {"date_format": DAY_FIRST}
    frame.to_csv(path, index=False)
    return {"date_format": "ISO8601"}


def seconds(action: Callable[[], object], repeats: int) -> float:
    """The least processor time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        action()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    """Print a table, and write it as JSON on request."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    parser.add_argument("--json", type=Path)
    args = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for case in args.cases:
            told = write(case, args.rows, path)
            peer = seconds(partial(pd.read_csv, path, parse_dates=["date"], **told), args.repeats)
            ours = seconds(partial(read, path), args.repeats)
            results.append({"case": case, "pandas_s": peer, "jaxcast_s": ours, "ratio": ours / peer})
    print(pd.DataFrame(results).round(2).to_string(index=False))
    if args.json:
        setting = {"rows": args.rows, "pandas": pd.__version__, "machine": platform.machine()}
        args.json.write_text(json.dumps({**setting, "results": results}, indent=2) + "\n")


if __name__ == "__main__":
    main()
