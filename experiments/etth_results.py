"""The tables, tests and plots of the SRCNet paper's grid, from docs/results/etth-grid.csv.

    python experiments/etth_results.py --add runs/etth-24 runs/etth-48
    python experiments/etth_results.py --halving-cost runs/etth-sample-24

The file has a row for each lane. `--add` puts the networks' lanes of some runs into it, so the grid can be
run in pieces and on different machines. All else is made from that file alone.
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxcast import Run
from jaxcast.evaluation import signed_rank
from jaxcast.studies.etth import STUDY

RESULTS = Path(__file__).parents[1] / "docs" / "results"
NETWORKS = ["srcnet", "cnn", "scinet", "nbeats"]
NAMES = {"srcnet": "SRCNet", "cnn": "CNN", "scinet": "SCINet", "nbeats": "N-BEATS"}
SIZES = ["embed", "units", "layers", "kernel", "smooth"]
CONFIGURATION = ["dataset", "model", "window", *SIZES, "anchor"]
COLUMNS = [*CONFIGURATION, "seed", "status", "epochs", "val_loss", "test_mae"]
# A difference of under 1% of the error counts as none.
ROPE = 0.01
# So many random orders of the configurations are averaged in the plot of error against effort.
ORDERS = 500


def rows_of(run: Path) -> pd.DataFrame:
    """The lanes of a run's networks, with the columns that identify and score them."""
    results = Run(run).results
    rows = results[results["model"].isin(NETWORKS)].reindex(columns=COLUMNS)
    return rows.astype(dict.fromkeys(["window", *SIZES, "epochs"], "Int64"))


def merged(tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """One row for each lane. A later table's row replaces an earlier one's."""
    lane = [*CONFIGURATION, "seed"]
    return pd.concat(tables).drop_duplicates(lane, keep="last").sort_values(lane, ignore_index=True)


def first_stage(lanes: pd.DataFrame) -> pd.DataFrame:
    """The paper's grid itself: one seed of every configuration, without the anchor."""
    return lanes[(lanes["seed"] == 0) & (lanes["anchor"] == "none")]


def second_stage(lanes: pd.DataFrame) -> pd.DataFrame:
    """The lanes of the finalists, which are the configurations that have several seeds."""
    seeds = lanes.groupby(CONFIGURATION, dropna=False)["seed"].transform("size")
    return lanes[seeds > 1]


def chosen(lanes: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """Within each group, the lanes of the finalist with the least mean validation loss."""
    finalists = second_stage(lanes)
    mean_loss = finalists.groupby(CONFIGURATION, dropna=False)["val_loss"].transform("mean")
    finalists = finalists.assign(mean_loss=mean_loss)
    least = finalists.groupby(list(by))["mean_loss"].transform("min")
    return finalists[finalists["mean_loss"] == least]


def by_window(lanes: pd.DataFrame) -> pd.DataFrame:
    """The paper's table beside ours."""
    cell = ["dataset", "model", "window"]
    choices = chosen(lanes, [*cell, "anchor"]).groupby([*cell, "anchor"])["test_mae"].mean().unstack()
    published = pd.DataFrame(STUDY.published).dropna(subset="window").astype({"window": int})
    table = pd.DataFrame(
        {
            "validation's choice": choices["none"],
            "best on test": first_stage(lanes).groupby(cell)["test_mae"].min(),
            "published": published.set_index(cell)["value"],
            "anchored choice": choices["last"],
        }
    )
    return table.dropna(subset="best on test")


def over_all_windows(lanes: pd.DataFrame) -> pd.DataFrame:
    """Validation's choice among the finalists of all windows: its window, and its test error over seeds."""
    cell = ["dataset", "model", "anchor"]
    choices = chosen(lanes, cell).groupby(cell)
    return choices.agg(window=("window", "first"), mean=("test_mae", "mean"), deviation=("test_mae", "std"))


def at_equal_effort(lanes: pd.DataFrame) -> pd.DataFrame:
    """Each model's best test error in its whole grid, and in as many random tries as the smallest grid has.

    The best of many tries is lower than the best of few by luck alone, so a large grid flatters its model.
    """
    grids = first_stage(lanes).dropna(subset=["val_loss", "test_mae"]).groupby(["dataset", "model"])
    tries = grids.size().min()
    rows = []
    for (dataset, model), grid in grids:
        _, of_the_best = errors_by_effort(grid)
        row = {"dataset": dataset, "model": model, "configurations": len(grid)}
        row["best of all"] = grid["test_mae"].min()
        row["equal tries"] = tries
        row["best of those"] = of_the_best[tries - 1]
        rows.append(row)
    return pd.DataFrame(rows)


def luck_of_seeds(lanes: pd.DataFrame) -> pd.DataFrame:
    """The deviation of the test error between the seeds of one finalist, pooled over a model's finalists."""
    variances = second_stage(lanes).groupby(CONFIGURATION, dropna=False)["test_mae"].var()
    pooled = variances.groupby(["anchor", "dataset", "model"]).mean()
    return (pooled**0.5).unstack()


def rank_agreement(lanes: pd.DataFrame) -> pd.DataFrame:
    """Spearman's correlation of validation loss and test error in the first stage."""

    def correlation(rows: pd.DataFrame) -> pd.Series:
        matrices = rows.groupby(["dataset", "model"])[["val_loss", "test_mae"]].corr("spearman")
        return matrices["test_mae"].xs("val_loss", level=-1)

    grid = first_stage(lanes)
    finished = grid.query("status != 'halved'")
    return pd.DataFrame({"all lanes": correlation(grid), "trained to the end": correlation(finished)})


def tests(lanes: pd.DataFrame) -> pd.DataFrame:
    """SRCNet against each rival: the signed-rank test on validation's choices, paired by window and seed.

    The seeds of a window share one chosen configuration, so they are not independent. "windows won" is the
    more cautious figure: at how many windows SRCNet's mean over the seeds is the lower.
    """
    choices = chosen(lanes, ["dataset", "model", "window", "anchor"])
    errors = choices.pivot_table("test_mae", ["dataset", "anchor", "window", "seed"], "model")
    rows = []
    for (dataset, anchor), table in errors.groupby(["dataset", "anchor"]):
        for rival in table.columns.drop("srcnet"):
            pairs = table[["srcnet", rival]].dropna()
            test = signed_rank(pairs["srcnet"], pairs[rival], ROPE, relative=True)
            means = pairs.groupby("window").mean()
            row = {"dataset": dataset, "anchor": anchor, "rival": rival, "pairs": len(pairs)}
            row |= {"better": test.better, "equivalent": test.equivalent, "worse": test.worse}
            row["windows won"] = int((means["srcnet"] < means[rival]).sum())
            rows.append(row)
    return pd.DataFrame(rows)


def halving_cost(lanes: pd.DataFrame, sample: pd.DataFrame) -> pd.DataFrame:
    """Where halving's choice ranks among random configurations that were all trained to the end."""
    rows = []
    for (dataset, model, window), others in sample.groupby(["dataset", "model", "window"]):
        piece = first_stage(lanes).query("dataset == @dataset and model == @model and window == @window")
        choice = piece.loc[piece["val_loss"].idxmin()]
        row = {"dataset": dataset, "model": model, "window": window, "others": len(others)}
        for name in ("val_loss", "test_mae"):
            row[f"rank by {name}"] = 1 + int((others[name] < choice[name]).sum())
        row["mean epochs, halved"] = piece["epochs"].mean()
        row["mean epochs, to the end"] = others["epochs"].mean()
        rows.append(row)
    return pd.DataFrame(rows)


def errors_by_effort(lanes: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """After 1, 2, ... random configurations, the mean test error of validation's choice and of the best."""
    rng = np.random.default_rng(0)
    losses = lanes["val_loss"].to_numpy()
    errors = lanes["test_mae"].to_numpy()
    of_the_choice = np.zeros(len(lanes))
    of_the_best = np.zeros(len(lanes))
    for _ in range(ORDERS):
        order = rng.permutation(len(lanes))
        leads = losses[order] == np.minimum.accumulate(losses[order])
        leader = np.maximum.accumulate(np.where(leads, np.arange(len(order)), 0))
        of_the_choice += errors[order][leader] / ORDERS
        of_the_best += np.minimum.accumulate(errors[order]) / ORDERS
    return of_the_choice, of_the_best


def plot_effort(lanes: pd.DataFrame, path: Path) -> None:
    """Each model's test error against the number of configurations tried."""
    grid = first_stage(lanes).dropna(subset=["val_loss", "test_mae"])
    published = pd.DataFrame(STUDY.published).query("model == 'srcnet'")
    published = published[published["window"].isin(grid["window"])]
    figure = Figure(figsize=(9, 6), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    for (left, right), (dataset, own) in zip(panels, grid.groupby("dataset"), strict=True):
        for index, model in enumerate(NETWORKS):
            of_the_choice, of_the_best = errors_by_effort(own[own["model"] == model])
            tried = np.arange(1, len(of_the_choice) + 1)
            left.semilogx(tried, of_the_choice, color=f"C{index}", label=NAMES[model])
            right.semilogx(tried, of_the_best, color=f"C{index}")
        best_published = published.loc[published["dataset"] == dataset, "value"].min()
        for axes in (left, right):
            axes.axhline(best_published, color="0.4", ls="--", lw=1, label="SRCNet, published")
        left.set(title=f"{dataset}: chosen on validation", ylabel="test MAE")
        right.set(title=f"{dataset}: best on test (optimistic)")
    for axes in panels[-1]:
        axes.set_xlabel("configurations tried")
    lines, labels = panels[0, 0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="outside lower center", ncols=len(lines), frameon=False)
    figure.savefig(path, dpi=100)


def plot_axes(lanes: pd.DataFrame, path: Path) -> None:
    """The median and quartiles of SRCNet's test error at each value of each axis."""
    grid = first_stage(lanes).query("model == 'srcnet'")
    names = ["window", *SIZES]
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    panels = figure.subplots(2, len(names), sharey="row", sharex="col")
    for row, (dataset, own) in zip(panels, grid.groupby("dataset"), strict=True):
        row[0].set_ylabel(f"{dataset}: test MAE")
        for axes, name in zip(row, names, strict=True):
            quartiles = own.groupby(name)["test_mae"].quantile(np.array([0.25, 0.5, 0.75])).unstack()
            values = quartiles.index.astype(str)
            axes.vlines(values, quartiles[0.25], quartiles[0.75], color="C0", alpha=0.4, lw=6)
            axes.plot(values, quartiles[0.5], "o", color="C0")
            axes.margins(x=0.2)
    for axes, name in zip(panels[-1], names, strict=True):
        axes.set_xlabel(name)
    figure.savefig(path, dpi=100)


def main(argv: Sequence[str] | None = None) -> int:
    """Add any runs to the file, print the tables and draw the plots."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add = parser.add_argument
    add("--add", nargs="+", type=Path, default=[], metavar="RUN", help="runs whose lanes go into the file")
    add("--halving-cost", type=Path, metavar="RUN", help="a run of random configurations, without halving")
    add("--folder", type=Path, default=RESULTS, help="of the file and the plots (default: docs/results)")
    args = parser.parse_args(argv)

    file = args.folder / "etth-grid.csv"
    tables = [rows_of(run) for run in args.add]
    if file.exists():
        tables.insert(0, pd.read_csv(file, dtype=dict.fromkeys(["window", *SIZES, "epochs"], "Int64")))
    if not tables:
        parser.error(f"{file} does not exist yet. Make it from a run with --add.")
    lanes = merged(tables)
    if args.add:
        lanes.to_csv(file, index=False, float_format="%.6g")

    print(f"{len(lanes):,} lanes\n\nTest MAE\n{by_window(lanes).round(4).to_string()}")
    print(f"\nValidation's choice over all windows\n{over_all_windows(lanes).round(4).to_string()}")
    print(f"\nBest on test\n{at_equal_effort(lanes).round(4).to_string(index=False)}")
    print(f"\nDeviation between a finalist's seeds\n{luck_of_seeds(lanes).round(4).to_string()}")
    print(f"\nRank correlation of validation and test\n{rank_agreement(lanes).round(2).to_string()}")
    print(f"\nProbabilities for SRCNet\n{tests(lanes).round(2).to_string(index=False)}")
    if args.halving_cost:
        cost = halving_cost(lanes, rows_of(args.halving_cost))
        print(f"\nWhat halving costs\n{cost.round(1).to_string(index=False)}")
    plot_effort(lanes, args.folder / "etth-effort.png")
    plot_axes(lanes, args.folder / "etth-axes.png")
    return 0


if __name__ == "__main__":
    sys.exit(main())
