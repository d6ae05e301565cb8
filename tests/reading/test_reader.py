"""Options, limits and public tables."""

import argparse
import doctest
import gzip
import subprocess
import sys
from dataclasses import fields

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, limits, read
from jaxcast.cli.reading import add_read_arguments, read_options
from jaxcast.reading.options import ReadOptions
from jaxcast.reading.reader import read_for
from tests.reading.made import CLEAN


def test_paths_and_options_that_are_wrong(tmp_path, saved):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(InputError, match="cannot open"):
            read(path)
    for option in ("time", "id", "columns", "frequency", "timezone", "layout", "encoding", "separator"):
        with pytest.raises(InputError, match=rf"{option}= \(--{option}\)"):
            read(saved(CLEAN), **{option: "nonsense"})
    with pytest.raises(InputError, match="'freq' is no option"):
        read(saved(CLEAN), freq="D")


def test_the_docstring_explains_every_option_and_its_example_runs():
    assert [option.name for option in fields(ReadOptions) if f" {option.name}: " not in read.__doc__] == []
    (example,) = doctest.DocTestFinder(recurse=False).find(read, globs={"read": read})
    result = doctest.DocTestRunner().run(example)
    assert result.attempted > 0
    assert result.failed == 0


def test_flags_reach_the_reader(saved):
    parser = argparse.ArgumentParser()
    add_read_arguments(parser)
    assert "--date-order" in parser.format_help()
    assert read_options(parser.parse_args([])) == {}
    args = parser.parse_args("--skip-rows 1 --header --separator : --time none --columns 7".split())  # noqa: SIM905
    assert read(saved("9:9\n5:7\n1:2\n3:4\n"), **read_options(args))["7"].tolist() == [2, 4]


def test_limit_on_values(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 10)
    for source in (saved(CLEAN), np.ones((6, 2))):
        with pytest.raises(InputError, match="the limit is 10 values"):
            read(source)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_limits_refuse_within_a_memory_cap(tmp_path):
    import openpyxl

    with (tmp_path / "0").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    (tmp_path / "1").write_bytes(gzip.compress(b"1\n" * 2**22) * 400)
    (tmp_path / "2").write_text("t,y\n2021-01-01 00:00:00,1\n2021-01-01 00:00:01,2\n2201-01-01 00:00:02,3\n")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(tmp_path / "3")
    script = """
import os, resource, python_calamine
from jaxcast import InputError, read
read([1, 2])
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2**28
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for name, options in [*((name, {}) for name in "0123"), ("2", {"max_gap": 10**12})]:
    try:
        read(os.path.join(os.sys.argv[1], name), **options)
    except InputError as error:
        print(error)
assert "jax" not in os.sys.modules
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True)
    causes = ("bytes", "times its size", "2201", "XFD1000000", "past the limit of 500,000,000")
    for line, cause in zip(run.stdout.splitlines(), causes, strict=True):
        assert cause in line


@pytest.mark.shared
def test_every_public_table_opens(data_dir):
    paths = [path for path in data_dir.rglob("*") if path.suffix in (".csv", ".tsf", ".txt", ".gz")]
    frames = {path.name: read(path, layout="rows" if "kaggle" in path.name else None) for path in paths}
    assert {name for name, frame in frames.items() if len(frame) <= 1000} <= {"bike_day.csv"}
    for name, shape, frequency in [
        ("ETTh1.csv", (17_420, 9), "h"),
        ("bike_day.csv", (731, 17), "D"),
        ("bike_hour.csv.gz", (731 * 24, 17), "h"),
        ("Demanda_2015.csv", (52_560, 3), "10min"),
        ("exchange_rate.txt.gz", (7588, 10), "steps"),
        ("kaggle_web_traffic_results.txt", (997 * 59, 3), "steps"),
        ("los_speed.csv", (2016, 209), "steps"),
        ("nn5_daily_dataset_with_missing_values.tsf", (111 * 791, 3), "D"),
    ]:
        if name in frames:
            assert (frames[name].shape, frames[name].attrs["frequency"]) == (shape, frequency)


PROMOTIONS = "date,y,category,other\n" + "".join(
    f"2024-01-{day:02},{day},{['None', 'tv', ''][day % 3]},{'lost' if day == 9 else day}\n"
    for day in (1, 2, 3, 4, 6, 7, 8, 9)
)


def test_a_covariate_of_words_comes_as_categories_and_names_no_series(saved):
    frame = read_for(saved(PROMOTIONS), "y", ["Category"])
    assert list(frame["category"].cat.categories) == ["None", "tv"]
    assert frame["category"].cat.codes.tolist() == [1, -1, 0, 1, -1, 0, 1, -1, 0]
    for again in (frame, frame[::-1]):
        pd.testing.assert_frame_equal(read_for(again, "y", ["category"]), frame)
    joined = read_for(frame, "y", ["category"], frequency="W", duplicates="sum", unfinished="keep")
    assert (joined["y"].tolist(), joined["category"].tolist()) == ([23, 17], ["tv", "None"])


def test_a_column_can_name_series_and_be_a_covariate(saved):
    rows = [f"{shop},{item},2024-01-1{day},{day}\n" for shop in "NS" for item in "ab" for day in range(3, 6)]
    frame = read_for(saved("shop,item,date,y\n" + "".join(rows)), None, ["item"])
    assert frame.groupby("unique_id")["item"].first().to_dict() == {
        "N/a": "a",
        "N/b": "b",
        "S/a": "a",
        "S/b": "b",
    }


def test_a_bad_cell_matters_only_in_a_column_that_is_used(saved, caplog):
    path = saved(PROMOTIONS)
    assert list(read_for(path, "y", id="none").columns[2:]) == ["y"]
    assert 'not used: line 9, column "other": "lost"' in caplog.text
    for target, covariates in ((None, []), ("all", []), ("other", []), ("y", ["other"])):
        with pytest.raises(InputError, match='line 9, column "other"'):
            read_for(path, target, covariates, id="none")
