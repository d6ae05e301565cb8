"""The device report's check of results fails when a GPU's form or a padded lane is made wrong.

The CPU follows an H100's plan here. The reference is computed once, before anything is made wrong.
"""

import functools
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from benchmarks.device_parts import check, errors
from jaxcast.layers import recurrent
from jaxcast.ops import conv_pair, convolution, unrolled
from jaxcast.ops.tiles import Banded
from jaxcast.training.program import Program
from jaxcast.training.state import Layout

LAYOUT = Layout({"params": {"bias": np.zeros(2), "kernel": np.zeros(100)}})
GRADIENTS = np.tile(np.concatenate([np.full(2, 0.01), np.ones(100)]), (8, 1))


def test_a_small_variable_is_not_lost_beside_a_large_one():
    found = GRADIENTS.copy()
    found[:, :2] *= 1.5
    assert errors.of_gradients(found, GRADIENTS, LAYOUT) == pytest.approx(0.5)


def test_a_fault_in_one_batch_counts_only_as_the_worst_batch():
    found = GRADIENTS.copy()
    found[3] *= 2
    assert errors.of_gradients(found, GRADIENTS, LAYOUT) == 0
    assert errors.of_worst_batch(found, GRADIENTS) == pytest.approx(1)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_value_that_is_not_finite_fails(value):
    found = GRADIENTS.copy()
    found[5, 7] = value
    row = errors.verdict("gradient", "float32", [0.0, errors.of_worst_batch(found, GRADIENTS)], limit=1.0)
    assert not row["passed"]
    assert row["error"] is None


@functools.cache
def reference_of(model):
    with ThreadPoolExecutor() as threads:
        return check.Reference(check.padded_program(model, "cpu").bucket, threads)


@pytest.fixture
def make_wrong(monkeypatch):
    """Replace a function of a model's check by one that is given the right function first."""

    def replace(model, owner, name, wrong):
        reference_of(model)
        right = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *arguments: wrong(right, *arguments))
        jax.clear_caches()  # which hold traces of the right function

    yield replace
    jax.clear_caches()


def failures(model, program):
    """The quantities that fail in the check of "train" or "judge"."""
    padded = check.padded_program(model, "cpu")
    with ThreadPoolExecutor() as threads:
        compiled = check.compiling(threads, getattr(check.trace(padded), program)).result()
    if program == "judge":
        rows = check.check_forecasts(padded, compiled, reference_of(model))
    else:
        rows = check.check_training(padded, compiled, reference_of(model), "float32")
    return {row["quantity"] for row in rows if not row["passed"]}


@pytest.mark.slow
class TestSrcnet:
    def test_a_wrong_gradient_of_the_banded_form(self, make_wrong):
        def slightly_larger(right, tiling, matrices):
            assert tiling.steps > 1
            return 1.001 * right(tiling, matrices)

        make_wrong("srcnet", Banded, "to_kernel", slightly_larger)
        assert failures("srcnet", "train") == {"gradient"}

    def test_six_products_that_are_only_as_exact_as_tf32(self, make_wrong):
        def rounded(right, matrices, operand):
            if jax.config.values["jax_default_matmul_precision"] == "BF16_BF16_F32_X6":
                operand = jax.lax.reduce_precision(operand, exponent_bits=8, mantissa_bits=10)
            return right(matrices, operand)

        make_wrong("srcnet", conv_pair, "transposed_times", rounded)
        assert failures("srcnet", "judge") == {"forecast"}

    def test_a_bias_that_the_banded_form_leaves_out(self, make_wrong):
        def without_bias(right, tiling, x, first, second):
            return right(tiling, x, (first[0], jnp.zeros_like(first[1])), second)

        make_wrong("srcnet", conv_pair, "tiled_pair", without_bias)
        assert failures("srcnet", "judge") == {"forecast"}

    def test_a_padded_lane_that_smooths_as_widely_as_the_largest(self, make_wrong):
        make_wrong("srcnet", convolution, "own", lambda right, size: int(size))
        assert failures("srcnet", "judge") == {"forecast"}

    def test_padding_that_would_be_trained(self, make_wrong):
        def owning_all(right, program, lane):
            numbers = right(program, lane)
            return numbers._replace(owned=np.ones_like(numbers.owned))

        make_wrong("srcnet", Program, "numbers", owning_all)
        assert failures("srcnet", "train") == {"gradient of the padding"}


@pytest.mark.slow
class TestGru:
    def test_it_passes_as_it_would_be_called_on_a_gpu(self, monkeypatch):
        monkeypatch.setattr(check, "require_platform", lambda platform: None)
        reference = reference_of("gru")
        monkeypatch.setattr(check, "Reference", lambda bucket, threads: reference)
        rows = check.check("gru", "gpu")
        gradients = [row["arithmetic"] for row in rows if row["quantity"] == "gradient"]
        assert gradients == ["float32", "TF32"]
        assert all(row["passed"] for row in rows)

    def test_a_wrong_gradient_of_the_unrolled_loop(self, make_wrong):
        def larger_for_the_bias(right, *arguments):
            weights, *others = right(*arguments)
            return weights._replace(bias=1.001 * weights.bias), *others

        make_wrong("gru", unrolled, "_backward", larger_for_the_bias)
        assert failures("gru", "train") == {"gradient"}

    def test_a_padded_lane_that_runs_a_layer_which_it_lacks(self, make_wrong):
        make_wrong("gru", recurrent, "within", lambda right, index, count, inside, outside: inside)
        assert failures("gru", "judge") == {"forecast"}


@pytest.mark.slow
@pytest.mark.parametrize("model", list(check.CASES))
def test_no_product_is_left_in_tf32_where_float32_is_expected(model):
    """A CPU multiplies in float32 whatever it is asked for, so only the lowered program can show this."""
    padded = check.padded_program(model, "gpu")
    with jax.default_matmul_precision("highest"):
        train = check.trace(padded).train
    for traced in (train, check.trace(padded).judge):
        lines = traced.lower(lowering_platforms=("cuda",)).as_text().splitlines()
        products = [line for line in lines if "stablehlo.dot_general" in line]
        six = [line for line in products if "num_primitive_operations = 6" in line]
        highest = [line for line in products if "precision = [HIGHEST, HIGHEST]" in line]
        assert products
        assert {*six, *highest} == set(products)
        assert bool(six) == (model == "srcnet")
