"""The units that cells may carry, and the factors between those that measure the same thing."""

import unicodedata
from fractions import Fraction
from typing import NamedTuple

from jaxcast.errors import InputError
from jaxcast.text import quoted


class Measure(NamedTuple):
    """What a unit is: `size` times the unit `base`. A kilowatt is `Measure("W", 1000)`."""

    base: str
    size: Fraction


_PREFIXES = {
    "n": Fraction(1, 10**9),
    "µ": Fraction(1, 10**6),
    "u": Fraction(1, 10**6),  # as micro is typed on a keyboard that lacks µ
    "m": Fraction(1, 10**3),
    "": Fraction(1),
    "k": Fraction(10**3),
    "K": Fraction(10**3),  # not SI, but usual in KB and KWh
    "M": Fraction(10**6),
    "G": Fraction(10**9),
    "T": Fraction(10**12),
    "P": Fraction(10**15),
}
_BINARY_PREFIXES = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40, "Pi": 2**50}
_TAKE_PREFIXES = "W Wh Wp VA VAr var V A Ah Ω Hz J Pa bar N g m l L s B b bit bps lx Sv"
# Each entry is a unit, its base, and its size in that base.
_OTHER_MULTIPLES = (
    ("hPa", "Pa", "100"),
    ("cm", "m", "1/100"),
    ("t", "g", "1000000"),
    *((name, "s", "1") for name in ("sec", "secs", "second", "seconds")),
    *((name, "s", "60") for name in ("min", "mins", "minute", "minutes")),
    *((name, "s", "3600") for name in ("h", "hour", "hours")),
    *((name, "s", "86400") for name in ("d", "day", "days")),
    *((name, "s", "604800") for name in ("week", "weeks")),
)
_STAND_ALONE = (
    "% ‰ %H %RH ° °C °F C F K ppm ppb psi rpm dB dBm m² m³ m2 m3 Nm³ ft in mi mph kph kn lb lbs gal "
    "inHg mmHg lux pcs fps ops req"
)


def _all_measures() -> dict[str, Measure]:
    measures = {}
    for base in _TAKE_PREFIXES.split():
        for prefix, size in _PREFIXES.items():
            measures[prefix + base] = Measure(base, size)
    for base in ("B", "b"):
        for prefix, count in _BINARY_PREFIXES.items():
            measures[prefix + base] = Measure(base, Fraction(count))
    for name, base, fraction in _OTHER_MULTIPLES:
        measures[name] = Measure(base, Fraction(fraction))
    for name in _STAND_ALONE.split():
        measures[name] = Measure(name, Fraction(1))
    return measures


_MEASURES = _all_measures()


def is_known_unit(unit: str) -> bool:
    """Whether a text is a usual unit, such as kW, or a rate of one, such as kB/s."""
    return unit.partition("/")[0] in _MEASURES


def measure_of(unit: str) -> Measure:
    """The base and the size of a unit. A unit that is not known is its own base."""
    above, slash, below = unit.partition("/")
    if above not in _MEASURES:
        return Measure(unit, Fraction(1))
    base, size = _MEASURES[above]
    return Measure(base + slash + below, size)


def conversion_factor(source: str, target: str) -> float:
    """What a value in the unit `source` is multiplied by to be in the unit `target`.

    Raises `InputError` unless one unit is a multiple of the other, as kW is of W. So °C and °F, or two
    currencies, are refused.
    """
    have = measure_of(source)
    want = measure_of(target)
    if have.base != want.base:
        raise InputError(
            f"values in {quoted(source)} cannot be converted to {quoted(target)}. "
            f"Export them in {quoted(target)}."
        )
    return float(have.size / want.size)


def is_money_or_percent(unit: str) -> bool:
    """Whether a unit is one of those that every release has read. Others made a column text until 0.3."""
    return unit == "%" or unicodedata.category(unit[0]) == "Sc"
