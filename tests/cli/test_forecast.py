import io
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster
from jaxcast.cli.main import main
from tests.forecaster.tables import daily, numbers, several
from tests.made import wave
from tests.methods.own import Drift

LINEAR = ("a.csv", "--horizon", "7", "--model", "linear")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(
        "jaxcast.training.compilation.keep_compiled_programs", lambda: None
    )  # a global setting
    daily().to_csv("a.csv", index=False)

    def run(*arguments, code=0):
        assert main(arguments) == code
        return capsys.readouterr()

    return run


def table(text):
    return pd.read_csv(io.StringIO(text), dtype={"unique_id": str}, keep_default_na=False)


def test_forecast_prints_what_the_class_gives(command):
    out, err = command("forecast", *LINEAR, "--levels", "50,99.5", "--set", "anchor=mean")
    expected = Forecaster("linear", horizon=7, anchor="mean").fit(daily()).predict(levels=(50, 99.5))
    assert out.startswith("unique_id,ds,forecast,lo-50,hi-50,lo-99.5,hi-99.5\nseries,2024-10-07,")
    np.testing.assert_allclose(numbers(table(out)), numbers(expected), rtol=1e-6)
    assert "below naive's" in err


@pytest.mark.slow
def test_limits_totals_words_and_switches_have_flags(command):
    daily(
        np.r_[wave(279, period=7), 900, np.full(7, np.nan)], sky=np.resize(["sun", "rain", "fog"], 287)
    ).to_csv("a.csv", index=False)
    flags = ("--future", "sky", "--holidays", "US", "--season", "7,28", "--no-refit-check", "--levels", "80")
    out, err = command("forecast", *LINEAR, *flags, "--min", "none", "--max", "12", "--mean", "--total")
    assert list(table(out))[2:] == [
        "forecast",
        "lo-80",
        "hi-80",
        "mean",
        "total",
        "total-lo-80",
        "total-hi-80",
    ]
    assert table(out)["hi-80"].max() == 12
    assert "is 900 at 2024-10-06" in err
    assert "is 900 at" not in command("forecast", *LINEAR, *flags, "--no-outliers").err


def test_printed_digits_resolve_large_values(command):
    daily(1e9 + wave(280, period=7)).to_csv("far.csv", index=False)
    far, near = (table(command("forecast", name, *LINEAR[1:]).out) for name in ("far.csv", "a.csv"))
    np.testing.assert_allclose(numbers(far) - 1e9, numbers(near), atol=1e-4)


def test_a_limit_gives_the_first_time_at_risk_and_an_exit_code(command):
    out, err = command("forecast", *LINEAR, "--above", "12", "--below", "0", "--format", "json")
    above, below = json.loads(out)["limits"]
    assert (above["first_at_risk"], below["first_at_risk"]) == ("2024-10-08", None)
    assert above["probability"] == json.loads(out)["forecast"][-1]["p-above-by"] > 0.9
    assert "at risk from 2024-10-08" in err
    command("forecast", *LINEAR, "--above", "12", "--exit-code", code=3)
    assert "not at risk" in command("forecast", *LINEAR, "--above", "20", "--exit-code").err


def test_predict_reads_new_files_as_fit_did(command):
    for name, rows in (("old.csv", 100), ("new.csv", 103)):
        daily(wave(rows), b=wave(rows, 1)).to_csv(name, index=False)
    options = ("old.csv", "--horizon", "2", "--model", "naive", "--layout", "wide")
    command("fit", *options, "--out", "model")
    assert command("predict", "model").out == command("forecast", *options).out
    command("predict", "model", "new.csv", "--out", "next.csv")
    result = pd.read_csv("next.csv").set_index("unique_id")
    assert result.loc["y", "ds"].tolist() == ["2024-04-13", "2024-04-14"]
    np.testing.assert_allclose(result.loc["b", "forecast"], wave(103, 1)[-1], rtol=1e-6)
    assert "only neural" in command("export", "model", "--out", "program", code=2).err


def test_backtest_prints_scores_and_writes_forecasts(command):
    scores = table(command("backtest", *LINEAR, "--origins", "3", "--out", "each.csv").out).set_index(
        "metric"
    )["value"]
    each = pd.read_csv("each.csv")
    assert each["cutoff"].nunique() == 3
    assert scores["mae"] == pytest.approx((each["forecast"] - each["actual"]).abs().mean(), rel=1e-4)
    assert scores["mae"] < scores["seasonal_naive_mae"] < scores["naive_mae"]


def test_names_stay_plain_text(command, tmp_path):
    names = ["<b>x</b>", "=1+1", "../x", "$x_$", "[red]", "\x1b[2J"]
    several({name: wave(40) for name in names}).rename(columns={"y": "$y_$"}).to_csv("a.csv", index=False)
    out, err = command("forecast", *LINEAR, "--above", "0", "--plot", "a.svg")
    assert set(table(out)["unique_id"]) == {"<b>x</b>", "'=1+1", "../x", "$x_$", "[red]", r"\x1b[2J"}
    assert all(name in err for name in names[:5])
    assert "\x1b" not in err
    assert "<b>" not in (tmp_path / "a.svg").read_text()
    command("fit", *LINEAR, "--out", "model")
    assert {
        row["unique_id"]
        for row in json.loads(command("predict", "model", "--format", "json").out)["forecast"]
    } == set(names)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.svg", "model"]


def test_a_name_outside_the_locale_is_written_as_utf8(command, monkeypatch):
    several({"Zoë": wave(40)}).to_csv("a.csv", index=False)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding="ascii"))
    assert main(["forecast", *LINEAR]) == 0
    assert "\nZoë," in sys.stdout.buffer.getvalue().decode()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("forecast", *LINEAR, "--out", "a.csv"), "would be lost"),
        (("forecast", *LINEAR, "--out", "no/b.csv"), "does not exist"),
        (("forecast", *LINEAR, "--plot", "a.bmp"), ".png"),
        (("forecast", *LINEAR, "--exit-code"), "needs a limit"),
        (("forecast", *LINEAR, "--above", "1", "--risk", "20"), "probability"),
        (("forecast", *LINEAR, "--above", "nan"), "Use a number"),
        (("forecast", *LINEAR, "--min", "low"), "--min none"),
        (("forecast", *LINEAR, "--season", "week"), "whole number"),
        (("forecast", *LINEAR, "--levels", "high"), "percentages"),
        (("forecast", *LINEAR, "--set", "ridge"), "NAME=VALUE"),
        (("fit", *LINEAR, "--out", "."), "Choose a new folder"),
        (("predict", "a.csv"), "not a jaxcast model"),
    ],
)
def test_a_mistake_exits_2_before_any_fit(command, arguments, message):
    out, err = command(*arguments, code=2)
    assert not out
    assert message in err
    assert err.count("\n") == 1


def test_linear_reads_standard_input_and_imports_no_jax():
    script = "import sys; from jaxcast.cli.main import main; main(sys.argv[1:]); print('jax' in sys.modules)"
    arguments = [sys.executable, "-c", script, "forecast", "-", *LINEAR[1:]]
    lines = subprocess.check_output(arguments, input=daily().to_csv(index=False), text=True).splitlines()
    assert (len(lines), lines[-1]) == (9, "False")


def test_a_blend_with_a_class_of_ones_own_is_searched_saved_and_opened(command):
    own = "tests.methods.own:Drift"
    search = ("--set", "share=0,2", "--set", "window=7,14", "--seeds", "2")
    command("fit", "a.csv", "--horizon", "7", "--model", f"linear,{own}", *search, "--out", "model")
    assert "--models package.module:Drift" in command("predict", "model", code=2).err
    expected = Forecaster(["linear", Drift], horizon=7, share=[0, 2], window=[7, 14]).fit(daily()).predict()
    found = table(command("predict", "model", "--models", own).out)
    np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-6)
