"""The report's tables. Each function takes a part's finished measurements, and gives paragraphs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from benchmarks.device_parts.plan import Measurement
from benchmarks.harness.timing import with_spread


class Done(NamedTuple):
    """A measurement with its result."""

    measurement: Measurement
    result: Any


def table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """A table in Markdown."""
    rule = ["---"] * len(columns)
    return "\n".join(f"| {' | '.join(cells)} |" for cells in [columns, rule, *rows])


def results(done: Sequence[Done]) -> list[str]:
    """The check's errors beside their limits."""
    rows = []
    for measurement, verdicts in done:
        for verdict in verdicts:
            error = "not finite"
            if verdict["error"] is not None:
                error = f"{verdict['error']:.2g}"
            outcome = "**FAILED**"
            if verdict["passed"]:
                outcome = "passed"
            what = [measurement.arguments["model"], verdict["quantity"], verdict["arithmetic"]]
            rows.append([*what, error, f"{verdict['limit']:g}", outcome])
    return [table(["Model", "Quantity", "Products in", "Error", "Limit", "Check"], rows)]


def autotuning(done: Sequence[Done]) -> list[str]:
    """A step and a grid, each with and without autotuning."""
    steps = [each for each in done if each.measurement.holder == "jax"]
    commands = [each for each in done if each.measurement.holder == "command"]
    paragraphs = []
    if steps:
        paragraphs += steps_under_flags(steps)
    if commands:
        paragraphs += grids(commands)
    return paragraphs


def steps_under_flags(done: Sequence[Done]) -> list[str]:
    """Steps under XLA's flags, each compared with the same step under none."""
    rows = []
    for measurement, step in done:
        gain = ""
        for other, default in done:
            is_its_default = other.arguments == measurement.arguments and not other.xla_flags
            if is_its_default and step["status"] == default["status"] == "ok":
                gain = f"{default['step_seconds'] / step['step_seconds']:.2f}"
        flags = "none"
        if measurement.xla_flags:
            flags = f"`{measurement.xla_flags}`"
        times = [_figure(step["compile_seconds"]), _step_milliseconds(step), gain]
        rows.append([_network(step), str(step["lanes"]), flags, *times])
    columns = ["Network", "Lanes", "XLA's flags", "Compiling, s", "Step, ms", "Times as fast as with none"]
    return [table(columns, rows)]


def lanes(done: Sequence[Done]) -> list[str]:
    """One network's step for each number of lanes."""
    steps = sorted((each.result for each in done), key=lambda step: step["lanes"])
    rows = []
    for step in steps:
        for_a_lane = ""
        share_of_peak = ""
        if step["status"] == "ok":
            for_a_lane = _figure(step["step_seconds"] / step["lanes"], unit=1e-6)
            share_of_peak = f"{step['flops_per_second'] / step['peak_flops_per_second']:.1%}"
        rows.append(
            [
                str(step["lanes"]),
                _figure(step["compile_seconds"]),
                _step_milliseconds(step),
                _figure(step["estimated_step_seconds"], unit=1e-3),
                for_a_lane,
                _figure(step["forward_seconds"], unit=1e-3),
                _figure(step["memory_bytes"], unit=1e6),
                share_of_peak,
            ]
        )
    columns = ["Lanes", "Compiling, s", "Step, ms", "Estimate, ms", "A lane's step, µs", "Forward pass, ms"]
    columns += ["Memory, MB", "Share of peak"]
    return [f"The network is {_network(steps[0])}.", table(columns, rows)]


def peers(done: Sequence[Done]) -> list[str]:
    """An epoch on each side, and the ratio of the two sides at their best."""
    rows = []
    medians: dict[str, dict[str, float]] = {"jax": {}, "torch": {}}
    for measurement, result in done:
        seconds = result["epoch_seconds"]
        medians[measurement.holder][measurement.name] = seconds["median"]
        milliseconds = {name: 1e3 * value for name, value in seconds.items()}
        rows.append([measurement.name, with_spread(milliseconds)])
    paragraphs = [table(["Trainer", "One model's epoch, ms"], rows)]
    if medians["jax"] and medians["torch"]:
        # The rows are named, since a better one may be missing yet.
        ours = min(medians["jax"], key=lambda name: medians["jax"][name])
        theirs = min(medians["torch"], key=lambda name: medians["torch"][name])
        ratio = medians["torch"][theirs] / medians["jax"][ours]
        paragraphs.append(
            f"Of each side's quickest row above, *{ours}* is {ratio:.2f} times as fast as *{theirs}*."
        )
    return paragraphs


def grids(done: Sequence[Done]) -> list[str]:
    """Whole grids beside their estimates, and their commands."""
    rows = []
    commands = []
    for measurement, grid in done:
        data = "ETTh1, ETTh2"
        if grid["simulated"]:
            data = "**simulated**"
        counts = [str(grid["lanes"]), str(grid["diverged"]), _figure(grid["mean_epochs"])]
        times = [f"{grid['seconds']:.0f} s", grid["estimate"], grid["estimated_for"]]
        rows.append([measurement.name, data, *counts, grid["ran_on"], *times])
        commands.append(grid["command"])
    columns = [
        "Run",
        "Data",
        "Lanes",
        "Diverged",
        "Mean epochs",
        "Ran on",
        "Time",
        "Estimate",
        "Estimated for",
    ]
    paragraphs = [table(columns, rows), "\n".join(["```sh", *dict.fromkeys(commands), "```"])]
    if any(grid["simulated"] for _, grid in done):
        paragraphs.append(
            "**Simulated data stood in for ETTh1 and ETTh2**, which were not on this machine. `JAXCAST_DATA` "
            "can name a folder that holds them."
        )
    return paragraphs


def _network(step: dict[str, Any]) -> str:
    sizes = " ".join(f"{name}={value}" for name, value in step["sizes"].items())
    return f"{step['model']} ({sizes})"


def _step_milliseconds(step: dict[str, Any]) -> str:
    """A step's median time with its range, or the reason why it has none."""
    if step["status"] != "ok":
        return step["status"]
    milliseconds = {
        "median": 1e3 * step["step_seconds"],
        "min": 1e3 * step["step_seconds_min"],
        "max": 1e3 * step["step_seconds_max"],
    }
    return with_spread(milliseconds)


def _figure(value: float | None, unit: float = 1.0) -> str:
    """A value in `unit`s, to three digits. One that was not measured is left blank."""
    if value is None:
        return ""
    rounded = float(f"{value / unit:.3g}")
    return f"{rounded:g}"
