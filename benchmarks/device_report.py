"""Check and time jaxcast on the device that JAX finds, and write a report that you can send to the project.

In order of importance, it checks the device's results against the CPU's, tries XLA's autotuning and CUDA
graphs, times lanes side by side and the PyTorch peers, and runs a slice of the ETTh grid. It needs no
network.

    python benchmarks/device_report.py --out device-report --minutes 8

DIR/report.md and DIR/report.json grow with each measurement, and the same command again goes on where this
one stopped. They name no host, user or path. The exit status is 1 if the check of results has failed or a
measurement has crashed, and otherwise 3 if the check is not finished. It is 0 only if the check has passed.
"""

import argparse
import logging
import math
import os
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks.device_parts import page, schedule
from benchmarks.device_parts.plan import PART_NAMES, Measurement
from benchmarks.device_parts.processes import SECONDS_TO_END, Child
from benchmarks.device_parts.report import MARKDOWN_NAME, Report
from jaxcast.cli.main import guarded
from jaxcast.errors import InputError

log = logging.getLogger("jaxcast.benchmarks")

_FIND_MACHINE = Measurement("machine", "benchmarks.device_parts.machine:machine", {})
# Exit statuses. Between them, 2 stands for a mistake in the command, as in all of jaxcast.
_FAULT = 1
_NOT_CHECKED = 3


def find_machine(deadline: float) -> dict[str, Any]:
    """Have a child start JAX. If this process did, it would hold the device that its children need."""
    child = Child(_FIND_MACHINE)
    try:
        outcome = child.make(_FIND_MACHINE, deadline)
    finally:
        child.end()
    if outcome["status"] == "cut off":
        raise InputError("the time was up before JAX had started. Use more --minutes.")
    if outcome["status"] == "crashed":
        raise InputError(f"JAX did not start. Mend what it says, and try again:\n{outcome['message']}")
    return outcome["result"]


def write_report(folder: Path, minutes: float, part_names: Sequence[str]) -> int:
    """Add to the report in the folder for at most so many minutes, and return the exit status."""
    if not 0 < minutes < math.inf:
        raise InputError(f"--minutes is {minutes:g}. Use a number above 0, such as 8.")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    if not hasattr(os, "killpg"):
        raise InputError("the report needs process groups, which Windows lacks. Run it under WSL.")
    deadline = time.monotonic() + 60 * minutes - SECONDS_TO_END

    report = Report(folder, find_machine(deadline))
    log.info("device: %s", report.machine["device"])
    parts = [part for part in report.parts if part.name in part_names]
    schedule.run(parts, report, deadline)

    counts = report.count(parts)
    missing = counts["waiting"] + counts["cut off"]
    if counts["crashed"]:
        log.warning("%d of %d measurements crashed. The report says how.", counts["crashed"], counts.total())
    if missing:
        log.warning(
            "%d of %d measurements are still missing. The same command goes on with them; one that stays "
            "cut off needs more --minutes.",
            missing,
            counts.total(),
        )
    print(f"check of results: {page.headline(report.machine, report.verdict)}")
    print(f"report: {folder / MARKDOWN_NAME}")
    if report.verdict == "FAILED" or counts["crashed"]:
        return _FAULT
    if report.verdict != "passed":
        return _NOT_CHECKED
    return 0


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--out", type=Path, required=True, metavar="DIR", help="the report's folder")
    add("--minutes", type=float, default=8.0, help="it ends within so many (default: %(default)g)")
    add("--parts", nargs="+", choices=PART_NAMES, default=PART_NAMES, help="measure only these")
    args = parser.parse_args(argv)
    return guarded(lambda: write_report(args.out, args.minutes, args.parts))


if __name__ == "__main__":
    sys.exit(main())
