"""Start the commands on standard input, cut short, and print those that fail. See test_manual.py.

A forecast gets a small budget. A grid stops once it is planned, on a small file, for one cell of each model.
Other scripts stop once they have parsed their flags. A command without a page runs as it is.
"""

import argparse
import contextlib
import dataclasses
import io
import json
import runpy
import sys
from pathlib import Path
from unittest import mock

from jaxcast.grids import request

GRIDS = ("grid", "etth_grid.py", "panel_grid.py", "long_horizon.py")
parse_args = argparse.ArgumentParser.parse_args
plan = request.GridRequest.plan


def parse_and_stop(parser, *arguments):
    parse_args(parser, *arguments)
    sys.exit(0)


def plan_and_stop(request, *arguments, **options):
    preset = request.study.presets[request.preset]

    def first_cell(dataset, model):
        cells = preset.cells("M3" if request.study.name == "panel" else "ETTh1", model)[:1]
        return [{name: v[0] if isinstance(v, tuple) else v for name, v in cell.items()} for cell in cells]

    presets = {request.preset: dataclasses.replace(preset, cells=first_cell)}
    small = {"datasets": ["load.csv"], "settings": {"window": 48, "horizon": 4}, "seeds": 1}
    plan(dataclasses.replace(request, study=dataclasses.replace(request.study, presets=presets), **small))
    sys.exit(0)


def start(words, short):
    script = words[0] != "jaxcast"
    name = Path(words[0]).name if script else words[1]
    with contextlib.ExitStack() as stack:
        if short and name in GRIDS:
            words = [word for word in words if word != "--dry-run"]
            if "--ray" in words:
                del words[words.index("--ray") : words.index("--ray") + 2]
            stack.enter_context(mock.patch.object(request.GridRequest, "plan", plan_and_stop))
        elif short and script:
            stack.enter_context(mock.patch.object(argparse.ArgumentParser, "parse_args", parse_and_stop))
        elif name in ("forecast", "fit", "backtest"):
            # Only auto can do without training.
            budget = "0.01" if "--model" in words else "0"
            words = [*words, "--budget", budget]
        stack.enter_context(mock.patch.object(sys, "argv", words))
        stack.enter_context(mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"1\n2\n3\n"))))
        stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
        if script:
            stack.enter_context(
                mock.patch.object(sys, "path", [str(Path(words[0]).resolve().parent), *sys.path])
            )
            runpy.run_path(words[0], run_name="__main__")
        else:
            runpy.run_module("jaxcast", run_name="__main__")


if __name__ == "__main__":
    for page, words in json.load(sys.stdin):
        try:
            with contextlib.redirect_stderr(io.StringIO()) as said:
                start(words, short=bool(page))
        except (SystemExit, ImportError) as end:
            if getattr(end, "code", end) not in (0, 3 if "--exit-code" in words else 0):
                print(page, *words, repr(end), *said.getvalue().splitlines()[-1:])
