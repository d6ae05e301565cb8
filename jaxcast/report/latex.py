"""Tables that pdfLaTeX compiles, whatever their text and size."""

import re
import unicodedata
from collections.abc import Sequence

_ROWS = 36  # that fit a page under a caption; a float cannot break
_SPECIAL = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
    | {"±": r"$\pm$", "–": "--", "×": r"$\times$", "σ": r"$\sigma$", "η": r"$\eta$", "†": r"\dag{}"}
    | {"`": r"\textasciigrave{}"}
)
# What LaTeX's default fonts have: these signs, and Latin letters with one of these accents.
_AVAILABLE = re.compile("[ßæÆœŒøØłŁ°µ·…€£²³]|[A-Za-z][\u0300-\u0304\u0306-\u0308\u030a-\u030c\u0327]")
_KNOWN_UP_TO = "\u017f"  # the end of Latin Extended-A; accented letters past it count as lacking


def escape(text: str) -> str:
    """Text as LaTeX. A character that pdfLaTeX lacks shows as its code point there; other engines get it."""
    # LaTeX would join hyphens into a dash. A NUL marks where "{}" is to part them, once braces are escaped.
    text = re.sub("-(?=-)", "-\0", text)
    text = text.translate(_SPECIAL).replace("\0", "{}")
    return re.sub(r"[^ -~]", _character, text)


def _character(match: re.Match[str]) -> str:
    char = match.group()
    parts = unicodedata.normalize("NFD", char)
    if _AVAILABLE.fullmatch(parts) and (len(parts) == 1 or char <= _KNOWN_UP_TO):
        return char
    return rf"\ifdefined\Umathcode {char}\else{{[U+{ord(char):04X}]}}\fi{{}}"


def table(caption: str, columns: str, rows: Sequence[Sequence[str]]) -> str:
    """Escaped rows, the first being the head, in as many table environments as they need pages."""
    head, *body = (" & ".join(row) + r" \\" for row in rows)
    floats = []
    for start in range(0, max(len(body), 1), _ROWS):
        if start == 0:
            title = rf"\caption{{{caption}}}"
        else:
            title = r"\addtocounter{table}{-1}\caption[]{(continued)}"
        lines = [
            r"\begin{table}",
            r"\centering",
            title,
            rf"\sbox8{{\begin{{tabular}}{{{columns}}}",
            *(r"\toprule", head, r"\midrule", *body[start : start + _ROWS], r"\bottomrule"),
            r"\end{tabular}}",
            r"\ifdefined\resizebox\ifdim\wd8>\linewidth\sbox8{\resizebox{\linewidth}{!}{\usebox8}}\fi\fi",
            r"\usebox8",
            r"\end{table}",
        ]
        floats.append("\n".join(lines) + "\n")
    return "\\clearpage\n".join(floats)  # LaTeX holds only so many floats that wait for a page
