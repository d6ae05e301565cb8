"""Numbers that stand for no value."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import read

READINGS = np.random.default_rng(0).uniform(1, 9, 60).round(2)
ROWS = [3, 20, 21, 59]


def holding(*codes, values=READINGS):
    values = values.copy()
    values[ROWS] = np.resize(codes, len(ROWS))
    return values


@pytest.mark.parametrize("code", [-200, -999, -9999, 9999, -99.99, 999.9, -1234.5])
def test_a_code_is_no_value_unless_the_user_keeps_it(code, caplog):
    assert np.flatnonzero(read(holding(code))["y"].isna()).tolist() == ROWS
    assert f'{code} occurs 4 times in "y"' in caplog.text
    assert f"--missing={code}" in caplog.text
    kept = read(holding(code), missing="none")
    assert read(kept)["y"].tolist() == holding(code).tolist()


@pytest.mark.parametrize(
    "values", [holding(-999, 9999), holding(-200, values=300 * READINGS), holding(-999, values=READINGS - 5)]
)
def test_codes_in_pairs_and_beside_wide_or_negative_readings(values):
    assert np.flatnonzero(read(values)["y"].isna()).tolist() == ROWS


@pytest.mark.parametrize(
    "values",
    [
        holding(0, values=READINGS + 1000),
        holding(999, values=100 * READINGS),
        holding(-200, -300),
        np.append(READINGS, -999),
        holding(-200, values=100 * READINGS - 400),
        holding(250, values=np.zeros(60)),
    ],
)
def test_true_values_are_kept_in_silence(values, caplog):
    assert read(values)["y"].tolist() == values.tolist()
    assert "far from" not in caplog.text


def test_a_repeated_peak_is_kept_and_pointed_out(caplog):
    assert read(holding(350))["y"].max() == 350
    assert "--missing=350" in caplog.text


def test_each_series_is_judged_alone_and_before_rows_are_joined():
    days = pd.date_range("2024", periods=60)
    parts = {"large": holding(9999, values=READINGS * 3000), "small": holding(9999)}
    rows = pd.concat(pd.DataFrame({"id": name, "date": days, "y": y}) for name, y in parts.items())
    totals = read(rows, frequency="YS", duplicates="sum", unfinished="keep")["y"]
    np.testing.assert_allclose(totals, [parts["large"].sum(), np.delete(READINGS, ROWS).sum()])
