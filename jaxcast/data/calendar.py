"""Calendar features."""

import numpy as np


def calendar_features(times: np.ndarray) -> np.ndarray:
    """(rows, 4) float32 in [-0.5, 0.5]: hour, weekday, day of the month and day of the year."""
    days = times.astype("datetime64[D]")
    hour = (times.astype("datetime64[h]") - days).astype(np.int64)
    weekday = (days.astype(np.int64) + 3) % 7  # 1970-01-01 was a Thursday
    day = (days - times.astype("datetime64[M]")).astype(np.int64)
    day_of_year = (days - times.astype("datetime64[Y]")).astype(np.int64)
    return (np.stack([hour / 23, weekday / 6, day / 30, day_of_year / 365], axis=1) - 0.5).astype(np.float32)
