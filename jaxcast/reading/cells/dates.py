"""The text of one date, and of one time of day."""

import re
from datetime import date

from jaxcast.reading.cycles import HOUR, SECOND

ORDERS = ("dmy", "mdy", "ymd")
_PIVOT = 45  # two-digit years are 1946 to 2045
_PERIOD_LETTERS = ("q", "w", "m")
# Characters of a cell that are looked at. They bound the time that a long text takes.
_LONGEST_DATE = 80
_LONGEST_SPAN = 100
# English, German, Spanish, French, Italian, Portuguese and Dutch, in full or cut to three letters or more.
_MONTH_NAMES = (
    "january januar jänner enero janvier gennaio janeiro januari",
    "february februar febrero février febbraio fevereiro februari",
    "march märz mrz marzo mars março maart mrt",
    "april abril avril aprile",
    "may mai mayo maggio maio mei",
    "june juni junio juin giugno junho",
    "july juli julio juillet luglio julho",
    "august agosto août augustus",
    "september septiembre septembre settembre setembro",
    "october oktober octubre octobre ottobre outubro",
    "november noviembre novembre novembro",
    "december dezember diciembre décembre dicembre dezembro",
)
MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"  # it begins both juin and juillet
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|at|t|[年月日]"
)
_SPAN = re.compile(r" (?:[-–—/]|to|bis) |[-–/]")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_CLOCK = re.compile(
    r"[ T_]?(?P<hour>\d\d?):(?P<minute>\d\d?)(?::(?P<second>\d\d?)(?:[.,](?P<fraction>\d+))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
    r" ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[+-])(?P<hours_ahead>\d\d?):?(?P<minutes_ahead>\d\d)?)?",
    re.IGNORECASE,
)
_MOST_HOURS_AHEAD = 18  # real zones reach 14, so far more is no offset
# Hours ahead of UTC. CST and IST are absent, since each names several zones.
_ZONES = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "JST": 9,
}  # fmt: skip


def span_mark(cell: str) -> str | None:
    """What parts the start of a span of time from its end, if the cell is one."""
    for match in _SPAN.finditer(cell[:_LONGEST_SPAN]):
        mark = match[0]
        start = cell[: match.start()]
        end = cell[match.end() :]
        are_years = re.fullmatch(r"\d{4}", start) and re.fullmatch(r"\d{4}", end)
        if are_years and 0 < int(end) - int(start) <= 10:
            return mark
        # A bare hyphen after a time begins its offset, and within a date parts its numbers.
        if mark not in ("-", "/") and ":" in start and ":" in end and parse_clock(end):
            return mark
        if mark != "-" and len(start) >= len("2020-01") and _is_date(start) and _is_date(end):
            return mark
    return None


def split_stamp(cell: str) -> tuple[str, str]:
    """The date and the time of day; either may be empty."""
    colon = cell.find(":")
    if colon >= 0:
        hour_begins = max(colon - 2, 0)
        return cell[:hour_begins], cell[hour_begins:]
    if len(cell) < len("202001311200"):
        return cell, ""
    compact = re.fullmatch(r"(\d{8})[T _]?(\d\d)(\d\d)(\d\d)?(Z?)", cell)
    if compact:
        day, hour, minute, second, zone = compact.groups()
        return day, f"{hour}:{minute}:{second or 0}{zone}"
    only_hour = re.fullmatch(r"(\d{4}-\d\d-\d\d)[T ](\d\d)", cell)
    if only_hour:
        return only_hour[1], f"{only_hour[2]}:00"
    return cell, ""


def parse_clock(text: str) -> tuple[int, int | None] | None:
    """Microseconds since midnight, and ahead of UTC if the text says; None if it is no time of day."""
    if not text:
        return 0, None
    match = _CLOCK.fullmatch(text.strip())
    if not match:
        return None
    hour = int(match["hour"])
    minute = int(match["minute"])
    second = int(match["second"] or 0)
    if match["half"]:
        if hour > 12:
            return None
        hour %= 12
        if match["half"] in "pP":
            hour += 12
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second > 60:  # 60 is a leap second
        return None
    microseconds = int((match["fraction"] or "").ljust(6, "0")[:6])
    since_midnight = ((hour * 60 + minute) * 60 + second) * SECOND + microseconds

    ahead = None
    if match["zone"]:
        if match["zone"].upper() not in _ZONES:
            return None
        ahead = _ZONES[match["zone"].upper()] * HOUR
    if match["sign"]:
        if int(match["hours_ahead"]) > _MOST_HOURS_AHEAD:
            return None
        ahead = int(match["hours_ahead"]) * HOUR + int(match["minutes_ahead"] or 0) * 60 * SECOND
        if match["sign"] == "-":
            ahead = -ahead
    return since_midnight, ahead


def tokens_of(text: str) -> list[str]:
    """The numbers and words of a date that matter."""
    tokens = _TOKEN.findall(text[:_LONGEST_DATE].lower())
    return [token for token in tokens if not _FILLER.fullmatch(token)]


def _year(token: str) -> int:
    if len(token) == 4:
        return int(token)
    if len(token) != 2:
        raise ValueError(token)
    century = 2000 if int(token) <= _PIVOT else 1900
    return century + int(token)


def _small(token: str) -> int:
    if len(token) > 2:
        raise ValueError(token)
    return int(token)


def _month(token: str) -> int:
    return MONTHS.get(token) or _small(token)


def parse_day(tokens: list[str], order: str) -> date | None:
    """The first day of the period that the tokens name in this order of day, month and year, if any."""
    try:
        return _parse_day(tokens, order)
    except ValueError:
        return None


def _parse_day(tokens: list[str], order: str) -> date:
    if len(tokens) == 1 and tokens[0].isdigit() and len(tokens[0]) in (4, 6, 8):
        digits = tokens[0]
        if len(digits) == 8 and order != "ymd":
            return _parse_day([digits[:2], digits[2:4], digits[4:]], order)
        return date(int(digits[:4]), int(digits[4:6] or 1), int(digits[6:] or 1))
    if len(tokens) == 2:
        return _parse_month(tokens)
    if len(tokens) == 3 and (tokens[0] in _PERIOD_LETTERS or tokens[1] in _PERIOD_LETTERS):
        return _parse_lettered(tokens)
    parts = dict(zip(order, tokens, strict=True))
    return date(_year(parts["y"]), _month(parts["m"]), _small(parts["d"]))


def _parse_month(tokens: list[str]) -> date:
    """A month and a year, in either order. Only beside a month's name may the year have two digits."""
    month, year = tokens
    if tokens[1] in MONTHS or (tokens[0].isdigit() and len(tokens[0]) == 4):
        year, month = tokens
    if month not in MONTHS and len(year) != 4:
        raise ValueError(year)
    return date(_year(year), _month(month), 1)


def _parse_lettered(tokens: list[str]) -> date:
    """A quarter, a week or a month, as in Q1 2020, 1Q2020 or 2020Q1."""
    if tokens[0] in _PERIOD_LETTERS:
        letter, count, year = tokens
    elif len(tokens[0]) == 1:
        count, letter, year = tokens
    else:
        year, letter, count = tokens
    if letter == "w":
        return date.fromisocalendar(_year(year), _small(count), 1)
    if letter == "q":
        return date(_year(year), 3 * _small(count) - 2, 1)
    return date(_year(year), _small(count), 1)


def looks_like_date(cell: str) -> bool:
    """Whether a cell is a date, with or without a time. Plain numbers are not."""
    if _is_date(cell):
        return True
    if len(cell) < len("2020-01/2020-02"):  # the shortest span of dates
        return False
    mark = span_mark(cell)
    return mark is not None and _is_date(cell.partition(mark)[0])


def _is_date(cell: str) -> bool:
    day, clock = split_stamp(cell.strip())
    is_number_or_id = re.fullmatch(r"[+-]?\d*[.,]?\d*|T.?\d.*", day)  # such as 2020.5 or T2020
    if is_number_or_id and not clock:
        return False
    tokens = tokens_of(day)
    return any(parse_day(tokens, order) for order in ORDERS)
