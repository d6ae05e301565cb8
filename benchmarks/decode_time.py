"""Time a Transformer's forecast with its key/value cache, and with the decoder run anew at each step.

Both are one compiled program that encodes the window and projects its keys once. Compiled shapes are fixed,
so the uncached decoder runs in stages of growing length: it works on little more than the steps so far.

    python -m benchmarks.decode_time
"""

import argparse
import functools
import itertools
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.harness import timing
from jaxcast.models.transformer import Decoder, Transformer
from jaxcast.ops.hashing import hash_key

TARGET = 10  # the project aims for the cache to be this many times as fast, at the default horizon
DEFAULTS = {
    "horizon": 336,
    "window": 96,
    "channels": 7,
    "batch": 2,
    "units": 64,
    "layers": 2,
    "heads": 8,
    "stages": 8,
    "repeats": 5,
}
# How far the two forecasts may differ. An accelerator multiplies with fewer digits.
_CPU_TOLERANCE = 1e-3
_ACCELERATOR_TOLERANCE = 1e-1


def decode_anew(model: Transformer, x: jax.Array, stages: int) -> jax.Array:
    """The model's forecast, without a cache."""
    decoder, memories = model._encode(x, train=False)

    def advance(decoder: Decoder, values: jax.Array, step: jax.Array) -> tuple[jax.Array, None]:
        decoded = decoder(values[:, :-1], memories, train=False)
        return values.at[:, step + 1].set(decoded[:, step]), None

    scan = nn.scan(advance, variable_broadcast="params", split_rngs={"params": False})
    # This is a set, since some borders coincide where there are more stages than steps.
    borders = {model.horizon * stage // stages for stage in range(stages + 1)}
    values = jnp.zeros_like(x[:, :1])  # the decoder's first input
    for first, end in itertools.pairwise(sorted(borders)):
        values = jnp.pad(values, ((0, 0), (0, end - first), (0, 0)))  # room for this stage's steps
        values, _ = scan(decoder, values, jnp.arange(first, end))
    return values[:, 1:]


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Compile both ways, check that they agree, then time them in turns."""
    model = Transformer(horizon=args.horizon, units=args.units, layers=args.layers, heads=args.heads)
    windows = np.random.default_rng(0).normal(size=(args.batch, args.window, args.channels))
    x = jnp.asarray(windows, jnp.float32)
    variables = jax.jit(model.init)(hash_key(0), x)
    ways: dict[str, Callable[..., Any]] = {
        "cached": model.apply,
        "anew": functools.partial(model.apply, stages=args.stages, method=decode_anew),
    }

    programs = {}
    compile_seconds = {}
    for name, way in ways.items():
        start = time.perf_counter()
        programs[name] = jax.jit(way).lower(variables, x).compile()
        compile_seconds[name] = time.perf_counter() - start

    cached = np.asarray(programs["cached"](variables, x))
    anew = np.asarray(programs["anew"](variables, x))
    tolerance = _ACCELERATOR_TOLERANCE
    if jax.default_backend() == "cpu":
        tolerance = _CPU_TOLERANCE
    np.testing.assert_allclose(cached, anew, atol=tolerance)

    times: dict[str, list[float]] = {name: [] for name in ways}
    for _ in range(args.repeats):
        for name, program in programs.items():
            start = time.perf_counter()
            program(variables, x).block_until_ready()
            times[name].append(1e3 * (time.perf_counter() - start))

    spreads = {name: timing.spread(samples) for name, samples in times.items()}
    return {
        "machine": {**timing.machine(), "device": jax.devices()[0].device_kind},
        "settings": {name: getattr(args, name) for name in DEFAULTS},
        "forecast_ms": spreads,
        "compile_seconds": compile_seconds,
        "speedup": spreads["anew"]["median"] / spreads["cached"]["median"],
        "target": TARGET,
        "largest_difference": float(np.abs(cached - anew).max()),
    }


def show(result: dict[str, Any]) -> None:
    """Print the result as a table."""
    print(timing.listed(result["settings"]))
    rows = []
    for name, spread in result["forecast_ms"].items():
        rows.append([name, timing.with_spread(spread), f"{result['compile_seconds'][name]:.1f}"])
    timing.print_table("Transformer forecast", ("decoding", "ms, median (range)", "compile s"), rows)
    print(f"Cached is {result['speedup']:.1f} times as fast; the target at horizon 336 is {TARGET}.")
    print(f"The forecasts differ by at most {result['largest_difference']:.1e}.")


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in DEFAULTS.items():
        parser.add_argument(f"--{name}", type=timing.count, default=default, help=f"default {default}")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
