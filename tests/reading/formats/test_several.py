"""Several tables in a file, InfluxDB's annotated results, and several files."""

import gzip

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, limits, read

HOURS = pd.date_range("2024-05-01", periods=4, freq="h", tz="UTC")
ANNOTATIONS = (
    "#group,false,false,true,true,false,false,true,true,true\n"
    "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string,string\n"
    "#default,_result,,,,,,,,\n"
)
HEADER = ",result,table,_start,_stop,_time,_value,_field,_measurement,host\n"


def query_rows(table, values, field="oil", host="north"):
    span = "2024-05-01T00:00:00Z,2024-05-11T00:00:00Z"
    return "".join(
        f",,{table},{span},{hour:%Y-%m-%dT%H:%M:%SZ},{value},{field},plant,{host}\n"
        for hour, value in zip(HOURS, values, strict=True)
    )


def by_series(frame):
    return frame.groupby("unique_id")[frame.columns[2]].agg(list).to_dict()


NORTH = query_rows(0, [1.5, 2, 3, 4])
SOUTH = query_rows(1, [5.5, 6, 7, 8], host="south")
TOP = ANNOTATIONS + HEADER
STATUS = query_rows(2, ["ok", "ok", "hot", "ok"], field="status")


@pytest.mark.parametrize(
    "text",
    [
        TOP + NORTH + SOUTH + "\n",
        HEADER + NORTH + SOUTH,
        (TOP + NORTH + "\n" + TOP + SOUTH + "\n").replace("\n", "\r\n"),
        TOP + NORTH + SOUTH + "\n" + TOP.replace("double", "string") + STATUS,
        TOP
        + NORTH
        + "\n"
        + TOP.replace("_measurement,host", "host,_measurement")
        + SOUTH.replace("plant,south", "south,plant"),
    ],
    ids=["one table", "no annotations", "two tables", "a field of words", "another order"],
)
def test_a_query_result(text, saved):
    frame = read(saved(text))
    assert list(frame.columns) == ["unique_id", "ds", "_value"]
    assert by_series(frame) == {"north": [1.5, 2, 3, 4], "south": [5.5, 6, 7, 8]}
    assert list(frame["ds"]) == list(HOURS) * 2


def test_the_fields_of_a_query_are_series_and_one_host_keeps_its_name(saved):
    assert list(by_series(read(saved(TOP + NORTH)))) == ["north"]
    both = read(saved(TOP + NORTH + query_rows(1, [9, 9, 8, 8], field="load")))
    assert by_series(both) == {"load/north": [9, 9, 8, 8], "oil/north": [1.5, 2, 3, 4]}


def days(first, count=3, form="2024-01-{day},{day}.5\n"):
    return "".join(form.format(day=day) for day in range(first, first + count))


@pytest.mark.parametrize(
    "text",
    [
        f"date,y\n{days(13)}date,y\n{days(16)}",
        f"Week 2\ndate,y\n,kWh\n{days(13)}Total,43.5\n\n"
        f"Week 3\ndate,y\n,kWh\n{days(16)}\nSource: the meter\n",
        f"date,y\n{days(13)}\nY,date\n{days(16, form='{day}.5,2024-01-{day}' + chr(10))}",
        f"date,y\n{days(16)}# restarted\ndate,y\ndate,y\n{days(13, 4)}",
    ],
    ids=["concatenated", "titles and totals", "another order", "overlapping"],
)
def test_tables_that_follow_one_another(text, saved, caplog):
    assert read(saved(text))["y"].tolist() == [13.5, 14.5, 15.5, 16.5, 17.5, 18.5]
    assert caplog.text.count("read 2 tables as one") == 1


def test_a_second_table_far_down_and_the_line_of_a_fault_in_it(saved):
    rows = [f"{step},{step}.5\n" for step in range(600)]
    text = "".join(["step,y\n", *rows[:300], "\n", "step,y\n", *rows[300:]])
    assert read(saved(text))["y"].tolist() == [step + 0.5 for step in range(600)]
    with pytest.raises(InputError, match='line 404, column "y": "lost"'):
        read(saved(text.replace("400.5", "lost")))
    with pytest.raises(InputError, match='line 4, column "date": "2024-01-45"'):
        read(saved(f"date,y\n{days(13, 2)}2024-01-45,1\ndate,y\n{days(16)}"))


def test_tables_of_other_columns_are_merged(saved):
    frame = read(saved(f"date,oil\n{days(13)}\ndate,load\n{days(14)}"))
    np.testing.assert_array_equal(
        frame[["oil", "load"]].T, [[13.5, 14.5, 15.5, np.nan], [np.nan, 14.5, 15.5, 16.5]]
    )


def test_tables_of_other_series_are_named_by_their_titles(saved):
    path = saved(f"North\ndate,y\n{days(13)}\nSouth\ndate,y\n{days(13).replace('.5', '')}")
    with pytest.raises(InputError, match=r"two rows.*--id table"):
        read(path)
    assert by_series(read(path, id="table")) == {"North": [13.5, 14.5, 15.5], "South": [13, 14, 15]}


@pytest.fixture
def years(tmp_path):
    """Three years of two shops, each saved in another way, and the whole table."""
    months = pd.date_range("2021", periods=36, freq="MS")
    whole = pd.concat(
        pd.DataFrame({"id": name, "month": months, "y": np.arange(36) + 0.5}) for name in ("007", "7")
    )
    first, second, third = (rows for _, rows in whole.groupby(whole["month"].dt.year))
    (tmp_path / "y2021.csv.gz").write_bytes(gzip.compress(first.to_csv(index=False).encode()))
    second[["y", "month", "id"]].rename(columns=str.upper).to_csv(
        tmp_path / "y2022.csv", sep=";", decimal=",", index=False
    )
    third.to_parquet(tmp_path / "y2023.parquet", index=False)
    return whole


def test_a_year_a_file(years, tmp_path):
    paths = sorted(tmp_path.iterdir())
    for source in (paths, [str(path) for path in paths], tmp_path / "y*", str(tmp_path / "y202[123].*")):
        pd.testing.assert_frame_equal(read(source), read(years))


def test_a_fault_names_its_file(years, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: cannot open"):
        read([tmp_path / "y2022.csv", tmp_path / "absent.csv"])
    with pytest.raises(InputError, match="no file has such a name"):
        read(tmp_path / "z*.csv")
    for text, cause in [
        ("id,month,y\n7,2024-01-01,1.5\n7,2024-02-01,lost\n", r'y2024\.csv, line 3, column "y": "lost"'),
        ("a,b\n1,2\n", r'y2024\.csv has the columns "a", "b"'),
        ("", r"y2024\.csv: the file is empty"),
    ]:
        (tmp_path / "y2024.csv").write_text(text)
        with pytest.raises(InputError, match=cause):
            read(tmp_path / "y202[134].*")


def test_the_limit_on_values_is_for_all_files_together(years, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 100)
    with pytest.raises(InputError, match="the limit is 100 values"):
        read(tmp_path / "y202[123].*")


def test_a_series_a_file(tmp_path):
    (tmp_path / "north.csv").write_text(f"date,y\n{days(13)}".replace(".5", " kW"))
    (tmp_path / "south[1].csv").write_text(f"date,y\n{days(13)}".replace(".5", " W"))
    with pytest.raises(InputError, match=r"two rows.*--id file"):
        read(tmp_path / "*.csv")
    frame = read(tmp_path / "*.csv", id="file", unit="kW")
    assert by_series(frame) == {"north": [13, 14, 15], "south[1]": [0.013, 0.014, 0.015]}
    assert frame.attrs["units"] == {"y": "kW"}
    assert list(by_series(read(tmp_path / "south[1].csv", id="file"))) == ["south[1]"]
    with pytest.raises(InputError, match='converted to "°C": the cells have the units "kW"'):
        read(tmp_path / "north.csv", unit="°C")


def test_undated_files_join_in_the_order_of_their_numbers(tmp_path):
    for number in (10, 2, 1):
        (tmp_path / f"part{number}.txt").write_text(f"y\n{number}\n{number}.5\n")
    assert read(tmp_path / "part*.txt")["y"].tolist() == [1, 1.5, 2, 2.5, 10, 10.5]
    assert read(["1.5", "n/a", "2"])["y"].count() == 2


def test_files_with_a_series_a_row(tmp_path):
    (tmp_path / "a.csv").write_text("shop,2020-01,2020-02,2020-03\nA,1,2,3\nB,4,5,6\n")
    (tmp_path / "b.csv").write_text("shop,2020-04,2020-05,2020-06\nB,7,8,9\nA,4,5,6\n")
    assert by_series(read(tmp_path / "?.csv")) == {"A": [1, 2, 3, 4, 5, 6], "B": [4, 5, 6, 7, 8, 9]}
