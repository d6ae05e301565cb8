"""A checkpoint that one process replaces while others read or replace it."""

import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from jaxcast.errors import Damaged
from jaxcast.storage import arrays, checkpoint


def save(path, number):
    checkpoint.save(path, "model", 1, {"number": number}, {"values": np.full(3, number)})


def test_a_save_between_the_marker_and_the_arrays_is_no_damage(tmp_path, monkeypatch):
    path = tmp_path / "model"
    save(path, 0)
    read = arrays.read
    saves = [2, 1]

    def read_after_a_save(folder, shapes):
        if folder.parent == path and saves:
            save(path, saves.pop())
        return read(folder, shapes)

    monkeypatch.setattr(arrays, "read", read_after_a_save)
    record, found = checkpoint.load(path, "model", 1)
    assert (record, found["values"].tolist()) == ({"number": 2}, [2, 2, 2])


def test_real_damage_is_still_reported(tmp_path):
    save(tmp_path / "model", 0)
    for file in (tmp_path / "model" / "arrays").rglob("manifest.ocdbt"):
        file.write_bytes(b"")
    with pytest.raises(Damaged):
        checkpoint.load(tmp_path / "model", "model", 1)


def test_a_second_saver_waits_while_the_first_is_between_its_renames(tmp_path, monkeypatch):
    path = tmp_path / "model"
    save(path, 0)
    rename = Path.rename
    second = []

    def start_another_first(source, target):
        if target == path and not second:
            second.append(None)
            second[0] = pool.submit(save, path, 2)
            threading.Event().wait(0.5)  # time for a whole save, were it not held up
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", start_another_first)
    with ThreadPoolExecutor(1) as pool:
        save(path, 1)
        second[0].result()
    assert checkpoint.load_record(path, "model", 1) == {"number": 2}
    assert [entry.name for entry in tmp_path.iterdir()] == ["model"]


@pytest.mark.slow
def test_two_savers_and_a_reader_never_disturb_each_other(tmp_path):
    path = tmp_path / "model"
    save(path, 0)

    def keep_saving(first):
        for number in range(first, 80, 2):
            save(path, number)

    with ThreadPoolExecutor(2) as pool:
        savers = [pool.submit(keep_saving, first) for first in (1, 2)]
        while not all(saver.done() for saver in savers):
            record, found = checkpoint.load(path, "model", 1)
            assert found["values"].tolist() == [record["number"]] * 3
            assert checkpoint.exists(path) and checkpoint.kind_of(path) == "model"
        for saver in savers:
            saver.result()
    assert [entry.name for entry in tmp_path.iterdir()] == ["model"]
