import os
import warnings

import jax
import numpy as np
import pytest

from jaxcast.cache import cache_dir
from jaxcast.errors import InputError
from jaxcast.methods import recursion
from jaxcast.training import cache_limit, compilation
from jaxcast.training.compilation import keep_compiled_programs
from jaxcast.training.program import Program
from tests import child, made


def compile_past_bad_entries():
    def start_and_call():
        jax.config.update("jax_compilation_cache_dir", None)
        keep_compiled_programs()
        jax.clear_caches()
        hits.clear()
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            assert float(jax.jit(lambda x: 3 * x)(np.float32(2))) == 6
        print(f"hits={sum(hits)},warnings={len(caught)}")

    hits = []
    jax.monitoring.register_event_listener(lambda event, **_: hits.append(event.endswith("cache_hits")))
    start_and_call()
    (entry,) = (cache_dir() / "programs").glob("*lambda*")
    entry.write_bytes(b"")
    start_and_call()
    start_and_call()
    entry.write_bytes(entry.read_bytes()[:-20])
    start_and_call()
    start_and_call()


@pytest.mark.slow
def test_an_entry_that_is_empty_or_cut_off_is_replaced_without_a_warning(tmp_path):
    lines = child.call(compile_past_bad_entries, JAXCAST_CACHE=str(tmp_path)).split()
    compiled = "hits=0,warnings=0"
    found = "hits=1,warnings=0"
    assert lines == [compiled, compiled, found, compiled, found]


def train_and_count_compilations():
    events = []
    jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))
    keep_compiled_programs()
    (bucket,) = made.plan(max_epochs=1000).buckets  # a brief program would try options that may fail
    Program(bucket).compile(1)
    print(events.count("compile_requests_use_cache"), events.count("cache_hits"))


@pytest.mark.slow
def test_a_second_process_finds_every_program_in_the_cache(tmp_path):
    asked, found = child.call(train_and_count_compilations, JAXCAST_CACHE=str(tmp_path)).split()
    assert int(asked) > 2 and int(found) < int(asked)
    assert child.call(train_and_count_compilations, JAXCAST_CACHE=str(tmp_path)).split() == [asked, asked]


MIXED_OPTIONS = {"xla_no_release_has_this": True, "xla_llvm_disable_expensive_passes": True}


def test_the_trainer_drops_only_the_options_that_jax_lacks(monkeypatch):
    given = []
    compile_lowered = jax.stages.Lowered.compile

    def record(lowered, options=None):
        given.append(options)
        return compile_lowered(lowered, options)

    monkeypatch.setattr(compilation, "_OLDER_GENERATOR", MIXED_OPTIONS)
    monkeypatch.setattr(jax.stages.Lowered, "compile", record)
    traced = jax.jit(lambda x: 3 * x).trace(np.float32(0))
    assert compilation.compile_traced(traced, brief=True)(np.float32(2)) == 6
    assert given[-1] == {"xla_llvm_disable_expensive_passes": True}


@pytest.mark.parametrize(("seconds", "options"), [(0.01, {"xla_backend_optimization_level": 0}), (5, None)])
def test_without_the_older_generator_only_a_moments_work_is_left_unoptimised(monkeypatch, seconds, options):
    given = []
    compile_lowered = jax.stages.Lowered.compile

    def record(lowered, options=None):
        given.append(options)
        return compile_lowered(lowered, options)

    monkeypatch.setattr(compilation, "_OLDER_GENERATOR", {"xla_no_release_has_this": True})
    monkeypatch.setattr(jax.stages.Lowered, "compile", record)
    traced = jax.jit(lambda x: 3 * x).trace(np.float32(0))
    assert compilation.compile_traced(traced, brief=True, seconds=lambda: seconds)(np.float32(2)) == 6
    assert given[-1] == options


def test_smoothing_drops_only_the_options_that_jax_lacks(monkeypatch):
    given = []
    jit = jax.jit

    def record(function, **options):
        given.append(options)
        return jit(function, **options)

    monkeypatch.setattr(recursion, "_QUICK", MIXED_OPTIONS)
    monkeypatch.setattr(jax, "jit", record)
    assert recursion._program(lambda x: 3 * x, "cpu")(2) == 6
    assert given[-1] == {"compiler_options": {"xla_llvm_disable_expensive_passes": True}}


def add_file(path, read, written):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(bytes(100))
    os.utime(path, (read, written))
    return path


def test_the_programs_used_longest_ago_go_first_and_no_other_file_goes(tmp_path):
    by_last_use = [
        add_file(tmp_path / "traced" / f"{'a' * 64}.{'0' * 32}", read=10, written=10),
        add_file(tmp_path / f"jit_train-{'b' * 64}-cache", read=20, written=20),
        add_file(tmp_path / "traced" / ("c" * 64), read=5, written=30),
        add_file(tmp_path / f"jit_judge-{'d' * 64}-cache", read=40, written=1),
    ]
    foreign = [add_file(tmp_path / name, read=0, written=0) for name in ("my-cache", "traced/notes.txt")]
    for most_bytes, left in ((400, 4), (399, 3), (200, 2), (100, 1), (0, 0)):
        cache_limit.trim(tmp_path, most_bytes)
        assert [path for path in by_last_use if path.exists()] == by_last_use[4 - left :]
    assert all(path.exists() for path in foreign)


def fill_the_cache_and_start_again():
    def count():
        return sum(path.is_file() for path in (cache_dir() / "programs").rglob("*"))

    keep_compiled_programs()
    jax.jit(lambda x: 3 * x)(np.float32(2))
    print(count())
    for gigabytes in ("1", "1e-9"):
        os.environ["JAXCAST_PROGRAMS_GB"] = gigabytes
        jax.config.update("jax_compilation_cache_dir", None)
        keep_compiled_programs()
        print(count())


@pytest.mark.slow
def test_a_command_trims_real_entries(tmp_path):
    assert child.call(fill_the_cache_and_start_again, JAXCAST_CACHE=str(tmp_path)).split() == ["1", "1", "0"]


@pytest.mark.parametrize("text", ["5GB", "-1", "nan"])
def test_a_limit_that_is_no_size_is_refused(monkeypatch, text):
    monkeypatch.setenv("JAXCAST_PROGRAMS_GB", text)
    with pytest.raises(InputError, match="Use a number of gigabytes"):
        cache_limit.limit_bytes()
