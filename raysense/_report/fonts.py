"""Fonts for names in scripts that the figures' own fonts lack."""

from contextlib import suppress
from functools import cache

from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from raysense._base.errors import warn

FAMILIES = ["STIXGeneral", "DejaVu Sans"]


def cover_every_script(canvas: Figure) -> None:
    """Give each text the system's fonts that it needs, and say so if there are none."""
    lacking = set()
    for text in canvas.findobj(Text):
        fonts = {c: _family_with(c) for c in text.get_text() if c.isprintable() and not c.isascii()}
        lacking |= {letter for letter, family in fonts.items() if family is None}
        if further := [family for family in fonts.values() if family and family not in FAMILIES]:
            text.set_fontfamily(list(dict.fromkeys([*FAMILIES, *further])))
    if lacking:
        warn(
            f"No installed font has {''.join(sorted(lacking)[:12])}, so a figure shows boxes for "
            "them. Install one, such as Noto Sans CJK (Debian, Ubuntu: apt install fonts-noto)."
        )


@cache
def _family_with(letter: str) -> str | None:
    for family in FAMILIES:
        if font_manager.get_font(font_manager.findfont(family)).get_char_index(ord(letter)):
            return family
    for file in _system_fonts():
        with suppress(OSError, RuntimeError, NotImplementedError):  # a bitmap or damaged font
            font = FT2Font(file)
            if (
                font.get_char_index(ord(letter))
                and font.scalable
                and "Last Resort" not in font.family_name
            ):
                font_manager.fontManager.addfont(file)
                return font.family_name
    return None


@cache
def _system_fonts() -> list[str]:
    """Looked up afresh, since Matplotlib's own list misses those that were installed after it."""
    return sorted(
        font_manager.findSystemFonts(), key=lambda file: ("regular" not in file.lower(), file)
    )
