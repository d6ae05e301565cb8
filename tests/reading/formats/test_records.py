"""JSON records and JSON Lines."""

import gzip
import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxcast import InputError, limits, read

RECORDS = [
    {"id": name, "date": f"2024-01-{day}", "y": None if day == 14 else day / 3}
    for name in ("007", 'a "{[b]}" \\ é')
    for day in range(13, 17)
]
TABLE = pd.DataFrame(RECORDS)
FORMS = {
    "array": json.dumps(RECORDS),
    "indented, UTF-16": json.dumps(RECORDS, indent=2, ensure_ascii=False).encode("utf-16"),
    "lines": "".join(json.dumps(record) + "\r\n\r\n" for record in RECORDS),
    "gzipped lines": gzip.compress("\n".join(map(json.dumps, RECORDS)).encode()),
    "commented, in a code fence": f"```json\n// exported today\n{json.dumps(RECORDS)}\n```",
    "absent names": json.dumps([{k: v for k, v in record.items() if v is not None} for record in RECORDS]),
    "numbers as text": json.dumps([{**record, "y": str(record["y"])} for record in RECORDS]),
    "Unix times": json.dumps([{**r, "date": pd.Timestamp(r["date"]).value // 10**6} for r in RECORDS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_records_read_as_their_table(form, saved):
    pd.testing.assert_frame_equal(read(saved(FORMS[form])), read(TABLE))


def test_long_numbers_stay_exact_as_ids(saved):
    rows = [{"id": 2**60 + series, "step": step, "y": step} for series in (0, 1) for step in (1, 2, 3)]
    assert read(saved(json.dumps(rows)))["unique_id"].unique().tolist() == [str(2**60), str(2**60 + 1)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[]", "no records"),
        ('{"data": [{"y": 1}]}', 'nested, after .*"data":'),
        ('{"y": 1}\n{"y": {"a": 2}}', "line 2 has JSON that is nested"),
        ("[[1, 2], [3, 4]]", "where a JSON record should begin"),
        ("[1, 2, 3]", "where a JSON record should begin"),
        ('[{"y": 1}, {"y": 2}', "cut off"),
        ('{"y": 1}\n{"y": "2', "line 2.*cut off"),
        ('[{"y": 1}]\n[{"y": 2}]', "line 2 has more text"),
        ('{"y": 1}\n{"y": 2,}', "line 2 has a record that is not JSON"),
        ('{"y": 1, "y": 2}', '"y" twice'),
        ('{"y": 1}\n{"y": 1e999}', "record 2.*infinite"),
        ('{"y": 1}\n{"y": "lost"}\n{"y": 3}', 'record 2, column "y": "lost"'),
        ('{"y": %s}' % ("7" * 5000), "too many digits"),
        ('{"id": "\\ud800", "y": 1}', "half of a character"),
    ],
    ids=range(14),
)
def test_faulty_json(text, cause, saved):
    with pytest.raises(InputError, match=cause):
        read(saved(text))


def test_the_limit_on_values_holds(saved, monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 10)
    with pytest.raises(InputError, match="the limit is 10 values"):
        read(saved(FORMS["array"]))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limit on address space")
def test_limits_refuse_within_a_memory_cap(tmp_path):
    """Decoded whole, each of these would take more than the 128 MB that the process is left."""
    many = 5_000_000
    files = {
        "where a JSON record should begin": b"[" * many,
        "nested, after": b'{"a":' * many,
        "the limit is one level": b'[{"y": [' + b"{}," * many + b"{}]}]",
        "limit of 20,000 columns": b"{" + b'"ab":1.5,' * (many // 2) + b'"a":1}',
        "huge cell": b'{"y": "' + b"\\n" * many + b'"}',
        "100 times as many cells": b"".join(b'{"%d":1}\n' % name for name in range(15_000)),
    }
    for number, content in enumerate(files.values()):
        (tmp_path / str(number)).write_bytes(content)
    script = """
import pathlib, resource, sys
from jaxcast import InputError, read
read([1, 2])
cap = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize() + 2**27
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        read(path)
    except InputError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path], capture_output=True, text=True, check=True)
    for line, cause in zip(run.stdout.splitlines(), files, strict=True):
        assert cause in line


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(st.integers(1, len(FORMS["array"])), st.integers(0, 30), st.text('{}[]",:\\1 ', max_size=3))
def test_damage_gives_a_frame_or_an_input_error(at, cut, insert):
    text = FORMS["array"]
    try:
        frame = read(io.StringIO(text[:at] + insert + text[at + cut :]))
    except InputError:
        return
    assert (frame.dtypes.iloc[2:] == np.float64).all()
