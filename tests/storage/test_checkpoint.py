import json
import logging
import signal

import numpy as np
import orbax.checkpoint as ocp
import pytest

from jaxcast import InputError
from jaxcast.storage import checkpoint

ARRAYS = {
    "a.b": {"c/d": np.arange(6.0).reshape(2, 3), "none": np.zeros((0, 2), np.int32)},
    "n": np.int64(2**40),
}


def test_round_trip_by_a_relative_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    checkpoint.save("saved", "thing", 1, {"name": "old"}, {})
    checkpoint.save("saved", "thing", 1, {"name": "new"}, ARRAYS)
    record, arrays = checkpoint.load("saved", "thing", 1)
    np.testing.assert_equal((record, arrays), ({"name": "new"}, ARRAYS))
    assert arrays["a.b"]["c/d"].dtype == np.float64
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_orbax_has_nothing_to_warn_of_and_reads_the_arrays_by_itself(tmp_path, caplog):
    checkpoint.save(tmp_path, "thing", 1, {}, {"a": np.arange(3)})
    checkpoint.load(tmp_path, "thing", 1)
    assert [record.getMessage() for record in caplog.records if record.levelno >= logging.WARNING] == []
    np.testing.assert_equal(ocp.PyTreeCheckpointer().restore(tmp_path / "arrays"), {"a": np.arange(3)})


def test_ctrl_c_waits_for_orbax_and_leaves_the_earlier_checkpoint(tmp_path, monkeypatch):
    checkpoint.save(tmp_path / "saved", "thing", 1, {"name": "old"}, ARRAYS)
    save, finished, handler = ocp.Checkpointer.save, [], signal.getsignal(signal.SIGINT)

    def pressed(*arguments):
        signal.raise_signal(signal.SIGINT)
        finished.append(save(*arguments))

    monkeypatch.setattr(ocp.Checkpointer, "save", pressed)
    with pytest.raises(KeyboardInterrupt):
        checkpoint.save(tmp_path / "saved", "thing", 1, {"name": "new"}, ARRAYS)
    assert signal.getsignal(signal.SIGINT) is handler
    assert len(finished) == 1
    assert checkpoint.load(tmp_path / "saved", "thing", 1)[0] == {"name": "old"}
    assert [path.name for path in tmp_path.iterdir()] == ["saved"]


def test_only_its_own_kind_is_replaced_or_opened(tmp_path):
    checkpoint.save(tmp_path / "saved", "thing", 2, {}, {})
    with pytest.raises(InputError, match="not a other"):
        checkpoint.load(tmp_path / "saved", "other", 2)
    with pytest.raises(InputError, match="Upgrade"):
        checkpoint.load(tmp_path / "saved", "thing", 1)
    with pytest.raises(InputError, match="Choose a new folder"):
        checkpoint.save(tmp_path / "saved", "other", 1, {}, {})
    (tmp_path / "saved" / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="Choose a new folder"):
        checkpoint.save(tmp_path / "saved", "thing", 2, {}, {})


def test_a_changed_array_is_noticed(tmp_path):
    checkpoint.save(tmp_path, "thing", 1, {}, ARRAYS)
    marker = json.loads((tmp_path / "jaxcast.json").read_text())
    marker["arrays"][0]["crc32"] += 1
    (tmp_path / "jaxcast.json").write_text(json.dumps(marker))
    with pytest.raises(InputError, match=r"damaged.*checksum"):
        checkpoint.load(tmp_path, "thing", 1)


def test_a_kill_between_the_renames_leaves_the_earlier_one(tmp_path):
    checkpoint.save(tmp_path / "saved", "thing", 1, {"n": 1}, {})
    (tmp_path / "saved").rename(tmp_path / ".saved.previous")
    assert checkpoint.load(tmp_path / "saved", "thing", 1)[0] == {"n": 1}


def test_a_checkpoint_does_not_tell_where_it_was_written(tmp_path):
    checkpoint.save(tmp_path / "saved", "thing", 1, {}, {"a": np.arange(3)})
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert [path.name for path in files if bytes(tmp_path) in path.read_bytes()] == []
