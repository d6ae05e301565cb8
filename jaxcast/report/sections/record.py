"""The report's first and last sections: what came out, and how the run was made."""

import json
from typing import Any

import pandas as pd

from jaxcast.evaluation.conventions import NAMES
from jaxcast.evaluation.selection import FINISHED, REFIT, every_lane
from jaxcast.report import notes
from jaxcast.report.page import Page
from jaxcast.report.sections.errors import cell
from jaxcast.report.view import RunView
from jaxcast.text import counted

_STATUSES = [*FINISHED, "halved", "diverged", "failed"]


def subtitle(view: RunView) -> str:
    """The size, preset and date of the run."""
    results = view.run.results
    launches = view.run.manifest.get("launches")
    launch = launches[-1] if launches else {}
    counts = {
        "data set": results["dataset"].nunique(),
        "model": results["model"].nunique(),
        "configuration": results["config_id"].nunique(),
        "lane": len(results),
    }
    parts = [", ".join(counted(count, name) for name, count in counts.items())]
    if launch.get("preset"):
        parts.append(f"preset {launch['preset']}")
    day = str(launch.get("date", ""))[:10]
    if day:
        parts.append(day)
    return " · ".join(parts)


def add_summary(page: Page, view: RunView) -> None:
    """Add a line for each task, and what a reader must know before trusting it."""
    page.section("Summary")
    page.bullets(_outcome(view, task, rows) for task, rows in view.winners.groupby("task", sort=False))
    status = view.run.results["status"]
    broken = int(status.isin(["diverged", "failed"]).sum())
    if broken:
        page.note(f"{broken:,} of {len(status):,} lanes diverged or failed, and count in no mean.")
    if not view.baselines:
        page.note("This run has no baseline, such as the naive forecast, to put its errors in scale.")
    if any(entry.endswith(REFIT) for entry in view.entries):
        page.note(
            "A model marked (refit) was trained again on the training and validation rows, so it has "
            "seen more data than the others. Its validation error is from before the refit."
        )
    for note in notes.that_apply(view):
        page.note(note)


def _outcome(view: RunView, task: str, winners: pd.DataFrame) -> str:
    rows = winners[winners["seeds"] > 0].to_dict("records")
    if not rows:
        return f"{task}: no lane finished."
    first, *others = rows
    name = NAMES[view.metric].replace("%", "(%)")
    text = f"{task}: {first['entry']} is best on validation; its test {name} is "
    text += f"{cell(first, view.error)}."
    # A winning network is set beside the best baseline, and a winning baseline beside the best network.
    if first["entry"] in view.baselines:
        kind = "network"
        rivals = [row for row in others if row["entry"] not in view.baselines]
    else:
        kind = "baseline"
        rivals = [row for row in others if row["entry"] in view.baselines]
    if rivals:
        text += f" The best {kind} on validation, {rivals[0]['entry']}, has {cell(rivals[0], view.error)}."
    return text


def add_record(page: Page, view: RunView) -> None:
    """Add the lanes' fates, the protocols and the launches."""
    page.section("The run")
    results = every_lane(view.run)
    counts = pd.crosstab(results["entry"], results["status"])
    counts = counts.reindex(index=view.entries, columns=[name for name in _STATUSES if name in counts])
    page.table("lanes", counts.rename_axis("Model").reset_index(), "Lanes by how they ended.")
    broken = results[results["status"].isin(["diverged", "failed"])]
    if len(broken):
        broken = broken.assign(message=broken["message"].astype(object).fillna("").astype(str).str[:300])
        frame = broken.groupby(["dataset", "entry", "status", "message"]).size().reset_index(name="lanes")
        page.table("failures", frame, "Lanes that diverged or failed.", folded=len(frame) > 10)
    windows = results.groupby("dataset")["n_test_windows"].agg(
        lambda n: _text(sorted(set(n.dropna().astype(int)) - {0}))
    )
    lines = []
    for name, dataset in view.run.manifest["datasets"].items():
        protocol = [_text(dataset["protocol"][key]) for key in ("split", "borders", "units", "select")]
        lines.append([name, *protocol, windows.get(name, "–"), f"sha256:{dataset['digest'][:12]}"])
    heads = ["Data set", "Split", "Borders", "Units", "Selected on", "Test windows", "Digest"]
    page.table("protocols", pd.DataFrame(lines, columns=heads), "Protocols.")
    _add_placement(page, view)
    for place, launch in enumerate(view.run.manifest.get("launches", []), 1):
        items = {name: _text(value) for name, value in launch.items() if name != "search"}  # that is only ids
        frame = pd.DataFrame({"Item": list(items), "Value": list(items.values())})
        page.table(f"launch {place}", frame, f"Launch {place}: settings, versions and device.", folded=True)


def _add_placement(page: Page, view: RunView) -> None:
    """Add which models ran on which devices. Launches from before that was recorded are left out."""
    lines = []
    for place, launch in enumerate(view.run.manifest.get("launches", []), 1):
        for devices, models in launch.get("placement", {}).items():
            lines.append([place, devices, _text(models)])
    if lines:
        frame = pd.DataFrame(lines, columns=["Launch", "Devices", "Models"])
        page.table("placement", frame, "What ran where.", folded=len(frame) > 10)


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(
            f"{key}: {json.dumps(item) if isinstance(item, dict) else _text(item)}"
            for key, item in value.items()
        )
    if isinstance(value, list | tuple):
        return ", ".join(_text(item) for item in value)
    return str(value)
