"""The five conditions of an all-clear, and the record of one that has failed."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

# They are checked in this order, and the first that fails is the one that is told of.
PRESENT = "present"
FRESH = "fresh"
ALIVE = "alive"
KNOWN = "known"
RIGHT_LATELY = "right lately"


class Doubt(NamedTuple):
    """A condition that has failed.

    Attributes:
        condition: Which of the five.
        since: The stamp from which it has failed, if that is known.
        reason: What was found, and what to do about it.
    """

    condition: str
    since: Any
    reason: str


Doubts: TypeAlias = dict[tuple[int, int], Doubt]  # by window and target


def first_of(*checks: Doubts) -> Doubts:
    """For each window and target, the doubt from the first of these checks that has one."""
    doubts: Doubts = {}
    for check in reversed(checks):
        doubts |= check
    return doubts


def cells(fails: np.ndarray) -> list[tuple[int, int]]:
    """The windows and targets at which `fails` is true."""
    return [(window, target) for window, target in np.argwhere(fails).tolist()]


def failed_conditions(doubts: Doubts, shape: tuple[int, ...]) -> np.ndarray:
    """(windows, targets) the condition that has failed, or "" if all hold."""
    failed = np.full(shape, "", object)
    for cell, doubt in doubts.items():
        failed[cell] = doubt.condition
    return failed
