"""Kill `grid`, `fit` and `filter --state` at random moments. All still opens, and ends as an unbroken run.

`JAXCAST_KILLS=100` runs the whole test; the default is a seeded tenth.
"""

import contextlib
import importlib
import itertools
import multiprocessing
import os
import random
import shutil
import signal
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxcast import Forecaster, Run
from jaxcast.cli.main import main
from jaxcast.storage import checkpoint, filter_state, parts
from tests import child, made

KILLS = int(os.environ.get("JAXCAST_KILLS", "10"))
GRID = "grid --datasets wave.csv --models dlinear --seeds 2 --max-epochs 3 --workers 1 --save-every 0"
COMMANDS = {
    "grid": f"{GRID} --no-report --grid window=16 horizon=4 --out",
    "fit": "fit wave.csv --horizon 4 --model linear --out",
    "filter": "filter long.csv --save-every 0 --state",
}
CHANGES = ("os.mkdir", "os.rename", "os.remove", "os.rmdir")
FORKS = multiprocessing.get_context("fork")


@pytest.mark.slow
def test_kills_at_random_moments(tmp_path):
    kills = child.call(kill_many_times, tmp_path).split()
    assert len(kills) == KILLS
    assert set(kills) == set(COMMANDS)


def kill_many_times(folder):
    """Each command and check runs in a fork of this process, which has paid for the imports and no more."""
    for module in ("storage.orbax_writer", "grids.function", "streaming.session", "cli.grid_tables"):
        importlib.import_module(f"jaxcast.{module}")
    os.chdir(folder)
    for name, rows in (("wave.csv", 200), ("long.csv", 1500)):
        hours = pd.date_range("2024-01-01", periods=rows, freq="h")
        pd.DataFrame({"time": hours, "y": made.wave(rows)}).to_csv(name, index=False)
    rng = random.Random(0)
    assert forked(command, "fit wave.csv --horizon 3 --model naive --out earlier") == 0
    for number, (name, flags) in enumerate(COMMANDS.items()):
        spent = FORKS.Array("d", 2)
        for _ in range(2):  # the second finds its programs compiled, as those to be killed do
            shutil.rmtree("whole", ignore_errors=True)
            assert forked(command, f"{flags} whole", spent=spent) == 0
        for draft in Path().glob(".broken.*.draft"):  # of `fit`, which holds no lock and clears none
            shutil.rmtree(draft)
        left, seconds, changes = len(range(number, KILLS, len(COMMANDS))), spent[0], int(spent[1])
        while left:
            for path in ("broken", ".broken.previous"):
                shutil.rmtree(path, ignore_errors=True)
            if name == "fit":
                shutil.copytree("earlier", "broken")
            for attempt in itertools.count():
                # Most of the time goes by outside saves, so two kills in three follow a change on the disk.
                moment = {"change": rng.randint(1, changes), "delay": rng.choice([0, rng.uniform(0, 0.01)])}
                moment = {"seconds": rng.uniform(0, seconds)} if rng.random() < 1 / 3 else moment
                code = forked(command, f"{flags} broken", **(moment if left and attempt < 5 else {}))
                assert code in (0, -signal.SIGKILL), (name, moment, Path("log").read_text())
                assert "damaged" not in Path("log").read_text()
                assert forked(CHECKS[name], finished=code == 0) == 0, (name, moment)
                if code == 0:
                    break
                left -= 1
                print(name, flush=True)


def forked(function, *arguments, **options):
    process = FORKS.Process(target=function, args=arguments, kwargs=options)
    process.start()
    process.join()
    return process.exitcode


def command(flags, seconds=None, change=None, delay=0, spent=None):
    """Run a command, and kill it after `seconds` of processor time, or at that `change` of a folder."""
    changes = itertools.count(1)

    def kill(due=lambda: True):
        while not due():
            time.sleep(0.002)
        os.kill(os.getpid(), signal.SIGKILL)

    def watch(event, arguments):
        if event in CHANGES and next(changes) == change:
            threading.Timer(delay, kill).start() if delay else kill()

    sys.addaudithook(watch)
    if seconds is not None:
        threading.Thread(target=kill, args=(lambda: time.process_time() > seconds,), daemon=True).start()
    with (
        Path("log").open("w", buffering=1) as log,
        contextlib.redirect_stdout(log),
        contextlib.redirect_stderr(log),
    ):
        code = main(flags.split())
    if spent is not None:
        spent[:] = time.process_time(), next(changes) - 1
    os._exit(code)


def check_grid(finished):
    if not (finished or checkpoint.exists("broken")):
        return
    broken, whole = Run("broken"), Run("whole")
    for lane in broken.results[["dataset", "config_id", "seed"]].itertuples(index=False):
        np.testing.assert_equal(broken.load(*lane)[1], whole.load(*lane)[1])
    for part in parts.listed(Path("broken", "progress")):
        checkpoint.load(part, parts.PROGRESS, parts.FORMAT)
    assert len(broken.curves.merge(whole.curves)) == len(broken.curves)
    if finished:
        made.assert_same(broken, whole)
        assert len(pd.read_csv("broken/results.csv")) == len(whole.results)
        assert list(Path("broken").rglob(".*.draft")) == []


def check_fit(finished):
    broken, whole, earlier = (Forecaster.load(name).predict() for name in ("broken", "whole", "earlier"))
    assert broken.equals(whole) or (not finished and broken.equals(earlier))


def check_filter(finished):
    if finished:
        broken, whole = (
            checkpoint.load(name, filter_state.LIVE_KIND, filter_state.LIVE_FORMAT)
            for name in ("broken", "whole")
        )
        np.testing.assert_equal(broken, whole)
        assert list(Path().glob(".broken.*.draft")) == []
    elif checkpoint.exists("broken"):
        assert filter_state.load_live("broken").stream("series").steps > 0


CHECKS = {"grid": check_grid, "fit": check_fit, "filter": check_filter}
