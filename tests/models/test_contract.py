"""What every registered model promises."""

import dataclasses
import doctest
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

from jaxcast import InputError, models
from jaxcast.ops.hashing import hash_key
from jaxcast.training.compilation import compile_traced
from tests import made

SMALL = {"embed": 8, "units": 8, "layers": 1, "heads": 2, "patch": 4, "stride": 4, "kernel": 3}
every_model = pytest.mark.parametrize("name", models.names())


def small(name):
    fields = {field.name for field in dataclasses.fields(models.REGISTRY[name])}
    return {field: value for field, value in SMALL.items() if field in fields}


def random_variables(model, x):
    rng = np.random.default_rng(0)
    shapes = jax.eval_shape(model.init, hash_key(0), x)
    return jax.tree.map(lambda leaf: rng.normal(0, 0.4, leaf.shape).astype(leaf.dtype), shapes)


def compiled(function, *arguments):
    return compile_traced(jax.jit(function).trace(*arguments), brief=True)


@pytest.mark.slow_after(5)
@every_model
def test_builds_from_the_horizon_alone_and_gives_its_shape(name):
    x = jax.ShapeDtypeStruct((5, 24, 3), jnp.float32)
    with jax.numpy_rank_promotion("raise"):
        for settings, targets in (({}, 3), ({"targets": 1, **small(name)}, 1)):
            y, _ = jax.eval_shape(models.create(name, horizon=6, **settings).init_with_output, hash_key(0), x)
            assert (y.shape, y.dtype) == ((5, 6, targets), jnp.float32)


@pytest.mark.slow_after(1)
@every_model
def test_under_jit_vmap_and_grad_a_forecast_depends_on_its_own_window_and_on_old_history(name):
    model = models.create(name, horizon=4, anchor="none", **small(name))
    x = np.random.default_rng(1).normal(size=(2, 3, 16, 2)).astype(np.float32)
    x[1, 0] = x[0, 0]  # the same window beside other neighbours
    variables = random_variables(model, x[0])

    def first_window(variables, x):
        y = model.apply(variables, x)
        return jnp.sin(y[0]).sum(), y

    function = jax.vmap(jax.grad(first_window, argnums=1, has_aux=True), (None, 0))
    gradient, y = map(np.asarray, compiled(function, variables, x)(variables, x))
    assert np.isfinite(gradient).all()
    np.testing.assert_allclose(y[0, 0], y[1, 0], rtol=1e-5, atol=1e-6)
    assert not gradient[:, 1:].any()
    assert np.abs(gradient[0, 0, :4]).max() > 1e-7


@pytest.mark.slow
@every_model
def test_learns_a_wave_and_loads_from_its_checkpoint(name, tmp_path):
    run = made.train(tmp_path, (name, "naive"), max_epochs=25, learning_rate=0.02, **small(name))
    row, naive = (run.results.set_index("model").loc[model] for model in (name, "naive"))
    assert row["status"] in ("converged", "max_epochs"), row["message"]
    assert row["test_mae"] < 0.5 * naive["test_mae"]

    model, variables = run.load("wave", row["config_id"])
    problem = run.problem("wave", row["config_id"])
    origins = problem.origins("test")
    x = problem.inputs(origins).astype(np.float32)
    errors = (
        compiled(model.apply, variables, x)(variables, x) - problem.scaled[origins[:, None] + np.arange(4)]
    )
    assert np.abs(errors).mean() == pytest.approx(row["test_mae"], rel=1e-4)


@pytest.mark.slow_after(9)
@every_model
def test_the_docstring_has_an_equation_a_paper_and_an_example_that_runs(name):
    cls, runner = models.REGISTRY[name], doctest.DocTestRunner(verbose=False)
    assert " = " in cls.__doc__.split(">>>")[0] and re.search(r"\b(19|20)\d\d\b|github", cls.__doc__)
    example = doctest.DocTestParser().get_doctest(cls.__doc__, {cls.__name__: cls}, name, None, None)
    jax.eval_shape(lambda: runner.run(example) and None)  # it prints only shapes, so nothing need be compiled
    assert (runner.failures, runner.tries) == (0, 6)


@pytest.mark.parametrize("anchor", ["last", "mean", "standard"])
def test_an_anchor_carries_the_level_and_the_partial_forecasts_sum(anchor):
    model = models.SRCNet(horizon=4, units=4, layers=1, anchor=anchor, linear=True)
    x = np.random.default_rng(2).normal(size=(3, 16, 2)).astype(np.float32)
    variables, scale = random_variables(model, x), 3.0 if anchor == "standard" else 1.0
    function = compiled(
        lambda x: (model.apply(variables, x), model.apply(variables, x, method="partials")), x
    )
    y, partials = map(np.asarray, function(x))
    assert partials.shape == (3, 3, 4, 2)
    np.testing.assert_allclose(partials.sum(axis=1), y, atol=1e-4)
    np.testing.assert_allclose(function(scale * x + 5)[0], scale * y + 5, rtol=1e-3, atol=1e-3)


def test_dropout_acts_only_in_training():
    model = models.CNN(horizon=4, units=4, layers=1)
    x = np.ones((1, 8, 1), np.float32)
    variables = random_variables(model, x)

    def both(seed):
        return [
            model.apply(variables, x, train=train, rngs={"dropout": hash_key(seed)})
            for train in (False, True)
        ]

    (plain, noisy), (same, other) = map(compiled(both, 0), (0, 1))
    np.testing.assert_array_equal(plain, same)
    assert not np.allclose(noisy, other)


@pytest.mark.slow
def test_use_from_nnx():
    model, x = models.DLinear(horizon=4), jnp.ones((2, 8, 1))
    bridged = nnx.bridge.ToNNX(model, rngs=nnx.Rngs(0)).lazy_init(x)
    variables = {"params": nnx.to_pure_dict(nnx.state(bridged, nnx.Param))}
    np.testing.assert_allclose(bridged(x), model.apply(variables, x), rtol=1e-6)
    assert all(leaf.any() for leaf in jax.tree.leaves(nnx.grad(lambda module: module(x).sum())(bridged))[:1])


@pytest.mark.parametrize(
    ("build", "shape", "message"),
    [
        (lambda: models.create("srcent", 4), (1, 8, 1), "Use one of srcnet"),
        (lambda: models.create("cnn", 4, smooth=2), (1, 8, 1), "no setting 'smooth'"),
        (lambda: models.SRCNet(4), (1, 8), r"x\[\.\.\., None\]"),
        (lambda: models.SRCNet(4, units=0), (1, 8, 1), "units is 0"),
        (lambda: models.SRCNet(4, anchor="first"), (1, 8, 1), "anchor 'first'"),
        (lambda: models.SRCNet(4, targets=2), (1, 8, 1), "1 channels"),
        (lambda: models.SCINet(4, layers=3), (1, 12, 1), "divide by 8"),
    ],
)
def test_mistakes_are_named(build, shape, message):
    with pytest.raises(InputError, match=message):
        build().init(jax.random.key(0), np.zeros(shape))


def test_a_truth_that_would_broadcast_is_refused():
    with pytest.raises(InputError, match=r"expected \(batch=4, horizon=4, targets=1\)"):
        models.DLinear(4).init(hash_key(0), np.ones((4, 8, 1)), np.ones((4, 4)), method="loss")


@pytest.mark.slow
def test_importing_models_is_light_and_changes_no_setting():
    program = (
        "import sys, jax, flax.linen; before = dict(jax.config.values); import jaxcast.models;"
        "assert all(jax.config.values[name] == value for name, value in before.items());"
        "assert not {'pandas', 'orbax'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.slow_after(10)
@every_model
def test_every_model_takes_a_seasonal_anchor(name):
    """A named network tries one by default, and its level has a step axis that the other anchors' lacks."""
    model = models.create(name, horizon=4, anchor="season6", **small(name))

    def forecast_and_loss(x, y):
        forecast, variables = model.init_with_output(jax.random.key(0), x)
        return forecast, model.apply(variables, x, y, method="loss")

    forecast, loss = jax.eval_shape(forecast_and_loss, np.zeros((3, 32, 2), "f"), np.zeros((3, 4, 2), "f"))
    assert forecast.shape == (3, 4, 2)
    assert loss.shape == ()
