"""What needs the checkpoints: ensembles, errors by step, forecasts against the truth, partial forecasts."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcast.data.problem import Problem
from jaxcast.evaluation import ensembling
from jaxcast.evaluation.conventions import NAMES
from jaxcast.evaluation.metrics import score_by_step
from jaxcast.report.page import Page
from jaxcast.report.sections import series
from jaxcast.report.sections.series import clock
from jaxcast.report.tables import Strong, number
from jaxcast.report.view import MOST_PANELS, RunView, label, legend, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TRUTH: dict[str, Any] = {"color": "#111111", "label": "truth"}
_BLOCK_COLOURS = ["#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#7f3c8d", "#8c564b"]
_DRAWN = 3  # networks in a plot of forecasts, beside the study's own and the best baseline


def add(page: Page, view: RunView) -> tuple[pd.DataFrame, dict[str, dict[str, np.ndarray]]]:
    """Add a part for each task, and return the ensembles and each task's `Forecasts.shares`.

    One task's forecasts are held in memory at a time.
    """
    page.section("Ensembles and forecasts")
    page.paragraph(
        "An ensemble is the mean or median forecast of a configuration's seeds. Its error is not the mean of "
        "their errors, which the tables above give. A blend is the plain mean of several models' ensembles: "
        "it starts from the best on validation and takes each runner-up that lowers the validation error. "
        "The top 5 is the mean of the five configurations that are best on validation, of whatever models."
    )
    rows = []
    shares = {}
    described = set()  # the data sets whose series have been drawn
    finished = view.winners[view.winners["seeds"] > 0]
    for place, (task, winners) in enumerate(finished.groupby("task", sort=False)):
        page.heading(task)
        dataset = winners["dataset"].iloc[0]
        forecasts = ensembling.forecast_task(view.run, winners, view.rules.criteria[0].metric)
        shares[task] = forecasts.shares
        rows += forecasts.rows
        for entry, reason in forecasts.skipped.items():
            page.note(f"{entry} is left out of the ensembles and plots: {reason}")
        _ensembles(page, view, task, pd.DataFrame(forecasts.rows, columns=ensembling.COLUMNS))
        if place >= MOST_PANELS:
            continue
        problem = view.run.problem(dataset, winners["config_id"].iloc[0])
        if dataset not in described:
            series.add(page, dataset, problem)
            described.add(dataset)
        if forecasts.test:
            _against_truth(page, view, problem, forecasts.test)
            _by_step(page, view, task, problem, forecasts.test)
        srcnets = winners[(winners["model"] == "srcnet") & winners["entry"].isin(forecasts.test)]
        if len(srcnets):
            _partials(page, view, *srcnets.iloc[0][["dataset", "entry", "config_id"]])
    frame = pd.DataFrame(rows, columns=ensembling.COLUMNS)
    page.table("ensembles", frame, "Every ensemble and metric, as plain numbers.", folded=True)
    return frame, shares


def _ensembles(page: Page, view: RunView, task: str, rows: pd.DataFrame) -> None:
    if (rows["kind"] == ensembling.SINGLE).all():
        return
    lines = []
    # A blend of one model ties with that model's ensemble, which comes first.
    leader = rows["validation"].fillna(np.inf).idxmin()
    for index, row in rows.iterrows():
        if row["kind"] in (ensembling.BLEND, ensembling.TOP):
            kind = row["members"]
        elif row["entry"] in view.baselines:
            kind = "–"
        else:
            kind = f"{row['kind']}, {row['members']}"
        errors = [
            number(row[column]) for column in ["validation", *(f"test_{m}" for m in view.rules.metrics)]
        ]
        line = [row["entry"], kind, *errors]
        if index == leader:
            line = [Strong(text) for text in line]
        lines.append(line)
    heads = [f"Validation {NAMES[rows['select'].iloc[0]]}", *(f"Test {NAMES[m]}" for m in view.rules.metrics)]
    frame = pd.DataFrame(lines, columns=["Model", "Scored as", *heads], dtype=object)
    caption = f"{task}: ensembles beside single seeds and baselines. Bold marks the best on validation."
    page.table(f"ensembles {task}", frame, caption, folded=len(view.tasks) > 4)


def _against_truth(page: Page, view: RunView, problem: Problem, forecasts: dict[str, np.ndarray]) -> None:
    panel = problem.panel
    origins = problem.origins("test")
    trained = [entry for entry in forecasts if entry in view.trained]
    baselines = [entry for entry in forecasts if entry in view.baselines]
    drawn = [entry for entry in forecasts if entry in {*trained[:_DRAWN], view.focus, *baselines[:1]}]
    if panel.targets > 1:
        shown = [(len(origins) // 2, target) for target in range(panel.targets)]
        which = "The middle test window, for each channel"
    else:
        shown = [(window, 0) for window in np.unique(np.linspace(0, len(origins) - 1, 3).astype(int))]
        which = "The first, middle and last test window"
    titles = []
    for window, target in shown:
        title = panel.channels[target]
        if len(panel.ids) > 1:
            title += f", series {panel.ids[problem.series(origins)[window]]}"
        titles.append(title)
    caption = (
        f"{which}, in original units: the truth, and the mean forecast of the best models on validation."
    )
    with panels(page, caption, titles, columns=2 if len(shown) > 3 else 3, height=2.2) as axes:
        for plot, (window, target) in zip(axes, shown, strict=False):
            origin = origins[window]
            start = panel.offsets[panel.series_of_row[origin]]
            rows = np.arange(max(origin - min(2 * problem.horizon, 96), start), origin + problem.horizon)
            ahead = clock(panel, rows[-problem.horizon :])
            plot.plot(clock(panel, rows), panel.values[rows, target], linewidth=1, **_TRUTH)
            plot.axvspan(clock(panel, rows)[-problem.horizon - 1], ahead[-1], color="#f1f4f8", zorder=0)
            for entry in drawn:
                marker = "o" if problem.horizon < 3 else ""
                plot.plot(ahead, forecasts[entry][window, :, target], marker=marker, **view.line(entry))
            _few_dates(plot, problem)


def _few_dates(plot: "Axes", problem: Problem) -> None:
    from matplotlib import dates

    if problem.panel.times is not None:
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        plot.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _by_step(
    page: Page, view: RunView, task: str, problem: Problem, forecasts: dict[str, np.ndarray]
) -> None:
    if problem.horizon == 1:
        return
    name = NAMES[view.metric]
    steps = np.arange(1, problem.horizon + 1)
    errors = {
        entry: score_by_step(problem, "test", values)[view.metric] for entry, values in forecasts.items()
    }
    caption = f"Test {name} at each step of the horizon, of each model's mean forecast."
    with panels(page, caption, [task], height=2.5) as (plot,):
        for entry, values in errors.items():
            plot.plot(steps, values, **view.line(entry))
        plot.set(xlabel="steps ahead", ylabel=f"test {name}")
        plot.locator_params(axis="x", integer=True)
    frame = pd.DataFrame(errors)
    frame.insert(0, "Steps ahead", steps, allow_duplicates=True)
    page.table(f"by step {task}", frame, f"{task}: test {name} by step.", folded=True)


def _partials(page: Page, view: RunView, dataset: str, entry: str, config_id: str) -> None:
    seed = ensembling.finished_seeds(view.run, dataset, config_id)[0]
    problem = view.run.problem(dataset, config_id)
    panel = problem.panel
    origins = problem.origins("test")
    first = problem.series(origins) == problem.series(origins)[0]
    blocks = view.run.forecast(dataset, config_id, seed, "test", method="partials")[first, :, :, 0]
    whole = view.run.forecast(dataset, config_id, seed, "test")[first, :, 0]
    origins = origins[first]
    first_series = problem.series(origins)[0]
    centre = problem.scaler.centre[first_series, 0]
    spread = problem.scaler.spread[first_series, 0]
    truth = (problem.truth(origins)[..., 0] - centre) / spread
    whole = (whole - centre) / spread
    caption = (
        f"The partial forecasts of SRCNet's blocks (seed {seed}, {panel.channels[0]}, scaled units), "
        "which add up to its forecast. Block 1 sees the smoothest part of the input and carries any anchor."
    )
    spans = {"The middle test window": np.array([len(origins) // 2])}
    if len(origins) > problem.horizon:
        spans["The test span, forecast by windows end to end"] = np.arange(0, len(origins), problem.horizon)
    with page.figure(caption, rows=len(spans), height=2.7) as axes:
        for plot, (title, windows) in zip(axes, spans.items(), strict=True):
            times = clock(panel, (origins[windows, None] + np.arange(problem.horizon)).ravel())
            width = 1.4 if len(windows) == 1 else 0.7
            plot.plot(times, truth[windows].ravel(), linewidth=width, **_TRUTH)
            plot.plot(times, whole[windows].ravel(), linewidth=width, **view.line(entry))
            for block in range(blocks.shape[1]):
                colour = _BLOCK_COLOURS[block % len(_BLOCK_COLOURS)]
                name = f"block {block + 1}"
                plot.plot(times, blocks[windows, block].ravel(), color=colour, linewidth=width, label=name)
            plot.set_title(label(title))
        legend(axes[:1])
