"""The test of half precision against float32, on made results."""

import pandas as pd
import pytest

from benchmarks.precision_accuracy import compared
from jaxcast import InputError


def results(**factors):
    """Ten points with two seeds, whose errors in each precision are `factors` times those in float32."""
    point = {"dataset": "made", "embed": 8, "units": 8, "layers": 1, "kernel": 3, "smooth": 2}
    rows = []
    for model, factor in {"float32": 1, "linear": 9, **factors}.items():
        for window in range(1, 11):
            for luck in (0.9, 1.1):
                error = factor * luck * window
                rows.append({**point, "window": window, "model": model, "test_mae": error})
    return pd.DataFrame(rows).assign(status="converged")


def test_each_half_precision_is_paired_with_float32_by_point():
    rows = {row["precision"]: row for row in compared(results(float16=1.002, bfloat16=1.05))}
    assert rows["float16"]["equivalent"] > 0.95 and rows["bfloat16"]["worse"] > 0.95
    assert rows["bfloat16"]["pairs"] == 10 and rows["bfloat16"]["ratio"]["median"] == pytest.approx(1.05)


def test_a_lane_that_diverged_is_not_passed_over():
    table = results(float16=1, bfloat16=1)
    table.loc[table.index[-1], "status"] = "diverged"
    with pytest.raises(InputError, match=r"one in bfloat16 \(diverged\)"):
        compared(table)
