"""Spikes and rare negative values."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast.health import faults


def test_spikes_are_those_that_pandas_finds_in_each_series_alone():
    rng = np.random.default_rng(0)
    panel = []
    for rows in [1, 2, 3, *rng.integers(4, 200, 30)]:
        values = rng.standard_cauchy(rows).round(1) * rng.choice([1, 1000]) + rng.choice([0, 1e5])
        values[rng.random(rows) < rng.choice([0, 0.4])] = np.nan
        panel.append(values)
    levels = []
    sizes = []
    for values in panel:
        level = pd.Series(values).rolling(7, min_periods=3, center=True).median()
        distance = (values - level).abs()
        levels.extend(level)
        sizes.extend(distance / distance[distance > 0].quantile(0.9, interpolation="lower"))
    rows = np.flatnonzero(np.array(sizes) > 10)

    found = faults.spikes(np.concatenate(panel), np.cumsum([0, *map(len, panel)]))
    assert len(rows) > 10
    assert_array_equal(found.rows, rows)
    assert_allclose(found.levels, np.array(levels)[rows])
    assert_allclose(found.sizes, np.array(sizes)[rows])


def test_negative_values_are_rare_under_one_reading_in_a_hundred():
    values = np.ones(201)
    values[[5, 70]] = -1
    assert faults.rare_negatives(values).tolist() == [5, 70]
    values[0] = np.nan
    assert faults.rare_negatives(values).tolist() == []
