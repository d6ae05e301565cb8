"""One message for a file that needs several options, found by trying each remedy as the user would."""

from collections.abc import Callable
from typing import NamedTuple

from jaxcast.errors import InputError
from jaxcast.reading.logs import collected_notices
from jaxcast.reading.refusals import Refusal, Remedy, spelled

_MOST_TRIALS = 12  # readings of the file: enough for four remedies that each meet two more faults


class _Way(NamedTuple):
    """Options that read a file, and the `faults` after the first for which some of them are needed."""

    remedy: Remedy
    faults: list[str]


def with_all_options(refusal: Refusal, attempt: Callable[[Remedy], object]) -> Refusal:
    """The refusal, with the faults that its remedies would meet next, and remedies that mend them all.

    `attempt` reads the file again with further options, or raises `InputError`.
    """
    trials = _Trials(attempt)
    ways = []
    with collected_notices():
        for remedy in refusal.remedies:
            way = trials.follow(_Way(remedy, []), str(refusal))
            if way is not None:
                ways.append(way)
    longer = [way for way in ways if way.faults]
    message = str(refusal)
    if longer:
        faults = dict.fromkeys(longer[0].faults)
        message += "".join(f"\nAlso, {fault}" for fault in faults)
        message += f"\nTogether, for example: {', or '.join(spelled(**way.remedy) for way in longer)}."
    return Refusal(message, [way.remedy for way in ways])


class _Trials:
    """Reads a file with one set of options after another, a limited number of times."""

    def __init__(self, attempt: Callable[[Remedy], object]) -> None:
        self.attempt = attempt
        self.left = _MOST_TRIALS

    def follow(self, way: _Way, first_fault: str) -> _Way | None:
        """`way`, with whatever further options it needs to end in a result; None if it has no such end."""
        if self.left == 0:
            return None
        self.left -= 1
        try:
            self.attempt(way.remedy)
        except Refusal as refusal:
            fault = str(refusal)
            remedies = refusal.remedies
        except InputError:
            return None
        else:
            return way
        if fault == first_fault or fault in way.faults:
            return None
        for remedy in remedies:
            # The texts for a missing value add up. Any other option that is set again would undo a remedy.
            if (remedy.keys() & way.remedy.keys()) <= {"missing"}:
                longer = self.follow(_Way(way.remedy | remedy, [*way.faults, fault]), first_fault)
                if longer is not None:
                    return longer
        return None
