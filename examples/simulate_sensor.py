"""Write what a dashboard might export of a transformer: its oil temperature and its load, hour by hour.

The data are simulated, and the same on every run. The README and the tutorial on limit warnings use them.

    python examples/simulate_sensor.py transformer.csv
    python examples/simulate_sensor.py latest.csv --hours-later 30 --fault fan
"""

import argparse

import numpy as np
import pandas as pd

START = "2025-05-05"
# Eight weeks, and then a Monday until 07:00, so that the day's peak lies ahead.
HOURS = 8 * 7 * 24 + 8
# A fault covers so many of the export's last hours.
FAULT_HOURS = 6
# The oil closes this share of the gap to its steady temperature in an hour.
RESPONSE = 0.25
# At the rated load, in MW, the oil settles this many degrees above the air.
RATED_LOAD = 20.0
RATED_RISE = 45.0
# Without its fan, the transformer's rise over the air is this many times as large.
WITHOUT_FAN = 1.6


def drifting_noise(hours: int, seed: int) -> np.ndarray:
    """Noise that wanders over a day or so. A longer stretch begins with the same values."""
    shocks = np.random.default_rng(seed).normal(size=hours)
    return pd.Series(shocks).ewm(halflife=12, adjust=False).mean().to_numpy()


def simulate(hours: int, fault: str | None) -> pd.DataFrame:
    """The readings as a dashboard writes them: text, with a unit in each cell."""
    times = pd.date_range(START, periods=hours, freq="h")
    daylight = np.cos(2 * np.pi * (times.hour.to_numpy() - 15) / 24)
    daily_swing = np.where(times.day_of_week < 5, 4.0, 2.5)
    load = 14 + daily_swing * daylight + 2 * drifting_noise(hours, seed=1)
    air = 18 + 4 * daylight + 6 * drifting_noise(hours, seed=2)

    rise = RATED_RISE * load / RATED_LOAD
    if fault == "fan":
        rise[-FAULT_HOURS:] *= WITHOUT_FAN
    oil = pd.Series(air + rise).ewm(alpha=RESPONSE, adjust=False).mean()
    oil += np.random.default_rng(3).normal(scale=0.2, size=hours)

    export = pd.DataFrame({"Time": times})
    export["oil"] = [f"{value:.1f} °C" for value in oil]
    export["load"] = [f"{value:.2f} MW" for value in load]
    # The logger was down for five hours in the third week.
    export.loc[400:404, ["oil", "load"]] = "unavailable"
    if fault == "sensor":
        export.loc[hours - FAULT_HOURS :, "oil"] = "unavailable"
    return export


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write a simulated export of a transformer's sensors.")
    parser.add_argument("file", help="the CSV file to write")
    parser.add_argument("--hours-later", type=int, default=0, help="make the export so many hours later")
    parser.add_argument("--fault", choices=("fan", "sensor"), help="what has failed in the last six hours")
    args = parser.parse_args()
    simulate(HOURS + args.hours_later, args.fault).to_csv(args.file, index=False)
