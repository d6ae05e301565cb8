"""Small made tables, and the settings of a network that trains in a moment."""

import numpy as np
import pandas as pd

from tests.made import wave

BRIEF = {"window": 14, "max_epochs": 6, "learning_rate": 0.02, "anchor": "standard", "scaling": "zscore"}


def daily(values=None, start="2024-01-01", **columns):
    values = wave(280, period=7) if values is None else np.asarray(values, float)
    return pd.DataFrame({"ds": pd.date_range(start, periods=len(values)), "y": values, **columns})


def dated(values, frequency):
    return pd.DataFrame(
        {"ds": pd.date_range("2024-01-01", periods=len(values), freq=frequency), "y": values * 1.0}
    )


def noise(rows, seed=0):
    return np.random.default_rng(seed).normal(size=rows)


def several(series):
    return pd.concat([daily(values).assign(unique_id=name) for name, values in series.items()])


def clean(first, count):
    """What `daily()` would be from row `first` on, without its noise."""
    return 10 + 3 * np.sin(2 * np.pi * np.arange(first, first + count) / 7)


def numbers(frame):
    return frame.select_dtypes("float").to_numpy()


def walks_that_end_at(last, count=100, rows=200):
    """Undated random walks of unit steps."""
    walks = np.random.default_rng(2).normal(size=(count, rows)).cumsum(axis=1)
    values = (walks - walks[:, -1:] + last).ravel()
    steps = np.tile(np.arange(rows), count)
    return pd.DataFrame(
        {"unique_id": np.repeat(np.arange(count), rows).astype(str), "ds": steps, "y": values}
    )
