import io
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast.cli.main import main
from jaxcast.filters import RLS
from jaxcast.filters.live import Live
from jaxcast.storage.filter_state import load_live
from jaxcast.storage.folder_lock import locked
from tests.filters.loops import loop, wave

EXACT = dict.fromkeys(["value", "prediction", "error", "next"], lambda cell: float(cell or "nan"))


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("jaxcast.training.compilation.keep_compiled_programs", lambda: None)

    def run(*flags, stdin="", code=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin.encode())))
        found, (out, err) = main(["filter", *flags]), capsys.readouterr()
        assert found == code, err
        return out and pd.read_csv(io.StringIO(out), converters=EXACT), err

    return run


def lines(values):
    return "".join(f"{value}\n" for value in values)


def test_predictions_are_the_filters(command):
    series = wave(300)
    table, _ = command("--scale", "0", "1", "--horizon", "2", stdin=lines(series))
    assert list(table) == ["unique_id", "ds", "value", "prediction", "error", "next", "next_2"]
    assert_allclose(table["prediction"], loop(RLS(), series)[0], atol=1e-3)
    assert_array_equal(table["next"][:-1], table["prediction"][1:])
    assert_array_equal(table["error"], series - table["prediction"])


def test_a_stream_in_pieces_equals_one_pass_and_a_file(command, tmp_path):
    series = 1e9 + wave(300)
    series[[40, 99]] = np.nan
    whole, _ = command(stdin=lines(series))
    pieces = [command("--state", "s", stdin=lines(piece))[0] for piece in np.split(series, [3, 100])]
    pd.testing.assert_frame_equal(pd.concat(pieces, ignore_index=True), whole, check_exact=True)
    assert whole["error"][-100:].abs().mean() < 0.2
    (tmp_path / "bare.txt").write_text(lines(series))
    assert_allclose(command("bare.txt")[0]["prediction"] - 1e9, whole["prediction"] - 1e9, atol=1e-4)


def test_dated_files_resume_over_an_overlap_and_a_gap(command):
    stamps = pd.date_range("2024-01-01", periods=60, freq="h")
    series = {"=a": wave(60), "b": 100 * wave(60, 1)}
    frame = pd.concat(
        pd.DataFrame({"id": name, "date": stamps, "oil": v, "load": 1.5 * v}) for name, v in series.items()
    )
    frame = frame.drop([40, 41, 42])
    frame.to_csv("all.csv", index=False)
    whole, pieces = command("all.csv", "--target", "oil")[0], []
    for first, last, flags in [(0, 29, ["--target", "OIL"]), (20, 39, []), (43, 43, []), (44, 59, [])]:
        frame[frame.index.isin(range(first, last + 1))].to_csv("piece.csv", index=False)
        pieces.append(command("piece.csv", "--id", "id", "--state", "s", *flags)[0])
    joined = pd.concat(pieces).sort_values(["unique_id", "ds"], ignore_index=True)
    pd.testing.assert_frame_equal(joined, whole, check_exact=True)
    assert set(whole["unique_id"]) == {"'=a", "b"}
    table, notices = command("piece.csv", "--id", "id", "--state", "s")
    assert table == "" and "left out 16 rows" in notices
    assert "has 2 series" in command("--state", "s", stdin="1\n", code=2)[1]


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("1.5\n\nNA\n-2", []),
        ("\ufeffoil\r\n1.5\r\n?\r\n\r\n-2\r\n", []),
        ("date,load,oil\na,7,1.5\nb,7,\nc,7,n/a\nd,7,-2\n", ["--target", "Oil"]),
        ("08:00;1,5\n08:01;-\n08:02;-999\n08:03;-2\n", ["--decimal", ",", "--missing=-999"]),
        ("7\t1.5\n7\t\n7\tnan\n7\t-2e0\n", ["--target", "2"]),
    ],
)
def test_the_forms_of_a_stream(command, text, flags):
    assert_array_equal(command(*flags, stdin=text)[0]["value"], [1.5, np.nan, np.nan, -2])


def test_a_bad_line_keeps_what_came_before(command):
    table, message = command("--state", "s", stdin=lines([*range(20), "2o", 21]), code=2)
    assert 'line 21: "2o" is not a number' in message
    assert len(table) == load_live("s").streams["series"].steps == 20


def test_a_signal_during_work_waits_for_the_piece(command, monkeypatch):
    advance = Live.advance
    monkeypatch.setattr(
        Live, "advance", lambda *both: (signal.raise_signal(signal.SIGTERM), advance(*both))[1]
    )
    table, _ = command("--state", "s", stdin=lines(wave(600)), code=143)
    assert 0 < len(table) == load_live("s").streams["series"].steps < 600


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_each_line_is_answered_at_once_and_a_signal_saves(number, tmp_path):
    # A shell starts a background job with SIGINT ignored, and the command would respect that.
    start = "import signal as s; s.signal(2, s.SIG_DFL); from jaxcast.cli.main import main; exit(main())"
    arguments = [sys.executable, "-c", start, "filter", "--state", str(tmp_path / "s")]
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as process:
        for value in range(10):
            print(value, file=process.stdin, flush=True)
            if value == 0:
                assert process.stdout.readline().startswith("unique_id")
            assert process.stdout.readline().startswith(f"series,{value},{value}.0,")
        process.send_signal(number)
        assert process.wait(300) == 128 + number
    assert load_live(tmp_path / "s").streams["series"].steps == 10


def test_a_diverged_filter_does_not_replace_the_saved_one(command):
    command("--model", "lms", "--scale", "0", "1", "--state", "s", stdin=lines(wave(20)))
    assert "diverged" in command("--state", "s", stdin=lines(100 * wave(100)), code=2)[1]
    assert load_live("s").streams["series"].steps == 20
    assert "has model lms" in command("--state", "s", "--model", "rls", code=2)[1]


@pytest.mark.parametrize(
    ("flags", "text", "message"),
    [
        (["--step", "0.1"], "", "rls has no setting 'step'"),
        (["--scale", "0", "0"], "", "spread above 0"),
        (["--horizon", "0"], "", "--horizon is 0"),
        (["--timezone", "UTC"], "", "--timezone is for files"),
        (["--state", "."], "", "something other than"),
        (["absent.csv"], "", "absent.csv"),
        ([], "a,b\n1,2\n", "Name one with --target"),
        (["--target", "c"], "a,b\n1,2\n", 'the columns are "a", "b"'),
        ([], "1\ninf\n", "line 2"),
        ([], "a,1\nb\n", "it has 1 cells, not 2"),
        pytest.param([], "1" * 2**21, "million characters", id="endless"),
    ],
)
def test_mistakes_are_named(command, tmp_path, flags, text, message):
    (tmp_path / "mine.txt").write_text("keep")
    assert message in command(*flags, stdin=text, code=2)[1]


def test_a_state_folder_in_use_is_refused(command, tmp_path):
    with locked(tmp_path / "s", tmp_path / ".s.lock"):
        assert "in use by another process" in command("--state", "s", stdin="1\n", code=2)[1]
    assert len(command("--state", "s", stdin="1\n")[0]) == 1


def test_format_2_goes_on_over_a_weekend_of_its_calendar(command):
    """The kept folder has had the first week of these opening hours. Never write it again."""
    shutil.copytree(Path(__file__).parents[1] / "formats" / "filter_state_v2" / "live", "s")
    days = pd.bdate_range("2024-01-01", periods=8)
    times = [day + pd.Timedelta(hours=hour) for day in days for hour in range(9, 17)]
    frame = pd.DataFrame({"time": times, "y": np.sin(np.arange(64) / 3)})
    frame[40:].to_csv("later.csv", index=False)
    resumed, _ = command("later.csv", "--state", "s")
    whole, _ = command(stdin=lines(frame["y"]))
    assert_allclose(resumed["prediction"], whole["prediction"][40:], atol=1e-4)


def oil(rows):
    return 50 + 5 * np.sin(np.arange(rows) * np.pi / 12) + 0.3 * np.random.default_rng(0).normal(size=rows)


def test_format_3_goes_on_in_the_middle_of_a_break(command):
    """The kept folder has had the first 203 of these samples. Never write it again."""
    shutil.copytree(Path(__file__).parents[1] / "formats" / "filter_state_v3" / "live", "s")
    series = np.sin(np.arange(206) / 3) + np.r_[np.zeros(200), 2.0 * np.arange(1, 7)]
    resumed, err = command("--state", "s", stdin=lines(series[203:]))
    whole, _ = command("--model", "lms", stdin=lines(series))
    assert_allclose(resumed[["prediction", "next"]], whole[["prediction", "next"]][203:], atol=1e-3)
    assert "still outside its pattern" in err


@pytest.mark.slow_after(2)
@pytest.mark.parametrize("model", ["rls", "nlms", "qklms"])
def test_a_break_is_announced_and_the_forecast_leans_on_it(command, model):
    series = oil(900)
    assert "left the pattern" not in command("--model", model, stdin=lines(series))[1]
    series[-6:] += 8 * np.arange(1, 7)
    whole, err = command("--model", model, stdin=lines(series))
    assert "at 894: it has left the pattern" in err
    assert whole["next"].iloc[-1] > series[-1] - 2
    assert_array_equal(whole["next"][:-1], whole["prediction"][1:])
    pieces = [
        command("--model", model, "--state", "s", stdin=lines(part))[0] for part in np.split(series, [897])
    ]
    pd.testing.assert_frame_equal(pd.concat(pieces, ignore_index=True), whole, check_exact=True)


def test_a_stuck_sensor_is_announced_but_a_night_is_not(command):
    Path("stuck.txt").write_text(lines(np.r_[oil(600), np.full(6, 49.0)]))
    err = command("stuck.txt")[1]
    assert "are all 49, so the sensor may be stuck" in err
    assert "still repeats 49" in err
    assert "stuck" not in command(stdin=lines(np.maximum(oil(600) - 50, 0)))[1]


def test_a_second_freeze_is_announced_like_the_first(command):
    series = oil(900)
    series[300:324] = 49
    series[600:624] = 51
    series[[700, 750, 800]] += 30  # later breaks must not push the freezes out of a file's report
    Path("twice.txt").write_text(lines(series))
    pieces = [command("--state", "s", stdin=lines(part))[1] for part in np.split(series, [301, 310, 601])]
    for err in (command("twice.txt")[1], command(stdin=lines(series))[1], "".join(pieces)):
        assert err.count("may be stuck") == 2
        assert "at 302: the last 3 samples are all 49" in err
        assert "are all 51" in err


def test_format_4_goes_on_in_the_middle_of_a_freeze(command):
    """The kept folder has had the first 202 of these samples. Never write it again."""
    shutil.copytree(Path(__file__).parents[1] / "formats" / "filter_state_v4" / "live", "s")
    series = np.r_[np.sin(np.arange(200) / 3), np.full(6, 4.0)]
    resumed, err = command("--state", "s", stdin=lines(series[202:]))
    whole, _ = command("--model", "lms", stdin=lines(series))
    assert_allclose(resumed[["prediction", "next"]], whole[["prediction", "next"]][202:], atol=1e-3)
    assert "at 202: the last 3 samples are all 4" in err
