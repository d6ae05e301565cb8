"""Made data on which to time a network. A step's work depends on the shapes of its data, not the values."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from jaxcast import limits
from jaxcast.data.panel import Panel
from jaxcast.data.problem import Problem
from jaxcast.data.splits import Protocol
from jaxcast.errors import InputError
from jaxcast.training.config import Config

_SEASON = 24  # the rows are hours, and the cycle is a day
_NOISE = 0.05  # the size of a random walk's step, beside a cycle of amplitude 1
_LEVEL = 10  # keeps the values from zero, so that the scaling "mean" has a size to divide by
_FIRST_HOUR = np.datetime64("2020-01-01T00:00:00")  # any date would do; calendar features need one


def made_problem(
    config: Config,
    train_windows: int,
    validation_windows: int,
    *,
    channels: int = 1,
    covariates: Collection[str] = (),
) -> Problem:
    """One hourly series with exactly so many windows to train on and to validate, and one to test.

    All its `channels` are forecast. It has a column for each of "future" and "static" in `covariates`.
    """
    window = config.settings["window"]
    horizon = config.settings["horizon"]
    train_end = train_windows + window + horizon - 1
    validation_end = train_end + validation_windows + horizon - 1
    rows = validation_end + horizon
    if rows * channels > limits.MAX_VALUES:
        raise InputError(
            f"{channels:,} channels of {rows:,} rows are more than {limits.MAX_VALUES:,} values. "
            "Use fewer channels, or a smaller window or batch_size."
        )

    panel = _made_panel(rows, channels, covariates)
    protocol = Protocol("rows", (train_end, validation_end, rows))
    # A smaller fraction would leave fewer windows than were asked for.
    return replace(config.problem(panel, protocol), train_fraction=1.0)


def _made_panel(rows: int, channels: int, covariates: Collection[str]) -> Panel:
    """A daily cycle, with a random walk of its own added in each channel."""
    random = np.random.default_rng(0)
    hours = np.arange(rows)
    cycle = np.sin(2 * np.pi * hours / _SEASON)
    walks = random.normal(0, _NOISE, (rows, channels)).cumsum(axis=0)

    future = None
    if "future" in covariates:
        future = random.normal(size=(rows, 1))
    static = None
    if "static" in covariates:
        static = np.ones((1, 1))

    return Panel(
        values=_LEVEL + cycle[:, None] + walks,
        offsets=np.array([0, rows]),
        ids=("made",),
        channels=tuple(f"y{channel}" for channel in range(channels)),
        targets=channels,
        season=_SEASON,
        times=_FIRST_HOUR + hours.astype("timedelta64[h]"),
        future=future,
        static=static,
    )
