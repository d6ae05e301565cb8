from functools import partial
from types import SimpleNamespace

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxcast.ops import tensor_cores
from jaxcast.ops.conv_pair import conv_pair, tiled_pair
from jaxcast.ops.convolution import moving_average
from jaxcast.ops.platform import tuned_for
from jaxcast.ops.tile_choice import choose_tiling
from jaxcast.ops.tiles import Banded, ToomCook


def by_lax(x, first, second):
    def causal(x, kernel, bias):
        x = jnp.pad(x, ((0, 0), (len(kernel) - 1, 0), (0, 0)), mode="edge")
        y = jax.lax.conv_general_dilated(x, kernel, (1,), "VALID", dimension_numbers=("CWN", "WIO", "CWN"))
        return y + bias[:, None, None]

    return causal(jax.nn.leaky_relu(causal(x, *first)), *second)


def draw(taps, channels, units, time, batch, dtype):
    rng = np.random.default_rng(time)
    shapes = [(channels, time, batch)] * 2 + [
        (taps, channels, units),
        units,
        (taps, units, channels),
        channels,
    ]
    x, cotangent, *weights = (rng.normal(size=shape).astype(dtype) for shape in shapes)
    return cotangent, x, tuple(weights[:2]), tuple(weights[2:])


def pulled(function, cotangent, *arguments):
    y, back = jax.vjp(function, *arguments)
    return y, back(cotangent)


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    ("tiling", "time"),
    [
        (Banded(1, 3), 4),
        (Banded(4, 3), 7),
        (Banded(2, 6), 3),
        (Banded(3, 1), 1),
        (ToomCook(6, 7), 13),
        (ToomCook(8, 4), 5),
    ],
    ids=str,
)
def test_values_and_gradients_equal_those_of_lax(tiling, time):
    with jax.enable_x64():
        both = jax.jit(lambda *a: (pulled(partial(tiled_pair, tiling), *a), pulled(by_lax, *a)))
        chex.assert_trees_all_close(*both(*draw(tiling.taps, 2, 3, time, 2, np.float64)), atol=1e-10)


def test_the_longest_toom_cook_tiles_keep_five_digits_in_float32():
    arguments = draw(7, 8, 16, 24, 4, np.float32)[1:]
    ours, theirs = jax.jit(lambda *a: (tiled_pair(ToomCook(6, 7), *a), by_lax(*a)))(*arguments)
    assert np.std(np.subtract(ours, theirs)) < 1e-5 * np.std(np.asarray(theirs))


def chosen(platform, lanes, taps, channels, units, time):
    with tuned_for(platform, lanes):
        return choose_tiling(np.zeros((channels, time, 32), np.float32), np.zeros((taps, channels, units)))


def test_bands_are_for_gpus_that_memory_holds_back():
    assert type(chosen("gpu", 48, 7, 16, 64, 120)) is Banded
    assert chosen("gpu", 1, 7, 16, 64, 120) is chosen("tpu", 48, 7, 16, 64, 120) is None
    with jax.default_matmul_precision("highest"):
        assert chosen("gpu", 48, 7, 16, 64, 120) is None


@pytest.mark.parametrize(
    ("capability", "dtype", "banded"),
    [
        ("7.5", jnp.float32, False),  # a T4
        ("7.5", jnp.bfloat16, False),
        ("7.5", jnp.float16, True),
        ("6.0", jnp.float16, False),  # a P100
        ("8.0", jnp.float32, True),  # an A100
        ("10.0", jnp.float32, True),  # a B200, which as text would sort before the others
        ("gfx942", jnp.float32, True),  # one of AMD's
    ],
)
def test_bands_need_tensor_cores_for_their_dtype(monkeypatch, capability, dtype, banded):
    device = SimpleNamespace(compute_capability=capability)
    monkeypatch.setattr("jaxcast.ops.tensor_cores.default_device", lambda: device)
    with tuned_for("gpu", 96):
        tiling = choose_tiling(np.zeros((16, 120, 32), dtype), np.zeros((7, 16, 64)))
    assert (tiling is not None) == banded


@pytest.mark.parametrize(("capability", "split"), [("8.0", 6), ("9.0", 6), ("8.6", 0), ("7.5", 0), ("", 0)])
def test_the_highest_precision_is_split_in_bfloat16_only_where_that_is_faster(capability, split):
    arguments = draw(7, 16, 64, 120, 32, np.float32)
    with tuned_for("gpu", 48), tensor_cores.assuming(capability), jax.default_matmul_precision("highest"):
        traced = jax.jit(lambda *a: pulled(conv_pair, *a)).trace(*arguments)
        text = traced.lower(lowering_platforms=("cuda",)).as_text()
    matmuls = [line for line in text.splitlines() if "dot_general" in line]
    assert len(matmuls) == 6
    assert sum("num_primitive_operations = 6" in line for line in matmuls) == split
    assert sum("HIGHEST, HIGHEST" in line for line in matmuls) == 6 - split


def test_toom_cook_is_for_large_shapes_on_a_cpu_in_float32_or_better():
    assert chosen("cpu", 1, 7, 16, 64, 120) == ToomCook(6, 7)
    assert chosen("cpu", 1, 3, 8, 8, 24) == Banded(1, 3)
    assert chosen("cpu", 1, 25, 16, 64, 120) == Banded(1, 25)
    with tuned_for("cpu"):
        assert choose_tiling(np.zeros((16, 120, 32), jnp.bfloat16), np.zeros((7, 16, 64))) == Banded(1, 7)


def test_an_export_may_leave_the_batch_open():
    _, x, *layers = draw(3, 2, 3, 5, 4, np.float32)
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("2, 5, batch"), np.float32)
    exported = jax.export.export(jax.jit(lambda x: conv_pair(moving_average(x, 2), *layers)))(shape)
    expected = jax.jit(lambda x: by_lax(moving_average(x, 2), *layers))(x)
    np.testing.assert_allclose(exported.call(x), expected, atol=1e-5)
