"""Intervals widen when they have lately missed too often, and only then."""

import numpy as np
import pytest

from jaxcast import Forecaster
from jaxcast.uncertainty import correction
from tests.forecaster.tables import dated, noise

DAY = 24
CALM_DAYS = 60


def hours(days, stormy, seed):
    """A daily wave. After the calm days, a stormy one is high on one day and low on the next."""
    rows = np.arange(days * DAY)
    values = 50 + 10 * np.sin(2 * np.pi * rows / DAY) + noise(len(rows), seed)
    if stormy:
        values += 1.5 * np.sin(2 * np.pi * rows / (2 * DAY)) * (rows >= CALM_DAYS * DAY)
    return dated(values, "h")


def coverage_and_width(forecaster, frame):
    """Of the 80% intervals, a day ahead, from a week after the calm days."""
    inside = []
    widths = []
    for day in range(CALM_DAYS + 7, len(frame) // DAY):
        forecast = forecaster.predict(frame[: day * DAY], levels=[80])
        actual = frame["y"].to_numpy()[day * DAY : (day + 1) * DAY]
        inside.append(forecast["lo-80"].le(actual) & forecast["hi-80"].ge(actual))
        widths.append(forecast["hi-80"] - forecast["lo-80"])
    return np.mean(inside), np.mean(widths)


def with_and_without(monkeypatch, model, stormy, seed):
    frame = hours(CALM_DAYS + 17, stormy, seed)
    forecaster = Forecaster(model, horizon=DAY).fit(frame[: CALM_DAYS * DAY])
    corrected = coverage_and_width(forecaster, frame)
    monkeypatch.setattr(correction, "_STEP", 0.0)
    return corrected, coverage_and_width(forecaster, frame)


@pytest.mark.parametrize("seed", [0, 1])
def test_intervals_that_miss_too_often_come_nearer_to_their_level(monkeypatch, seed):
    (corrected, _), (plain, _) = with_and_without(monkeypatch, "seasonal_naive", True, seed)
    assert plain < 0.75
    assert abs(corrected - 0.8) < abs(plain - 0.8) - 0.02


@pytest.mark.parametrize(("model", "seed"), [("seasonal_naive", 0), ("linear", 1)])
def test_intervals_that_hold_are_hardly_widened_and_never_narrowed(monkeypatch, model, seed):
    (_, corrected), (_, plain) = with_and_without(monkeypatch, model, False, seed)
    assert plain <= corrected < 1.05 * plain
