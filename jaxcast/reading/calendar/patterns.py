"""The calendars that could have made a set of ticks, best first.

Each is judged by how briefly it describes them, in nats: its own pattern, which of its slots have no row,
and where the rows off it are. So a weekday that is absent twice by chance is not closed, and one stray
Saturday does not open them all.

The *grain* is the longest step that divides all the distances between the ticks.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxcast.reading.calendar.strays import MOST_OFF
from jaxcast.reading.cycles import (
    BUSINESS_DAYS,
    DAY,
    LAST_DAY,
    MONDAY,
    SHORTEST_MONTH,
    WEEK,
    Calendar,
    Cycle,
    Every,
    Month,
    WholeWeeks,
)

_EVIDENCE = 3.0  # nats by which a calendar must beat random gaps: odds of 20 to 1
# The costs of choices that no formula prices. The rarer a kind of calendar is, the more it costs.
_COST_OF_STRAYS = 3.0  # of having any
_COST_OF_WORKING_WEEK = 1.0
_COST_OF_MONTH_END = 1.0  # of taking the last days of months for one slot
_COST_OF_OTHER_CYCLE = 2.0  # than a week
_COST_OF_NTH_WEEKDAY = 5.0
_COST_OF_FISCAL_YEAR = 9.0
_TIE_BREAK = 0.01  # for each place further down a list of usual choices

# Days from the first of a month, after which a month of whole weeks begins on its weekday. The usual first.
_SHIFTS = (
    *(-7, -4),  # the last such weekday of the month before, and the one nearest to that month's end
    *(-6, -3),  # the day after each of those
    *(0, 7, 14, 21),  # the first to the fourth of the month
)
_RANK_OF_OTHER_SHIFT = 9  # after all of those
_FEWEST_CYCLES = 4  # in fewer, a rare slot cannot be told from a usual one
_LATEST = 2000  # ticks in which a cycle of any other length is looked for
_MOST_SLOTS_IN_ROTA = 32
_LONG_YEAR = 371  # days: 53 weeks


class Offer(NamedTuple):
    """A calendar, with the cost of its pattern."""

    calendar: Calendar
    cost: float


def likely_calendars(ticks: np.ndarray, unit: str) -> list[Calendar]:
    """For distinct ticks in order, those calendars that explain them better than random gaps do."""
    if len(ticks) < 4:
        return []
    grain = int(np.gcd.reduce(np.diff(ticks)))
    points = int(ticks[-1] - ticks[0]) // grain + 1
    costs: dict[Calendar, float] = {}
    for calendar, pattern_cost in _offers(ticks, unit, grain):
        rows_cost = _cost_of_rows(calendar, ticks, points)
        if rows_cost is not None:
            costs[calendar] = min(pattern_cost + rows_cost, costs.get(calendar, math.inf))
    most = _choices(points, len(ticks)) - _EVIDENCE
    return sorted((calendar for calendar in costs if costs[calendar] < most), key=costs.__getitem__)


def _cost_of_rows(calendar: Calendar, ticks: np.ndarray, points: int) -> float | None:
    """The cost of naming the slots with a row, and the strays among the other `points`; None for no fit."""
    counts = calendar.count(ticks)
    is_on = calendar.at(counts) == ticks
    on = int(is_on.sum())
    strays = len(ticks) - on
    if not calendar.is_sound or strays > MOST_OFF * len(ticks):
        return None
    slots = int(counts[-1] - counts[0])
    if is_on[0]:
        slots += 1
    cost = _choices(slots, on) + _choices(max(points - slots, strays), strays)
    if strays:
        cost += _COST_OF_STRAYS
    return cost


def _choices(places: int, chosen: int) -> float:
    """The logarithm of the binomial coefficient."""
    return math.lgamma(places + 1) - math.lgamma(chosen + 1) - math.lgamma(places - chosen + 1)


def _offers(ticks: np.ndarray, unit: str, grain: int) -> Iterator[Offer]:
    if unit == "month":
        yield from _in_cycle(Every(12), ticks, grain)
    elif unit == "day":
        yield from _in_cycle(Every(7), ticks, grain)
        yield from _days_of_month(ticks)
        yield from _whole_weeks(ticks)
        yield from _other_cycles(ticks, grain, day=1)
    else:
        yield from _in_cycle(Every(WEEK), ticks, grain)
        yield from _hours_on_days(ticks, grain)
        yield from _other_cycles(ticks, grain, day=DAY)


def _in_cycle(cycle: Cycle, ticks: np.ndarray, grain: int) -> Iterator[Offer]:
    """Open the slots that have rows usually, now and then, or at least twice; and any that has lately."""
    cycles, places = cycle.split(ticks)
    slots, hits = np.unique(places, return_counts=True)
    late_slots, late_hits = np.unique(places[cycles > cycles[-1] - _FEWEST_CYCLES], return_counts=True)
    is_open_lately = np.isin(slots, late_slots[late_hits >= _FEWEST_CYCLES - 1])
    tried: list[np.ndarray] = []
    for share in (0.5, 0.1, 0):
        is_open = is_open_lately | (hits >= max(share * hits.max(), 2))
        if any(np.array_equal(is_open, earlier) for earlier in tried):
            continue
        tried.append(is_open)
        if is_open.all() or (is_open.any() and hits.max() >= _FEWEST_CYCLES):
            calendar = Calendar.of(cycle, slots[is_open])
            yield Offer(calendar, _pattern_cost(calendar, grain))


def _pattern_cost(calendar: Calendar, grain: int) -> float:
    """The cost of naming each slot, or each run of them, whichever is less; and of naming their step."""
    gaps = calendar.gaps
    step = int(np.gcd.reduce(gaps))
    places = calendar.cycle.length // step
    runs = int((gaps != gaps.min()).sum())
    by_slots = _choices(places, len(gaps))
    by_runs = 2 * runs * math.log(places)  # where each begins and ends
    return min(by_slots, by_runs) + math.log(max(step / grain, 1))


def _hours_on_days(ticks: np.ndarray, grain: int) -> Iterator[Offer]:
    """The same hours on each open day, which takes far fewer rows to see than a whole week's slots do."""
    every_day = Offer(Calendar.of(Every(7), range(7)), 0.0)
    working_days = Offer(BUSINESS_DAYS, _COST_OF_WORKING_WEEK)
    weeks = [every_day, working_days, *_in_cycle(Every(7), np.unique(ticks // DAY), 1)]
    for hours in _in_cycle(Every(DAY), ticks, grain):
        for days in weeks:
            slots = np.add.outer(days.calendar.places * DAY, hours.calendar.places)
            yield Offer(Calendar.of(Every(WEEK), slots), hours.cost + days.cost)


def _days_of_month(days: np.ndarray) -> Iterator[Offer]:
    last_of_february = SHORTEST_MONTH - 1  # slots count from 0
    for offer in _in_cycle(Month(), days, 1):
        yield offer
        early = [slot for slot in offer.calendar.slots if slot < last_of_february]
        if len(early) < len(offer.calendar.slots):  # the 30th is the last day of some months
            for late in range(last_of_february, LAST_DAY + 1):
                yield Offer(Calendar.of(Month(), [*early, late]), offer.cost + _COST_OF_MONTH_END)


def _whole_weeks(days: np.ndarray) -> Iterator[Offer]:
    """Months and years of whole weeks, if most days are one weekday and weeks apart."""
    weekdays = (days - MONDAY) % 7
    weekday = int(np.bincount(weekdays).argmax())
    usual = days[weekdays == weekday]
    if len(usual) < (1 - MOST_OFF) * len(days) or np.median(np.diff(days)) < 7:
        return
    for rank, shift in enumerate(_SHIFTS):
        for slots in ((0,), (0, 14)):  # such as the second and the fourth Tuesday
            cost = _COST_OF_NTH_WEEKDAY + len(slots) + rank * _TIE_BREAK
            yield Offer(Calendar(WholeWeeks(weekday, shift), slots), cost)

    # Only a year that was seen to have 53 weeks tells where the extra one goes.
    ends = usual[np.isin(usual - _LONG_YEAR, usual) & ~np.isin(usual - 7, usual)]
    # All periods of the year after a long one are 53 weeks after another. The first of them is its end.
    is_first = np.ones(len(ends), bool)
    is_first[1:] = np.diff(ends) > 200
    for end in ends[is_first][:3]:
        yield from _fiscal_years(usual, int(end), weekday)


def _fiscal_years(days: np.ndarray, end: int, weekday: int) -> Iterator[Offer]:
    """Years of whole weeks, one of which begins on the day `end`, just after a long one."""
    for earliest in range(end - 6, end + 1):
        month = np.datetime64(earliest + 7, "D").astype("datetime64[M]")
        shift = earliest - int(month.astype("datetime64[D]").astype(np.int64))
        rank = _SHIFTS.index(shift) if shift in _SHIFTS else _RANK_OF_OTHER_SHIFT
        cycle = WholeWeeks(weekday, shift, int(month.astype(np.int64)) % 12)
        for calendar, _ in _in_cycle(cycle, days, 7):
            if calendar.slots[0] == 0 and calendar.gaps.min() >= SHORTEST_MONTH:
                yield Offer(calendar, _COST_OF_FISCAL_YEAR + rank * _TIE_BREAK)


def _other_cycles(ticks: np.ndarray, grain: int, day: int) -> Iterator[Offer]:
    """Cycles of any length up to a year. `day` is the number of ticks in one."""
    for length in _other_lengths(ticks[-_LATEST:], 364 * day):
        slots, hits = np.unique(ticks % length, return_counts=True)
        # So many cycles are tried that each must be plain to see. Seasons drift against one of many months.
        is_usual = hits >= max(hits.max() / 2, 3)
        if not (is_usual.all() or (is_usual.any() and length <= 182 * day)):
            continue
        calendar = Calendar.of(Every(length), slots[is_usual])
        repeats_weekly = (7 * day) % calendar.shortest().cycle.length == 0
        if repeats_weekly and is_usual.sum() > 1:  # a week's pattern has been offered already
            continue
        yield Offer(
            calendar, _pattern_cost(calendar, grain) + _COST_OF_OTHER_CYCLE + math.log(length / grain)
        )


def _other_lengths(ticks: np.ndarray, longest: int) -> list[int]:
    """The usual step, and the few distances at which most ticks have a twin, as in a rota of shifts."""
    lengths = []
    for lag in range(1, min(_MOST_SLOTS_IN_ROTA + 1, len(ticks) // 2)):
        distances, counts = np.unique(ticks[lag:] - ticks[:-lag], return_counts=True)
        lengths.append(int(distances[counts.argmax()]))

    share_with_twin = {}
    for length in sorted(lengths):
        if length <= min(longest, (ticks[-1] - ticks[0]) // 2):  # it must have been seen twice
            could_have_one = ticks[ticks + length <= ticks[-1]]
            share_with_twin[length] = np.isin(could_have_one + length, ticks).mean()
    if not share_with_twin:
        return []
    best = max(share_with_twin, key=share_with_twin.__getitem__)
    # A multiple of the true cycle may do a little better by chance, so the two shortest good ones are tried.
    good_enough = max(share_with_twin[best] - 0.1, 0.6)
    shortest = [length for length, share in share_with_twin.items() if share >= good_enough][:2]
    return [length for length in dict.fromkeys([lengths[0], *shortest, best]) if length in share_with_twin]
