"""Test the chosen configurations of a run over blocks, on request or where pairs give no test."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxcast.evaluation.bayes import FEWEST_PAIRS
from jaxcast.evaluation.blocks import BLOCK_T
from jaxcast.evaluation.conventions import Conventions
from jaxcast.evaluation.finding import Finding
from jaxcast.evaluation.periods import Period
from jaxcast.evaluation.selection import best, lanes

if TYPE_CHECKING:
    from jaxcast.storage.run import StoredRun


def over_blocks(
    run: "StoredRun",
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


def completed_by_blocks(
    run: "StoredRun", table: pd.DataFrame, rules: Conventions, found: list[Finding]
) -> list[Finding]:
    """Replace each test of errors that had too few pairs by a test over blocks, if one can be made.

    A search with halving or finalists has many pairs, but trains too few of them to the end. That is no fault
    of a model, so its choice is tested over blocks too, unless a single seed's luck would decide that test.
    Diverged lanes alone do not bring this about, but they do not prevent it in such a search either.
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


def _with_one_seed(rows: pd.DataFrame, rules: Conventions) -> set[str]:
    """The networks of one task whose chosen configuration was trained with a single seed."""
    winners = best(rows)
    seeded = winners["model"].map(rules.seeded).astype(bool)
    return set(winners.loc[seeded & (winners["seeds"] == 1), "entry"])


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
