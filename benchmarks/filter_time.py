"""Time the adaptive filters against padasip and NumPy, and check how much memory they need.

Each side starts from NumPy arrays and ends with them. Both run on the CPU, even beside an accelerator.
The peers work in float64, and jaxcast in float32. The sweep is set against the NumPy loop run for each step
size (timed once, times their number), and against a NumPy loop that also shares its kernel rows among them.

    python -m benchmarks.filter_time
    taskset -c 0 python -m benchmarks.filter_time --cpu-time   # on a busy machine
"""

import argparse
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from benchmarks.harness import timing
from jaxcast import devices, filters
from jaxcast.errors import InputError, require

ORDER, WIDTH, CAPACITY = 8, 0.9, 1000
DEFAULTS = {"samples": 10_000, "lanes": 64, "long": 1_000_000, "repeats": 5}
_TURN_SECONDS = 0.02


def made_series(count: int) -> np.ndarray:
    """Two cycles and noise, with a deviation near 1."""
    steps = np.arange(count)
    return np.sin(steps / 15) + np.sin(steps / 107) + 0.05 * np.random.default_rng(0).normal(size=count)


def numpy_klms(series: np.ndarray, step: Any) -> np.ndarray:
    """The errors for one step size or an array of them: a product and an exponential for each sample."""
    inputs = np.lib.stride_tricks.sliding_window_view(series[:-1], ORDER) / WIDTH
    norms, ones = np.square(inputs).sum(axis=1), np.ones(len(inputs))
    rows, centres = np.column_stack([2 * inputs, -norms, -ones]), np.vstack([inputs.T, ones, norms])
    errors = np.zeros((len(inputs), *np.shape(step)))
    for n, row in enumerate(rows):
        errors[n] = series[ORDER + n] - step * (np.exp(row @ centres[:, :n]) @ errors[:n])
    return errors.T


def _errors(filter: filters.Filter, series: jax.Array) -> jax.Array:
    return filters.run(filter, series)[1].error


def _sweep(steps: jax.Array, series: jax.Array) -> jax.Array:
    return jax.vmap(lambda step: _errors(filters.KLMS(ORDER, step, WIDTH, capacity=len(series)), series))(
        steps
    )


def _compile(
    function: Callable[..., Any], *arguments: Any
) -> tuple[Callable[[], np.ndarray], dict[str, Any]]:
    start = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    memory: Any = program.memory_analysis()
    facts = {"compile_seconds": time.perf_counter() - start, "working_bytes": memory.temp_size_in_bytes}
    return lambda: np.asarray(program(*arguments))[..., ORDER:], facts


def _milliseconds(action: Callable[[], Any], clock: Callable[[], float]) -> float:
    """A call too short for the clock is repeated."""
    start, calls = clock(), 0
    while not calls or clock() - start < _TURN_SECONDS:
        action()
        calls += 1
    return 1e3 * (clock() - start) / calls


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Compile, check that both sides agree, then time them in turns."""
    if min(args.samples, args.long) < 100:
        raise InputError("the series is too short to time. Give --samples and --long 100 or more.")
    devices.leave_accelerators_alone()  # the peers can use none
    padasip = require("padasip", "bench", "this benchmark").filters
    series, steps = made_series(args.samples), np.linspace(0.01, 1, args.lanes)
    inputs = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(series[:-1], ORDER))

    def peer(kind: type, mu: float) -> Callable[[], np.ndarray]:
        return lambda: kind(ORDER, mu=mu, w="zeros").run(series[ORDER:], inputs)[1]

    klms, sweep = filters.KLMS(ORDER, 0.1, WIDTH, capacity=args.samples), f"KLMS, {args.lanes} steps"
    cases: list[tuple[str, Any, Any, str, Callable[[], np.ndarray], int | None]] = [
        ("LMS", _errors, filters.LMS(ORDER, 0.01), "padasip", peer(padasip.FilterLMS, 0.01), 100),
        ("NLMS", _errors, filters.NLMS(ORDER, 0.1), "padasip", peer(padasip.FilterNLMS, 0.1), None),
        ("RLS", _errors, filters.RLS(ORDER, 0.999), "padasip", peer(padasip.FilterRLS, 0.999), None),
        ("KLMS", _errors, klms, "NumPy loop", lambda: numpy_klms(series, 0.1), 4),
        (sweep, _sweep, steps, "NumPy loop, shared rows", lambda: numpy_klms(series, steps), None),
    ]
    rows, actions = [], []
    for name, function, first, peer_name, theirs, target in cases:
        ours, facts = _compile(function, first, series.astype(np.float32))
        difference = float(np.abs(ours() - theirs()).max())
        if not difference < 1e-3:
            raise RuntimeError(f"{name} differs from {peer_name} by {difference}")
        rows.append({"case": name, "peer": peer_name, "target": target, "difference": difference, **facts})
        actions.append((ours, theirs))
    clock = time.process_time if args.cpu_time else time.perf_counter
    turns = np.array(
        [[[_milliseconds(side, clock) for side in pair] for pair in actions] for _ in range(args.repeats)]
    )
    rows.append(
        {**rows[-1], "peer": f"NumPy loop x {args.lanes}", "target": 50 if args.lanes == 64 else None}
    )
    pairs = [*turns.transpose(1, 2, 0), (turns[:, -1, 0], args.lanes * turns[:, -2, 1])]
    for row, (mine, other) in zip(rows, pairs, strict=True):
        times = {"ms": mine, "peer_ms": other, "speedup": other / mine}
        row.update({name: timing.spread(values.tolist()) for name, values in times.items()})
    settings = {name: getattr(args, name) for name in (*DEFAULTS, "cpu_time")}
    memory = _memory(args, rows[3]["working_bytes"], rows[4]["working_bytes"], clock)
    return {
        "machine": timing.machine("numpy", "padasip"),
        "settings": settings,
        "times": rows,
        "memory": memory,
    }


def _memory(args: argparse.Namespace, klms: int, sweep: int, clock: Callable[[], float]) -> dict[str, Any]:
    """Working memory is what the compiler sets aside besides the arguments and the results."""
    qklms, working = filters.QKLMS(ORDER, 0.1, WIDTH, capacity=CAPACITY), {}
    for count in (args.long // 10, args.long):
        run, facts = _compile(_errors, qklms, made_series(count).astype(np.float32))
        working[count] = facts["working_bytes"]
    matrix = 4 * args.samples**2
    return {
        "matrix_bytes": matrix,
        "klms_bytes": klms,
        "sweep_bytes": sweep,
        "no_matrix": max(klms, sweep) < matrix,
        "qklms_bytes": {str(count): size for count, size in working.items()},
        "qklms_constant": max(working.values()) <= 1.1 * min(working.values()),
        "qklms_seconds": _milliseconds(run, clock) / 1e3,
    }


def show(result: dict[str, Any]) -> None:
    """Print the times and the memory checks."""
    settings, memory = result["settings"], result["memory"]
    timing.print_table(
        f"{settings['samples']:,} samples; median (least to greatest) of {settings['repeats']} turns",
        [
            "case",
            "compile s",
            "CPU ms" if settings["cpu_time"] else "ms",
            "peer",
            "peer ms",
            "speed-up",
            "target",
        ],
        (
            [
                row["case"],
                f"{row['compile_seconds']:.2f}",
                timing.with_spread(row["ms"]),
                row["peer"],
                timing.with_spread(row["peer_ms"]),
                timing.with_spread(row["speedup"]),
                f"{row['target']}: {_verdict(row['speedup']['median'] >= row['target'])}"
                if row["target"]
                else "",
            ]
            for row in result["times"]
        ),
    )
    sizes = {"a samples x samples matrix": memory["matrix_bytes"], "KLMS": memory["klms_bytes"]}
    sizes["KLMS sweep"] = memory["sweep_bytes"]
    sizes |= {f"QKLMS, {int(count):,} samples": size for count, size in memory["qklms_bytes"].items()}
    timing.print_table(
        "Working memory", ["case", "MB"], ([name, f"{size / 1e6:.2f}"] for name, size in sizes.items())
    )
    print(f"No samples x samples matrix: {_verdict(memory['no_matrix'])}.")
    print(f"Constant memory for QKLMS: {_verdict(memory['qklms_constant'])}.")
    print(f"QKLMS with up to {CAPACITY:,} centres took {memory['qklms_seconds']:.2f} s on the longer series.")


def _verdict(met: bool) -> str:
    return "met" if met else "missed"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in DEFAULTS.items():
        parser.add_argument(f"--{name}", type=timing.count, default=default, help="default: %(default)s")
    parser.add_argument("--cpu-time", action="store_true", help="count CPU time, for a busy machine")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
