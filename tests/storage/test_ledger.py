"""The ledger, on made lanes: nothing here trains."""

import errno
import json

import numpy as np
import pandas as pd
import pytest

from jaxcast import InputError, Run
from jaxcast.search.jobs import failure
from jaxcast.storage import arrays, parts
from jaxcast.storage import ledger as ledger_module
from jaxcast.storage.ledger import open_ledger
from jaxcast.training.loop import Progress
from jaxcast.training.state import LaneState
from tests import made


@pytest.fixture(scope="module")
def lanes():
    return made.plan(seeds=40).lanes


@pytest.fixture
def ledger(tmp_path):
    with open_ledger(tmp_path, made.HEADING) as ledger:
        ledger.begin({}, [])
        yield ledger


def paused(lane, epochs=1):
    rng = np.random.default_rng(lane.seed)
    sizes = dict.fromkeys(("weights", "judged", "best"), 5 + lane.seed) | {
        "momentum": lane.seed % 3,
        "variance": 0,
    }
    vectors = {name: rng.random(size, np.float32) for name, size in sizes.items()}
    state = LaneState(**dict.fromkeys(LaneState._fields, np.int32(lane.seed)) | vectors)
    forecasts = {"test": rng.random((lane.seed, 2, 1))} if lane.seed % 2 else {}
    return Progress(lane, state, [[1.0, 0.5 + epoch] for epoch in range(epochs)], forecasts=forecasts)


def result(lane, status="converged"):
    record = failure(lane, "").record | {"status": status, "curve": [[1.0, 0.5], [1.0, 0.25]]}
    kernel = np.random.default_rng(lane.seed).random((lane.seed, 3), np.float32)
    return record, {"variables": {"params": {f"layer.{lane.seed % 4}": kernel}, "count": np.int64(lane.seed)}}


def reopened(ledger):
    return ledger_module.Ledger(ledger.path, made.HEADING)


@pytest.mark.parametrize(("limit", "few"), [(parts._PART_BYTES, True), (2000, False)])
def test_lanes_of_any_shapes_share_a_save(ledger, lanes, monkeypatch, limit, few):
    monkeypatch.setattr(parts, "_PART_BYTES", limit)
    ledger.add_results([result(lane) for lane in lanes[:25]])
    ledger.add_progress([paused(lane) for lane in lanes[25:]])
    assert [len(parts.listed(ledger.path / name)) == 1 for name in ("lanes", "progress")] == [few, few]
    run = Run(ledger.path)
    for lane in lanes[:25]:
        np.testing.assert_equal(run._arrays(run._entry(*lane.id)), result(lane)[1])
    for store in (ledger, reopened(ledger)):
        for lane in lanes[25:]:
            found, stored = store.progress(lane), paused(lane)
            for ours, theirs in zip(found.state, stored.state, strict=True):
                np.testing.assert_array_equal(ours, theirs, strict=True)
            np.testing.assert_equal((found.forecasts, found.curve), (stored.forecasts, stored.curve))


def test_curves_can_be_watched_while_lanes_train(ledger, lanes, monkeypatch):
    def epochs():
        curves = Run(ledger.path).curves
        pd.testing.assert_frame_equal(pd.read_csv(ledger.path / "curves.csv"), curves, check_dtype=False)
        assert set(curves["model"]) == {"dlinear"}
        return curves.groupby("seed").size().tolist()

    monkeypatch.setattr(ledger_module, "_TABLE_SECONDS", 0)
    monkeypatch.setattr(ledger_module, "_TABLE_SHARE", np.inf)
    ledger.add_progress([paused(lane) for lane in lanes[:3]])
    assert epochs() == [1, 1, 1]
    ledger.add_results([result(lanes[0]), result(lanes[1], "halved")])
    assert epochs() == [2, 2, 1]
    assert list(reopened(ledger).paused) == [lanes[2].id]
    ledger.add_progress([paused(lane, 3) for lane in lanes[1:3]])
    assert epochs() == [2, 3, 3]
    assert len(list((ledger.path / "progress").iterdir())) == 1


def test_a_reader_finds_progress_that_is_replaced_as_it_reads(ledger, lanes, monkeypatch):
    ledger.add_progress([paused(lanes[0])])

    def late(part, kind):
        monkeypatch.undo()
        ledger.add_progress([paused(lanes[0], 2)])
        return parts.entries_of(part, kind)

    monkeypatch.setattr("jaxcast.storage.run.entries_of", late)
    assert len(Run(ledger.path).curves) == 2


def test_only_damage_costs_progress(ledger, lanes, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.EIO, "Input/output error")

    ledger.add_progress([paused(lanes[0])])
    with monkeypatch.context() as patch, pytest.raises(InputError, match="could not read"):
        patch.setattr(arrays, "read", refuse)
        reopened(ledger).progress(lanes[0])
    (marker,) = ledger.path.glob("progress/*/jaxcast.json")
    whole = marker.read_text()
    marker.write_text(json.dumps(json.loads(whole) | {"format": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        reopened(ledger)
    marker.write_text(whole[:50])
    assert reopened(ledger).progress(lanes[0]).state is None
    marker.write_text(whole)
    assert reopened(ledger).progress(lanes[0]).curve == [[1.0, 0.5]]


@pytest.mark.parametrize("own_module", [False, True])
def test_a_lane_stored_before_a_setting_existed_has_its_default(ledger, lanes, own_module):
    old, new = (result(lane)[0] | {"own_module": own_module} for lane in lanes[:2])
    old["settings"] = {name: value for name, value in old["settings"].items() if name != "patience"}
    ledger.add_results([(old, {}), (new, {})])
    assert list(Run(ledger.path).results["patience"]) == [10, 10]
