"""Units, prefixes, flags and brackets in cells, and the words for no value."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcast import InputError, read
from jaxcast.reading.reader import read_for
from jaxcast.reading.units import conversion_factor

QUICK = settings(max_examples=60, derandomize=True, deadline=None, database=None)
NAN = np.nan


def dated(cells, separator=","):
    days = pd.date_range("2024-01-13", periods=len(cells))
    return pd.DataFrame({"date": days, "y": cells}).to_csv(index=False, sep=separator)


def months_across(cells):
    months = pd.date_range("2020", periods=len(cells), freq="MS").strftime("%Y-%m")
    return "\t".join(["geo", *months]) + "\n" + "\t".join(["AT", *cells]) + "\n"


FORMS = {
    "commas": lambda cells: io.StringIO(dated(cells)),
    "tabs": lambda cells: io.StringIO(dated(cells, "\t")),
    "frame": lambda cells: pd.DataFrame({"y": cells}),
    "one column": lambda cells: io.StringIO("y\n" + "\n".join(cells)),
    "a row a series": lambda cells: io.StringIO(months_across(cells)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        ("49.8 °C|-1.5 °C|50 ℃", [49.8, -1.5, 50], "°C"),
        ("49,8°C|51,25°C|0", [49.8, 51.25, 0], "°C"),
        ("97.5%|98 %|3%", [97.5, 98, 3], "%"),
        ("1.005 kW|998 W|1.2 kW", [1005, 998, 1200], "W"),
        ("1.02MWh|998kWh|870kWh", [1020, 998, 870], "kWh"),
        ("998 ms|1.5 s|2 min", [0.998, 1.5, 120], "s"),
        ("512 KiB/s|1.5 MiB/s|2 MiB/s", [0.5, 1.5, 2], "MiB/s"),
        ("290.5 K|291 K|289 K", [290.5, 291, 289], "K"),
        ("998|1.02 K|1.5 Mil", [998, 1020, 1.5e6], None),
        ("$900k|$1.25m|$2bn", [9e5, 1.25e6, 2e9], "$"),
        ("$416.32|($489.95)|$ (12.50)|$ -", [416.32, -489.95, -12.5, 0], "$"),
        ("(4,5 €)|3,25- €|7 €", [-4.5, -3.25, 7], "€"),
        ("112.6|124.4 p|128.9 bep|130 s", [112.6, 124.4, 128.9, 130], None),
        ("1.5 e|2.5 e|3.5 e", [1.5, 2.5, 3.5], None),
        ("1.5*|2.5(P)|3.5 [r]|4.5p", [1.5, 2.5, 3.5, 4.5], None),
        ("1.5% p|2.5%|3.5%*", [1.5, 2.5, 3.5], "%"),
    ],
)
def test_labelled_numbers(cells, values, unit, form):
    frame = read(FORMS[form](cells.split("|")))
    assert frame["y"].tolist() == values
    assert frame.attrs.get("units") == (unit and {"y": unit})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("word", ["unavailable", "Unknown", "No Data", "****", "..", ":", ": c", "n/e"])
def test_words_for_no_value(word, form, caplog):
    caplog.set_level("INFO", "jaxcast")
    np.testing.assert_array_equal(read(FORMS[form](["1.5", word, "2.5", "3.5"]))["y"], [1.5, NAN, 2.5, 3.5])
    assert caplog.text.count(f'read as missing values: "{word}" (1)') == 1


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ("20.5 °C|21.5 °C|70.7 °F", 'units differ: .*"70.7 °F", but .*"20.5 °C"'),
        ("$4.5|€5.5|$6.5", 'units differ: .*"€5.5"'),
        ("1.5 kW|2.5 kWh|3.5 kW", 'units differ: .*"2.5 kWh"'),
        ("998.5|1.02 kW|997.5", 'units differ: .*"1.02 kW"'),
        ("900.5|1.2m|800.5", 'units differ: .*"1.2m"'),
        ("900.5|1.2b|800.5", 'units differ: .*"1.2b"'),
        ("1.5|<0.5|2.5", '"<0.5" is not a number'),
        ("1.5|7-1|2.5", '"7-1" is not a number'),
        ("1.5|12O|2.5", '"12O" is not a number'),
        ("1.5|2.5|3.5 zz", '"3.5 zz"'),
    ],
)
def test_what_is_nearly_a_number_is_refused_and_not_dropped(cells, cause, form):
    with pytest.raises(InputError, match=cause):
        read(FORMS[form](cells.split("|")))


@pytest.mark.parametrize("form", ["commas", "tabs", "frame"])
def test_any_word_after_all_numbers_of_a_column_is_its_unit(form):
    frame = read(FORMS[form](["12 pallets", "13.5 pallets", "9 pallets"]))
    assert frame["y"].tolist() == [12, 13.5, 9]
    assert frame.attrs["units"] == {"y": "pallets"}


def test_each_assumption_has_one_notice(saved, caplog):
    read(saved(months_across(["1.5 kW", "900 W p", "800 W p", "700 W e"])))
    assert caplog.text.count("are in W and were put on one scale, by multiplying kW by 1000") == 1
    assert caplog.text.count('flags that mark them: "p" (2), "e" (1)') == 1
    assert read(saved(dated(["1.5 bar", "2.5", "3.5 bar"]))).attrs["units"] == {"y": "bar"}
    assert "cells with no unit were taken to have that one" in caplog.text


def test_hundreds_of_another_unit_do_not_settle_the_mark(saved):
    assert read(saved(dated(["1,012 kW", "987 W"], ";")))["y"].tolist() == [1012, 987]
    assert read(saved(dated(["1,012 W", "987 W"], ";")))["y"].tolist() == [1012, 987]


def test_columns_that_describe_rows_are_still_left_out(saved, caplog):
    rows = [f"2024-01-{13 + i},110 kV,{'2 h' if i == 1 else ''},<{i}.5,{i}.5\n" for i in range(5)]
    path = saved("date,rating,outage,trace,load\n" + "".join(rows))
    assert list(read(path).columns[2:]) == ["load"]
    for name, cell in (("rating", "110 kV"), ("outage", "2 h"), ("trace", "<0.5")):
        assert f'column "{name}", which seems to be text, though it has cells such as "{cell}"' in caplog.text
    assert read(path, columns="rating")["rating"].tolist() == [110] * 5


@pytest.mark.parametrize(
    "classes", ["1A 2A 3A", "720p 1080p", "5K 10K", "9_am 10_am", "500_ml 1_l", "1e 2f 3d ab"]
)
def test_a_few_classes_that_begin_with_digits_are_no_readings(classes):
    classes = [name.replace("_", " ") for name in classes.split()]
    table = pd.DataFrame({"kind": np.resize(classes, 24), "y": np.arange(24) / 2})
    assert list(read(table.set_index(pd.date_range("2024", periods=24))).columns[2:]) == ["y"]
    assert set(read(table)["unique_id"]) == set(classes)


def test_a_sensor_with_few_levels_is_read():
    table = pd.DataFrame({"date": pd.date_range("2024", periods=8), "room": ["21 °C", "22 °C"] * 4, "y": 1.5})
    assert read(table)["room"].tolist() == [21, 22] * 4


def test_names_with_units_stay_names(saved):
    assert list(read(saved("10m,50m\n1.5,2.5\n3.5,4.5\n")).columns[2:]) == ["10m", "50m"]
    assert read(saved("y grade\n1.5 A\n2.5 B\n3.5 C\n"))["y"].tolist() == [1.5, 2.5, 3.5]
    assert read(saved("offline\n1\n2\n"))["offline"].tolist() == [1, 2]
    assert read(saved("1.02 kW\n998 W\n997 W\n"))["y"].tolist() == [1020, 998, 997]


def test_each_series_may_have_a_unit_of_its_own(saved, caplog):
    rows = [f"{day}.5 {unit},2024-01-{day},{name}\n" for name, unit in ("a€", "b$") for day in (13, 14, 15)]
    frame = read(saved("y,date,what\n" + "".join(rows)))
    assert frame["unique_id"].tolist() == list("aaabbb")
    assert frame["y"].tolist() == [13.5, 14.5, 15.5] * 2
    assert "units" not in frame.attrs
    assert "a unit for each series" in caplog.text


def test_units_survive_reading_again(saved):
    rows = [f"2024-01-{day},{day} °C,{day} kW,{day}\n" for day in range(15, 29)]
    frame = read(saved("date,oil,load,count\n" + "".join(rows)))
    for again in (read(frame), read(frame[::-1]), read_for(frame, "oil", frequency="W", duplicates="mean")):
        assert again.attrs["units"] == {"oil": "°C", "load": "kW"}
    assert read(frame, columns="load").attrs["units"] == {"load": "kW"}
    assert read(frame.drop(columns="oil")).attrs["units"] == {"load": "kW"}
    assert "units" not in read(frame, duplicates="count").attrs


def test_conversion_between_units():
    assert conversion_factor("kW", "W") == 1000
    assert conversion_factor("MWh", "GWh") == 0.001
    assert conversion_factor("pallets", "pallets") == 1
    for source, target in (("°C", "°F"), ("$", "€"), ("kW", "kWh"), ("m/s", "km/h")):
        with pytest.raises(InputError, match="cannot be converted"):
            conversion_factor(source, target)


AMOUNTS = st.lists(
    st.integers(-(10**9), 10**9).map(lambda cents: Decimal(cents) / 100), min_size=3, max_size=9
)


@QUICK
@given(AMOUNTS, st.sampled_from(["W", "Wh", "V", "Pa", "B/s"]), st.sampled_from(["", " "]), st.data())
def test_any_prefixes_give_the_same_quantities(amounts, base, space, data):
    powers = {"m": -3, "": 0, "k": 3, "M": 6}
    prefixes = ["", *(data.draw(st.sampled_from(list(powers))) for _ in amounts[1:])]
    cells = [f"{a.scaleb(-powers[p]):f}{space}{p}{base}" for a, p in zip(amounts, prefixes, strict=True)]
    frame = read(io.StringIO(dated(cells)))
    assert frame["y"].tolist() == [float(amount) for amount in amounts]
    assert frame.attrs["units"] == {"y": base}


@QUICK
@given(AMOUNTS, st.sampled_from(["${}", "{} €", "CHF {}", "{}%", "{}"]), st.booleans(), st.data())
def test_any_way_to_write_a_debt_or_a_flag_keeps_the_value(amounts, money, has_commas, data):
    cells = []
    for amount in amounts:
        digits = f"{abs(amount):,.2f}"
        if has_commas:
            digits = digits.translate(str.maketrans(",.", ".,"))
        ways = [money.format(digits)]
        if amount < 0:
            ways = [f"({ways[0]})", f"-{ways[0]}", *map(money.format, (f"({digits})", f"−{digits}"))]
        cells.append(data.draw(st.sampled_from(ways)) + data.draw(st.sampled_from(["", " p", "*", " (r)"])))
    assert read(io.StringIO(dated(cells, ";")))["y"].tolist() == [float(amount) for amount in amounts]


@pytest.mark.slow
@settings(QUICK, max_examples=150)
@given(
    st.sampled_from(["", "(", "$", "<", "-"]), st.text("1.-)kWp e%*", max_size=4), st.sampled_from([*FORMS])
)
def test_a_cell_with_a_number_in_it_is_read_or_refused(before, after, form):
    cells = ["1.5", "2.5", "3.5", f"{before}7{after}", "4.5", "5.5", "6.5", "8.5"]
    try:
        frame = read(FORMS[form](cells))
    except InputError:
        return
    assert frame["y"].notna().tolist() == [True] * len(cells)
