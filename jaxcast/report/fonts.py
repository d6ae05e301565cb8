"""Draw users' text in whichever installed fonts have its characters, and say which none has."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, BinaryIO

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_OWN = "DejaVu Sans"  # comes with Matplotlib


def save_figure(figure: "Figure", file: BinaryIO, *, lay_out: bool = False, **options: Any) -> set[str]:
    """`figure.savefig`, with further fonts where they are needed. Returns the characters that none has.

    `lay_out` spares the drawing that `savefig` makes to find the layout. It is for the figure's own canvas.
    """
    from matplotlib.text import Text

    lacking: set[str] = set()
    for axes in figure.axes:  # ticks have no text until they are asked for it
        axes.xaxis.get_ticklabels()
        axes.yaxis.get_ticklabels()
    for text in figure.findobj(Text):
        if not text.get_text().isascii():
            found = {character: _family_with(character) for character in filter(_is_drawn, text.get_text())}
            text.set_fontfamily(list(dict.fromkeys([_OWN, *filter(None, found.values())])))
            lacking |= {character for character, family in found.items() if not family}
    weights = logging.getLogger("matplotlib.font_manager")  # it warns of each font that has no bold
    level = weights.level
    weights.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            layout = figure.get_layout_engine()
            if lay_out and layout:
                layout.execute(figure)
                figure.set_layout_engine(None)
            figure.savefig(file, **options)
    finally:
        weights.setLevel(level)
    return lacking


def notice(lacking: set[str]) -> None:
    """Say that these characters, if any, were drawn as boxes."""
    if not lacking:
        return
    shown = sorted(lacking)[:8]
    if len(lacking) > len(shown):
        shown.append("...")
    log.warning(
        "no installed font has %s, so plots show boxes. Install one that does, such as Noto Sans CJK for "
        "Chinese, Japanese and Korean.",
        " ".join(shown),
    )


def _is_drawn(character: str) -> bool:
    return character.isprintable() and not character.isspace()


@functools.cache
def _family_with(character: str) -> str | None:
    return next((family for family, font in _fonts() if font.get_char_index(ord(character))), None)


def _fonts() -> Iterator[tuple[str, Any]]:
    from matplotlib import font_manager

    yield _OWN, font_manager.get_font(font_manager.findfont(_OWN))
    for family, path in _installed():
        with contextlib.suppress(OSError, RuntimeError):  # a font that is gone, or not scalable
            yield family, font_manager.get_font(path)


@functools.cache
def _installed() -> list[tuple[str, str]]:
    """A file of each family. Matplotlib's own list is made once, and lacks what was installed since."""
    from matplotlib.font_manager import findSystemFonts, fontManager

    for path in set(findSystemFonts()) - {font.fname for font in fontManager.ttflist}:
        with contextlib.suppress(Exception):  # FreeType raises many types for a font that it cannot use
            fontManager.addfont(path)
    # "Last Resort" has a box for every character.
    files = {font.name: font.fname for font in fontManager.ttflist if "Last Resort" not in font.name}
    return sorted(files.items(), key=lambda item: ("Sans" not in item[0], item[0]))
