"""Made transformers, whose oil follows the day and the load, and the faults of their sensors."""

import numpy as np
import pandas as pd

from tests.forecaster.tables import noise

FITTED = 900  # hours
START = pd.Timestamp("2024-01-01")


def transformer(rows=FITTED + 100, seed=0, level=45.0):
    """The oil swings by about 8 to each side of `level`. A longer frame begins with the same values."""
    day = np.sin((np.arange(rows) + 5 * seed) * np.pi / 12)
    drift = pd.Series(noise(rows, seed + 100)).ewm(halflife=12, adjust=False).mean().to_numpy()
    load = 14 + 3 * day + drift
    oil = level + 2.5 * (load - 14) + 0.2 * noise(rows, seed)
    return pd.DataFrame({"ds": stamps(rows), "oil": oil.round(1), "load": load.round(2)})


def stamps(rows):
    return pd.date_range(START, periods=rows, freq="h")


def hour(row):
    return START + pd.Timedelta(hours=row)


def oil(rows=FITTED + 100, seed=0, level=45.0):
    return transformer(rows, seed, level).drop(columns="load")


def fleet(rows=FITTED + 100, names="ABC", make=oil):
    """Each unit runs 5 degrees warmer than the one before it."""
    units = [make(rows, seed, 45.0 + 5 * seed).assign(unit=name) for seed, name in enumerate(names)]
    return pd.concat(units, ignore_index=True)


def ending_in(frame, values):
    """With these in the place of its last readings."""
    return frame.assign(oil=np.r_[frame["oil"].to_numpy()[: -len(values)], values])


def with_plan(frame, horizon=24):
    """With the oil of the last day left empty, so that those rows are the horizon."""
    return frame.assign(
        oil=frame["oil"].where(frame["ds"] <= frame["ds"].max() - pd.Timedelta(hours=horizon))
    )


def faulty(fault, rows, last=45.0, seed=0):
    """What a sensor reads for so many rows after the reading `last`."""
    jitter = 0.1 * noise(rows, seed + 7)
    readings = {
        "frozen": np.full(rows, last),
        "frozen with noise": last + jitter,
        "open circuit": -40 + jitter,
        "in the air": 13 + 4 * np.sin(np.arange(rows) * np.pi / 12) + jitter,
    }
    return readings[fault].round(1)


def only(table):
    """The one row of a table of answers."""
    (row,) = table.to_dict("records")
    return row


def statuses(table):
    return dict(zip(table["unique_id"], table["status"], strict=True))
