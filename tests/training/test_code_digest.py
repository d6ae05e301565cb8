"""Two functions never pass for one configuration, and one function is the same in every process."""

import sys
from collections.abc import Callable

import flax.linen as nn
import jax
import numpy as np
import optax
import pytest

from jaxcast.training import code_digest, code_settings
from jaxcast.training.config import configure
from tests import child

WEIGHT = 1.0


def helper(error):
    return WEIGHT * error


def weighted(forecast, truth):
    return helper(forecast - truth) * ("a" in {"a", "b", "c"})


class Scaled:
    def __init__(self, factor):
        self.factor = factor

    def __call__(self, forecast, truth):
        return self.factor * (forecast - truth)


def defined(body):
    """A function that is defined again under its old name, as in a notebook."""
    exec(f"def mine(forecast, truth): return {body}", globals())
    return globals()["mine"]


def over(value):
    return lambda forecast, truth: value


def nested(value, depth=5):
    for _ in range(depth):
        value = over(value)
    return value


def id_of(loss):
    return configure("dlinear", {"loss": loss}).id


MAKERS = {
    "redefined": lambda n: defined(f"{n} * forecast"),
    "jitted": lambda n: jax.jit(defined(f"{n} * forecast")),
    "object": Scaled,
    "method": lambda n: Scaled(n).__call__,
    "array": lambda n: over(np.r_[np.zeros(1000), n, np.zeros(1000)]),
    "dictionary": lambda n: over({"inner": over(n)}),
    "deep": nested,
    "schedule": lambda n: optax.join_schedules(
        [optax.warmup_cosine_decay_schedule(0, 1, 2, 9, n / 9)] * 2, [5]
    ),
}


@pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)
def test_functions_of_one_name_have_one_id_only_if_they_are_alike(make):
    first, other, again = (id_of(make(n)) for n in (1, 2, 1))
    assert first == again != other


def test_a_global_that_a_helper_reads_is_part_of_the_id(monkeypatch):
    before = id_of(weighted)
    monkeypatch.setitem(globals(), "WEIGHT", 2.0)
    assert id_of(weighted) != before


def print_ids():
    print(*(id_of(make(1)) for make in MAKERS.values()), id_of(weighted))


@pytest.mark.slow
def test_ids_are_the_same_in_every_process():
    assert len({child.call(print_ids, PYTHONHASHSEED=seed) for seed in ("1", "2")}) == 1


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest covers bytecode")
def test_a_plain_closure_keeps_the_id_that_it_had_in_format_3():
    assert (
        configure("cnn", {"optimizer": (lambda m: lambda rate: optax.sgd(rate, m))(0.5)}).id == "c1abd63d710c"
    )


def test_what_format_3_stored_is_still_found_as_a_default(monkeypatch):
    class Mine(nn.Module):
        named: Callable = weighted
        closure: Callable = nested(1)

    monkeypatch.setattr(code_settings, "_seen", {})
    shallow = code_digest.shallow_digest(nested(1))
    assert shallow != code_digest.digest(nested(1))
    old = {"named": f"<code {__name__}.weighted>", "closure": f"<code {__name__}.<lambda>#{shallow}>"}
    config = configure("Mine", old, Mine)
    assert config.settings["named"] is weighted and config.settings["closure"] is Mine.closure
