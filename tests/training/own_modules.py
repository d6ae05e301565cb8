"""Modules and functions as a researcher writes them, and a plain Optax loop to train them in."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import nnx

from jaxcast.ops.hashing import hash_key

# One batch holds all 261 training windows of `made.wave`, so a plain loop need not know the shuffle.
WHOLE_BATCH = {"window": 16, "horizon": 4, "batch_size": 261, "max_epochs": 4, "learning_rate": 0.02}


class Penalized(nn.Module):
    horizon: int
    penalty: float = 0.5
    residual: bool = False

    def setup(self):
        self.hidden = nn.Dense(5)
        self.out = nn.Dense(self.horizon)

    def features(self, x):
        return {"hidden": jnp.tanh(self.hidden(x[..., 0]))}

    def __call__(self, x):
        hidden = self.features(x)["hidden"]
        self.sow("losses", "activity", self.penalty * jnp.square(hidden).mean(axis=1))
        self.sow("notes", "largest", hidden.max())
        forecast = self.out(hidden)[..., None]
        return forecast + x[:, -1:] if self.residual else forecast


class Normed(nnx.Module):
    def __init__(self, window, horizon, channels, rngs, units=5, rate=0.0, penalty=0.5):
        self.order = jax.random.permutation(rngs.params(), window * channels)
        self.hidden = nnx.Linear(window * channels, units, use_bias=False, rngs=rngs)
        self.norm = nnx.BatchNorm(units, momentum=0.5, rngs=rngs)
        self.drop = nnx.Dropout(rate, rngs=rngs)
        self.out = nnx.Linear(units, horizon, rngs=rngs)
        self.losses = nnx.Variable(0.0)
        self.penalty = penalty

    def features(self, x):
        return self.norm(self.hidden(x.reshape(len(x), -1)[:, self.order]))

    def __call__(self, x):
        hidden = jnp.tanh(self.features(x))
        self.losses.set_value(self.penalty * jnp.square(hidden).mean())
        return self.out(self.drop(hidden))[..., None]


def lopsided(forecast, truth):
    """It depends on the truth itself, and not only on the error."""
    return jnp.where(forecast > truth, 3.0, 1.0) * jnp.abs(forecast - truth) / (1 + truth**2)


def worst(forecast, truth):
    return np.nanmax(np.abs(forecast - truth))


SCHEDULE = optax.warmup_cosine_decay_schedule(0.01, 0.05, 2, 5)


def windows(problem, part):
    origins = problem.origins(part)
    return jnp.asarray(problem.inputs(origins)), jnp.asarray(problem.scale(problem.truth(origins), origins))


def first_weights(module, seed):
    """What a Linen module starts from in a run, where it lies under the name "module"."""

    class Holder(nn.Module):
        module: nn.Module

        def __call__(self, x):
            return self.module(x)

    key = jax.random.fold_in(hash_key(seed), 0)
    return Holder(module).init(key, jnp.zeros((1, 16, 1)))["params"]["module"]


def plain_curve(problem, module, params, optimizer, error=optax.squared_error, anchored=False, epochs=4):
    """The training and the validation loss of each epoch of `Penalized`."""

    def loss(params, x, y):
        level = x[:, -1:] if anchored else 0
        forecast, sown = module.apply({"params": params}, x - level, mutable="losses")
        (activity,) = sown["losses"]["activity"]
        fit = error(forecast + level, y).mean()
        return fit + activity.mean(), fit

    @jax.jit
    def epoch(params, state):
        (total, _), gradient = jax.value_and_grad(loss, has_aux=True)(params, *windows(problem, "train"))
        update, state = optimizer.update(gradient, state, params)
        params = optax.apply_updates(params, update)
        return params, state, (total, loss(params, *windows(problem, "validation"))[1])

    state = optimizer.init(params)
    curve = []
    for _ in range(epochs):
        params, state, losses = epoch(params, state)
        curve.append(losses)
    return np.array(curve)


def curve_of(run, row):
    lane = run.curves.query("config_id == @row.config_id and seed == @row.seed")
    return lane[["train_loss", "val_loss"]].to_numpy()
