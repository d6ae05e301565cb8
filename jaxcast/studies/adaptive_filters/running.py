"""Run the study into a folder.

DIR/jaxcast.json   kind, format version, preset, data hashes, versions and device
DIR/results.csv    a row for each series, model and mode
DIR/report/        the page and its tables
"""

import logging
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

import jax
import pandas as pd

from jaxcast import __version__, paths
from jaxcast.errors import InputError
from jaxcast.report.page import check_folder
from jaxcast.report.tables import ReportTable
from jaxcast.storage import checkpoint, files
from jaxcast.studies.adaptive_filters import report, tables
from jaxcast.studies.adaptive_filters.measuring import measure
from jaxcast.studies.adaptive_filters.protocol import GRIDS, PAPER_SETTINGS, PRESETS, Series

log = logging.getLogger(__name__)

KIND = "filter study"
FORMAT = 1


def describe(all_series: Sequence[Series], preset_name: str) -> str:
    """The plan, as text."""
    preset = PRESETS[preset_name]
    lines = [f"{each.name}: training, validation and test end at rows {each.ends}" for each in all_series]
    lines.append(f"at the paper's settings: {', '.join(PAPER_SETTINGS)}")
    lines.append(f"tuned on {preset.blocks} blocks, frozen and adapting, coarse then fine:")
    for name in preset.tuned:
        _, grid = GRIDS[name]
        axes = []
        for axis, values in grid.items():
            axes.append(f"{axis}=" + ",".join(f"{value:g}" for value in values))
        lines.append(f"  {name}: {' '.join(axes)}")
    return "\n".join(lines)


def check_out(out: Path) -> None:
    """Raise `InputError` unless `out` is new, empty, or made by this study."""
    paths.check_folder_writable(out)
    is_empty_folder = out.is_dir() and not any(out.iterdir())
    if out.exists() and not is_empty_folder:
        if not (out / checkpoint.MARKER).is_file():
            raise InputError(f"{out} exists and was not made by this study. Choose another --out.")
        checkpoint.read_marker(out, KIND, FORMAT)
        check_folder(out / "report")


def run_study(all_series: Sequence[Series], preset_name: str, out: Path) -> str:
    """Write the results and the report, in place of an earlier run's, and return the test errors as text."""
    check_out(out)
    out.mkdir(parents=True, exist_ok=True)
    preset = PRESETS[preset_name]
    frames = []
    texts = []
    page = report.begin(preset_name, preset)
    for series in all_series:
        entries = measure(series, preset)
        frames.append(tables.results(series, entries))
        table = ReportTable(tables.one_step(series, entries, ["test"]), f"{series.name}: one-step MSE")
        texts.append(table.plain() + "\n".join(report.summary(frames[-1])))
        log.info("%s: analyses", series.name)
        report.add_series(page, series, entries, preset)
    record = {
        "preset": preset_name,
        "settings": {**preset._asdict(), "grids": {name: GRIDS[name][1] for name in preset.tuned}},
        "datasets": {series.name: {"digest": series.digest, "ends": series.ends} for series in all_series},
        "versions": {"jaxcast": __version__, **{name: version(name) for name in ("jax", "jaxlib", "numpy")}},
        "device": jax.local_devices()[0].device_kind,
    }
    files.write_json(out / checkpoint.MARKER, {"kind": KIND, "format": FORMAT, "record": record})
    files.write_text(out / "results.csv", ReportTable(pd.concat(frames)).csv())
    log.info("report: %s", page.write(out / "report"))
    return "\n\n".join(texts)
