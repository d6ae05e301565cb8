"""The trainer against a loop that shares only its random numbers: one batch at a time, in Optax and NumPy."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from jaxcast.layers.basic import Dense, Dropout
from jaxcast.models import Model
from jaxcast.ops.hashing import hash_key, shuffled
from jaxcast.search.jobs import Limits
from jaxcast.search.launch import Execution
from tests import made

EPOCHS, BATCH, STEPS, RATE, DROP, SEED = 3, 48, 6, 0.02, 0.25, 1
BASE = {"batch_size": BATCH, "max_epochs": EPOCHS, "learning_rate": RATE}
VALUES = made.wave()
VALUES[[50, 51, 120, 300]] = np.nan


class Net(Model):
    dropout: float = DROP

    @nn.compact
    def network(self, x, *, train, **covariates):
        return Dense(self.horizon, name="out")(Dropout(self.dropout)(x[..., 0], train=train))[..., None]


class Mask(nn.Module):
    @nn.compact
    def __call__(self):
        return Dropout(DROP)(jnp.ones((BATCH, 16)), train=True) != 0


def stream(number, index):
    return jax.random.fold_in(jax.random.fold_in(hash_key(SEED), number), index)


@jax.jit
def mask(step):
    return Mask().apply({}, rngs={"dropout": stream(2, step)})


order = jax.jit(lambda epoch, count: shuffled(stream(1, epoch), count, STEPS * BATCH))


def plain_loop(problem, optimizer, error=jnp.square, average=0.0):
    """Training and validation loss by epoch, and the weights that were best."""

    def windows(origins):
        y = (problem.truth(origins)[..., 0] - np.nanmean(VALUES[:280])) / np.nanstd(VALUES[:280])
        return problem.inputs(origins)[..., 0], np.nan_to_num(y), ~np.isnan(y)

    def loss(params, x, y, known):
        return (error(x @ params["out"]["kernel"] + params["out"]["bias"] - y) * known).sum() / known.sum()

    @jax.jit
    def step(params, state, batch):
        value, gradient = jax.value_and_grad(loss)(params, *batch)
        update, state = optimizer.update(gradient, state, params)
        return optax.apply_updates(params, update), state, value

    params = Net(4).init(jax.random.fold_in(hash_key(SEED), 0), np.zeros((1, 16, 1), np.float32))["params"]
    judged, state, origins = params, optimizer.init(params), problem.origins("train")
    curve, kept = [], []
    for epoch in range(EPOCHS):
        losses, picks = [], np.asarray(order(epoch, len(origins)))
        for index in range(STEPS):
            places, count = np.arange(index * BATCH, (index + 1) * BATCH), epoch * STEPS + index + 1
            x, y, known = windows(origins[picks[places]])
            batch = x * mask(count - 1) / (1 - DROP), y, known & (places < len(origins))[:, None]
            params, state, value = step(params, state, batch)
            keep = min(average, count / (count + 9))
            judged = jax.tree.map(
                lambda a, b, k=keep: k * np.asarray(a) + (1 - k) * np.asarray(b), judged, params
            )
            losses.append(value)
        curve.append((np.mean(losses), loss(judged, *windows(problem.origins("validation")))))
        kept.append(judged)
    return np.array(curve), kept[np.argmin(np.array(curve)[:, 1])]


def by_epoch(step):
    return RATE * 0.7 ** (step // STEPS)


def warm_cosine(step):
    return jnp.minimum((step + 1) / 4, 1) * optax.cosine_decay_schedule(RATE, 14)(jnp.maximum(step - 4, 0))


def lamb(rate):
    return optax.chain(optax.lamb(rate), optax.add_noise(1e-5, 0.5, 0))


CASES = {
    "adam": (
        {"decay": 0.7, "weight_decay": 0.3, "average": 0.6},
        {"optimizer": optax.adamw(by_epoch, weight_decay=0.3), "average": 0.6},
    ),
    "adamw": (
        {"optimizer": "adamw", "weight_decay": 0.3, "warmup": 4, "schedule": "cosine", "loss": "mae"},
        {"optimizer": optax.adamw(warm_cosine, weight_decay=0.3), "error": jnp.abs},
    ),
    "sgd": (
        {"optimizer": "sgd", "clip": 1.0, "schedule": "linear", "loss": "huber"},
        {
            "optimizer": optax.chain(
                optax.clip_by_global_norm(1.0), optax.sgd(optax.linear_schedule(RATE, 0, 18))
            ),
            "error": optax.huber_loss,
        },
    ),
    "lion": ({"optimizer": "lion", "weight_decay": 0.3}, {"optimizer": optax.lion(RATE, weight_decay=0.3)}),
    "factory": ({"optimizer": lamb}, {"optimizer": lamb(RATE)}),
}


@pytest.mark.slow
@pytest.mark.parametrize(("case", "platform"), [*((case, "cpu") for case in CASES), ("adam", "gpu")])
def test_training_equals_a_plain_loop(tmp_path, case, platform):
    settings, plain = CASES[case]
    # On the GPU's plan, shorter epochs beside it cut this lane's into rounds. Each epoch is a job of its own.
    fractions = (0.2, 1.0) if platform == "gpu" else 1.0
    how = Execution(workers=1, limits=Limits(lanes=3 if platform == "gpu" else 1, seconds=0))
    run = made.train(
        tmp_path,
        (Net,),
        [made.dataset(VALUES)],
        2,
        how,
        platform,
        train_fraction=fractions,
        **BASE,
        **settings,
    )
    (config_id,) = set(run.results.query("train_fraction == 1")["config_id"])
    curve, best = plain_loop(run.problem("wave", config_id), **plain)
    recorded = run.curves.query("config_id == @config_id and seed == @SEED")[["train_loss", "val_loss"]]
    np.testing.assert_allclose(recorded, curve, rtol=2e-4)
    np.testing.assert_allclose(
        run.load("wave", config_id, SEED)[1]["params"]["out"]["kernel"], best["out"]["kernel"], atol=1e-5
    )
