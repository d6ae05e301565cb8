"""Test one model of a run against each of the others."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxcast.errors import InputError
from jaxcast.evaluation import pairing
from jaxcast.evaluation.bayes import CORRELATED_T, FEWEST_PAIRS, SIGNED_RANK, Comparison, paired_test
from jaxcast.evaluation.blocks import BLOCK_T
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
from jaxcast.text import counted

if TYPE_CHECKING:
    from jaxcast.storage.run import Run

log = logging.getLogger(__name__)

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
            verdict += f" (without {counted(self.left_out, 'unfinished pair')})"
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
        found = _completed(run, table, rules, found)
    caution = one_seed_caution(table, rules, found)
    if caution:
        log.warning("%s", caution)
    return as_frame(found)


def _with_one_seed(rows: pd.DataFrame, rules: Conventions) -> set[str]:
    """The networks of one task whose chosen configuration was trained with a single seed."""
    winners = best(rows)
    is_network = ~winners["model"].map(rules.is_baseline).astype(bool)
    return set(winners.loc[is_network & (winners["seeds"] == 1), "entry"])


def one_seed_caution(table: pd.DataFrame, rules: Conventions, found: Sequence[Finding]) -> str:
    """A caution if a verdict over blocks rests on a network's single seed, and otherwise "".

    The test over blocks adds the variance between seeds, which one seed does not show.
    """
    names: set[str] = set()
    for finding in found:
        result = finding.result
        if result.test == BLOCK_T and result.outcome not in ("undecided", "untested"):
            single = _with_one_seed(table[table["task"] == finding.task], rules)
            names |= single & {result.first, result.second}
    if not names:
        return ""
    return (
        f"The tests over blocks saw only one seed of {', '.join(sorted(names))}, and another seed could "
        "reverse their verdicts. Train three seeds or more to weigh that luck too."
    )


def _completed(run: "Run", table: pd.DataFrame, rules: Conventions, found: list[Finding]) -> list[Finding]:
    """Replace each test of errors that had too few pairs by a test over blocks, if one can be made.

    A search with halving or finalists has many pairs, but trains too few of them to the end. That is no fault
    of a model, so its choice is tested over blocks too, unless a single seed's luck would decide that test.
    Pairs that were lost by diverging get no such help.
    """
    found = list(found)
    results = lanes(run)
    for task, rows in table.groupby("task", sort=False):
        cut_short = _entries_cut_short(rows, results)
        single = _with_one_seed(rows, rules)
        short = {}  # for each rival that had too few pairs, its place in `found`
        for place, finding in enumerate(found):
            if finding.task != task or finding.criterion.metric == "time":
                continue
            result = finding.result
            if result.outcome != "untested":
                continue
            has_too_few = result.pairs + finding.left_out < FEWEST_PAIRS[result.test]
            both = {result.first, result.second}
            is_left_by_a_search = bool(both & cut_short) and not both & single
            if has_too_few or is_left_by_a_search:
                short[result.second] = place
        if not short:
            continue
        model = found[0].result.first
        for finding in over_blocks(run, rows, rules, model, list(short)):
            if finding.result.outcome != "untested":
                found[short[finding.result.second]] = finding
    return found


def _entries_cut_short(rows: pd.DataFrame, results: pd.DataFrame) -> set[str]:
    """The entries of one task with a configuration that was halved, or got fewer seeds than the finalists."""
    of_the_data_set = results[results["dataset"] == rows["dataset"].iloc[0]]
    is_broken = ~of_the_data_set["finished"] & (of_the_data_set["status"] != "halved")
    broken_seeds = is_broken.groupby(of_the_data_set["config_id"]).sum()
    was_cut_short = rows["lost"] > rows["config_id"].map(broken_seeds)
    return set(rows.loc[was_cut_short, "entry"])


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
    contenders = trained if len(trained) else winners
    scores = contenders.pivot(index="task", columns="entry", values="validation")
    return str(scores.rank(axis=1, na_option="bottom").mean().idxmin())


def findings(
    run: "Run", table: pd.DataFrame, rules: Conventions, model: str, rivals: Sequence[str]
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
            is_formula = rules.is_baseline(entries[rival]["model"].iloc[0])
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


def over_blocks(
    run: "Run",
    table: pd.DataFrame,
    rules: Conventions,
    model: str,
    rivals: Sequence[str],
    shares: Mapping[str, Mapping[str, np.ndarray]] | None = None,
) -> list[Finding]:
    """The block tests of the first criterion in each task. `shares` are those of `Period`, by task."""
    found = []
    criterion = rules.criteria[0]
    for task, winners in best(table).groupby("task", sort=False):
        period = Period(run, winners, criterion.metric, (shares or {}).get(task))
        for rival in rivals:
            if rival not in period.winners or model not in period.winners:
                continue
            first = period.winners[model][criterion.column]
            second = period.winners[rival][criterion.column]
            result = period.test((model, rival), criterion, rules.threshold)
            found.append(Finding(task, criterion, period.unit, 0, (first, second), result))
    return found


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
        refusal = f"{left_out} of {total} pairs {_UNFINISHED}"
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


def as_frame(found: Sequence[Finding]) -> pd.DataFrame:
    """A row for each finding."""
    rows = []
    for finding in found:
        result = finding.result
        inputs = [result.first, result.second, result.test, finding.paired_by, result.pairs, finding.left_out]
        chances = [np.nan if p is None else p for p in (result.better, result.equivalent, result.worse)]
        outputs = [*finding.means, *chances, result.outcome, finding.verdict]
        rows.append([finding.task, *finding.criterion, *inputs, *outputs])
    frame = pd.DataFrame(rows, columns=_COLUMNS)
    if found:
        frame.attrs["threshold"] = found[0].result.threshold  # the same for all, and read by `for_display`
    return frame


def _probability(value: float, threshold: float) -> str:
    """Two decimals, or as many more as it takes to show on which side of the threshold the value lies."""
    if np.isnan(value):
        return "–"
    decimals = 2
    while (round(float(value), decimals) >= threshold) != (value >= threshold):
        decimals += 1
    return f"{value:.{decimals}f}"


def for_display(frame: pd.DataFrame) -> Iterator[tuple[Criterion, pd.DataFrame]]:
    """The rows of `compare` as a table to read for each criterion."""
    for (metric, rope, relative), rows in frame.groupby(["metric", "rope", "relative"], sort=False):
        shown = {"Task": rows["task"], "Against": rows["against"], "Paired by": rows["paired_by"]}
        shown["Pairs"] = rows["pairs"]
        for name in ("better", "equivalent", "worse"):
            shown[f"P({name})"] = rows[f"p_{name}"].apply(_probability, threshold=frame.attrs["threshold"])
        yield (
            Criterion(metric, float(rope), bool(relative)),
            pd.DataFrame(shown | {"Verdict": rows["verdict"]}),
        )
