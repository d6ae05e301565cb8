"""What can be proved of GPUs and TPUs without one: the programs lower for them, and stay on the device."""

import re

import flax.linen as nn
import jax
import pytest

from jaxcast import models
from jaxcast.training.program import Program
from tests import made

ON_THE_HOST = r"callback|stablehlo\.(?:send|recv|infeed|outfeed)"


def lowered(model, platforms=("cuda", "tpu"), **axes):
    """The text of the programs of an accelerator's bucket of two lanes. The last makes reported forecasts."""
    (bucket,) = made.plan((model,), seeds=2, platform="gpu", **axes).buckets
    program = Program(bucket)
    functions = list(program.trace(2))
    if program.validates_in_half:
        functions.append(program.trace_exact_judge(2))
    return [traced.lower(lowering_platforms=platforms).as_text() for traced in functions]


@pytest.mark.slow
@pytest.mark.parametrize("precision", ["float32", "bfloat16", "float16"])
@pytest.mark.parametrize("name", models.names())
def test_every_model_lowers_with_no_callback_and_no_float64(name, precision):
    settings = models.REGISTRY[name].__dataclass_fields__
    texts = lowered(name, precision=precision, **({"heads": 2} if "heads" in settings else {}))
    for text in texts:
        assert not re.findall(ON_THE_HOST, text) and not re.findall("[<x]f64>", text)
    for text in texts[:2]:
        multiplied_in = set(re.findall(r"dot_general.*x(\w?f\d+)>$", text, re.MULTILINE))
        assert multiplied_in == {{"float32": "f32", "bfloat16": "bf16", "float16": "f16"}[precision]}
    assert "f16>" not in texts[-1]


def loops(jaxpr):
    for equation in getattr(jaxpr, "jaxpr", jaxpr).eqns:
        yield equation.primitive.name
        for inner in jax.tree.leaves(equation.params):
            yield from loops(inner) if hasattr(inner, "eqns") else ()


@pytest.mark.parametrize("width", [1, 3])
def test_an_accelerators_loops_have_a_fixed_length(width):
    (bucket,) = made.plan(("lstm",), platform="gpu", train_fraction=(0.3, 1), units=(3, 4)).buckets
    found = {name for traced in Program(bucket).trace(width) for name in loops(traced.jaxpr)}
    assert "scan" in found and not {"while", "cond"} & found


@pytest.mark.slow
def test_a_gpu_launches_the_matmuls_of_srcnets_blocks_only_once():
    def matmuls(platform, layers):
        (bucket,) = made.plan(("srcnet",), platform=platform, layers=layers).buckets
        return list(loops(Program(bucket).trace(2).judge.jaxpr)).count("dot_general")

    assert matmuls("gpu", 3) == matmuls("gpu", 1) < matmuls("tpu", 1)


class Talkative(nn.Module):
    horizon: int

    @nn.compact
    def __call__(self, x):
        jax.debug.print("{}", x.sum())
        return nn.Dense(self.horizon)(x[..., 0])[..., None]


@pytest.mark.slow
def test_a_callback_would_be_noticed():
    # For the CPU, since JAX refuses to lower a callback for a device that is not there.
    assert re.findall(ON_THE_HOST, lowered(Talkative, ("cpu",))[0])
