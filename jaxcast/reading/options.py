"""The options of the reader. Light to import: the command line builds its flags from them."""

# ruff: noqa: RUF009
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from jaxcast.errors import InputError
from jaxcast.text import flag, listed, quoted

Names = str | Sequence[str] | None


def _option(help: str, **flag: Any) -> Any:
    return field(default=None, metadata={"help": help, **flag})


@dataclass(frozen=True)
class ReadOptions:
    """The options of `read`. Each is None where the reader is to find out for itself."""

    time: Names = _option("the time column, or date and time columns, or none", metavar="COL[,COL]")
    id: Names = _option(
        "the columns that name the series; or none, or file for a series a file", metavar="COL[,COL]"
    )
    columns: Names = _option("the value columns to keep", metavar="COL[,COL]")
    layout: str | None = _option(
        "long: columns are channels; wide: a column a series; rows: a row a series; days: a row a day",
        choices=("long", "wide", "rows", "days"),
    )
    frequency: str | None = _option(
        "such as 15min, h, D, B, W, MS, ME, QS, YS, steps, Mon-Sat or 'Mon-Fri 09:00-16:00/h'", metavar="FREQ"
    )
    timezone: str | None = _option("the zone of the stamps, such as Europe/Madrid", metavar="ZONE")
    date_order: str | None = _option("the order of day, month and year", choices=("dmy", "mdy", "ymd"))
    date_format: str | None = _option("a strptime format, or unix, excel or steps", metavar="FORMAT")
    duplicates: str | None = _option(
        "how to join rows that share a stamp; count gives their number, as y",
        choices=("mean", "sum", "count", "first", "last"),
    )
    max_gap: int | None = _option("the longest gap to fill, in steps", type=int, metavar="N")
    missing: Names = _option(
        "further cell texts that mean no value; none keeps codes such as -999", metavar="TEXT[,TEXT]"
    )
    decimal: str | None = _option("the decimal mark: . or ,", choices=(".", ","), metavar="MARK")
    separator: str | None = _option("the character between cells, or tab or space", metavar="CHAR")
    encoding: str | None = _option("such as cp1250 or shift_jis", metavar="NAME")
    header: bool | None = _option("whether the table begins with a row of names")
    skip_rows: int | None = _option("lines to pass over at the top", type=int, metavar="N")
    sheet: str | int | None = _option("the sheet of a workbook, by name or number from 1", metavar="NAME")
    gaps: str | None = _option(
        "what a step with no row holds (default: zero if duplicates are summed or counted); hold keeps "
        "each value until the next row, and weights those within a step by their time",
        choices=("missing", "zero", "hold"),
    )
    unfinished: str | None = _option(
        "what to do with a first or last period that is summed from only some of its rows (default: drop)",
        choices=("drop", "keep"),
    )
    unit: str | None = _option("the unit to convert cells such as 998 W to, such as kW", metavar="UNIT")

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            choices = option.metadata.get("choices")
            if value is None:
                continue
            if choices and value not in choices:
                raise InputError(f"{flag(option.name)} is {value!r}. Use {' or '.join(map(repr, choices))}.")
            if option.metadata.get("type") is int and not (isinstance(value, int) and value >= 0):
                raise InputError(f"{flag(option.name)} is {value!r}. Use a whole number, 0 or more.")
        if self.header not in (None, True, False):
            raise InputError(f"header is {self.header!r}. Use True or False, and {flag('skip_rows')}.")
        if self.unit is not None and not isinstance(self.unit, str):
            raise InputError(f"{flag('unit')} is {self.unit!r}. Use a text such as kW.")
        if self.gaps == "hold" and self.duplicates in ("sum", "count"):
            raise InputError(
                f"values that hold until the next row have no {self.duplicates}. "
                f"Leave {flag('duplicates')} out for their mean over time, or leave {flag('gaps')} out."
            )

    @classmethod
    def of(cls, options: dict[str, Any]) -> "ReadOptions":
        """Make the options from keywords, and refuse an unknown one by its name."""
        known = [option.name for option in fields(cls)]
        unknown = [name for name in options if name not in known]
        if unknown:
            raise InputError(f"{unknown[0]!r} is no option of the reader. Use {', '.join(known)}.")
        return cls(**options)


def is_none(names: Names) -> bool:
    """Whether the user said that there is no such column."""
    return names is False or (isinstance(names, str) and names.lower() == "none")


def fold(name: object) -> str:
    """A name without what users vary freely: case, spaces, hyphens and underscores."""
    return " ".join(str(name).casefold().replace("_", " ").replace("-", " ").split())


def find_columns(wanted: Any, names: Sequence[str], option: str) -> list[str]:
    """The columns that an option names: exactly, else whatever the case and spaces, else between commas."""
    if wanted is None:
        return []
    exact = set(names)
    folded = [fold(name) for name in names]
    if isinstance(wanted, str | int):
        wanted = [wanted] if fold(wanted) in folded else str(wanted).split(",")
    found = []
    for name in map(str, wanted):
        if name in exact:
            found.append(name)
        elif folded.count(fold(name)) == 1:
            found.append(names[folded.index(fold(name))])
        else:
            raise InputError(f"{flag(option)} names {quoted(name)}, but the columns are {listed(names)}.")
    return list(dict.fromkeys(found))


class Uses(NamedTuple):
    """The columns that a caller is going to use, as the user typed them, and the series that it expects."""

    target: Names = None
    covariates: Sequence[Names] = ()
    ids: Sequence[str] = ()

    def among(self, names: Sequence[str]) -> tuple[list[str], list[str]]:
        """The targets and the covariates in `names`. A name that is not there is the caller's to report."""

        def present(wanted: Names) -> list[str]:
            try:
                return find_columns(wanted or None, names, "target")
            except InputError:
                return []

        return present(self.target), [name for wanted in self.covariates for name in present(wanted)]
