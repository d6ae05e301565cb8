"""The device report as Markdown. It may be written at any moment, so any measurement may still be missing."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from benchmarks.device_parts import tables
from benchmarks.device_parts.plan import ReportPart
from benchmarks.device_parts.tables import Done


class PageSection(NamedTuple):
    """How a part is shown."""

    title: str
    introduction: str
    paragraphs: Callable[[Sequence[Done]], list[str]]


_SECTIONS = {
    "results": PageSection(
        "Results",
        "A lane is one model. Lanes of two sizes share one padded program on the device, and each is "
        "compared with the same lane alone on the CPU, from the same weights. The error is the worst lane's, "
        "and is relative. That of the gradient is the worst variable's in a typical batch. The gradient of "
        "the padding must be zero.",
        tables.results,
    ),
    "autotuning": PageSection(
        "Autotuning",
        "XLA times candidates for each matrix product while it compiles, and holds the GPU meanwhile. The "
        "step shows what that gains. The grid shows what it costs when threads compile while others train. "
        "Nothing comes from a cache.",
        tables.autotuning,
    ),
    "graphs": PageSection(
        "CUDA graphs",
        "By default, XLA captures neither loops nor convolutions in CUDA graphs. These flags have it do so.",
        tables.steps_under_flags,
    ),
    "lanes": PageSection(
        "Lanes side by side",
        "A step is one update of all the lanes. A grid chooses how many run side by side by the cost model, "
        "whose estimate stands beside each time. The peak is the measured rate of a large matrix product.",
        tables.lanes,
    ),
    "peers": PageSection(
        "PyTorch",
        "Each side trains the same SRCNet on the same device. An epoch is 264 steps at batch 32, and then "
        "2,816 validation windows; a CPU's time is scaled up from an eleventh of that. Plain PyTorch trains "
        "one model at a time, and tuned PyTorch trains lanes side by side.",
        tables.peers,
    ),
    "grid": PageSection(
        "A slice of the ETTh grid",
        "The time is that of the whole command, with its start and its compiling. The estimate is the one "
        "that the same command prints with `--dry-run`.",
        tables.grids,
    ),
}


# How the first lines count the measurements that have each status.
_COUNTED = {
    "done": "done",
    "crashed": "**crashed**",
    "cut off": "cut off",
    "waiting": "not begun",
    "does not apply": "left out",
}


def headline(machine: Mapping[str, Any], verdict: str) -> str:
    """The verdict with the kind of device, so that a CPU's is never taken for a GPU's."""
    platform = machine["platform"].upper()
    if platform == "CPU":
        return f"{verdict}, on a CPU only"
    return f"{verdict}, on a {platform}"


def markdown(
    machine: Mapping[str, Any],
    verdict: str,
    counts: Counter[str],
    parts: Sequence[ReportPart],
    outcomes: Mapping[str, Mapping[str, Any]],
) -> str:
    """The whole page. `counts` says how many measurements have each status."""
    counted = [f"{counts[status]} {words}" for status, words in _COUNTED.items() if counts[status]]
    paragraphs = [
        f"# jaxcast on {machine['device']}",
        f"Check of results: **{headline(machine, verdict)}**.",
        f"Measurements: {', '.join(counted)}. A time with brackets is a median and its range.",
    ]
    if machine["platform"] == "cpu":
        paragraphs.append(
            "**No GPU or TPU was measured.** In the check of results, this CPU stands in for the device and "
            "follows a GPU's plan. The times are of small sizes, and compare neither side at its best."
        )
    if machine["idle accelerator"]:
        paragraphs.append(
            "**This machine has an accelerator that JAX did not use.** To see why, run the report with "
            f"`JAX_PLATFORMS={machine['idle accelerator']},cpu` and another `--out`."
        )
    if machine["load"] > machine["cpus"]:
        paragraphs.append("**Other work kept this machine busy**, so the times may be far too long.")
    facts = [[name, str(value)] for name, value in machine.items() if value != ""]
    paragraphs.append(tables.table(["Machine", ""], facts))

    for part in parts:
        section = _SECTIONS[part.name]
        paragraphs.append(f"## {section.title}")
        if not part.measurements:
            paragraphs.append(f"This part does not apply to a {machine['platform'].upper()}.")
            continue
        paragraphs.append(section.introduction)
        done = []
        notes = []
        for measurement in part.measurements:
            outcome = outcomes.get(measurement.name, {"status": "waiting"})
            if outcome["status"] == "done":
                done.append(Done(measurement, outcome["result"]))
            else:
                notes.append(_note(measurement.name, outcome))
            if "earlier_crash" in outcome:
                notes.append(_quoting(f"- Crashed at first: {measurement.name}.", outcome["earlier_crash"]))
        if done:
            paragraphs += section.paragraphs(done)
        if notes:
            paragraphs.append("\n".join(notes))
    return "\n\n".join(paragraphs) + "\n"


def _note(name: str, outcome: Mapping[str, Any]) -> str:
    """An item of a list, which says why a measurement has no result."""
    if outcome["status"] == "waiting":
        return f"- Not measured yet: {name}."
    if outcome["status"] == "cut off":
        return f"- Cut off after {outcome['seconds']:.0f} s: {name}."
    if outcome["status"] == "does not apply":
        return f"- Left out: {name}. {outcome['message']}"
    return _quoting(f"- **Crashed**: {name}.", outcome["message"])


def _quoting(item: str, message: str) -> str:
    """An item of a list with a message under it. Six spaces make a block of code there."""
    quoted = [f"      {line}" for line in message.splitlines()]
    return "\n".join([item, "", *quoted, ""])
