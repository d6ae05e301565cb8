import os
import zlib

import numpy as np
import pytest

from jaxcast.training import cache_repair
from jaxcast.training.cache_repair import drop_damaged

PROGRAM = np.random.default_rng(0).bytes(600_000)  # longer than a piece that is read at a time
STREAM = zlib.compress(PROGRAM)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "programs").mkdir()
    return tmp_path / "programs"


def add_entry(folder, name, content, used=1000):
    path = folder / f"jit_{name}-{'a' * 64}-cache"
    path.write_bytes(content)
    os.utime(path, (used, 10))
    return path


@pytest.mark.parametrize("library", ["zlib", "zstandard", "compression.zstd"])
def test_only_damaged_entries_go_and_the_others_do_not_count_as_used(folder, library):
    stream = pytest.importorskip(library).compress(PROGRAM)
    whole = add_entry(folder, "whole", stream)
    for length in (1, 300_000, len(stream) - 1):
        add_entry(folder, f"cut{length}", stream[:length])
    add_entry(folder, "zeros", bytes(len(stream)))
    foreign = folder / "notes.txt"
    foreign.write_text("not a stream")
    drop_damaged(folder)
    assert set(folder.iterdir()) == {whole, foreign}
    assert (whole.stat().st_atime, whole.stat().st_mtime) == (1000, 10)


def test_a_start_reads_little_the_last_used_first_and_no_entry_twice(folder, monkeypatch):
    read = []
    is_damaged = cache_repair._is_damaged
    monkeypatch.setattr(cache_repair, "_is_damaged", lambda path: read.append(path) or is_damaged(path))
    monkeypatch.setattr(cache_repair, "_BYTES_AT_A_START", 2 * len(STREAM))
    oldest, middle, newest = (add_entry(folder, used, STREAM, used) for used in (100, 200, 300))

    def start():
        read.clear()
        drop_damaged(folder)
        return list(read)

    assert [start(), start(), start()] == [[newest, middle], [oldest], []]
    middle.write_bytes(STREAM[:-5])
    assert start() == [middle]
    assert set(folder.iterdir()) == {oldest, newest}


def test_a_list_that_can_be_neither_read_nor_written_stops_nothing(folder):
    folder.with_suffix(".checked").mkdir()
    whole = add_entry(folder, "whole", STREAM)
    add_entry(folder, "cut", STREAM[:-5])
    drop_damaged(folder)
    assert list(folder.iterdir()) == [whole]
    assert sorted(path.name for path in folder.parent.iterdir()) == ["programs", "programs.checked"]
