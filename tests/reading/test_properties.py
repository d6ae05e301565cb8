"""A made table reads back the same in any form, and a damaged one never ends in a traceback."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcast import InputError, read

QUICK = settings(max_examples=50, derandomize=True, deadline=None, database=None)
IDS = ["007", "7", "NA", "T1", "T11", "a b", "x,y", "né", "<b>"]


@st.composite
def tables(draw):
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    frequency = draw(st.sampled_from(["10min", "h", "D", "B", "W-TUE", "ME", "QE"]))
    parts = []
    for name in draw(st.lists(st.sampled_from(IDS), min_size=1, max_size=3, unique=True)):
        start = pd.Timestamp("2019-12-25") + pd.Timedelta(days=int(rng.integers(3)))
        stamps = pd.date_range(start, periods=int(rng.integers(16, 24)), freq=frequency)
        values = (rng.normal(size=len(stamps)) * 10 ** rng.integers(6)).round(2)
        values[rng.integers(1, 15)] = np.nan
        parts.append(pd.DataFrame({"unique_id": name, "ds": stamps, "y": values}))
    return pd.concat(parts, ignore_index=True)


def assert_same(result, table):
    result = result.sort_values(["unique_id", "ds"], ignore_index=True)
    table = table.sort_values(["unique_id", "ds"], ignore_index=True)
    assert result["unique_id"].tolist() == table["unique_id"].tolist()
    assert result["ds"].tolist() == table["ds"].tolist()
    np.testing.assert_array_equal(result.iloc[:, 2:], table[["y"]])


@QUICK
@given(tables(), st.data())
def test_any_text_form(table, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    rows = pick(table, table[::-1], table.sample(frac=1, random_state=0), table.dropna())
    marks = str.maketrans(",.", pick(",.", ".,", " ,"))
    style, missing = pick("{:.2f}", "{:,.2f}"), pick("", "NA", "n/a", "?", "-")
    form = pick("%Y-%m-%d %H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M %p", "%d %b %Y %H:%M")
    cells = {
        pick("id", "Series", " item_id"): rows["unique_id"],
        pick("date", "Timestamp ", "when"): rows["ds"].dt.strftime(form),
        "value": [missing if np.isnan(y) else style.format(y).translate(marks) for y in rows["y"]],
    }
    frame = pd.DataFrame(cells)[data.draw(st.permutations(list(cells)))]
    text = frame.to_csv(sep=pick(",", ";", "\t"), index=pick(False, True), lineterminator=pick("\n", "\r\n"))
    content = (pick("", "Report\n\n") + text).encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252"))
    assert_same(read(io.BytesIO(pick(bytes, gzip.compress)(content))), table)


@pytest.mark.slow
@settings(QUICK, max_examples=12)
@given(tables(), st.sampled_from(["to_excel", "to_parquet"]))
def test_any_binary_form(table, writer):
    file = io.BytesIO()
    getattr(table, writer)(file)
    assert_same(read(io.BytesIO(file.getvalue())), table)


SOUND = b"id,date,y\n" + b"".join(
    b"%c,%d/01/2020 10:00,%d.5\n" % (s, d, d) for s in b"ab" for d in range(11, 16)
)


@settings(QUICK, max_examples=150)
@given(st.integers(0, len(SOUND)), st.integers(0, 150), st.text('019,;."\n\t -:/ax#\xe9', max_size=4))
def test_damage_gives_a_regular_frame_or_an_input_error(at, cut, insert):
    try:
        frame = read(io.BytesIO(SOUND[:at] + insert.encode() + SOUND[at + cut :]))
    except InputError:
        return
    assert not frame.duplicated(["unique_id", "ds"]).any()
    assert (frame.dtypes.iloc[2:] == np.float64).all()
