"""Building heights from free-text tags."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from raysense._scene.maps.footprints import Tags
from raysense._scene.tables import SceneSettings

_TOPS = {  # keys in the order of trust, and the unit of a bare number under each
    **dict.fromkeys(("height", "building:height", "height_m", "building_height"), "m"),
    **dict.fromkeys(("render_height", "measuredheight", "est_height"), "m"),
    **dict.fromkeys(("height_ft", "heightroof", "height_roof"), "ft"),  # the last two: New York's
    **dict.fromkeys(("building:levels", "building_levels", "levels", "floor", "floors"), "levels"),
    **dict.fromkeys(("num_floors", "storeys", "stories"), "levels"),
}
_BASES = {
    **dict.fromkeys(("min_height", "minheight", "min_height_m", "building:min_height"), "m"),
    "render_min_height": "m",
    **dict.fromkeys(
        ("building:min_level", "building_min_level", "min_level", "minlevel"), "levels"
    ),
    **dict.fromkeys(("min_floor", "minfloor"), "levels"),
}
KEYS = {*_TOPS, *_BASES}
_NUMBER = r"(\d+(?:\.\d*|,\d{1,2})?|\.\d+)"  # "1,250" could be either, so it is no number
_FOOT = 0.3048
_TALLEST_M = 2000  # over twice the tallest building; more is a slip in the map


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


@dataclass(frozen=True)
class Height:
    metres: float
    key: str
    from_levels: bool


def top(tags: Tags, settings: SceneSettings) -> Height | None:
    """The roof's height above the ground, from the field that the scenario names or a usual one."""
    named = {settings.height_field.lower(): settings.height_unit} if settings.height_field else {}
    usual = _TOPS if named else _in_unit(_TOPS, settings.height_unit)
    return _first(tags, [*named.items(), *usual.items()], settings.level_height_m)


def base(tags: Tags, settings: SceneSettings) -> Height | None:
    """Where a raised building or part begins. A map has one unit for that and for the roof."""
    counts_levels = settings.height_field and settings.height_unit == "levels"
    units = _BASES if counts_levels else _in_unit(_BASES, settings.height_unit)
    return _first(tags, units.items(), settings.level_height_m)


def _in_unit(units: dict[str, str], unit: str) -> dict[str, str]:
    """For the keys of a length that do not name their own."""
    return {
        key: unit if own == "m" and not key.endswith("_m") else own for key, own in units.items()
    }


def unreadable(tags: Tags, settings: SceneSettings) -> str:
    """The first height or level tag as it was written, or ''."""
    keys = [settings.height_field.lower(), *_TOPS] if settings.height_field else _TOPS
    given = (key for key in keys if tags.get(key) not in (None, ""))
    return next((f"{key}={str(tags[key])[:30]!r}" for key in given), "")


def likely_fields(keys: Iterable[str]) -> list[str]:
    """The keys that we do not read, but that sound like a height."""
    sounds = re.compile("h(ei)?gh?t|hoehe|höhe|hauteur|altura|altezza|hoogte|floor|stor(e?y|ies)")
    return sorted(key for key in keys if sounds.search(key) and key not in KEYS)


def _first(tags: Tags, units: Iterable[tuple[str, str]], level_height: float) -> Height | None:
    for key, unit in units:
        if (value := metres(tags.get(key))) is None:
            continue
        if re.fullmatch(_NUMBER, str(tags[key]).strip()) or unit == "levels":  # else it has a unit
            value *= {"m": 1.0, "ft": _FOOT, "levels": level_height}[unit]
        if 0 < value <= _TALLEST_M:
            return Height(value, key, unit == "levels")
    return None


def _number(text: str) -> float:
    return float(text.replace(",", "."))
