"""`jaxcast inspect`, several files on a command line, and the whole command that follows a refusal."""

import shlex

import numpy as np
import pandas as pd
import pytest

from jaxcast.cli.main import main

HOURS = pd.date_range("2024-05-01", periods=240, freq="h")


def oil():
    return (
        50 + 5 * np.sin(np.arange(240) * np.pi / 12) + np.random.default_rng(0).normal(0, 0.3, 240)
    ).round(1)


def inspected(capsys, *arguments):
    assert main(["inspect", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def test_roles_frequency_span_gaps_and_notices(tmp_path, capsys):
    north = pd.DataFrame(
        {"Time": HOURS, "site": "north", "oil": [f"{value} °C" for value in oil()], "note": "ok"}
    )
    south = north.assign(site="south\x1b").drop(index=[30, 31, 32, 100])
    pd.concat([north, south]).to_csv(tmp_path / "a.csv", index=False, encoding="utf-16")
    report = inspected(capsys, tmp_path / "a.csv")
    for line in (
        'Time: "Time"',
        'Series id: "site"',
        'Values: "oil"',
        'Left out: "note"',
        '2 series of 240 steps: "north", "south\\x1b"',
        "Frequency: h, with a season of 24 steps",
        "Span: 2024-05-01 to 2024-05-10 23:00:00",
        f'"oil" in °C: from {oil().min():g} to {oil().max():g}, median',
        'lacks 4 of 480 values, in 2 gaps. The longest is 3 steps from 2024-05-02 06:00:00 in series "south',
        "No stuck values, spikes or rare negative values were found.",
        'left out columns that hold no numbers: "note"',
    ):
        assert line in report


@pytest.mark.parametrize(
    ("rows", "value", "sentence"),
    [
        (slice(234, None), 0, '"y" stays at 0 for 6 steps from 2024-05-10 18:00:00, up to the end.'),
        (slice(50, 70), 51.5, '"y" stays at 51.5 for 20 steps from 2024-05-03 02:00:00.'),
        (100, 480, '"y" has 1 spike. The largest is 480 at 2024-05-05 04:00:00'),
        (239, 95, '"y" has 1 spike. The largest is 95 at 2024-05-10 23:00:00'),
        (7, -1, '"y" is negative in only 1 step. The first is -1 at 2024-05-01 07:00:00.'),
        ([3, 90], -999, '-999 occurs 2 times in "y"'),
        (slice(None), 3, '"y" is always 3.'),
    ],
)
def test_suspicious_values(rows, value, sentence, tmp_path, capsys):
    values = oil()
    values[rows] = value
    pd.DataFrame({"time": HOURS, "y": values}).to_csv(tmp_path / "a.csv", index=False)
    assert sentence in inspected(capsys, tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("days", "rest"), [(7, []), (12, ['"y" has 2 other such runs, and none is longer.'])]
)
def test_frozen_days_are_listed_with_their_dates(days, rest, tmp_path, capsys):
    hours = pd.date_range("2024-05-01", periods=4000, freq="h")
    values = np.resize(oil(), 4000)
    expected = []
    for day in range(days):
        first = 101 + 300 * day
        values[first : first + 24] = 50.25
        expected.append(f'"y" stays at 50.25 for 24 steps from {hours[first]}.')
    pd.DataFrame({"time": hours, "y": values}).to_csv(tmp_path / "a.csv", index=False)
    report = inspected(capsys, tmp_path / "a.csv")
    section = report.split("Suspicious values\n")[1].split("\n\n")[0]
    assert [line.strip() for line in section.splitlines()] == expected[:10] + rest


def test_nights_and_rare_sales_are_not_suspicious(tmp_path, capsys):
    rng = np.random.default_rng(1)
    columns = {"time": HOURS, "solar": np.maximum(oil() - 51, 0), "sales": rng.poisson(0.2, 240)}
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", index=False)
    assert "No stuck values" in inspected(capsys, tmp_path / "a.csv")


@pytest.fixture
def halves(tmp_path):
    table = pd.DataFrame({"time": HOURS, "y": oil()})
    table[:120].to_csv(tmp_path / "a1.csv", index=False)
    table[120:].to_json(tmp_path / "a2.json", orient="records", date_format="iso")
    return [str(tmp_path / "a1.csv"), str(tmp_path / "a2.json")]


def test_several_files_or_a_pattern(halves, tmp_path, capsys):
    report = inspected(capsys, *halves)
    assert "1 series of 240 steps" in report
    assert report == inspected(capsys, tmp_path / "a?.*")


def test_a_forecast_from_several_files_overwrites_none_of_them(halves, tmp_path, capsys):
    flags = ["--horizon", "1", "--model", "naive"]
    assert main(["forecast", *halves, *flags]) == 0
    assert "2024-05-11" in capsys.readouterr().out
    for files in (halves, [str(tmp_path / "a*")]):
        assert main(["forecast", *files, *flags, "--out", halves[1]]) == 2
        assert "is the file being read" in capsys.readouterr().err


def test_each_whole_command_after_a_refusal_works_as_pasted(tmp_path, capsys):
    seconds = np.cumsum(np.random.default_rng(0).integers(1, 5000, 60))
    states = ["it's off", *oil()[:59]]
    log = pd.DataFrame({"state": states, "last_changed": HOURS[0] + pd.to_timedelta(seconds, "s")})
    log.to_csv(tmp_path / "my log.csv", index=False)
    assert main(["inspect", str(tmp_path / "my log.csv")]) == 2
    commands = [
        shlex.split(line) for line in capsys.readouterr().err.splitlines() if line.startswith("  jaxcast")
    ]
    assert "hold" in commands[0]
    for command in commands:
        assert main(command[1:]) == 0
