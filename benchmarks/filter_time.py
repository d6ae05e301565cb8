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
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.harness import timing
from jaxcast import devices, filters
from jaxcast.errors import InputError, require

ORDER = 8  # the past values that each filter reads
WIDTH = 0.9  # of the Gaussian kernel
CAPACITY = 1000  # the most centres that QKLMS keeps
DEFAULTS = {"samples": 10_000, "lanes": 64, "long": 1_000_000, "repeats": 5}

# The settings that both sides get.
_LMS_STEP = 0.01
_STEP = 0.1  # of NLMS and of the kernel filters
_FORGETTING = 0.999  # of RLS
# The project aims to be this many times as fast as the peer. The sweep's aim is for its default lanes.
_LMS_TARGET = 100
_KLMS_TARGET = 4
_SWEEP_TARGET = 50

_LEAST_SAMPLES = 100
_TURN_SECONDS = 0.02  # a shorter call is repeated, since the clock would not time it well
_TOLERANCE = 1e-3  # between the two sides' errors, of which ours are in float32
_CONSTANT_WITHIN = 1.1  # memory counts as constant if ten times the samples take at most this many times it

Clock = Callable[[], float]
Errors = Callable[[], np.ndarray]  # it runs a filter, and gives its errors


class FilterCase(NamedTuple):
    """A filter of jaxcast and its peer."""

    name: str
    function: Callable[..., jax.Array]  # of `argument` and the series
    argument: Any  # a filter, or the sweep's step sizes
    peer_name: str
    peer: Errors
    target: int | None = None


def made_series(count: int) -> np.ndarray:
    """Make two cycles and noise, with a deviation near 1."""
    steps = np.arange(count)
    noise = np.random.default_rng(0).normal(size=count)
    return np.sin(steps / 15) + np.sin(steps / 107) + 0.05 * noise


def _windows(series: np.ndarray) -> np.ndarray:
    """A view of the values before each sample that has enough of them."""
    return np.lib.stride_tricks.sliding_window_view(series[:-1], ORDER)


def numpy_klms(series: np.ndarray, step: Any) -> np.ndarray:
    """KLMS's errors for one step size or an array of them: a product and an exponential for each sample."""
    inputs = _windows(series) / WIDTH
    norms = np.square(inputs).sum(axis=1)
    ones = np.ones(len(inputs))
    # A row times a centre is 2 a.b - |a|^2 - |b|^2, which is minus their squared distance.
    rows = np.column_stack([2 * inputs, -norms, -ones])
    centres = np.vstack([inputs.T, ones, norms])
    errors = np.zeros((len(inputs), *np.shape(step)))
    for n, row in enumerate(rows):
        similarities = np.exp(row @ centres[:, :n])
        prediction = step * (similarities @ errors[:n])
        errors[n] = series[ORDER + n] - prediction
    return errors.T


def _errors(filter: filters.Filter, series: jax.Array) -> jax.Array:
    _, outputs = filters.run(filter, series)
    return outputs.error


def _sweep(steps: jax.Array, series: jax.Array) -> jax.Array:
    """KLMS's errors for each step size."""

    def errors_at(step: jax.Array) -> jax.Array:
        return _errors(filters.KLMS(ORDER, step, WIDTH, capacity=len(series)), series)

    return jax.vmap(errors_at)(steps)


def _cases(series: np.ndarray, lanes: int) -> dict[str, FilterCase]:
    """Each filter with its peer, in the order of the table."""
    padasip = require("padasip", "bench", "this benchmark").filters
    inputs = np.ascontiguousarray(_windows(series))

    def in_padasip(filter_class: type, setting: float) -> Errors:
        def run() -> np.ndarray:
            peer = filter_class(ORDER, mu=setting, w="zeros")
            _, errors, _ = peer.run(series[ORDER:], inputs)
            return errors

        return run

    def in_numpy(step: Any) -> Errors:
        return lambda: numpy_klms(series, step)

    lms = filters.LMS(ORDER, _LMS_STEP)
    nlms = filters.NLMS(ORDER, _STEP)
    rls = filters.RLS(ORDER, _FORGETTING)
    klms = filters.KLMS(ORDER, _STEP, WIDTH, capacity=len(series))
    steps = np.linspace(0.01, 1, lanes)
    return {
        "lms": FilterCase(
            "LMS", _errors, lms, "padasip", in_padasip(padasip.FilterLMS, _LMS_STEP), _LMS_TARGET
        ),
        "nlms": FilterCase("NLMS", _errors, nlms, "padasip", in_padasip(padasip.FilterNLMS, _STEP)),
        "rls": FilterCase("RLS", _errors, rls, "padasip", in_padasip(padasip.FilterRLS, _FORGETTING)),
        "klms": FilterCase("KLMS", _errors, klms, "NumPy loop", in_numpy(_STEP), _KLMS_TARGET),
        "sweep": FilterCase(
            f"KLMS, {lanes} steps", _sweep, steps, "NumPy loop, shared rows", in_numpy(steps)
        ),
    }


def _compile(function: Callable[..., Any], *arguments: Any) -> tuple[Errors, dict[str, Any]]:
    """Compile a function for these arguments. Gives its call, and its compile time and working memory."""
    start = time.perf_counter()
    program = jax.jit(function).lower(*arguments).compile()
    memory: Any = program.memory_analysis()
    facts = {"compile_seconds": time.perf_counter() - start, "working_bytes": memory.temp_size_in_bytes}

    def run() -> np.ndarray:
        errors = np.asarray(program(*arguments))
        return errors[..., ORDER:]  # the peers have none for the first samples

    return run, facts


def _milliseconds(action: Errors, clock: Clock) -> float:
    """The mean time of as many calls as fill a turn, and of at least one."""
    start = clock()
    action()
    calls = 1
    while clock() - start < _TURN_SECONDS:
        action()
        calls += 1
    return 1e3 * (clock() - start) / calls


def _spreads(ours: Sequence[float], theirs: Sequence[float]) -> dict[str, Any]:
    """The spreads of both sides' times, and of their ratio within each turn."""
    speedups = [their_ms / our_ms for our_ms, their_ms in zip(ours, theirs, strict=True)]
    return {"ms": timing.spread(ours), "peer_ms": timing.spread(theirs), "speedup": timing.spread(speedups)}


def measure(args: argparse.Namespace) -> dict[str, Any]:
    """Compile, check that both sides agree, and then time them in turns."""
    if min(args.samples, args.long) < _LEAST_SAMPLES:
        raise InputError(
            f"the series is too short to time. Give --samples and --long {_LEAST_SAMPLES} or more."
        )
    devices.leave_accelerators_alone()  # the peers can use none
    series = made_series(args.samples)
    cases = _cases(series, args.lanes)
    clock = time.perf_counter
    if args.cpu_time:
        clock = time.process_time

    compiled = {}
    rows = {}
    for key, case in cases.items():
        compiled[key], facts = _compile(case.function, case.argument, series.astype(np.float32))
        difference = float(np.abs(compiled[key]() - case.peer()).max())
        if not difference < _TOLERANCE:  # so written that NaN fails too
            raise RuntimeError(f"{case.name} differs from {case.peer_name} by {difference}")
        rows[key] = {
            "case": case.name,
            "peer": case.peer_name,
            "target": case.target,
            "difference": difference,
            **facts,
        }

    our_times: dict[str, list[float]] = {key: [] for key in cases}
    peer_times: dict[str, list[float]] = {key: [] for key in cases}
    for _ in range(args.repeats):
        for key, case in cases.items():
            our_times[key].append(_milliseconds(compiled[key], clock))
            peer_times[key].append(_milliseconds(case.peer, clock))
    for key in cases:
        rows[key].update(_spreads(our_times[key], peer_times[key]))

    # The sweep has a second row, against the plain NumPy loop run once for each step size.
    against_loops = {**rows["sweep"], "peer": f"NumPy loop x {args.lanes}"}
    if args.lanes == DEFAULTS["lanes"]:
        against_loops["target"] = _SWEEP_TARGET
    loop_times = [args.lanes * milliseconds for milliseconds in peer_times["klms"]]
    against_loops.update(_spreads(our_times["sweep"], loop_times))

    memory = _memory(args, rows["klms"]["working_bytes"], rows["sweep"]["working_bytes"], clock)
    return {
        "machine": timing.machine("numpy", "padasip"),
        "settings": {name: getattr(args, name) for name in (*DEFAULTS, "cpu_time")},
        "times": [*rows.values(), against_loops],
        "memory": memory,
    }


def _memory(args: argparse.Namespace, klms_bytes: int, sweep_bytes: int, clock: Clock) -> dict[str, Any]:
    """Check the working memory, which the compiler sets aside besides the arguments and the results."""
    qklms = filters.QKLMS(ORDER, _STEP, WIDTH, capacity=CAPACITY)
    qklms_bytes = {}
    for count in (args.long // 10, args.long):
        run, facts = _compile(_errors, qklms, made_series(count).astype(np.float32))
        qklms_bytes[str(count)] = facts["working_bytes"]
    matrix_bytes = 4 * args.samples**2  # in float32
    return {
        "matrix_bytes": matrix_bytes,
        "klms_bytes": klms_bytes,
        "sweep_bytes": sweep_bytes,
        "no_matrix": max(klms_bytes, sweep_bytes) < matrix_bytes,
        "qklms_bytes": qklms_bytes,
        "qklms_constant": max(qklms_bytes.values()) <= _CONSTANT_WITHIN * min(qklms_bytes.values()),
        "qklms_seconds": _milliseconds(run, clock) / 1e3,  # on the longer series, which came last
    }


def show(result: dict[str, Any]) -> None:
    """Print the times and the memory checks."""
    _print_times(result["times"], result["settings"])
    _print_memory(result["memory"])


def _print_times(times: Sequence[dict[str, Any]], settings: dict[str, Any]) -> None:
    rows = []
    for row in times:
        target = ""
        if row["target"]:
            is_met = row["speedup"]["median"] >= row["target"]
            target = f"{row['target']}: {_verdict(is_met)}"
        cells = [
            row["case"],
            f"{row['compile_seconds']:.2f}",
            timing.with_spread(row["ms"]),
            row["peer"],
            timing.with_spread(row["peer_ms"]),
            timing.with_spread(row["speedup"]),
            target,
        ]
        rows.append(cells)
    unit = "ms"
    if settings["cpu_time"]:
        unit = "CPU ms"
    title = f"{settings['samples']:,} samples; median (least to greatest) of {settings['repeats']} turns"
    timing.print_table(title, ["case", "compile s", unit, "peer", "peer ms", "speed-up", "target"], rows)


def _print_memory(memory: dict[str, Any]) -> None:
    sizes = {
        "a samples x samples matrix": memory["matrix_bytes"],
        "KLMS": memory["klms_bytes"],
        "KLMS sweep": memory["sweep_bytes"],
    }
    for count, size in memory["qklms_bytes"].items():
        sizes[f"QKLMS, {int(count):,} samples"] = size
    rows = [[name, f"{size / 1e6:.2f}"] for name, size in sizes.items()]
    timing.print_table("Working memory", ["case", "MB"], rows)
    print(f"No samples x samples matrix: {_verdict(memory['no_matrix'])}.")
    print(f"Constant memory for QKLMS: {_verdict(memory['qklms_constant'])}.")
    print(f"QKLMS with up to {CAPACITY:,} centres took {memory['qklms_seconds']:.2f} s on the longer series.")


def _verdict(is_met: bool) -> str:
    if is_met:
        return "met"
    return "missed"


def main(argv: Sequence[str] | None = None) -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in DEFAULTS.items():
        parser.add_argument(f"--{name}", type=timing.count, default=default, help="default: %(default)s")
    parser.add_argument("--cpu-time", action="store_true", help="count CPU time, for a busy machine")
    return timing.run_benchmark(parser, argv, measure, show)


if __name__ == "__main__":
    sys.exit(main())
