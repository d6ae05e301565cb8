"""The tables that `step_time.py` prints."""

from typing import Any

from benchmarks.harness import timing
from benchmarks.harness.peer_device import placed

# The project aims to be this many times as fast as the tuned peer, with both on a CPU.
TARGETS = {"small": 3, "medium": 2.5, "large": 2, "lstm-128": 1.3}

_NOTES = (
    "Matmul peak: {peak_gflops:.0f} GFLOP/s. Precision: {precision}. A step's time includes its share of "
    "validation; its FLOPs are those of the model's matmuls and convolutions in training.\n"
    "Process MB is the peak so far of the arrangement's processes, summed, libraries included."
)
_TIME_COLUMNS = (
    "",
    "device",
    "arrangement",
    "lanes",
    "ms a lane's epoch",
    "ms a step",
    "compile s",
    "GFLOP/s (of peak)",
    "program MB",
    "process MB",
)


def show(result: dict[str, Any]) -> None:
    """Print the tables of each shape, and then the ratios."""
    print(_NOTES.format(**result))
    for shape in result["shapes"]:
        if shape["search"]:
            _print_search(shape)
        _print_times(shape)
    compared = [shape for shape in result["shapes"] if shape["times"]]
    if compared:
        _print_ratios(compared, result["platforms"]["jaxcast"], result["platforms"]["PyTorch"])


def _print_search(shape: dict[str, Any]) -> None:
    rows = [[row["way"], str(row["lanes"]), f"{row['epoch_ms']:.0f}"] for row in shape["search"]]
    columns = ["way", "lanes", "processor ms a lane's epoch"]
    timing.print_table(f"{shape['shape']}: the tuned peer", columns, rows)


def _print_times(shape: dict[str, Any]) -> None:
    parameters = shape["rows"][0]["parameters"]
    title = f"{shape['shape']}: {parameters:,} parameters"
    for name, value in shape["settings"].items():
        title += f", {name} {value}"
    timing.print_table(title, _TIME_COLUMNS, [_time_cells(row) for row in shape["rows"]])


def _time_cells(row: dict[str, Any]) -> list[str]:
    compiling = ""
    if row.get("compile_seconds"):
        compiling = f"{row['compile_seconds']:.1f}"
    if row.get("compile_cached"):
        compiling += " (warm cache)"
    rate = f"{row['gflops']:.1f}"
    if row["share_of_peak"] is not None:
        rate += f" ({row['share_of_peak']:.0%})"
    program_megabytes = ""
    if row.get("program_mb"):
        program_megabytes = f"{row['program_mb']:.1f}"
    return [
        row["name"],
        row["platform"].upper(),
        row["arrangement"],
        str(row["lanes"]),
        timing.with_spread(row["epoch_ms"]),
        f"{row['step_ms']['median']:.3g}",
        compiling,
        rate,
        program_megabytes,
        f"{row['process_mb']:.0f}",
    ]


def _print_ratios(shapes: list[dict[str, Any]], ours: str, pytorchs: str | None) -> None:
    """Every heading names its kind of device, since the two sides need not share one."""
    headings = {}
    if pytorchs is not None:
        headings["plain"] = placed("PyTorch as researchers write it", pytorchs)
        headings["tuned"] = placed("the tuned peer", pytorchs)
    headings["port"] = placed("nn.Conv port", ours)
    columns = ["shape", *headings.values()]
    has_targets = ours == pytorchs == "cpu"
    if has_targets:
        columns.append("target against the tuned peer")

    rows = []
    for shape in shapes:
        cells = [shape["shape"]]
        for rival in headings:
            if rival in shape["times"]:
                cells.append(f"{shape['times'][rival]:.2f}")
            else:
                cells.append("")
        if has_targets:
            cells.append(str(TARGETS.get(shape["shape"], "")))
        rows.append(cells)
    timing.print_table(f"{placed('jaxcast', ours)} is this many times as fast as", columns, rows)
