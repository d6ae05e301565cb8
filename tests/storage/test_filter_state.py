import json
import re
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxcast import InputError
from jaxcast.filters import KLMS, LMS, QKLMS, RLS, init, run
from jaxcast.filters.live import Live
from jaxcast.health.stream import Watch
from jaxcast.storage import checkpoint
from jaxcast.storage.filter_state import load_filter, load_live, save_filter, save_live
from tests.filters.loops import loop, wave

# Written by the first release from OLD[:30]. Every later release must open them: never write them again.
FORMAT_1 = Path(__file__).parents[1] / "formats" / "filter_state_v1"
OLD = np.sin(np.arange(60) / 3)


@pytest.mark.parametrize(
    "filter",
    [
        LMS(3, mcc=1.0),
        RLS(3),
        pytest.param(KLMS(3, capacity=40), marks=pytest.mark.slow),
        QKLMS(3, 0.5, capacity=8),
    ],
    ids=lambda filter: filter.name,
)
def test_pieces_with_a_save_between_equal_one_pass(filter, tmp_path):
    series, made = wave(90), []
    series[29:31] = np.nan
    save_filter(tmp_path, filter, init(filter))
    for piece in np.split(series, 3):
        loaded, state = load_filter(tmp_path)
        assert loaded == filter
        state, trace = run(loaded, piece, state)
        save_filter(tmp_path, loaded, state)
        made.append(trace.prediction)
    assert_allclose(np.concatenate(made), loop(filter, series)[0], atol=1e-4)


def test_a_batch_of_lanes_is_saved_whole(tmp_path):
    filter = LMS(3, np.array([0.01, 0.1]))
    state, _ = jax.vmap(run, (0, None))(filter, wave(30))
    save_filter(tmp_path, filter, state)
    jax.tree.map(assert_array_equal, load_filter(tmp_path), (filter, state))


def test_format_1_opens_and_goes_on():
    filter, state = load_filter(FORMAT_1 / "state")
    assert filter == QKLMS(3, 0.5, capacity=8)
    assert_allclose(run(filter, OLD[30:], state)[1].prediction, loop(filter, OLD)[0][30:], atol=1e-5)


def test_format_1_of_a_live_filter_opens_and_goes_on():
    live = load_live(FORMAT_1 / "live")
    assert (live.filter, live.scale, live.frequency) == (RLS(), None, "h")
    stream, output = live.advance(live.stream("series"), 1e9 + OLD[30:], 1)
    whole = live.advance(live.stream("other"), 1e9 + OLD, 1)[1]
    assert_allclose(output.prediction - 1e9, whole.prediction[30:] - 1e9, atol=1e-4)
    assert stream.steps == 60


def test_format_3_keeps_its_check_and_is_saved_again_without_loss(tmp_path):
    folder = FORMAT_1.with_name("filter_state_v3") / "live"
    columns = "errors mean_error mean_change unusual broken shift last run longest_run repeat_rate stuck"
    row = checkpoint.load(folder, "live filter", 3)[1]["watch"][0]
    stored = dict(zip(columns.split(), row, strict=True))
    save_live(tmp_path, load_live(folder))
    for live in (load_live(folder), load_live(tmp_path)):
        watch = vars(live.watches["series"])
        assert len(watch.pop("recent")) == 0
        assert watch.pop("streak") == 3
        assert watch == {name: stored[name] for name in watch}


def test_each_series_gets_its_own_check_back(tmp_path):
    live = Live(LMS(3))
    for name, samples in {"a": 5, "b": 0, "c": 1024}.items():
        live.streams[name] = live.stream(name)
        live.watches[name] = Watch(*(samples + np.arange(9.0)), recent=np.r_[wave(1023), np.nan][:samples])
    save_live(tmp_path, live)
    loaded = load_live(tmp_path)
    for name, watch in live.watches.items():
        np.testing.assert_equal(vars(loaded.watches[name]), vars(watch))


def test_the_kept_folders_hold_no_path():
    files = [file for file in FORMAT_1.rglob("*") if file.is_file()]
    assert files and not any(re.search(rb"/(home|tmp|work|root|Users)/", file.read_bytes()) for file in files)


def test_what_does_not_fit_is_refused(tmp_path):
    with pytest.raises(InputError, match="not of this rls"):
        save_filter(tmp_path, RLS(), init(LMS()))
    with pytest.raises(InputError, match="holds a jaxcast live filter"):
        load_filter(FORMAT_1 / "live")
    folder = shutil.copytree(FORMAT_1 / "state", tmp_path / "copy")
    marker = json.loads((folder / "jaxcast.json").read_text())
    marker["record"]["settings"]["order"] = 4
    (folder / "jaxcast.json").write_text(json.dumps(marker))
    with pytest.raises(InputError, match="damaged"):
        load_filter(folder)
    (folder / "jaxcast.json").write_text(json.dumps({**marker, "format": 2}))
    with pytest.raises(InputError, match="Upgrade"):
        load_filter(folder)
