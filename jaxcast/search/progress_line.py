"""Show how far a run has come."""

import contextlib
import logging
import math
import time
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

from rich import progress as bars
from rich.console import Console

from jaxcast.search.results import Result
from jaxcast.search.work_left import WorkLeft
from jaxcast.text import as_duration, for_terminal
from jaxcast.training.bucket import LaneId
from jaxcast.training.loop import Progress

log = logging.getLogger(__name__)

# Before this share of the work is done, starting the workers would distort the time that is left.
_LEAST_SHARE = 0.02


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


class ProgressLine:
    """A bar on a terminal, and a line now and then elsewhere.

    `stored` are earlier launches' records. `finalists_work` is the cost model's seconds for a second stage,
    or 0 if none follows.
    """

    def __init__(
        self, work: WorkLeft, stored: Iterable[Mapping[str, Any]], finalists_work: float = 0.0
    ) -> None:
        self._work = work
        self._finalists_work = finalists_work
        self._started = time.monotonic()
        self._best = _Best()
        for record in stored:
            self._best.see(record.get("model", "a model"), record["dataset"], record["curve"])

        console = Console(stderr=True)
        self._drawn = console.is_terminal and log.isEnabledFor(logging.INFO)
        columns = (
            bars.BarColumn(),
            bars.TimeElapsedColumn(),
            bars.TextColumn("{task.description}", markup=False),
        )
        self._bar = bars.Progress(*columns, console=console, disable=not self._drawn)
        self._task = self._bar.add_task(self._text(), total=1)

    def shown(self) -> contextlib.AbstractContextManager[Any]:
        """The context in which the bar is on the screen."""
        return self._bar if self._drawn else contextlib.nullcontext()

    def head_for(self, rung: float, dropped: Collection[LaneId]) -> None:
        """Note that lanes now train up to `rung` epochs, except for those that are dropped."""
        self._work.head_for(rung, dropped)
        self._bar.update(self._task, completed=self._work.share_done, description=self._text())

    def advance(self, results: Sequence[Result], begun: Sequence[Progress]) -> None:
        """Note lanes that have ended, and others that have come further."""
        for result in results:
            self._best.see(result.record["model"], result.record["dataset"], result.record["curve"])
            self._work.end(result.id, len(result.record["curve"]))
        for progress in begun:
            self._best.see(progress.lane.config.model, progress.lane.dataset, progress.curve)
            self._work.reach(progress.lane.id, len(progress.curve))
        self._bar.update(self._task, completed=self._work.share_done, description=self._text())
        if not self._drawn:
            log.info("%s", self._text())

    def _text(self) -> str:
        work = self._work
        text = f"{work.ended}/{work.lanes} lanes"
        if math.isfinite(work.rung):
            text += f", {work.at_the_rung} of {work.contenders} at the rung of {work.rung:g} epochs"
        if _LEAST_SHARE < work.share_done < 1:
            pace = (time.monotonic() - self._started) / work.done
            text += f", about {as_duration(pace * work.left)} left"
            if self._finalists_work > 0:
                text += f" and {as_duration(pace * self._finalists_work)} more for the finalists"
        return text + self._best.text
