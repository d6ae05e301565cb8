"""Test one model of a run against each of the others."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.evaluation import pairing
from jaxcast.evaluation.bayes import CORRELATED_T, FEWEST_PAIRS, SIGNED_RANK, Comparison, paired_test
from jaxcast.evaluation.conventions import (
    NAMES,
    RELATIVE_ROPE,
    Conventions,
    Criterion,
    conventions,
)
from jaxcast.evaluation.periods import Period
from jaxcast.evaluation.selection import (
    REFIT,
    Location,
    best,
    configurations,
    lanes,
    largest_fraction,
    opened,
)

if TYPE_CHECKING:
    from jaxcast.storage.run import Run

ACROSS = "across data sets"
# Leaving a model's failures out flatters it, so past this share of the pairs there is no test.
_MOST_LEFT_OUT = 0.2
_UNFINISHED = "hold a diverged, failed or halved lane"
_COLUMNS = [
    *("task", "metric", "rope", "relative", "model", "against", "test", "paired_by", "pairs", "left_out"),
    *("model_mean", "against_mean", "p_better", "p_equivalent", "p_worse", "outcome", "verdict"),
]


class Finding(NamedTuple):
    """A test and what went into it."""

    task: str
    criterion: Criterion
    paired_by: str
    left_out: int
    means: tuple[float, float]
    result: Comparison

    @property
    def verdict(self) -> str:
        """The test's verdict, and how many pairs it went without."""
        verdict = self.result.verdict
        if self.result.outcome in ("better", "worse") and self.criterion.metric == "time":
            verdict = verdict.removesuffix("better") + "faster"
        if self.left_out and _UNFINISHED not in verdict:
            verdict += f" (without {self.left_out} unfinished pair{'s' * (self.left_out > 1)})"
        return verdict


def compare(
    run: "Run | Location",
    model: str | None = None,
    against: Sequence[str] | None = None,
    *,
    metric: str | None = None,
    rope: float | None = None,
    relative: bool = False,
    pairs: str | None = None,
    threshold: float | None = None,
) -> pd.DataFrame:
    """Bayesian tests of `model` against the others: a row for each task, metric and rival.

    Whatever is not given follows the run's study. `metric` is a test metric or "time"; `pairs` is
    "settings", "seeds" or "blocks" (of the test period, for which the chosen configurations are run again).
    If it is not given, errors with too few pairs are tested over blocks. `p_better`, `p_equivalent` and
    `p_worse` are NaN where there is no test, and `verdict` says why.
    """
    run = opened(run)
    rules = conventions(run)
    if pairs not in (None, "settings", "seeds", "blocks"):
        raise InputError(f"pairs is {pairs!r}. Use blocks, settings or seeds.")
    if pairs == "blocks" and metric == "time":
        raise InputError("training time has no blocks. Pair it by settings or seeds.")
    rules = rules._replace(
        criteria=_criteria(rules, metric, rope, relative),
        pairs=pairs or rules.pairs,
        threshold=rules.threshold if threshold is None else threshold,
    )
    table = largest_fraction(configurations(run))
    entries = list(table["entry"].unique())
    against = [against] if isinstance(against, str) else against
    for name in [model, *(against or ())]:
        if name is not None and name not in entries:
            raise InputError(f"the run has no model {name!r}. Use one of {', '.join(entries)}.")
    model = model or focus(table, rules)
    rivals = [name for name in dict.fromkeys(against or entries) if name != model]
    if not rivals:
        raise InputError(f"there is no model to compare {model} with. Name or train a second one.")
    if pairs == "blocks":
        return as_frame(over_blocks(run, table, rules, model, rivals))
    found = findings(run, table, rules, model, rivals)
    return as_frame(found if pairs else _completed(run, table, rules, found))


def _completed(run: "Run", table: pd.DataFrame, rules: Conventions, found: list[Finding]) -> list[Finding]:
    """Each test of errors that had too few pairs gives way to one over blocks, if that can be made."""
    found = list(found)
    for task, rows in table.groupby("task", sort=False):
        short = {
            finding.result.second: place
            for place, finding in enumerate(found)
            if finding.task == task
            and finding.criterion.metric != "time"
            and finding.result.pairs + finding.left_out < FEWEST_PAIRS[finding.result.test]
        }
        for finding in over_blocks(run, rows, rules, found[0].result.first, list(short)) if short else ():
            if finding.result.outcome != "untested":
                found[short[finding.result.second]] = finding
    return found


def _criteria(
    rules: Conventions, metric: str | None, rope: float | None, relative: bool
) -> tuple[Criterion, ...]:
    if metric is not None and metric not in NAMES:
        raise InputError(f"metric {metric!r} is unknown. Use one of {', '.join(NAMES)}.")
    if rope is not None:
        return (Criterion(metric or rules.criteria[0].metric, rope, relative),)
    if relative:
        raise InputError("a relative rope needs its width. Give a rope too, such as 0.05 for 5%.")
    if metric is None:
        return rules.criteria
    usual = tuple(criterion for criterion in rules.criteria if criterion.metric == metric)
    return usual or (Criterion(metric, RELATIVE_ROPE, relative=True),)


def focus(table: pd.DataFrame, rules: Conventions) -> str:
    """The study's own model, or else the trained one that ranks best on validation over the tasks."""
    for entry in (rules.focus, f"{rules.focus}{REFIT}"):
        if entry in set(table["entry"]):
            return str(entry)
    winners = best(table)
    trained = winners[~winners["model"].map(rules.is_baseline).astype(bool)]
    scores = (trained if len(trained) else winners).pivot(index="task", columns="entry", values="validation")
    return str(scores.rank(axis=1, na_option="bottom").mean().idxmin())


def findings(
    run: "Run", table: pd.DataFrame, rules: Conventions, model: str, rivals: Sequence[str]
) -> list[Finding]:
    """The tests for each task of `table` (rows of `configurations`), then those across data sets."""
    results = dict(list(lanes(run).groupby("dataset"))) if rules.pairs == "seeds" else {}
    test = CORRELATED_T if rules.pairs == "seeds" else rules.test
    found: list[tuple[str, Finding]] = []
    for task, rows in table.groupby("task", sort=False):
        entries, dataset = dict(list(rows.groupby("entry"))), rows["dataset"].iloc[0]
        for rival in (name for name in rivals if name in entries and model in entries):
            if rules.pairs == "seeds":
                pairs = pairing.by_seed(entries[model], entries[rival], results[dataset], rules)
            else:
                pairs = pairing.by_settings(entries[model], entries[rival], run.hyperparameters)
            for criterion in rules.criteria:
                # That a formula is quicker than a network needs no test, unless nothing else is asked.
                asked = all(other.metric == "time" for other in rules.criteria)
                is_formula = rules.is_baseline(entries[rival]["model"].iloc[0])
                if criterion.metric != "time" or asked or not is_formula:
                    finding = _test(task, pairs, criterion, test, (model, rival), rules.threshold)
                    found.append((dataset, finding))
    each = [finding for _, finding in found]
    # The two sets of the ETTh study are too few to be worth a line that says so for every rival.
    if table["dataset"].nunique() > 2 or (rules.test == CORRELATED_T and table["dataset"].nunique() > 1):
        each += _across(found, rules)
    return sorted(each, key=lambda finding: rules.criteria.index(finding.criterion))


def over_blocks(
    run: "Run",
    table: pd.DataFrame,
    rules: Conventions,
    model: str,
    rivals: Sequence[str],
    shares: Mapping[str, Mapping[str, np.ndarray]] | None = None,
) -> list[Finding]:
    """The block tests of the first criterion in each task. `shares` are those of `Period`, by task."""
    found, criterion = [], rules.criteria[0]
    for task, winners in best(table).groupby("task", sort=False):
        period = Period(run, winners, criterion.metric, (shares or {}).get(task))
        for rival in (name for name in rivals if {name, model} <= set(period.winners)):
            first, second = (period.winners[name][criterion.column] for name in (model, rival))
            result = period.test((model, rival), criterion, rules.threshold)
            found.append(Finding(task, criterion, period.unit, 0, (first, second), result))
    return found


def _test(
    task: str, pairs: pairing.Pairs, criterion: Criterion, test: str, names: tuple[str, str], threshold: float
) -> Finding:
    x, y = (side[criterion.column].to_numpy(float)[pairs.whole] for side in (pairs.first, pairs.second))
    left_out, total = int((~pairs.whole).sum()), len(pairs.whole)
    too_many = left_out > (0 if pairs.by == "seed" else _MOST_LEFT_OUT * total)
    refusal = f"{left_out} of {total} pairs {_UNFINISHED}" if too_many else ""
    result = paired_test(test, x, y, criterion.rope, criterion.relative, names, threshold, refusal)
    means = (float(x.mean()), float(y.mean())) if len(x) and not too_many else (np.nan, np.nan)
    return Finding(task, criterion, pairs.by, left_out, means, result)


def _across(found: list[tuple[str, Finding]], rules: Conventions) -> Iterator[Finding]:
    """A data set counts once, with its mean over its pairs, however many configurations it has."""
    groups: dict[tuple[Criterion, tuple[str, str]], dict[str, list[tuple[float, float]]]] = {}
    for dataset, finding in found:
        key = (finding.criterion, (finding.result.first, finding.result.second))
        groups.setdefault(key, {}).setdefault(dataset, []).append(finding.means)
    for (criterion, names), datasets in groups.items():
        means = np.array([np.mean(tasks, axis=0) for tasks in datasets.values()])
        first, second = (pd.DataFrame({criterion.column: side}) for side in means.T)
        pairs = pairing.Pairs(first, second, np.isfinite(means).all(axis=1), "data set")
        yield _test(ACROSS, pairs, criterion, SIGNED_RANK, names, rules.threshold)


def as_frame(found: Sequence[Finding]) -> pd.DataFrame:
    """A row for each finding."""
    rows = []
    for finding in found:
        result = finding.result
        inputs = [result.first, result.second, result.test, finding.paired_by, result.pairs, finding.left_out]
        chances = [np.nan if p is None else p for p in (result.better, result.equivalent, result.worse)]
        outputs = [*finding.means, *chances, result.outcome, finding.verdict]
        rows.append([finding.task, *finding.criterion, *inputs, *outputs])
    return pd.DataFrame(rows, columns=_COLUMNS)


def for_display(frame: pd.DataFrame) -> Iterator[tuple[Criterion, pd.DataFrame]]:
    """The rows of `compare` as a table to read for each criterion."""
    for (metric, rope, relative), rows in frame.groupby(["metric", "rope", "relative"], sort=False):
        shown = {"Task": rows["task"], "Against": rows["against"], "Paired by": rows["paired_by"]}
        shown["Pairs"] = rows["pairs"]
        for name in ("better", "equivalent", "worse"):
            shown[f"P({name})"] = rows[f"p_{name}"].map(lambda p: "–" if np.isnan(p) else f"{p:.2f}")
        yield (
            Criterion(metric, float(rope), bool(relative)),
            pd.DataFrame(shown | {"Verdict": rows["verdict"]}),
        )
