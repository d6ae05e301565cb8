"""A process compiles a program once, and never takes one program for another."""

from collections import OrderedDict

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

import jaxcast
from jaxcast.training import program, reuse
from tests import made

TABLE = np.ones(4000, np.float32)


class Reads(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.horizon)(x[..., 0] * (x[..., :1, 0] * 0 + TABLE)[:, 2000:2016])[..., None]


@pytest.fixture
def compiled(monkeypatch):
    """The traces that reach the compiler, in a process that has kept none."""
    calls = []
    compile_traced = program.compile_traced

    def counting(traced, **options):
        calls.append(traced)
        return compile_traced(traced, **options)

    monkeypatch.setattr(reuse, "_programs", OrderedDict())
    monkeypatch.setattr(program, "compile_traced", counting)
    return calls


def once(function, *arguments):
    traced = jax.jit(function).trace(*arguments)
    return reuse.compiled_once(traced, None, lambda: traced.lower().compile())


@pytest.mark.slow
def test_a_second_grid_compiles_nothing_unless_the_models_code_reads_something_new(
    tmp_path, compiled, monkeypatch
):
    settings = dict(jax.config.values)
    first = made.train(tmp_path / "first", (Reads,))
    made.assert_same(first, made.train(tmp_path / "second", (Reads,)))
    assert len(compiled) == 2
    assert dict(jax.config.values) == settings

    changed = TABLE.copy()
    changed[2015] = 0  # in the middle, which an abbreviated constant would not show
    monkeypatch.setitem(globals(), "TABLE", changed)
    third = made.train(tmp_path / "third", (Reads,))
    assert len(compiled) == 4
    assert third.results["val_loss"][0] != first.results["val_loss"][0]


@pytest.mark.slow
def test_a_second_fit_on_other_values_compiles_nothing(compiled):
    settings = {"window": 16, "max_epochs": 2, "anchor": "last", "scaling": "zscore"}
    for seed in (0, 1):
        jaxcast.Forecaster("dlinear", horizon=4, **settings).fit(pd.DataFrame({"y": made.wave(seed=seed)}))
        assert len(compiled) == 2


def test_programs_that_differ_only_outside_their_text_are_told_apart(compiled):
    pair = (np.float32(1), np.float32(5))
    assert once(lambda a, b: 2 * a, *pair)(*pair) == 2
    assert once(lambda a, b: 2 * b, *pair)(*pair) == 10

    def calling(host):
        return lambda a: jax.pure_callback(host, jax.ShapeDtypeStruct((), np.float32), a)

    assert once(calling(np.negative), pair[1])(pair[1]) == -5
    assert once(calling(np.square), pair[1])(pair[1]) == 25


def test_a_large_constant_is_part_of_a_program(compiled):
    def scaled_by(table):
        return once(lambda a: jax.lax.map(lambda b: b * table, a), np.ones(2, np.float32))

    assert scaled_by(TABLE) is scaled_by(TABLE.copy())
    assert scaled_by(2 * TABLE)(np.ones(2, np.float32)).min() == 2


def test_only_the_programs_that_were_used_last_are_kept(compiled, monkeypatch):
    monkeypatch.setattr(reuse, "MOST_PROGRAMS", 2)

    def times(factor):
        return once(lambda a: factor * a, np.float32(0))

    double, triple = times(2), times(3)
    assert times(2) is double
    times(4)
    assert times(2) is double
    assert times(3) is not triple
    assert len(reuse._programs) == 2
