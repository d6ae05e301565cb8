"""What one cell of a value column says: a number, with any unit or flag, or that there is no value."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxcast.reading.options import ReadOptions
from jaxcast.reading.units import is_known_unit

# These mean no value wherever they stand, so they need no notice.
_USUAL_MISSING = (
    "", "NA", "N/A", "n/a", "?", "-", "--", "–", "—", "NaN", "nan", "NULL", "null", "None", "#N/A", "<NA>",
)  # fmt: skip
# What particular programs and offices write for no value. A notice says which of these were met.
_WORDS_FOR_MISSING = (
    *("unavailable", "unknown", "undefined"),  # Home Assistant and Grafana
    *("no data", "bad input", "i/o timeout", "comm fail", "offline"),  # process historians
    *("missing", "not available", "n.a.", "n.a", "n.d.", "n/d", "k.a.", "(na)"),
    "n/e",  # ENTSO-E: not expected
    *("[x]", "[c]", "[z]"),  # British statistics: not available, confidential, not applicable
    *("#div/0!", "#value!", "#num!", "#nv"),  # formulas that failed in a spreadsheet
    "\\n",  # \N, the null of database dumps
)
# Stars (NASA), dots (FRED, the World Bank), dashes, or a colon with or without flags (Eurostat).
_SIGNS_FOR_MISSING = re.compile(r"\*+|\.+|…|-+|: ?[a-z]{0,6}(?:@[a-z])?")

TRUTH_VALUES = {"true": 1.0, "false": 0.0}
# Words for thousands, millions and so on, as dashboards shorten large numbers.
MULTIPLIERS = {
    **dict.fromkeys(("k", "K"), 1e3),
    **dict.fromkeys(("M", "Mil", "Mio", "mn", "million"), 1e6),
    **dict.fromkeys(("B", "Bil", "Mrd", "bn", "billion"), 1e9),
    **dict.fromkeys(("T", "Tri", "tn", "trillion"), 1e12),
}

# Typographic minus signs, full-width digits, and the spaces and apostrophes that group thousands.
_TO_ASCII = str.maketrans("−－．，０１２３４５６７８９\u00a0\u202f\u2009'’", "--.,0123456789     ")
_UNIT_SPELLINGS = {"℃": "°C", "℉": "°F", "º": "°", "° ": "°", "μ": "µ", "％": "%"}
_CURRENCY = re.compile(r"(?:US|[ACR])?\$|[€£¥₹₩₽₺]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr|zł")
_DIGITS = r"[\d.,]++(?: \d[\d.,]*+)*+(?:[eE][+-]?\d++)?"
_ONLY_DIGITS = re.compile(rf"[+-]?{_DIGITS}")
_AROUND_DIGITS = re.compile(rf"([^\d.,]{{0,8}})({_DIGITS})(.{{0,24}})")
_SUFFIX = re.compile(r"(?:[^\W\d_]|[%‰°/])[\w%°/·^]*")
_FOOTNOTE = re.compile(r"(?:[*†‡ᵖᵉʳ]+|\([A-Za-z]\)|\[[A-Za-z]\])$")
# Eurostat's flags, such as p for provisional, come in alphabetical order. After an @ it says how confidential
# the value is.
_FLAG_LETTERS = re.compile(r"(?=.)b?c?d?e?f?i?n?p?r?s?u?z?(?:@[A-Z])?")
_COMMONEST_FLAGS = frozenset("pPeErR")  # provisional, estimated, revised: these may touch their number
_EITHER_MARK = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DECISIVE_LEAD = 100  # cells by which one decimal mark must lead for the others to go unread


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    in_threes = rf"[1-9]\d{{0,2}}(?:[{thousands} ]\d{{3}})+"
    in_lakhs = r"[1-9]\d?(?:,\d\d)+,\d{3}(?!,)"  # 12,34,567, as in India
    whole = rf"\d+|{in_threes}|{in_lakhs}"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_WITH_MARK = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class MissingCells:
    """The cells that mean no value. Ask with `cell in missing`, in any case of letters."""

    def __init__(self, options: ReadOptions) -> None:
        given = options.missing
        if isinstance(given, str | int | float):
            given = str(given).split(",")
        self.named = [str(text).strip() for text in given or ()]
        self.without_notice = [*_USUAL_MISSING, *self.named]
        self._silent = {text.lower() for text in self.without_notice}
        self._words = self._silent | set(_WORDS_FOR_MISSING)

    def __contains__(self, cell: str) -> bool:
        lowered = cell.lower()
        return lowered in self._words or _SIGNS_FOR_MISSING.fullmatch(lowered) is not None

    def needs_notice(self, cell: str) -> bool:
        """Whether a missing cell is one that the user neither named nor would take for granted."""
        return cell.lower() not in self._silent


def missing_texts(options: ReadOptions) -> list[str]:
    """The words that mean no value. `MissingCells` also knows rows of signs, such as stars."""
    return [*MissingCells(options).without_notice, *_WORDS_FOR_MISSING]


class Label(NamedTuple):
    """What stands beside a number to say what it counts. `spaced` says that a space precedes the suffix."""

    currency: str = ""
    suffix: str = ""
    spaced: bool = False


NO_LABEL = Label()


class Quantity(NamedTuple):
    """A cell in its parts. `digits` has the sign, and its decimal mark is not yet settled."""

    digits: str
    label: Label = NO_LABEL
    flag: str = ""


def split_number(cell: str) -> Quantity | None:
    """The parts of a cell such as 1.02 kW, ($489.95) or 124.4 p; None if it has no such shape."""
    if _ONLY_DIGITS.fullmatch(cell):
        return Quantity(cell)
    text = cell.translate(_TO_ASCII).strip()
    match = _AROUND_DIGITS.fullmatch(text)
    if match is None:
        return _accountants_zero(text)
    before, digits, after = match.groups()

    flag = ""
    footnote = _FOOTNOTE.search(after)
    if footnote:
        flag = footnote[0]
        after = after[: footnote.start()].rstrip()

    currency = ""
    symbol = _CURRENCY.search(before)
    if symbol:
        currency = symbol[0]
        before = before.replace(currency, "", 1)

    sign = before.replace(" ", "")
    if sign == "(" and ")" in after:  # accountants write a negative number in brackets
        sign = "-"
        after = after.replace(")", "", 1)
    elif sign == "" and after.startswith("-") and not after[1:2].isalpha():  # or with its minus last
        sign = "-"
        after = after[1:]
    if sign not in ("", "+", "-"):
        return None

    after, letters = _without_flag_letters(after)
    label = _label(currency, after)
    if label is None:
        return None
    return Quantity(sign + digits, label, flag or letters)


def _accountants_zero(text: str) -> Quantity | None:
    """A spreadsheet's accounting format shows zero as a currency sign and a dash."""
    currency = text.replace("-", "", 1).strip()
    if "-" in text and _CURRENCY.fullmatch(currency):
        return Quantity("0", Label(currency))
    return None


def _without_flag_letters(after: str) -> tuple[str, str]:
    """The text after a number without its flag, and that flag. The column decides on s, d and b."""
    if after in _COMMONEST_FLAGS:
        return "", after
    rest, space, last = after.rpartition(" ")
    is_flag = last in _COMMONEST_FLAGS or (could_be_flag(last) and not is_known_unit(last))
    if space and is_flag:
        return rest, last
    return after, ""


def could_be_flag(text: str) -> bool:
    """Whether a text is made of the letters with which statistical offices mark values."""
    return _FLAG_LETTERS.fullmatch(text) is not None


def _label(currency: str, after: str) -> Label | None:
    suffix = after.strip()
    if not suffix:
        return Label(currency)
    if not currency and _CURRENCY.fullmatch(suffix):
        return Label(suffix)
    for written, usual in _UNIT_SPELLINGS.items():
        suffix = suffix.replace(written, usual)
    if not _SUFFIX.fullmatch(suffix):
        return None
    return Label(currency, suffix, after.startswith(" "))


def is_known_label(label: Label) -> bool:
    """Whether a label makes sense by itself. Any other is a unit only if its whole column has it."""
    if label.currency or not label.suffix:
        return True
    return label.suffix in MULTIPLIERS or is_known_unit(label.suffix)


def to_float(digits: str, mark: str) -> float | None:
    """The value of a quantity's digits with this decimal mark; None if they do not fit it."""
    if not _WITH_MARK[mark].fullmatch(digits):
        return None
    if mark == ".":
        return float(digits.replace(" ", "").replace(",", ""))
    return float(digits.replace(" ", "").replace(".", "").replace(",", "."))


def _fits_a_mark(digits: str) -> bool:
    return bool(_WITH_MARK["."].fullmatch(digits) or _WITH_MARK[","].fullmatch(digits))


def is_plain(quantity: Quantity) -> bool:
    """Whether a quantity has no letters after it, so that it cannot be a name such as 10m or 2023e."""
    return quantity.label.suffix in ("", "%") and not quantity.flag


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark, and at most a currency or a percent sign."""
    quantity = split_number(cell)
    return quantity is not None and is_plain(quantity) and _fits_a_mark(quantity.digits)


def is_quantity(cell: str) -> bool:
    """Whether a cell is a number, with or without a flag or a usual unit."""
    quantity = split_number(cell)
    return quantity is not None and is_known_label(quantity.label) and _fits_a_mark(quantity.digits)


def is_flagged(cell: str) -> bool:
    """Whether a cell is a number with a flag, such as 124.4 p."""
    quantity = split_number(cell)
    return quantity is not None and bool(quantity.flag)


def digits_of(cell: str) -> str:
    """The number in a cell without its unit or flag; "" if there is none."""
    quantity = split_number(cell)
    if quantity is None:
        return ""
    if quantity.label.spaced or is_known_label(quantity.label):
        return quantity.digits
    return ""


def is_ambiguous(cell: str) -> bool:
    """Whether a cell reads 1.234 or 1,234: about one, or about a thousand."""
    return _EITHER_MARK.fullmatch(digits_of(cell)) is not None


def evident_decimal(cells: Iterable[str]) -> str | None:
    """The decimal mark that most of the cells which allow only one call for."""
    lead_of_point = 0
    for cell in cells:
        digits = digits_of(cell)
        if _WITH_MARK["."].fullmatch(digits):
            lead_of_point += 1
        if _WITH_MARK[","].fullmatch(digits):
            lead_of_point -= 1
        if abs(lead_of_point) > _DECISIVE_LEAD:
            break
    if lead_of_point == 0:
        return None
    return "." if lead_of_point > 0 else ","
