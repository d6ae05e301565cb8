"""Show how far a run has come."""

import contextlib
import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from rich import progress as bars
from rich.console import Console

from jaxcast.search.costs import lane_seconds
from jaxcast.search.results import Result
from jaxcast.search.storing import Listener
from jaxcast.text import for_terminal
from jaxcast.training.bucket import Bucket, Lane, LaneId
from jaxcast.training.loop import Progress

log = logging.getLogger(__name__)


class _Best:
    """The least validation loss of any epoch so far, and whose it is."""

    def __init__(self) -> None:
        self._loss = math.inf
        self.text = ""

    def see(self, model: str, dataset: str, curve: Iterable[Sequence[Any]]) -> None:
        for _, loss in curve:
            if isinstance(loss, float) and loss < self._loss:
                self._loss = loss
                self.text = for_terminal(f"; best validation loss {loss:.4g} ({model} on {dataset})")


def _lane_costs(todo: Mapping[Bucket, list[Lane]]) -> dict[LaneId, float]:
    """How far each lane moves the bar when it ends."""
    seconds = {}
    for bucket, lanes in todo.items():
        each = lane_seconds(bucket)
        for lane in lanes:
            seconds[lane.id] = each
    # Compiling, scoring and storing cost a small lane as much as a large one, and often outweigh its steps.
    overhead = sum(seconds.values()) / max(len(seconds), 1)
    return {lane: each + overhead for lane, each in seconds.items()}


@contextlib.contextmanager
def progress_line(
    todo: Mapping[Bucket, list[Lane]], stored: Iterable[Mapping[str, Any]]
) -> Iterator[Listener]:
    """A bar on a terminal and a line now and then elsewhere. `stored` are the records of earlier launches."""
    costs = _lane_costs(todo)
    best = _Best()
    for record in stored:
        best.see(record.get("model", "a model"), record["dataset"], record["curve"])

    console = Console(stderr=True)
    drawn = console.is_terminal and log.isEnabledFor(logging.INFO)
    bar = bars.Progress(
        bars.TextColumn("{task.fields[done]}/" + f"{len(costs)} lanes"),
        bars.BarColumn(),
        bars.TimeElapsedColumn(),
        "left:",
        bars.TimeRemainingColumn(),
        bars.TextColumn("{task.fields[best]}", markup=False),
        console=console,
        disable=not drawn,
        speed_estimate_period=3600,  # seconds; lanes end in bursts, which the default of 30 would follow
    )
    bar.add_task("", total=sum(costs.values()), done=0, best="")
    task = bar.tasks[0]

    def advance(results: Sequence[Result], begun: Sequence[Progress]) -> None:
        for result in results:
            best.see(result.record["model"], result.record["dataset"], result.record["curve"])
        for progress in begun:
            best.see(progress.lane.config.model, progress.lane.dataset, progress.curve)
        work = sum(costs[result.id] for result in results)
        done = task.fields["done"] + len(results)
        bar.update(task.id, advance=work, done=done, best=best.text.removeprefix("; "))
        if not drawn:
            estimate = ""
            if task.percentage > 1 and done < len(costs):
                seconds_left = (task.elapsed or 0) * (100 / task.percentage - 1)
                estimate = f", about {seconds_left:.0f} s left"
            log.info("%d/%d lanes%s%s", done, len(costs), estimate, best.text)

    with bar if drawn else contextlib.nullcontext():
        yield advance
