"""Oil temperature of a made transformer, for when the real data cannot be had.

The top-oil temperature follows the thermal model of the loading guide IEC 60076-7,

    tau * d(oil)/dt = rise * ((1 + R * K**2) / (1 + R)) ** x - (oil - ambient),

where K is the load as a share of the rating and R the ratio of load losses to no-load losses. Sun on the
tank adds to the ambient temperature, and wind improves the cooling.
"""

import numpy as np

from jaxcast.data.panel import Panel

ROWS = 17_420  # as many hours as ETTh1 has, so that the same split applies
RATING = 40.0  # MVA
RISE = 52.0  # kelvin over ambient at the rated load
LOSS_RATIO = 6.0
OIL_EXPONENT = 0.8
TIME_CONSTANT = 3.5  # hours


def _lag(drive: np.ndarray, hours: float) -> np.ndarray:
    """Solve hours * dy/dt = drive - y exactly, for a drive that holds through each hour."""
    gain = -np.expm1(-1 / hours)
    level = drive[0]
    levels = []
    for target in drive.tolist():
        level += gain * (target - level)
        levels.append(level)
    return np.array(levels)


def top_oil(load: np.ndarray, ambient: np.ndarray, cooling: np.ndarray | float = 1.0) -> np.ndarray:
    """Hourly top-oil temperature in °C, from the load in MVA and the ambient temperature."""
    losses = (1 + LOSS_RATIO * (load / RATING) ** 2) / (1 + LOSS_RATIO)
    return _lag(ambient + RISE * losses**OIL_EXPONENT / cooling, TIME_CONSTANT)


def simulate(seed: int = 0) -> Panel:
    """Two years of hours: oil temperature (OT), three loads, and the weather that drives them."""
    rng = np.random.default_rng(seed)

    def drift(hours: float) -> np.ndarray:
        """Noise of unit variance that forgets its past in about `hours`."""
        return _lag(np.append(0.0, rng.standard_normal(ROWS)), hours)[1:] / np.sqrt(np.tanh(0.5 / hours))

    def peak(at: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * (((hour - at + 12) % 24 - 12) / width) ** 2)

    step = np.arange(ROWS)
    times = np.datetime64("2016-07-01T00:00:00") + step * np.timedelta64(1, "h")
    hour = step % 24
    workday = np.is_busday(times.astype("datetime64[D]"))
    summer = np.cos(2 * np.pi * (step / 24 - 20) / 365.25)
    clear = 1 / (1 + np.exp(-0.7 - 1.5 * drift(30)))
    sun = 900 * clear * np.maximum(0.6 * np.cos(2 * np.pi * (hour - 12) / 24) + 0.1 + 0.25 * summer, 0)
    wind = np.hypot(2.5 * drift(12), 2.5 * drift(12))
    ambient = 11 + 11 * summer + 3.5 * drift(90) + _lag(sun, 4) / 70
    comfort = 0.35 * np.maximum(ambient - 22, 0) + 0.15 * np.maximum(10 - ambient, 0)
    homes = (4 + 2 * peak(8, 1.5) + 4 * peak(20, 2.5) + comfort) * np.exp(0.06 * drift(6))
    shift = np.where(workday, 5 * peak(13, 4), 0.0)
    industry = (6 + shift) * np.exp(0.15 * drift(400) + 0.08 * drift(8))
    reactive = (0.25 * homes + 0.5 * industry) * np.exp(0.1 * drift(24))
    oil = top_oil(np.hypot(homes + industry, reactive), ambient + sun / 250, 1 + 0.03 * wind)
    channels = {
        "OT": oil + 0.2 * rng.standard_normal(ROWS),
        "homes": homes,
        "industry": industry,
        "reactive": reactive,
        "ambient": ambient,
        "sun": sun,
        "wind": wind,
    }
    # Rounded as a sensor would, which also keeps the digest the same on every maths library.
    # Adding zero turns -0.0 into 0.0, for the same reason.
    values = np.stack(list(channels.values()), axis=1).round(2) + 0.0
    return Panel(values, np.array([0, ROWS]), ("simulated",), tuple(channels), season=24, times=times)
