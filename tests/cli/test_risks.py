"""`jaxcast risks`, and the flags that give each series a limit."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.cli.main import main
from tests.forecaster.transformers import FITTED, fleet, hour, transformer, with_plan

NAMES = ["007", "=1+1", "Süd"]
LIMITS = {"007": 90.0, "=1+1": 20.0, "Süd": 61.5}
EXPECTED = [["'=1+1", "past the limit"], ["Süd", "at risk"], ["007", "not at risk"]]


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fleet") / "model"
    frame = fleet(FITTED, NAMES)
    Forecaster("linear", horizon=24).fit(frame.assign(oil=[f"{value} kW" for value in frame["oil"]])).save(
        folder
    )
    return folder


@pytest.fixture
def command(model, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxcast.training.compilation.keep_compiled_programs", lambda: None)
    export = fleet(FITTED + 90, NAMES)
    export.to_csv("plain.csv", index=False)
    export.assign(**{"Rated Oil": export["unit"].map(LIMITS)}).to_csv("rated.csv", index=False)

    def run(line):
        code = main(line.replace("MODEL", str(model)).split())
        return code, *capsys.readouterr()

    return run


def answers(text):
    return (
        pd.read_csv(io.StringIO(text), dtype={"unique_id": str})[["unique_id", "status"]].to_numpy().tolist()
    )


def test_limits_in_a_column(command):
    code, out, err = command("risks MODEL rated.csv --above rated_oil --exit-code")
    assert (code, answers(out)) == (3, EXPECTED)
    assert 'series "=1+1" is already above 20 kW' in err


@pytest.mark.slow_after(2)
@pytest.mark.parametrize(
    ("text", "encoding", "flags"),
    [
        ("unit,above\n007,90\n=1+1,20\nSüd,61.5\n", "utf-8", ""),
        ("Unit;Above\r\nSüd;61,5\r\n=1+1;20\r\n007;90\r\n;\r\n", "utf-8-sig", ""),
        ("id\tsite\tmost\n007\tx\t90\n=1+1\tx\t20\nSüd\ty\t61.5\n", "utf-16", "--above most"),
        (",unit,above\n0,007,90000 W\n1,=1+1,20 kW\n2,Süd,61500 W\n", "utf-8", ""),
    ],
)
def test_limits_in_a_file_as_users_save_it(command, text, encoding, flags):
    Path("limits.csv").write_bytes(text.encode(encoding))
    _, out, _ = command(f"risks MODEL plain.csv --limits limits.csv {flags}")
    assert answers(out) == EXPECTED
    assert pd.read_csv(io.StringIO(out))["limit"].tolist() == [20, 61.5, 90]


@pytest.mark.parametrize(
    ("text", "flags", "message"),
    [
        ("unit,above\n007,90\n=1+1,\n", "", 'no limit for series "=1+1", "Süd"'),
        ("unit,above\n007,90\n007,80\n", "", 'series "007" has two limits'),
        ("unit,above\n007,90\nSüd,hot\n=1+1,3\n", "", "hot"),
        ("unit,most\n007,90\n", "", 'one named "above" or "below"'),
        ("unit,below\n007,90\n", "--above most", 'has no column "most"'),
        ("unit,above\n007,90\n", "--above 70", "both --above and limits.csv"),
        ("unit,above\n007,90 °C\n", "", "cannot be converted"),
        ("unit,above\n007,90\n", "--out limits.csv", "would be lost"),
    ],
)
def test_a_wrong_file_of_limits_is_explained(command, text, flags, message):
    Path("limits.csv").write_text(text, encoding="utf-8")
    code, out, err = command(f"risks MODEL plain.csv --limits limits.csv {flags}")
    assert (code, out) == (2, "")
    assert message in err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("risks MODEL", "needs a limit"),
        ("risks MODEL --above rated", "there is no FILE"),
        ("risks MODEL plain.csv --above 7O", "neither a number nor a column"),
        ("risks MODEL rated.csv --above rated_oil --frequency h --duplicates sum", "would add up"),
        ("risks MODEL --above 70 --max-age 3", "such as 90min"),
        ("predict MODEL --max-age 3h", "--max-age needs a limit"),
        ("backtest plain.csv --horizon 2 --events events.csv", "need a limit"),
        ("backtest plain.csv --horizon 2 --above 70 --risk 20", "Use a probability"),
    ],
)
def test_wrong_flags_are_explained(command, line, message):
    code, _, err = command(line)
    assert code == 2
    assert message in err


def test_the_exit_codes_and_the_clock(command):
    assert command("risks MODEL plain.csv --above 90 --exit-code")[0] == 0
    for name in ("risks", "predict"):
        code, _, err = command(f"{name} MODEL plain.csv --above 90 --exit-code --max-age 3h")
        assert code == 4
        assert f"last read at {hour(FITTED + 89)}" in err


def test_json_and_html_hold_the_same_answers(command, model):
    command("risks MODEL rated.csv --above rated_oil --out risks.json")
    command("risks MODEL rated.csv --above rated_oil --out risks.html")
    table = Forecaster.load(model).risks("plain.csv", above=LIMITS, page="python.html")
    written = pd.DataFrame(json.loads(Path("risks.json").read_text(encoding="utf-8"))["limits"])
    assert list(written) == list(table)
    assert written["unique_id"].tolist() == table["unique_id"].tolist()
    assert written["peak_at"].tolist() == table["peak_at"].astype(str).tolist()
    assert written["headroom"].tolist() == pytest.approx(table["headroom"].tolist(), rel=1e-6)
    assert Path("risks.html").read_bytes() == Path("python.html").read_bytes()


def test_forecast_takes_the_column_for_no_target_and_draws_a_unit_that_has_stopped(command):
    export = with_plan(fleet(400, NAMES, make=transformer))
    export = export[(export["unit"] != "Süd") | (export["ds"] < hour(350))].assign(most=90)
    export.to_csv("stopped.csv", index=False)
    line = "forecast stopped.csv --horizon 24 --model linear --future load --format json"
    code, out, _ = command(f"{line} --above most --exit-code --plot fleet.svg")
    assert code == 4
    assert [row["status"] for row in json.loads(out)["limits"]] == ["not at risk"] * 2 + ["cannot tell"]
    assert {row["unique_id"] for row in json.loads(out)["forecast"]} == {"007", "=1+1"}
    assert "cannot tell: not fresh" in Path("fleet.svg").read_text(encoding="utf-8")
    assert command(f"{line} --target oil")[0] == 2


@pytest.mark.slow
def test_a_backtest_writes_its_events(command):
    line = "backtest rated.csv --horizon 6 --model linear --origins 100 --step 2 --above rated_oil"
    code, out, err = command(f"{line} --risk 0.1 --risk 0.5 --events events.csv --plot past.png")
    events = pd.read_csv("events.csv", dtype={"unique_id": str})
    tested = Forecaster("linear", horizon=6).backtest(
        "plain.csv", origins=100, step=2, above=LIMITS, risk=[0.1, 0.5]
    )
    expected = pd.DataFrame(tested.attrs["events"])
    assert (code, out.splitlines()[0]) == (0, "metric,value")
    pd.testing.assert_frame_equal(events.drop(columns="unique_id"), expected.drop(columns="unique_id"))
    cautious = events[events["risk"] == 0.1]
    assert (
        f"at risk 0.1: warned of {cautious['warned'].sum()} of {cautious['crossings'].sum()} crossings" in err
    )
