"""Test one model of a run against each of the others."""

import logging
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.evaluation import pairing
from jaxcast.evaluation.bayes import CORRELATED_T, SIGNED_RANK, paired_test
from jaxcast.evaluation.block_findings import completed_by_blocks, one_seed_caution, over_blocks
from jaxcast.evaluation.conventions import (
    NAMES,
    RELATIVE_ROPE,
    Conventions,
    Criterion,
    conventions,
)
from jaxcast.evaluation.finding import UNFINISHED, Finding, as_frame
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
    from jaxcast.storage.run import StoredRun

log = logging.getLogger(__name__)

ACROSS = "across data sets"
# Leaving a model's failures out flatters it, so past this share of the pairs there is no test.
_MOST_LEFT_OUT = 0.2


def compare(
    run: "StoredRun | Location",
    model: str | None = None,
    against: Sequence[str] | None = None,
    *,
    metric: str | None = None,
    rope: float | None = None,
    relative: bool = False,
    pairs: str | None = None,
    threshold: float | None = None,
) -> pd.DataFrame:
    """Test one model of a run against the others, by Bayesian tests of their test errors.

    Whatever is not given follows the conventions of the run's study.

    Args:
        run: A `Run`, or the path of its folder.
        model: The model to test. By default the study's own, or else the network that ranks best on
            validation.
        against: The names of its rivals. By default all other models.
        metric: A test metric, such as "mae", or "time" for the time of training.
        rope: The region of practical equivalence: the largest difference that counts as none.
        relative: Whether `rope` is a share of the errors. Then 0.05 means 5%.
        pairs: What is paired: "settings", "seeds", or "blocks" of the test period, for which the chosen
            configurations forecast again. If it is not given, errors with too few pairs are tested over
            blocks, and so are those of a search with several seeds that halving or finalists left
            with too few.
        threshold: The probability that an outcome needs to be the verdict.

    Returns:
        A frame with a row for each task, metric and rival. `p_better`, `p_equivalent` and `p_worse` are the
        probabilities, and `verdict` gives the outcome in words. Where there is no test, the probabilities are
        NaN and `verdict` says why.

    Raises:
        InputError: If the run has no results, no such model or no rival for it, or an option is unknown.

    Examples:
        >>> import jaxcast
        >>> run = jaxcast.grid(
        ...     "runs/linear", datasets=["simulated"], models=["linear"], settings={"window": 48}, workers=1
        ... )
        >>> tests = jaxcast.evaluation.compare(run, "linear", ["naive"], metric="mae")
        >>> tests["verdict"].tolist()
        ['linear is better']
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
    if isinstance(against, str):
        against = [against]
    for name in [model, *(against or ())]:
        if name is not None and name not in entries:
            raise InputError(f"the run has no model {name!r}. Use one of {', '.join(entries)}.")
    model = model or focus(table, rules)
    rivals = [name for name in dict.fromkeys(against or entries) if name != model]
    if not rivals:
        raise InputError(f"there is no model to compare {model} with. Name or train a second one.")
    if pairs == "blocks":
        found = over_blocks(run, table, rules, model, rivals)
    else:
        found = findings(run, table, rules, model, rivals)
    if pairs is None:
        found = completed_by_blocks(run, table, rules, found)
    caution = one_seed_caution(table, rules, found)
    if caution:
        log.warning("%s", caution)
    return as_frame(found)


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
    trained = winners[winners["model"].map(rules.seeded).astype(bool)]
    contenders = trained if len(trained) else winners
    scores = contenders.pivot(index="task", columns="entry", values="validation")
    return str(scores.rank(axis=1, na_option="bottom").mean().idxmin())


def findings(
    run: "StoredRun", table: pd.DataFrame, rules: Conventions, model: str, rivals: Sequence[str]
) -> list[Finding]:
    """The tests for each task of `table` (rows of `configurations`), then those across data sets."""
    results = {}
    test = rules.test
    if rules.pairs == "seeds":
        results = dict(list(lanes(run).groupby("dataset")))
        test = CORRELATED_T
    only_time = all(criterion.metric == "time" for criterion in rules.criteria)
    found: list[tuple[str, Finding]] = []
    for task, rows in table.groupby("task", sort=False):
        entries = dict(list(rows.groupby("entry")))
        dataset = rows["dataset"].iloc[0]
        for rival in rivals:
            if rival not in entries or model not in entries:
                continue
            if rules.pairs == "seeds":
                pairs = pairing.by_seed(entries[model], entries[rival], results[dataset], rules)
            else:
                pairs = pairing.by_settings(entries[model], entries[rival], run.hyperparameters)
            is_formula = not rules.seeded(entries[rival]["model"].iloc[0])
            for criterion in rules.criteria:
                # That a formula is quicker than a network needs no test, unless nothing else is asked.
                if criterion.metric == "time" and is_formula and not only_time:
                    continue
                finding = _test(task, pairs, criterion, test, (model, rival), rules.threshold)
                found.append((dataset, finding))
    each = [finding for _, finding in found]
    # The two sets of the ETTh study are too few to be worth a line that says so for every rival.
    datasets = table["dataset"].nunique()
    if datasets > 2 or (rules.test == CORRELATED_T and datasets > 1):
        each += _across(found, rules)
    return sorted(each, key=lambda finding: rules.criteria.index(finding.criterion))


def _test(
    task: str, pairs: pairing.Pairs, criterion: Criterion, test: str, names: tuple[str, str], threshold: float
) -> Finding:
    """Test the pairs whose lanes all finished, unless too many did not."""
    x = pairs.first[criterion.column].to_numpy(float)[pairs.whole]
    y = pairs.second[criterion.column].to_numpy(float)[pairs.whole]
    total = len(pairs.whole)
    left_out = int((~pairs.whole).sum())
    allowed = 0 if pairs.by == "seed" else _MOST_LEFT_OUT * total
    refusal = ""
    if left_out > allowed:
        refusal = f"{left_out} of {total} pairs {UNFINISHED}"
    result = paired_test(test, x, y, criterion.rope, criterion.relative, names, threshold, refusal)
    means = (np.nan, np.nan)
    if len(x) and not refusal:
        means = (float(x.mean()), float(y.mean()))
    return Finding(task, criterion, pairs.by, left_out, means, result)


def _across(found: list[tuple[str, Finding]], rules: Conventions) -> Iterator[Finding]:
    """The tests across data sets. Each set counts once, with the mean of its pairs."""
    groups: dict[tuple[Criterion, tuple[str, str]], dict[str, list[tuple[float, float]]]] = {}
    for dataset, finding in found:
        key = (finding.criterion, (finding.result.first, finding.result.second))
        groups.setdefault(key, {}).setdefault(dataset, []).append(finding.means)
    for (criterion, names), datasets in groups.items():
        means = np.array([np.mean(tasks, axis=0) for tasks in datasets.values()])
        first = pd.DataFrame({criterion.column: means[:, 0]})
        second = pd.DataFrame({criterion.column: means[:, 1]})
        pairs = pairing.Pairs(first, second, np.isfinite(means).all(axis=1), "data set")
        yield _test(ACROSS, pairs, criterion, SIGNED_RANK, names, rules.threshold)
