"""Time `jaxcast.ops.CausalConv` beside `flax.linen.Conv`, with the same weights on (batch, time, channels).

Both pad with zeros, and are checked to agree. The gradient is of the weights and the input; "lanes" is that
gradient for four sets of weights under `vmap`.

    python -m benchmarks.conv_time
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import timing
from jaxcast.ops import CausalConv


class ConvShape(NamedTuple):
    """The sizes of a convolution and of its input."""

    steps: int
    inputs: int
    outputs: int
    taps: int
    dilation: int


SHAPES = {
    "small": ConvShape(steps=24, inputs=8, outputs=8, taps=3, dilation=1),
    "widening": ConvShape(steps=96, inputs=8, outputs=32, taps=5, dilation=1),
    "narrowing": ConvShape(steps=120, inputs=64, outputs=16, taps=7, dilation=1),
    "dilated": ConvShape(steps=336, inputs=32, outputs=32, taps=3, dilation=8),
}
# How far the two may differ, as a share of the largest value. An accelerator multiplies with fewer digits.
_CPU_TOLERANCE = 1e-4
_ACCELERATOR_TOLERANCE = 3e-2


def passes(layer: nn.Module) -> dict[str, Callable[..., Any]]:
    """The layer's passes, as jitted functions of (variables, x)."""
    apply: Callable[..., Any] = layer.apply

    def loss(variables: Any, x: jax.Array) -> jax.Array:
        return jnp.square(apply(variables, x)).mean()

    gradient = jax.grad(loss, argnums=(0, 1))

    def four_lanes(array: jax.Array) -> jax.Array:
        return jnp.stack([array, -array, array / 2, 2 * array])

    def lanes(variables: Any, x: jax.Array) -> Any:
        stacked_variables = jax.tree.map(four_lanes, variables)
        return jax.vmap(gradient)(stacked_variables, four_lanes(x))

    return {"forward": jax.jit(apply), "gradient": jax.jit(gradient), "lanes": jax.jit(lanes)}


def milliseconds(function: Callable[..., Any], arguments: tuple[Any, ...], calls: int) -> float:
    """The mean time of a call."""
    started = time.perf_counter()
    for _ in range(calls):
        jax.block_until_ready(function(*arguments))
    return 1e3 * (time.perf_counter() - started) / calls


def _check_agreement(ours: Any, theirs: Any) -> None:
    """Raise unless two results have the same arrays, to rounding."""
    tolerance = _ACCELERATOR_TOLERANCE
    if jax.default_backend() == "cpu":
        tolerance = _CPU_TOLERANCE
    for found, expected in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(found, expected, atol=tolerance * np.abs(expected).max())


def _measure_shape(name: str, args: argparse.Namespace) -> list[dict[str, Any]]:
    """For each pass, check that the two agree, and then time them in turns."""
    shape = SHAPES[name]
    our_layer = CausalConv(shape.outputs, shape.taps, shape.dilation, "zeros")
    flax_layer = nn.Conv(shape.outputs, shape.taps, padding="CAUSAL", kernel_dilation=shape.dilation)
    values = np.random.default_rng(0).standard_normal((args.batch, shape.steps, shape.inputs), np.float32)
    x = jax.device_put(values)
    variables = jax.jit(flax_layer.init)(jax.random.key(0), x)

    flax_passes = passes(flax_layer)
    rows = []
    for kind, ours in passes(our_layer).items():
        theirs = flax_passes[kind]
        _check_agreement(ours(variables, x), theirs(variables, x))  # which compiles both
        our_times = []
        flax_times = []
        for _ in range(args.repeats):
            our_times.append(milliseconds(ours, (variables, x), args.calls))
            flax_times.append(milliseconds(theirs, (variables, x), args.calls))
        ours_ms = timing.spread(our_times)
        flax_ms = timing.spread(flax_times)
        speedup = flax_ms["median"] / ours_ms["median"]
        rows.append({"shape": name, "pass": kind, "ms": ours_ms, "flax_ms": flax_ms, "speedup": speedup})
    return rows


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Time each shape."""
    rows = []
    for name in args.shapes:
        rows += _measure_shape(name, args)
    machine = {**timing.machine(), "device": jax.devices()[0].device_kind}
    return {"machine": machine, "batch": args.batch, "rows": rows}


def show(result: dict[str, Any]) -> None:
    """Print the result as a table."""
    columns = ("shape", "time, in, out, taps, dilation", "pass", "CausalConv", "nn.Conv", "times as fast")
    rows = []
    for row in result["rows"]:
        sizes = ", ".join(str(size) for size in SHAPES[row["shape"]])
        times = [timing.with_spread(row["ms"]), timing.with_spread(row["flax_ms"])]
        rows.append([row["shape"], sizes, row["pass"], *times, f"{row['speedup']:.1f}"])
    timing.print_table(f"A causal convolution of {result['batch']} series: ms, median (range)", columns, rows)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shapes", nargs="+", choices=SHAPES, default=list(SHAPES), help="default all")
    for name, default in {"batch": 32, "calls": 10, "repeats": 5}.items():
        parser.add_argument(f"--{name}", type=timing.count, default=default, help=f"default {default}")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
