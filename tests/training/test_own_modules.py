"""A user's own Linen or NNX module in the trainer, against plain loops and worked values."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from flax import nnx

import jaxcast
from jaxcast import InputError
from jaxcast.models import Model
from jaxcast.ops.hashing import hash_key
from jaxcast.ops.losses import Target
from jaxcast.search.compilers import Limits
from jaxcast.search.launch import Execution
from jaxcast.training.config import configure
from jaxcast.training.program import Program
from tests import made
from tests.training.own_modules import (
    SCHEDULE,
    WHOLE_BATCH,
    Normed,
    Penalized,
    curve_of,
    first_weights,
    lopsided,
    plain_curve,
    windows,
)

SIDE_BY_SIDE = Execution(workers=1, limits=Limits(lanes=2))


@pytest.mark.slow
def test_sown_losses_a_loss_function_and_a_schedule_equal_a_plain_loop(tmp_path):
    settings = {
        **WHOLE_BATCH,
        "loss": lopsided,
        "schedule": SCHEDULE,
        "anchor": "last",
        "penalty": (0.5, 2.0),
    }
    assert len(made.plan((Penalized,), **settings).buckets) == 1
    run = made.train(tmp_path, (Penalized,), how=SIDE_BY_SIDE, **settings)
    for row in run.results.itertuples():
        module = Penalized(4, row.penalty)
        problem = run.problem("wave", row.config_id)
        expected = plain_curve(
            problem, module, first_weights(module, 0), optax.adam(SCHEDULE), lopsided, True
        )
        np.testing.assert_allclose(curve_of(run, row), expected, rtol=1e-4)

    module, variables = run.load("wave", row.config_id, unwrap=True)
    assert type(module) is Penalized and module.penalty == row.penalty and list(variables) == ["params"]
    x, _ = windows(problem, "test")
    dense = variables["params"]["hidden"]
    hidden = np.tanh((x - x[:, -1:])[..., 0] @ dense["kernel"] + dense["bias"])
    np.testing.assert_allclose(
        run.forecast("wave", row.config_id, method="features")["hidden"], hidden, atol=1e-5
    )
    forecast = problem.unscale(module.apply(variables, x - x[:, -1:]) + x[:, -1:], problem.origins("test"))
    np.testing.assert_allclose(run.forecast("wave", row.config_id), forecast, atol=1e-4)
    with pytest.raises(InputError, match="Penalized has no method 'feature'"):
        run.forecast("wave", row.config_id, method="feature")


@pytest.mark.slow
def test_an_nnx_module_equals_a_plain_nnx_loop(tmp_path):
    (bucket,) = made.plan((Normed,), **WHOLE_BATCH).buckets
    (lane,) = bucket.lanes
    program = Program(bucket)
    start = program.shapes.layout.unflatten(program.start(lane).weights)
    module, _ = lane.config.build(1).unwrapped(start, 16, 1)
    assert sorted(module.order) == list(range(16)) != list(module.order)

    run = made.train(tmp_path, (Normed,), **WHOLE_BATCH)
    (row,) = run.results.itertuples()
    problem = run.problem("wave", row.config_id)
    optimizer = nnx.Optimizer(module, optax.adam(0.02), wrt=nnx.Param)

    @nnx.jit
    def step(module, optimizer, x, y):
        def loss(module):
            return jnp.square(module(x) - y).mean() + module.losses.get_value()

        value, gradient = nnx.value_and_grad(loss)(module)
        optimizer.update(module, gradient)
        return value

    expected = []
    held_x, held_y = windows(problem, "validation")
    for _ in range(4):
        module.train()
        training = step(module, optimizer, *windows(problem, "train"))
        module.eval()
        expected.append((training, jnp.square(module(held_x) - held_y).mean()))
    np.testing.assert_allclose(curve_of(run, row), expected, rtol=1e-4)

    loaded, state = run.load("wave", row.config_id, unwrap=True)
    assert type(loaded) is Normed and row.best_epoch == 4 and row.n_params == 64 + 8 + 20
    np.testing.assert_allclose(state["norm"]["mean"][...], module.norm.mean[...], atol=1e-5)
    features = run.forecast("wave", row.config_id, part="validation", method="features")
    np.testing.assert_allclose(features, loaded.features(held_x), atol=1e-5)


@pytest.mark.slow
def test_an_nnx_module_is_fitted_saved_exported_and_timed(tmp_path):
    frame = pd.DataFrame({"y": made.wave()})
    settings = {"window": 16, "max_epochs": 30, "anchor": "none", "scaling": "zscore", "learning_rate": 0.02}
    fitted = jaxcast.Forecaster(Normed, horizon=4, rate=0.1, penalty=0.0, loss=lopsided, **settings).fit(
        frame
    )
    forecast = fitted.predict()["forecast"]
    assert np.abs(forecast - (10 + 3 * np.sin(2 * np.pi * np.arange(400, 404) / 8))).max() < 1
    fitted.save(tmp_path / "model")
    loaded = jaxcast.Forecaster.load(tmp_path / "model", {"Normed": Normed})
    np.testing.assert_array_equal(loaded.predict()["forecast"], forecast)
    loaded.export(tmp_path / "model.jax")
    exported = jax.export.deserialize(bytearray((tmp_path / "model.jax").read_bytes()))
    x = frame.to_numpy(np.float32)[None, -16:]
    np.testing.assert_allclose(exported.call(x)[0, :, 0], forecast, atol=1e-3)
    assert jaxcast.bench.step_time(Normed, window=16, horizon=4, lanes=[2])["step_seconds"].item() > 0


class Nested(nnx.Module):
    def __init__(self, rngs):
        self.layers = nnx.List([nnx.Linear(1, 1, rngs=rngs)])
        self.listed = nnx.data([nnx.Param(jax.random.normal(rngs(), ()))])
        self.pair = nnx.data((jax.random.normal(rngs(), ()), jax.random.normal(rngs(), ())))
        self.again = self.layers[0]

    def __call__(self, x):
        return self.again(x[:, -4:]) * self.listed[0] + self.pair[0] - self.pair[1]


def test_all_that_an_nnx_constructor_draws_is_stored_once_wherever_it_lies():
    model = configure("Nested", {"horizon": 4}, Nested).build(1)
    x = jnp.ones((1, 16, 1))
    first, variables = jax.jit(model.init_with_output)(hash_key(0), x)
    assert len(jax.tree.leaves(variables["params"])) == 3
    np.testing.assert_allclose(jax.jit(model.apply)(variables, x, rngs={"params": hash_key(1)}), first, 1e-6)


class Running(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x, train):
        normed = nn.BatchNorm(use_running_average=not train, name="norm")(0 * x + 3)
        return nn.Dense(self.horizon)((x + normed)[..., 0])[..., None]


@pytest.mark.slow
def test_half_precision_leaves_a_running_mean_in_float32(tmp_path):
    run = made.train(tmp_path, (Running,), precision="bfloat16", batch_size=1, max_epochs=2, patience=5)
    (row,) = run.results.itertuples()
    _, variables = run.load("wave", row.config_id, unwrap=True)
    steps = 261 * row.best_epoch
    assert variables["batch_stats"]["norm"]["mean"] == pytest.approx([3 * (1 - 0.99**steps)], rel=1e-3)


class Noisy(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x):
        noise = [jax.random.normal(self.make_rng(name), (len(x), self.horizon, 1)) for name in ("a", "b")]
        return 0 * self.param("unused", nn.initializers.ones, ()) + 10 * (noise[0] + noise[1])


class NoisyNNX(nnx.Module):
    def __init__(self, horizon, rngs):
        self.unused = nnx.Param(jnp.ones(()))
        self.kept = rngs
        self.horizon = horizon

    def __call__(self, x, rngs):
        shape = (len(x), self.horizon, 1)
        noise = jax.random.normal(self.kept.a(), shape) + jax.random.normal(rngs.b(), shape)
        return 0 * self.unused + 10 * noise


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("cls", [Noisy, NoisyNNX])
def test_any_stream_exists_and_is_fresh_in_each_step(tmp_path, cls):
    run = made.train(tmp_path, (cls,), **{**WHOLE_BATCH, "max_epochs": 20, "patience": 20})
    losses = run.curves["train_loss"]
    # Two independent streams give a variance of 200, and one stream drawn twice would give 400. Fresh draws
    # make the loss vary by about 9 from step to step, and the shuffle alone by about 1.
    assert losses.between(170, 230).all() and losses.std() > 4
    assert run.curves["val_loss"].nunique() == 1
    assert run.forecast("wave", run.results["config_id"][0]).std() > 20


class Floats(nn.Module):
    horizon: int
    rate: float = 0.0
    first_bias: float = 0.0
    decay: float = 1.0  # also one of the trainer's settings
    compared: float = 0.0
    typed: float = 1.0
    widened: float = 1.0

    @nn.compact
    def __call__(self, x, train):
        hidden = nn.Dense(int(4 * self.widened))(x[..., 0] * self.typed)
        if self.compared > 0:
            hidden = jnp.tanh(hidden)
        if isinstance(self.typed, float):
            hidden = jnp.sin(hidden)
        hidden = nn.Dropout(self.rate, broadcast_dims=(0,), deterministic=not train)(hidden)
        bias = nn.initializers.constant(self.first_bias)
        return nn.Dense(self.horizon, bias_init=bias)(hidden * self.decay + self.first_bias)[..., None]


class Dropping(Model):
    dropout: float = 0.0

    @nn.compact
    def network(self, x, *, train, **covariates):
        attention = nn.MultiHeadDotProductAttention(1, dropout_rate=self.dropout, deterministic=not train)
        return attention(x)[:, -self.horizon :]


@pytest.mark.slow_after(5)
@pytest.mark.parametrize(
    ("cls", "name", "programs"),
    [
        *((Floats, name, 1) for name in ("rate", "first_bias", "decay")),
        *((Floats, name, 2) for name in ("compared", "typed", "widened")),
        (Normed, "rate", 1),
        (Dropping, "dropout", 2),
    ],
)
def test_a_float_costs_a_program_only_if_it_cannot_be_traced(cls, name, programs):
    assert len(made.plan((cls,), **{name: (0.25, 0.5)}).buckets) == programs


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cls", "axes"),
    [
        (Floats, {"rate": (0.0, 0.4), "first_bias": (0.0, 1.0), "decay": (1.0, 0.5)}),
        pytest.param(Normed, {"rate": (0.0, 0.4)}, marks=pytest.mark.slow),
    ],
)
def test_a_lane_with_traced_floats_equals_the_lane_alone(tmp_path, cls, axes):
    shared = made.train(tmp_path / "shared", (cls,), how=SIDE_BY_SIDE, **axes)
    assert shared.results["val_loss"].nunique() == len(shared.results)
    alone = made.train(tmp_path / "alone", (cls,), **{name: values[1] for name, values in axes.items()})
    (row,) = alone.results.itertuples()
    np.testing.assert_allclose(curve_of(shared, row), curve_of(alone, row), rtol=1e-4)


@pytest.mark.parametrize("anchor", ["standard", "season4"])
@pytest.mark.parametrize("name", ["philnet", "seq2seq_lstm"])
def test_a_loss_function_sees_the_truth_itself_in_a_model_with_its_own_objective(name, anchor):
    model = jaxcast.models.create(name, horizon=4, units=2, layers=2, anchor=anchor)
    x = jnp.full((2, 8, 1), 5.0)
    shapes = jax.eval_shape(model.init, hash_key(0), x)
    variables = jax.tree.map(lambda shape: np.zeros(shape.shape, shape.dtype), shapes)

    @jax.jit
    def ratio(y):
        def loss(function):
            return model.apply(variables, x, y, loss=function, method="loss")

        return loss(lambda forecast, truth: truth) / loss(lambda forecast, truth: jnp.ones_like(truth))

    assert ratio(jnp.full((2, 4, 1), 7.0)) == pytest.approx(7, rel=1e-3)


def test_a_loss_function_never_sees_a_missing_value_and_must_not_take_the_mean():
    truth = jnp.array([[[2.0], [0.0]]])
    target = Target(truth, (truth > 0).astype(float), jnp.ones((1, 1, 1)), lambda f, y: jnp.abs(f - y) / y)
    loss, gradient = jax.value_and_grad(target.error)(jnp.full((1, 2, 1), 3.0))
    assert loss == 0.5 and gradient.ravel().tolist() == [0.5, 0]
    with pytest.raises(InputError, match="take no mean"):
        target.replace(loss=lambda f, y: jnp.abs(f - y).mean()).error(truth)
