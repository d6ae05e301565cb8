import functools
import pickle
from collections.abc import Callable

import cloudpickle
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxcast import InputError, Run, models
from jaxcast.training import code_settings
from jaxcast.training.config import configure, own_settings
from tests import made


class Mine(nn.Module):
    horizon: int
    act: Callable = nn.relu
    start: Callable = nn.initializers.lecun_normal()
    dtype: type = jnp.float32
    clip: float = -1.0
    schedule: str = "weekly"

    @nn.compact
    def __call__(self, x):
        hidden = self.act(nn.Dense(4, kernel_init=self.start, dtype=self.dtype)(x[..., 0]))
        return nn.Dense(self.horizon)(hidden)[..., None]


@pytest.mark.slow
def test_functions_are_settings_and_are_stored_by_name(tmp_path, monkeypatch):
    results = made.train(tmp_path, (Mine,), act=(nn.relu, nn.gelu, lambda x: x * x), max_epochs=1).results
    assert list(results["status"]) == ["max_epochs"] * 3 and results["test_mae"].nunique() == 3
    monkeypatch.setattr(code_settings, "_seen", {})  # as in another process
    run, rows = Run(tmp_path, {"Mine": Mine}), results.set_index("act")
    for name, act in (("<code jax.relu>", nn.relu), ("<code jax.gelu>", nn.gelu)):
        assert run.load("wave", rows.loc[name, "config_id"])[0].module.act is act
    (own,) = rows.filter(like="lambda", axis=0)["config_id"]
    with pytest.raises(InputError, match="keeps no code"):
        run.load("wave", own)

    class Squared(Mine):
        act: Callable = lambda x: x * x

    assert Run(tmp_path, {"Mine": Squared}).load("wave", own)[0].module.act(3) == 9


def test_ids_tell_closures_apart_and_survive_the_way_to_a_worker():
    def sgd(momentum):
        return lambda rate: optax.sgd(rate, momentum)

    def name(optimizer):
        return configure("cnn", {"optimizer": optimizer}).id

    kinds = [sgd(0.5), sgd(0.9), optax.sgd, *(functools.partial(optax.sgd, momentum=m) for m in (0.5, 0.9))]
    assert len({*map(name, kinds), name("adam")}) == 6
    assert name(sgd(0.5)) == name(kinds[0])
    config = configure("Mine", {}, Mine)
    assert pickle.loads(cloudpickle.dumps(config)).stored == config.stored


def test_a_modules_own_field_is_not_taken_for_a_training_setting():
    config = configure("Mine", {"clip": -2.0, "schedule": "daily"}, Mine)
    assert (config.training["clip"], config.training["schedule"]) == (0, "constant")
    assert config.build(1).module.schedule == "daily"


def test_numbers_of_the_optimizer_are_lanes():
    grid = {
        "clip": (0, 1),
        "warmup": (0, 5),
        "schedule": ("constant", "cosine"),
        "optimizer": ("sgd", "lion"),
    }
    assert [len(bucket.lanes) for bucket in made.plan(**grid).buckets] == [8, 8]


@pytest.mark.parametrize("name", models.names())
def test_every_size_has_a_limit(name):
    sizes = [key for key, default in own_settings(models.REGISTRY[name]).items() if type(default) is int]
    for size in (*sizes, "window", "batch_size", "max_steps", "warmup"):
        with pytest.raises(InputError, match=f"{size} is 10+[;.]"):
            configure(name, {size: 10**400 if size in ("max_steps", "warmup") else 10**7})


@pytest.mark.parametrize("name", ["lstm", "nbeats", "transformer"])
def test_too_many_parameters_are_refused_in_the_plan(name):
    with pytest.raises(InputError, match=r"has [\d,]+ parameters"):
        made.plan((name,), units=60_000)


def test_training_is_the_same_with_64_bit_floats_enabled(tmp_path):
    plain = made.train(tmp_path / "plain", ("srcnet",))
    jax.config.update("jax_enable_x64", True)
    try:
        wide = made.train(tmp_path / "wide", ("srcnet",))
        forecast = wide.forecast("wave", wide.results["config_id"][0])
    finally:
        jax.config.update("jax_enable_x64", False)
    made.assert_same(plain, wide)
    np.testing.assert_allclose(forecast, plain.forecast("wave", plain.results["config_id"][0]), rtol=1e-5)
