import subprocess
import sys
from pathlib import Path

import chex
import jax
import numpy as np
import pytest

from jaxcast import ops
from jaxcast.ops.platform import is_plain, target_platform, tuned_for
from tests.ops.transforms import FUNCTIONS, draw


@pytest.mark.slow_after(1)
@pytest.mark.parametrize(
    "name",
    [n if n in ("pair", "lstm", "attention") else pytest.param(n, marks=pytest.mark.slow) for n in FUNCTIONS],
)
def test_forward_and_reverse_mode_agree_with_each_other_and_with_the_plain_form(name):
    function, tangents = FUNCTIONS[name], draw(1)

    @jax.jit
    def both(*primals):
        y, back = jax.vjp(function, *primals)
        with ops.plain_forms():
            plain = jax.jvp(function, primals, tangents)
        return back(y), jax.jvp(function, primals, tangents), plain

    with jax.enable_x64():
        gradients, (y, tangent), plain = jax.device_get(both(*draw()))
    np.testing.assert_allclose((y, tangent), plain, atol=1e-12)
    np.testing.assert_allclose(sum(map(np.vdot, gradients, tangents)), np.vdot(y, tangent), rtol=1e-6)


def test_a_jitted_function_is_traced_once_for_each_form():
    @jax.jit
    @chex.assert_max_traces(n=3)
    def form():
        return is_plain() + 2 * (target_platform() == "gpu")

    for _ in range(2):
        assert form() == 0
        with ops.plain_forms():
            assert form() == 1
        with tuned_for("gpu"):
            assert form() == 2


@pytest.mark.slow
def test_a_sharded_batch_gives_the_same_values_and_gradients():
    command = [sys.executable, "-m", "tests.ops.transforms"]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
