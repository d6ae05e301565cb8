"""Store on a thread of its own, so that no device waits for a disk."""

from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import Any

from jaxcast.search.results import Result
from jaxcast.storage.ledger import Ledger
from jaxcast.training.bucket import Lane, LaneId
from jaxcast.training.loop import Progress

Listener = Callable[[Sequence[Result], Sequence[Progress]], None]


class Clerk:
    """Writes to the ledger on its own thread, in the order of the calls.

    After one call fails, all later ones fail with the same error and write nothing. No other thread may use
    the ledger until `wait` has returned with no backlog.
    """

    def __init__(self, ledger: Ledger, on_stored: Listener) -> None:
        self.pending: deque[Future[Any]] = deque()
        self._ledger = ledger
        self._on_stored = on_stored
        self._thread = ThreadPoolExecutor(1, "jaxcast-clerk")
        self._error: BaseException | None = None
        self._stored = set(ledger.paused)  # lanes with a state in the ledger, or on its way there
        self._at_hand: dict[LaneId, Progress] = {}

    def do(self, action: Callable[..., Any], *arguments: Any) -> "Future[Any]":
        """Queue a call."""

        def guarded() -> Any:
            if self._error is not None:
                raise self._error
            try:
                return action(*arguments)
            except BaseException as error:
                self._error = error
                raise

        self.pending.append(self._thread.submit(guarded))
        return self.pending[-1]

    def add(self, results: Sequence[Result], unfinished: Sequence[Progress]) -> None:
        """Store finished lanes, and those of the others that have begun."""
        begun = [progress for progress in unfinished if progress.state is not None]
        self._stored.update(progress.lane.id for progress in begun)
        if results or begun:
            self.do(self._add, results, begun)

    def _add(self, results: Sequence[Result], begun: Sequence[Progress]) -> None:
        if results:
            self._ledger.add_results(results)
        if begun:
            self._ledger.add_progress(begun)
        self._on_stored(results, begun)

    def keep_at_hand(self, progress: Progress) -> None:
        """Let a lane go on before it is stored. A job changes its lanes in place, so it gets a copy."""
        self._at_hand[progress.lane.id] = replace(
            progress, curve=[*progress.curve], summary={**progress.summary}, forecasts={**progress.forecasts}
        )

    def progress(self, lane: Lane) -> Progress:
        """The lane as far as it has come."""
        if lane.id in self._at_hand:
            return self._at_hand.pop(lane.id)
        if lane.id in self._stored:
            return self.do(self._ledger.progress, lane).result()  # queued behind the call that stores it
        return Progress(lane)

    def wait(self, backlog: int = 0) -> None:
        """Wait until at most `backlog` calls are left, and raise the error of any that has failed."""
        while self.pending and (len(self.pending) > backlog or self.pending[0].done()):
            self.pending.popleft().result()

    def close(self) -> None:
        """Finish what is queued, also after Ctrl-C."""
        self._thread.shutdown()
