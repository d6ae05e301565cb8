"""The Bayesian tests as tables and posterior triangles."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcast.evaluation.bayes import Comparison
from jaxcast.evaluation.block_findings import one_seed_caution, over_blocks
from jaxcast.evaluation.comparison import ACROSS, findings
from jaxcast.evaluation.finding import Finding, as_frame, for_display
from jaxcast.report.page import Page
from jaxcast.report.view import RunView, in_order, label, panels, setting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CORNERS = np.array([[0, 0], [0.5, np.sqrt(3) / 2], [1, 0]])  # better, equivalent, worse
_LONG = 24  # rows, past which a table opens on a click
_PAIRED = {
    "settings": "A pair is two configurations that agree in the settings that both models share, the other "
    "settings chosen on validation, each the mean of its seeds. All pairs share one test period.",
    "seeds": "A pair is one seed of each model's chosen configuration, so these tests weigh the luck of "
    "training only, not that of the test period.",
}


def add(page: Page, view: RunView) -> None:
    """Add the tests of the study's model against each of the others."""
    rivals = [entry for entry in view.entries if entry != view.focus]
    found = findings(view.run, view.grid, view.rules, view.focus, rivals)
    if not found:
        return
    page.section("Bayesian tests")
    page.paragraph(
        f"The probability that {view.focus} is better than, practically equivalent to, or worse than each "
        "rival on the test rows. Differences within the rope count as none, and a verdict needs a "
        f"probability of {view.rules.threshold:g}. {_PAIRED[view.rules.pairs]}"
    )
    _tables(page, view, "tests", found)
    for criterion in view.rules.criteria:
        drawn = [f for f in found if f.criterion == criterion and f.result.posterior is not None]
        if drawn and (criterion.metric != "time" or criterion.relative):
            caption = (
                f"Posterior of the signed-rank test ({criterion.label}). A dot is a draw; the nearest corner "
                "is its outcome, and the figures are the shares of the draws."
            )
            with panels(page, caption, [f.task for f in drawn], columns=4, height=2.3) as axes:
                for panel, finding in zip(axes, drawn, strict=False):
                    _triangle(panel, finding.result)
    if view.study == "panel":
        _by_smoothing(page, view)
    if view.rules.pairs == "settings" and view.winners["seeds"].max() > 2:
        rules = view.rules._replace(pairs="seeds", criteria=view.rules.criteria[:1])
        page.heading("The chosen configurations, over seeds")
        page.paragraph(_PAIRED["seeds"])
        over_seeds = findings(view.run, view.grid, rules, view.focus, rivals)
        _tables(page, view, "seed tests", over_seeds)
        found += over_seeds
    page.table("tests", as_frame(found), "Every test above, as plain numbers.", folded=True)


def add_blocks(page: Page, view: RunView, shares: dict[str, dict[str, np.ndarray]]) -> None:
    """Add the tests over blocks of the test period, from the `Forecasts.shares` of each task."""
    rivals = [entry for entry in view.entries if entry != view.focus]
    found = over_blocks(view.run, view.grid, view.rules, view.focus, rivals, shares)
    if not found:
        return
    page.section("Tests over the test period")
    page.paragraph(
        f"Would {view.focus} do better on other periods like this one, trained with other seeds? A pair is "
        "the errors of the two chosen configurations in a block of test windows or, where each series has "
        "few, of series. Neighbouring blocks may depend on each other, and count for less if they do. A "
        f"verdict needs a probability of {view.rules.threshold:g}."
    )
    caution = one_seed_caution(view.grid, view.rules, found)
    if caution:
        page.paragraph(caution)
    _tables(page, view, "block tests", found)
    page.table("block tests", as_frame(found), "These tests as plain numbers.", folded=True)


def _tables(page: Page, view: RunView, name: str, found: list[Finding]) -> None:
    for across in (True, False):
        part = [finding for finding in found if (finding.task == ACROSS) == across]
        for criterion, frame in for_display(as_frame(part)):
            scope = "across data sets, each counted once" if across else "for each task"
            caption = (
                f"{view.focus} against each rival: {criterion.label}; {part[0].result.test} test {scope}."
            )
            stem = f"{name} {criterion.metric}"
            if criterion.relative:
                stem += " relative"
            if across:
                stem += " across"
            untested = bool((frame["P(better)"] == "–").all())
            if untested:
                reasons = frame["Verdict"].unique()
                why = reasons[0].removeprefix("no test: ") if len(reasons) == 1 else "the table says why"
                caption += f" None could be made: {why}."
            # A column is dropped where the caption or the text above says what it would.
            if across:
                frame = frame.drop(columns=["Paired by", "Task"])
            elif (frame["Paired by"] == "seed").all():
                frame = frame.drop(columns="Paired by")
            page.table(stem, frame, caption, folded=untested or len(frame) > _LONG)


def _by_smoothing(page: Page, view: RunView) -> None:
    """Add the tests against the LSTM for each smoothing width.

    The PHILNet paper tests one width at a time, rather than the best one.
    """
    own = view.grid["entry"] == view.focus
    lstm = view.entry_of("lstm")
    if lstm is None or not view.varies(view.grid[own], "smooth"):
        return
    frames: dict[str, list[pd.DataFrame]] = {}
    for width in in_order(view.grid.loc[own, "smooth"]):
        grid = view.grid[~own | (view.grid["smooth"] == width)]
        found = findings(view.run, grid, view.rules, view.focus, [lstm])
        for criterion, frame in for_display(as_frame(found)):
            frame.insert(0, "Smooth", setting(width))
            frames.setdefault(criterion.label, []).append(frame.drop(columns="Against"))
    for name, parts in frames.items():
        caption = f"{view.focus} at each smoothing width against {lstm}: {name}."
        page.table(f"tests by smooth {name.partition(',')[0]}", pd.concat(parts), caption, folded=True)


def _triangle(panel: "Axes", result: Comparison) -> None:
    assert result.posterior is not None
    panel.plot(*(result.posterior @ _CORNERS).T, "o", ms=1.8, mew=0, alpha=0.25, color="#0072b2")
    panel.plot(*_CORNERS[[0, 1, 2, 0]].T, color="#444444", linewidth=1)
    for middle in (_CORNERS + np.roll(_CORNERS, 1, axis=0)) / 2:
        panel.plot(*np.transpose([middle, _CORNERS.mean(axis=0)]), color="#999999", linewidth=0.7)
    panel.text(0, -0.04, f"{label(result.first, 18)}\n{result.better:.2f}", ha="center", va="top")
    panel.text(0.5, 0.89, f"equivalent {result.equivalent:.2f}", ha="center", va="bottom")
    panel.text(1, -0.04, f"{label(result.second, 18)}\n{result.worse:.2f}", ha="center", va="top")
    panel.set(xlim=(-0.2, 1.2), ylim=(-0.25, 1.02), aspect="equal", xticks=[], yticks=[])
    panel.set_axis_off()
