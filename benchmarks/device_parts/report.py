"""A report's folder: its measurements as JSON, from which a later call goes on, and the same as Markdown."""

import json
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from benchmarks.device_parts import page, plan
from benchmarks.device_parts.plan import Measurement, ReportPart
from jaxcast.errors import InputError

JSON_NAME = "report.json"
MARKDOWN_NAME = "report.md"
# The facts that must not change within a report, since its figures are compared with each other. Nor
# does a check that passed with other code say anything of this code.
_FIXED = ("platform", "device", "devices", "jax", "jaxlib", "code", "XLA_FLAGS")


class Report:
    """The outcomes of measurements on one device. Both files are brought up to date whenever one is added."""

    def __init__(self, folder: Path, machine: Mapping[str, Any]) -> None:
        self.folder = folder
        self.machine = dict(machine)
        self.parts = plan.parts(machine["platform"])
        self.outcomes: dict[str, dict[str, Any]] = {}
        if (folder / JSON_NAME).exists():
            self._read()
        folder.mkdir(parents=True, exist_ok=True)
        self._write()

    def status(self, measurement: Measurement) -> str:
        """The status of its outcome, or "waiting" if it has none."""
        if measurement.name not in self.outcomes:
            return "waiting"
        return self.outcomes[measurement.name]["status"]

    def count(self, parts: Sequence[ReportPart]) -> Counter[str]:
        """How many measurements of these parts have each status."""
        statuses = {}
        for part in parts:
            for measurement in part.measurements:
                statuses[measurement.name] = self.status(measurement)
        return Counter(statuses.values())

    def seconds_when_cut_off(self, measurement: Measurement) -> float:
        """How long it had run when it was last cut off, or 0 if it was not."""
        if self.status(measurement) != "cut off":
            return 0.0
        return self.outcomes[measurement.name]["seconds"]

    def add(self, measurement: Measurement, outcome: Mapping[str, Any]) -> None:
        """Store an outcome, with what was asked for. A crash stays on record, whatever follows it."""
        stored = {"arguments": dict(measurement.arguments), "xla_flags": measurement.xla_flags, **outcome}
        earlier = self.outcomes.get(measurement.name)
        if earlier is not None and earlier["status"] == "crashed":
            if outcome["status"] == "cut off":
                return
            if outcome["status"] == "done":
                stored["earlier_crash"] = earlier["message"]
        self.outcomes[measurement.name] = stored
        self._write()

    @property
    def verdict(self) -> str:
        """Of the check of results: "passed", "FAILED" or "not finished". A check that crashed has failed."""
        (results,) = (part for part in self.parts if part.name == "results")
        verdicts = {self._verdict_of(measurement) for measurement in results.measurements}
        if "FAILED" in verdicts:
            return "FAILED"
        if verdicts == {"passed"}:
            return "passed"
        return "not finished"

    def _verdict_of(self, measurement: Measurement) -> str:
        status = self.status(measurement)
        if status == "crashed":
            return "FAILED"
        if status != "done":
            return "not finished"
        rows = self.outcomes[measurement.name]["result"]
        if rows and all(row["passed"] for row in rows):
            return "passed"
        return "FAILED"

    def _read(self) -> None:
        path = self.folder / JSON_NAME
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            earlier = {name: stored["machine"][name] for name in _FIXED}
            self.outcomes = dict(stored["measurements"])
            # The earlier times stay, so the warning of a busy machine must stay too.
            self.machine["load"] = max(self.machine["load"], stored["machine"]["load"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is no device report. Remove it, or give --out another folder."
            ) from None
        for name, value in earlier.items():
            if value != self.machine[name]:
                raise InputError(
                    f"{self.folder} holds a report whose {name} is {value!r}, and here it is "
                    f"{self.machine[name]!r}. Give --out another folder."
                )

    def _write(self) -> None:
        stored = {"machine": self.machine, "check": self.verdict, "measurements": self.outcomes}
        counts = self.count(self.parts)
        texts = {
            JSON_NAME: json.dumps(stored, indent=2) + "\n",
            MARKDOWN_NAME: page.markdown(self.machine, self.verdict, counts, self.parts, self.outcomes),
        }
        for name, text in texts.items():
            # A file is replaced in one step, so it is whole even if this process is killed.
            unfinished = self.folder / f"{name}.part"
            unfinished.write_text(text, encoding="utf-8")
            unfinished.replace(self.folder / name)
