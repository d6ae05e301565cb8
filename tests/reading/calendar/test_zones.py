"""The row that grid operators write for the hour that the clocks skip."""

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, read

CHANGES = {"Europe/Berlin": ("2023-03-26", "2023-10-29"), "America/New_York": ("2023-03-12", "2023-11-05")}


def exported(zone, step, placeholder, form="%d.%m.%Y %H:%M"):
    """The true stamps from one change to the next, and a text with rows for the skipped hour as well."""
    spring, autumn = CHANGES[zone]
    stamps = pd.date_range(spring, f"{autumn} 06:00", freq=step, tz=zone)
    rows = pd.DataFrame({"time": stamps.tz_localize(None), "load": (1 + np.arange(len(stamps))).astype(str)})
    skipped = pd.date_range(f"{spring} 02:00", f"{spring} 02:59", freq=step)
    at = 2 * len(skipped)
    rows = pd.concat([rows[:at], pd.DataFrame({"time": skipped, "load": placeholder}), rows[at:]])
    return stamps, rows.to_csv(index=False, date_format=form)


@pytest.mark.parametrize(
    ("zone", "step", "placeholder", "form"),
    [
        ("Europe/Berlin", "h", "", "%d.%m.%Y %H:%M"),
        ("Europe/Berlin", "30min", "n/e", "%Y-%m-%d %H:%M"),
        ("America/New_York", "h", "0", "%m/%d/%Y %H:%M"),
    ],
)
def test_the_placeholder_is_dropped(zone, step, placeholder, form, saved, caplog):
    stamps, text = exported(zone, step, placeholder, form)
    with pytest.raises(InputError, match=f"--timezone.*{zone}"):
        read(saved(text))
    frame = read(saved(text), timezone=zone)
    assert (frame["ds"] == stamps).all()
    np.testing.assert_array_equal(frame["load"], 1 + np.arange(len(stamps)))
    assert caplog.text.count("times that the clocks skipped") == 1


def test_a_value_in_the_skipped_hour_is_not_dropped_and_the_remedy_is_no_circle(saved):
    path = saved(exported("Europe/Berlin", "h", "77")[1])
    with pytest.raises(InputError, match=r"02:00:00 does not exist.*out and give.*--duplicates mean"):
        read(path, timezone="Europe/Berlin")
    assert read(path, duplicates="mean")["load"][2] == 77


def test_a_zero_is_a_value_unless_a_doubled_hour_shows_that_the_stamps_follow_the_clocks():
    night = pd.DataFrame({"time": pd.date_range("2023-03-26", periods=6, freq="h"), "solar": 0.0})
    with pytest.raises(InputError, match="ignore summer time"):
        read(night, timezone="Europe/Berlin")
