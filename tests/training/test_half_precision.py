"""Training in float16 and bfloat16: the loss scale, what stays in float32, and hard data."""

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest

import jaxcast
from jaxcast import models
from jaxcast.layers.basic import Dense
from jaxcast.search.compilers import Limits
from jaxcast.search.launch import Execution
from jaxcast.training import loss_scale
from jaxcast.training.counting import all_equations
from jaxcast.training.program import Program
from jaxcast.training.slots import Slots
from tests import made
from tests.models.test_contract import small
from tests.search.test_launch import EVERY_EPOCH, interrupt_after
from tests.training.own_modules import WHOLE_BATCH, Normed, curve_of, first_weights, windows

HALVES = ["float16", "bfloat16"]


class Gained(nn.Module):
    """A linear map whose gradient is `gain` times as large as it should be."""

    horizon: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, x):
        y = nn.Dense(self.horizon)(x[..., 0])[..., None].astype(jnp.float32)
        still = jax.lax.stop_gradient(y)
        return still + self.gain * (y - still)


def plain_loop(problem, module, epochs):
    """Adam on the whole batch with the usual dynamic loss scale: the weights, the scale and the skips."""
    params = first_weights(module, 0)
    optimizer = optax.adam(0.02)
    moments = optimizer.init(params)
    x, y = windows(problem, "train")

    @jax.jit
    def scaled_gradient(params, scale):
        def loss(params):
            half = jax.tree.map(lambda array: array.astype("float16"), params)
            return scale * jnp.square(module.apply({"params": half}, x.astype("float16")) - y).mean()

        return jax.grad(loss)(params)

    scale, skipped = 4096.0, 0
    for _ in range(epochs):
        gradient = scaled_gradient(params, scale)
        if all(np.isfinite(array).all() for array in jax.tree.leaves(gradient)):
            update, moments = optimizer.update(jax.tree.map(lambda g, s=scale: g / s, gradient), moments)
            params = optax.apply_updates(params, update)
        else:
            scale, skipped = scale / 2, skipped + 1
    return params, scale, skipped


@pytest.mark.slow
def test_each_lane_has_its_own_scale_and_skips_its_own_steps_as_a_plain_loop_does():
    settings = {**WHOLE_BATCH, "max_epochs": 20, "patience": 20, "precision": "float16", "gain": (1.0, 300.0)}
    (bucket,) = made.plan((Gained,), **settings).buckets
    program = Program(bucket)
    slots = Slots(program, 2)
    seats = slots.enter([(lane, program.start(lane), 0) for lane in bucket.lanes])
    for _ in range(10):
        slots.end(slots.begin())

    skips = []
    for seat in seats:
        state = slots.leave(seat)
        (problem,) = bucket.problems.values()
        params, scale, skipped = plain_loop(problem, Gained(4, seat.lane.config.settings["gain"]), 10)
        assert (loss_scale.scale_of(state.loss_exponent), state.skipped) == (scale, skipped)
        assert state.steps == 10 - skipped and state.weights.dtype == state.momentum.dtype == np.float32
        np.testing.assert_allclose(state.weights, program.shapes.layout.flatten(params), atol=2e-3)
        skips.append(skipped)
    assert skips[0] == 0 and 3 < skips[1] < 8


def test_the_scale_doubles_after_512_steps_and_only_a_gradient_lowers_it():
    def after(steps, exponent, *finite):
        step = lambda _, exponent: loss_scale.next_exponent(exponent, *finite)  # noqa: E731
        return loss_scale.scale_of(jax.lax.fori_loop(0, steps, step, jnp.float32(exponent)))

    assert [after(511, 12, True, True), after(512, 12, True, True)] == [4096, 8192]
    assert [after(1, 12.9, True, False), after(1, 12.9, False, False)] == [2048, 4096]
    assert [after(99, 12, True, False), after(9999, 12, True, True)] == [2**-12, 2**24]


@pytest.mark.slow_after(1)
@pytest.mark.parametrize("batch_size", [8, 261])
def test_a_lane_that_can_take_no_step_has_diverged(tmp_path, batch_size):
    run = made.train(tmp_path, (Gained,), precision="float16", gain=1e30, batch_size=batch_size, patience=2)
    assert run.results["status"].tolist() == ["diverged"]


@pytest.mark.slow
def test_a_resumed_run_equals_an_unbroken_one(tmp_path, monkeypatch):
    grid = {"precision": "float16", "gain": 300.0, "average": 0.5}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, 1)
        made.train(tmp_path / "broken", (Gained,), how=EVERY_EPOCH, **grid)
    made.assert_same(*(made.train(tmp_path / name, (Gained,), **grid) for name in ("broken", "whole")))


@pytest.mark.slow
@pytest.mark.parametrize(("precision", "lanes"), [("float16", 2), ("bfloat16", 1)])
def test_epochs_are_validated_in_half_and_the_results_are_from_float32(tmp_path, precision, lanes):
    how = Execution(workers=1, limits=Limits(lanes=lanes))
    run = made.train(tmp_path, (Gained,), seeds=lanes, how=how, precision=precision, anchor="last")
    for row in run.results.itertuples():
        module, variables = run.load("wave", row.config_id, row.seed, unwrap=True)

        def errors(part, dtype, module=module, variables=variables, row=row):
            x, y = windows(run.problem("wave", row.config_id), part)
            cast, inputs = jax.tree.map(lambda array: jnp.asarray(array, dtype), (variables, x - x[:, -1:]))
            return np.float64(module.apply(cast, inputs) + x[:, -1:] - y)

        assert row.val_loss == pytest.approx(np.square(errors("validation", "float32")).mean(), rel=2e-6)
        assert row.val_mae == pytest.approx(np.abs(errors("validation", "float32")).mean(), rel=2e-6)
        assert row.test_mae == pytest.approx(np.abs(errors("test", "float32")).mean(), rel=2e-6)
        between_epochs = curve_of(run, row)[:, 1].min()
        assert 1e-5 < abs(between_epochs / row.val_loss - 1) < 1e-2


@pytest.mark.parametrize(
    ("platform", "precision"), [("gpu", "float16"), ("tpu", "bfloat16"), ("cpu", "bfloat16")]
)
def test_half_is_the_precision_that_suits_the_plans_device(platform, precision):
    (asked,) = made.plan(platform=platform, precision="half").lanes
    (named,) = made.plan(platform=platform, precision=precision).lanes
    assert asked.config.stored["precision"] == precision and asked.id == named.id


def test_a_biass_gradient_is_summed_in_float32():
    x = jnp.ones((9000, 8), "bfloat16")
    variables = {"params": {"kernel": x[:8], "bias": x[0]}}
    gradient = jax.jit(jax.grad(lambda v, x: (Dense(8).apply(v, x) * x).astype("float32").sum()))(
        variables, x
    )
    assert float(gradient["params"]["bias"][0]) == pytest.approx(9000, rel=2**-8)


@pytest.mark.slow
@pytest.mark.parametrize("name", models.names())
def test_no_long_sum_of_a_network_is_in_half_precision(name):
    (bucket,) = made.plan((name,), platform="gpu", precision="float16", **small(name)).buckets
    trace = Program(bucket).trace_with_fields().jaxpr
    needed, _ = jax.interpreters.partial_eval.dce_jaxpr(trace, [True] * len(trace.outvars))
    sums = [each for each, _ in all_equations(needed, 1) if each.primitive.name == "reduce_sum"]
    in_half = [each for each in sums if each.outvars[0].aval.dtype == "float16"]
    # A sum over the horizon or over the heads is short. One over the batch of 32 is not.
    assert sums and not [
        each for each in in_half if each.invars[0].aval.size >= 32 * each.outvars[0].aval.size
    ]


def hard_data():
    """A wave near 1e9, with a spike of 1,000 deviations in its training rows and in its validation rows."""
    values = made.wave(2000)
    values[[700, 1550]] += 1000 * values.std()
    return made.dataset(1e9 + values)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*models.names(), Normed])
def test_every_network_trains_in_float16_near_1e9_and_past_spikes(tmp_path, name):
    sizes = {} if name is Normed else small(name)
    run = made.train(tmp_path, (name,), [hard_data()], precision="float16", loss="mae", **sizes)
    (row,) = run.results.itertuples()
    assert row.status == "max_epochs", row.message
    losses = curve_of(run, row)
    assert np.isfinite(losses).all() and losses[-1, 0] < losses[0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("precision", HALVES)
def test_srcnet_is_as_good_on_hard_data_as_in_float32(tmp_path, precision):
    settings = {"precision": ("float32", precision), "anchor": "last", "loss": "huber", "dropout": 0.0}
    results = made.train(tmp_path, ("srcnet",), [hard_data()], **settings).results
    assert set(results["status"]) == {"max_epochs"}
    assert results["test_mae"].max() < 1.2 * results["test_mae"].min()


@pytest.mark.slow
def test_a_squared_spike_does_not_make_srcnet_diverge(tmp_path):
    results = made.train(tmp_path, ("srcnet",), [hard_data()], precision=HALVES, loss="mse").results
    assert set(results["status"]) == {"max_epochs"} and results["test_mae"].lt(1).all()


class Squaring(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x):
        return nn.Dense(self.horizon)(jnp.sqrt(1 + jnp.square(x[..., 0])))[..., None]


def test_a_few_validation_windows_that_overflow_do_not_end_a_lane_but_most_do(tmp_path):
    spike, shift = made.wave(), made.wave()
    spike[335] += 1000 * spike.std()
    shift[285:] += 1000 * shift.std()
    datasets = [made.dataset(spike, "spike"), made.dataset(shift, "shift")]
    results = made.train(tmp_path, (Squaring,), datasets, precision="float16").results.set_index("dataset")
    assert results["status"].to_dict() == {"shift": "diverged", "spike": "max_epochs"}
    assert np.isfinite(results.loc["spike", "val_mae"])


@pytest.mark.slow
def test_a_forecaster_and_the_timer_take_half_precision(tmp_path):
    frame = pd.DataFrame({"y": made.wave()})
    settings = {"window": 16, "anchor": "none", "scaling": "zscore", "max_epochs": 30, "learning_rate": 0.02}
    fitted = jaxcast.Forecaster("dlinear", horizon=4, precision="half", **settings).fit(frame)
    fitted.save(tmp_path / "model")
    forecast = jaxcast.Forecaster.load(tmp_path / "model").predict()["forecast"]
    assert np.abs(forecast - (10 + 3 * np.sin(2 * np.pi * np.arange(400, 404) / 8))).max() < 1
    times = jaxcast.bench.step_time("dlinear", window=16, horizon=4, seconds=0.05, precision="float16")
    assert times["status"].tolist() == ["ok"]


@pytest.mark.slow
def test_a_dry_run_for_a_gpu_says_what_half_precision_would_save(tmp_path, capsys):
    def printed(**arguments):
        jaxcast.grid(
            tmp_path, datasets=["simulated"], models=["srcnet"], seeds=500, dry_run=True, **arguments
        )
        return capsys.readouterr().out

    in_half = printed(plan_for="gpu", settings={"precision": "half"})
    estimate = in_half.partition("estimate: ")[2].partition(" and ")[0]
    assert f"With --precision half, which is float16 here, it would be {estimate}," in printed(plan_for="gpu")
    assert "--precision" not in in_half + printed(plan_for="cpu")
