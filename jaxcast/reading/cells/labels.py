"""What the labels beside a column's numbers mean together: a unit, multiples of one, or flags.

One cell cannot tell. "12 s" is twelve seconds beside "998 ms", and a flagged 12 beside a bare 13.
"""

from collections import Counter
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxcast.reading.cells.numbers import MULTIPLIERS, Label, could_be_flag
from jaxcast.reading.units import conversion_factor, is_known_unit, measure_of

# After a currency sign these letters cannot be metres or bits.
_MONEY_MULTIPLIERS = {**MULTIPLIERS, "m": 1e6, "b": 1e9}


class Scale(NamedTuple):
    """The `unit` of a column ("" for none), and the factor that brings each suffix's numbers to it.

    `are_flags` says that the suffixes only mark values. `is_assumed` says that some cells had no unit.
    """

    unit: str
    factors: Mapping[str, float]
    are_flags: bool = False
    is_assumed: bool = False


def common_scale(labels: Counter[Label]) -> Scale | None:
    """The one scale of cells with these labels, each counted; None if they measure different things."""
    currencies = {label.currency for label in labels} - {""}
    if len(currencies) > 1:
        return None
    for rule in _RULES:
        scale = rule(labels)
        if scale is None:
            continue
        if currencies and scale.unit and not scale.unit.startswith("/"):  # such as $5 beside 5%
            return None
        return scale._replace(unit="".join(currencies) + scale.unit)
    return None


def _suffixes(labels: Counter[Label]) -> Counter[str]:
    suffixes: Counter[str] = Counter()
    for label, count in labels.items():
        suffixes[label.suffix] += count
    return suffixes


def _as_multipliers(labels: Counter[Label]) -> Scale | None:
    """998 beside 1.02 K, or $1.2M; also cells with no suffix at all."""
    suffixes = _suffixes(labels)
    is_money = any(label.currency for label in labels)
    known = _MONEY_MULTIPLIERS if is_money else MULTIPLIERS
    if not is_money and set(suffixes) in ({"K"}, {"B"}):  # kelvins and bytes
        return None
    if not all(suffix in known for suffix in suffixes if suffix):
        return None
    return Scale("", {suffix: known[suffix] for suffix in suffixes if suffix})


def _as_units(labels: Counter[Label]) -> Scale | None:
    """Every cell has one unit, or a multiple of it."""
    suffixes = _suffixes(labels)
    bases = {measure_of(suffix).base for suffix in suffixes}
    if "" in suffixes or len(bases) > 1:
        return None
    # The unit without a prefix is preferred, since the commonest may change from one export to the next.
    unit = bases.pop()
    if unit not in suffixes:
        unit = max(sorted(suffixes), key=suffixes.__getitem__)
    return Scale(unit, {suffix: conversion_factor(suffix, unit) for suffix in suffixes})


def _as_flags(labels: Counter[Label]) -> Scale | None:
    """Letters that could be units, beside cells that have none. A flag is set off by a space."""
    suffixes = _suffixes(labels)
    for label in labels:
        if label.suffix and not (label.spaced and could_be_flag(label.suffix)):
            return None
    if "" not in suffixes:
        return None
    return Scale("", {}, are_flags=True)


def _as_unit_left_off(labels: Counter[Label]) -> Scale | None:
    """Most cells have one unit and the others none. A few with kW among bare watts would be misread."""
    suffixes = _suffixes(labels)
    bare = suffixes.pop("", 0)
    if len(suffixes) != 1:
        return None
    unit, count = suffixes.popitem()
    if unit == "%" or (is_known_unit(unit) and count >= bare):
        return Scale(unit, {}, is_assumed=True)
    return None


_RULES: tuple[Callable[[Counter[Label]], Scale | None], ...] = (
    _as_multipliers,
    _as_units,
    _as_flags,
    _as_unit_left_off,
)
