"""Building heights from free-text tags."""

import re
from collections.abc import Mapping

_HEIGHT_KEYS = ("height", "building:height", "height_m", "building_height")
_LEVEL_KEYS = ("building:levels", "levels", "floor", "floors", "num_floors", "storeys", "stories")
_NUMBER = r"(\d+(?:\.\d*|,\d{1,2})?|\.\d+)"  # "1,250" could be either, so it is no number
_FOOT = 0.3048
_TALLEST_M = 2000


def metres(value: object) -> float | None:
    """Read 18, '18', '18 m', '18,5', '60 ft' or 7'4". None if it is none of these."""
    text = str(value).strip().lower().replace("′", "'").replace("″", '"')
    if match := re.fullmatch(rf"{_NUMBER}\s*(?:m|met(?:er|re)s?)?", text):
        return _number(match[1])
    if match := re.fullmatch(
        rf"""{_NUMBER}\s*(?:'|ft\.?|feet|foot)\s*(?:{_NUMBER}\s*(?:"|in))?""", text
    ):
        return (_number(match[1]) + _number(match[2] or "0") / 12) * _FOOT
    return None


def top(tags: Mapping[str, object], level_height: float) -> tuple[float | None, str]:
    """The roof's height, and its source: 'height', 'levels', 'unreadable' or 'none'."""
    for keys, scale, source in (
        (_HEIGHT_KEYS, 1.0, "height"),
        (_LEVEL_KEYS, level_height, "levels"),
    ):
        for key in keys:
            if (value := metres(tags.get(key))) and value * scale <= _TALLEST_M:
                return value * scale, source
    return None, "unreadable" if stated(tags) else "none"


def stated(tags: Mapping[str, object]) -> str:
    """The first height or level tag as it was written, or ''."""
    given = (key for key in (*_HEIGHT_KEYS, *_LEVEL_KEYS) if tags.get(key) not in (None, ""))
    return next((f"{key}={str(tags[key])[:30]!r}" for key in given), "")


def base(tags: Mapping[str, object], level_height: float) -> float:
    """Where a raised building part begins."""
    levels = metres(tags.get("building:min_level")) or 0
    return metres(tags.get("min_height")) or levels * level_height


def _number(text: str) -> float:
    return float(text.replace(",", "."))
