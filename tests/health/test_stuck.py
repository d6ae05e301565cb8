"""Forecasts, streams and `inspect` judge a stuck sensor by one rule."""

from itertools import groupby

import numpy as np
import pytest

from jaxcast.health import faults, sensors, stream
from jaxcast.uncertainty.past import Past


def runs_of(values):
    return [(value, len(list(run))) for value, run in groupby(values[~np.isnan(values)].tolist())]


def by_the_manual(run, others, chance=1e-4):
    """The rule in plain Python, for a run and the other runs as pairs of a value and a length."""
    value, length = run
    if not others:
        return length >= 6
    rows = sum(size for _, size in others)
    alike = [size for _, size in others if 3 * size >= 2 * length]
    if length < 3 or (len(alike) >= 3 and sum(alike) >= 0.1 * rows):
        return False
    same = sum(size for level, size in others if level == value)
    rate = (max(rows - len(others), same) + 1) / (rows + 2)
    return rate ** (length - 1) < chance


def by_forecast(values):
    past = Past(values[:, None], np.array([0]), np.array([len(values)]), 1)
    return sensors.stuck_runs(past).rows.item()


def by_stream(values, cuts=()):
    """The row and the length at which each stuck run is announced, and the watch at the end."""
    watch = stream.Watch()
    found = []
    first = 0
    for piece in np.split(values, cuts):
        watched = stream.check(watch, piece, piece, piece[:, None])
        watch = watched.watch
        found += [(first + alarm.row, alarm.samples) for alarm in watched.alarms if alarm.is_stuck]
        first += len(piece)
    return found, watch


def by_inspect(values):
    return faults.stuck_stretches(values, np.array([0, len(values)]))


def logged(rng, rows):
    """A sensor of some fineness, with gaps and a few freezes. The last run may or may not be long enough."""
    values = rng.integers(0, rng.choice([3, 10, 100, 10_000]), rows).astype(float)
    for first in rng.integers(0, rows, rng.integers(0, 6)):
        values[first : first + rng.integers(2, 30)] = values[first]
    values[-rng.integers(1, 14) :] = values[-1]
    values[:-1][rng.random(rows - 1) < rng.choice([0, 0.1])] = np.nan
    return values


def solar(days, rows_a_day):
    angle = 2 * np.pi * np.arange(days * rows_a_day) / rows_a_day
    return np.maximum(np.sin(angle), 0).round(9) * np.random.default_rng(0).uniform(0.5, 1, len(angle))


def test_all_three_agree_with_the_manual_on_a_run_at_the_end():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(100):
        values = logged(rng, rng.integers(1100, 1600))
        *others, run = runs_of(values[-1024:])
        expected = by_the_manual(run, others)
        assert by_forecast(values) == expected * run[1]
        assert by_stream(values, range(256, len(values), 256))[1].stuck == expected
        assert by_inspect(values).is_last.any() == expected
        verdicts.append(expected)
    assert 20 < sum(verdicts) < 80


def test_windows_that_are_judged_together_see_only_their_own_past():
    rng = np.random.default_rng(4)
    panel = [logged(rng, 60) for _ in range(5)] + [np.full(7, 1.0), np.full(7, 1.0), np.full(200, np.nan)]
    lengths = [len(values) for values in panel]
    values = np.concatenate(panel)
    origins = rng.permutation(len(values)) + 1
    heads = np.repeat(np.cumsum([0, *lengths[:-1]]), lengths)[origins - 1]
    expected = []
    for head, origin in zip(heads, origins, strict=True):
        *others, run = runs_of(values[head:origin]) or [(0, 0)]
        expected.append(by_the_manual(run, others) * run[1])
    assert np.count_nonzero(expected) > 10
    assert sensors.stuck_runs(Past(values[:, None], heads, origins, 1)).rows[:, 0].tolist() == expected


def test_inspect_judges_the_last_run_by_the_rows_that_a_forecast_reads():
    rng = np.random.default_rng(5)
    coarse_then_fine = np.r_[rng.integers(0, 3, 3000), rng.normal(size=1100), np.full(6, 0.5)]
    assert by_forecast(coarse_then_fine) == 6
    assert by_inspect(coarse_then_fine).is_last.any()


def test_a_stream_announces_each_run_when_a_forecast_first_would():
    rng = np.random.default_rng(1)
    values = logged(rng, 1500)
    values = np.r_[values, logged(rng, 300), logged(rng, 300)]
    expected = []
    is_announced = False
    last = np.nan
    for row in np.flatnonzero(~np.isnan(values)):
        if values[row] != last:
            is_announced = False
        elif not is_announced and by_forecast(values[: row + 1]):
            is_announced = True
            expected.append((row, by_forecast(values[: row + 1])))
        last = values[row]
    expected = [alarm for alarm in expected if alarm[0] >= 1024]
    assert len(expected) > 2
    assert [alarm for alarm in by_stream(values)[0] if alarm[0] >= 1024] == expected


@pytest.mark.parametrize("seed", range(4))
def test_how_a_stream_is_cut_changes_no_alarm(seed):
    rng = np.random.default_rng(seed)
    values = np.concatenate([logged(rng, 500) for _ in range(3)])
    whole, _ = by_stream(values)
    assert whole
    assert by_stream(values, range(1, len(values)))[0] == whole
    assert by_stream(values, np.unique(rng.integers(1, len(values), 9)))[0] == whole


def test_inspect_compares_each_run_with_all_others_of_its_own_series():
    rng = np.random.default_rng(2)
    panel = [logged(rng, rows) for rows in rng.integers(5, 300, 40)]
    panel += [np.full(4, np.nan), np.full(6, 7.0), np.full(5, 7.0)]
    chance = 0.01 / sum(len(runs_of(values)) for values in panel)
    expected = []
    for values in panel:
        runs = runs_of(values)
        for place, run in enumerate(runs):
            is_last = place == len(runs) - 1
            if by_the_manual(run, runs[:place] + runs[place + 1 :], 1e-4 if is_last else chance):
                expected.append((*run, is_last))
    values = np.concatenate(panel)
    found = faults.stuck_stretches(values, np.cumsum([0, *map(len, panel)]))
    assert len(expected) > 20
    assert list(zip(values[found.rows], found.lengths, found.is_last, strict=True)) == expected


@pytest.mark.parametrize("rows_a_day", [24, 96, 288, 1440])
def test_inspect_lists_no_night(rows_a_day):
    assert not len(by_inspect(solar(10, rows_a_day)).rows)


@pytest.mark.parametrize("rows_a_day", [24, 96, 288])
def test_a_stream_can_mistake_only_the_first_night(rows_a_day):
    found, _ = by_stream(solar(10, rows_a_day))
    assert all(30 <= row < rows_a_day for row, _ in found)


def test_a_young_stream_announces_a_night_that_does_not_end():
    found, _ = by_stream(np.r_[solar(2, 24), np.zeros(24)])
    assert len(found) == 1


def test_a_sensor_that_twice_drops_to_zero_is_announced_twice():
    values = np.random.default_rng(0).normal(size=600)
    values[200:224] = 0
    values[400:424] = 0
    assert [row - length + 1 for row, length in by_stream(values)[0]] == [200, 400]


def test_sparse_sales_are_quiet_and_luck_lists_nothing_in_a_long_file():
    rng = np.random.default_rng(3)
    assert not by_stream(rng.poisson(0.2, 1500).astype(float))[0]
    assert not len(by_inspect(rng.poisson(0.2, 300_000).astype(float)).rows)
    assert not len(by_inspect(rng.integers(0, 10, 300_000).astype(float)).rows)
