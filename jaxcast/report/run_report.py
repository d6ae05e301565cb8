"""The report of a run folder."""

from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jaxcast.evaluation.selection import Location, opened
from jaxcast.report.page import Page, check_folder
from jaxcast.report.sections import benchmark, errors, gains, grid, posteriors, record
from jaxcast.report.sections import forecasts as from_checkpoints
from jaxcast.report.view import RunView

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun


def report(run: "StoredRun | Location", out: Location | None = None, *, forecasts: bool = True) -> Path:
    """Write a run's report: one self-contained HTML page, with its tables as CSV, Markdown and LaTeX.

    Args:
        run: A `Run`, or the path of its folder.
        out: The folder to write to. By default the folder `report` in the run. An earlier report is replaced.
        forecasts: Whether to include the ensembles, plots and tests over the test period. For those the
            checkpoints must be loaded and compiled, which takes most of the time.

    Returns:
        The path of the page.

    Raises:
        InputError: If the run has no results yet, or `out` holds something other than a report.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> jaxcast.evaluation.report(run, forecasts=False).as_posix()
        'runs/linear/report/index.html'
    """
    return write(opened(run), out, forecasts)[0]


def write(
    run: "StoredRun", out: Location | None = None, forecasts: bool = True
) -> tuple[Path, pd.DataFrame | None]:
    """As `report`, and also hand back the ensembles that it scored."""
    folder = Path(run.path, "report") if out is None else Path(out)
    check_folder(folder)
    view = RunView(run)
    page = Page(run.manifest.get("title") or "Forecasting grid", record.subtitle(view))
    record.add_summary(page, view)
    benchmark.add(page, view)
    errors.add(page, view)
    gains.add(page, view)
    posteriors.add(page, view)
    grid.add_spread(page, view)
    grid.add_cost(page, view)
    grid.add_curves(page, view)
    ensembles = None
    if forecasts:
        ensembles, shares = from_checkpoints.add(page, view)
        posteriors.add_blocks(page, view, shares)
    record.add_record(page, view)
    return page.write(folder), ensembles
