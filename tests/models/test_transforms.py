"""Every model under JAX's transformations. The quick tests only trace."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AbstractMesh, AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

from jaxcast.ops.hashing import hash_key
from tests.models.plain import random_variables
from tests.models.test_contract import compiled, every_model
from tests.models.transforms import GIVEN, X, Y, full, gradient, outputs

MESH = AbstractMesh((2,), ("batch",), (AxisType.Explicit,))


def shaped(tree, dtype=jnp.float32, sharding=None):
    return jax.tree.map(lambda a: jax.ShapeDtypeStruct(a.shape, dtype, sharding=sharding), tree)


def on_mesh(function, model, *batch):
    variables = shaped(random_variables(model, X, **GIVEN))
    with jax.sharding.use_abstract_mesh(MESH):
        batch = shaped(batch, sharding=NamedSharding(MESH, P("batch")))
        return jax.eval_shape(partial(function, model), variables, *batch)


def dtypes(tree):
    return {leaf.dtype.name for leaf in jax.tree.leaves(tree)}


@pytest.mark.slow_after(5)
@every_model
def test_under_x64_variables_are_float32_and_forward_mode_keeps_float64(name):
    model = full(name)
    with jax.enable_x64():
        x = shaped(X, jnp.float64)
        variables = jax.eval_shape(model.init, hash_key(0), x, **GIVEN)
        slopes = jax.eval_shape(jax.jacfwd(partial(model.apply, **GIVEN), argnums=1), variables, x)
    assert dtypes(variables) == {"float32"}
    assert (slopes.shape, slopes.dtype) == (Y.shape + X.shape, jnp.float64)


@pytest.mark.slow_after(5)
@every_model
def test_every_method_keeps_a_batch_sharded_over_explicit_axes(name):
    results = jax.tree.leaves(on_mesh(outputs, full(name), X, GIVEN))
    assert {result.sharding.spec[0] for result in results} == {"batch"}


@pytest.mark.slow
@every_model
@pytest.mark.parametrize("mapped", [False, True])
def test_trains_on_a_sharded_batch(name, mapped):
    slopes, forecast = on_mesh(partial(gradient, mapped=mapped), full(name), X, Y, GIVEN)
    chex.assert_trees_all_equal_shapes(slopes, random_variables(full(name), X, **GIVEN))
    assert forecast.sharding.spec[0] == "batch"


@pytest.mark.slow
@every_model
def test_results_have_the_dtype_that_the_window_and_the_variables_promote_to(name):
    model = full(name)
    variables = random_variables(model, X, **GIVEN)
    cases = [("bfloat16", "float32", "float32"), ("bfloat16",) * 3, ("float32", "float64", "float64")]
    with jax.enable_x64():
        for x, weights, expected in [*cases, ("float32",) * 3]:
            arguments = shaped(variables, weights), shaped(X, x), shaped(GIVEN, "float64")
            assert dtypes(jax.eval_shape(partial(outputs, model), *arguments)) == {expected}, (x, weights)


@pytest.mark.slow
@every_model
def test_forward_mode_agrees_with_finite_differences_in_float64(name):
    model = full(name)
    variables, x = random_variables(model, X, **GIVEN), X.astype(float)

    def loss(step):
        moved, rngs = x + step * x[::-1], {"dropout": hash_key(0)}
        return model.apply(variables, moved, Y, method="loss", train=True, rngs=rngs, **GIVEN)

    with jax.enable_x64():
        function = compiled(jax.jacfwd(lambda step: (loss(step),) * 2, has_aux=True), 0.0)
        (slope, _), (_, above), (_, below) = jax.device_get([function(step) for step in (0.0, 1e-6, -1e-6)])
    # HLNet stops a gradient, so its slope is by design not that of its loss.
    assert np.isclose(slope, (above - below) / 2e-6, rtol=1e-5) != (name == "hlnet")


@pytest.mark.slow
def test_two_devices_give_the_numbers_of_one():
    """For the models with the most plain forms. The script takes the name of any."""
    command = [sys.executable, "-m", "tests.models.transforms", "srcnet", "scinet", "tft", "patchtst"]
    assert subprocess.run(command, cwd=Path(__file__).parents[2]).returncode == 0


@pytest.mark.parametrize("name", ["dlinear", pytest.param("gru", marks=pytest.mark.slow)])
def test_jit_changes_no_value_and_traces_once(name):
    model = full(name)
    variables = random_variables(model, X, **GIVEN)
    chex.clear_trace_counter()
    jitted = jax.jit(chex.assert_max_traces(lambda variables, x: model.apply(variables, x, **GIVEN), n=1))
    for x in (X, X + 1):
        chex.assert_trees_all_close(jitted(variables, x), model.apply(variables, x, **GIVEN), atol=1e-4)
