"""What kind of thing a footprint is, by the tags of OSM, Overture and common exports."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from raysense._scene.maps.footprints import Tags

_NO = ("", "no", "false", "0", "none", "nan", "null")
_GONE = ("demolished", "destroyed", "razed", "removed", "proposed")
_OPEN_SIDED = ("roof", "canopy", "carport", "shelter", "gazebo", "pergola")
_CLOSED_SHELTERS = ("basic_hut", "changing_rooms", "weather_shelter")
_OTHER_FEATURES = (  # OSM's keys for what is no building, unless it is tagged as one too
    *("highway", "landuse", "natural", "leisure", "waterway", "railway", "barrier", "boundary"),
    *("amenity", "aeroway", "power", "place", "man_made", "tourism"),
)


KEYS = {
    *("name", "building", "building:part", "type", "building_id", "sources", "class", "bridge"),
    *("wall", "walls", "building:walls", "shelter_type", "location", "layer", "level", "tunnel"),
    *("is_underground", "underground", "parking", "building:levels:underground"),
    *("num_floors_underground", *_OTHER_FEATURES),
}
"""Those that this module looks at."""


def flattened(properties: Mapping[Any, Any]) -> dict[str, object]:
    """A feature's properties, with OSM's tags taken out of `tags` or of GDAL's `other_tags`."""
    tags = {str(key).lower(): value for key, value in properties.items()}
    inner = [tags.pop(key) for key in ("tags", "other_tags", "all_tags") if key in tags]
    for nested in map(_mapping, inner):
        for key, value in nested.items():
            if tags.get(str(key).lower()) is None:
                tags[str(key).lower()] = value
    return tags


def word(tags: Tags, key: str) -> str:
    """A tag's value in lower case; empty if it is absent or says no."""
    value = str(tags.get(key, tags.get(key.replace(":", "_")))).strip().lower()
    return "" if value in _NO else value


def number(tags: Tags, key: str) -> float | None:
    try:
        return float(str(tags.get(key, tags.get(key.replace(":", "_")))))
    except ValueError:
        return None


def is_building(tags: Tags) -> bool:
    return bool(word(tags, "building") or word(tags, "building:part"))


def is_built(tags: Tags) -> bool:
    return is_building(tags) or word(tags, "man_made") == "canopy"


def is_part(tags: Tags) -> bool:
    # Overture's parts name their building; other files use `building_id` for a building's own.
    if word(tags, "type") == "building_part" or (word(tags, "building_id") and "sources" in tags):
        return True
    return bool(word(tags, "building:part")) and not word(tags, "building")


def sets_origin(tags: Tags) -> bool:
    """See `Footprint.sets_origin`: this test must stay as it is."""
    marked = any(
        tags.get(key) not in (None, "", "no", False) for key in ("building", "building:part")
    )
    return marked and tags.get("location") != "underground"


def is_gone(tags: Tags) -> bool:
    return word(tags, "building") in _GONE or word(tags, "building:part") in _GONE


def is_canopy(tags: Tags) -> bool:
    """A roof without walls."""
    kinds = [word(tags, key) for key in ("building", "building:part", "man_made", "class")]
    wall_less = any(
        str(tags.get(key)).lower() == "no" for key in ("wall", "walls", "building:walls")
    )
    shelter = (
        word(tags, "amenity") == "shelter" and word(tags, "shelter_type") not in _CLOSED_SHELTERS
    )
    return wall_less or shelter or any(kind in _OPEN_SIDED for kind in kinds)


def is_bridge(tags: Tags) -> bool:
    kinds = [word(tags, key) for key in ("building", "building:part", "class")]
    return bool({"bridge", "bridge_structure", "skybridge"} & {*kinds} or word(tags, "bridge"))


def is_underground(tags: Tags, has_height: bool) -> bool:
    """A negative layer is not enough: it only orders things that cross, and halls have one too."""
    if word(tags, "location") in ("underground", "underwater"):
        return True
    if word(tags, "is_underground") or word(tags, "underground"):
        return True
    cellars = word(tags, "building:levels:underground") or word(tags, "num_floors_underground")
    flat = any(number(tags, key) == 0 for key in ("building:levels", "num_floors"))
    signs = sum(map(bool, (has_negative_layer(tags), cellars, flat)))
    buried = signs >= 2 or word(tags, "parking") == "underground" or word(tags, "tunnel")
    return bool(buried) and not has_height


def has_negative_layer(tags: Tags) -> bool:
    return any((number(tags, key) or 0) < 0 for key in ("layer", "level"))


def other_feature(tags: Tags) -> str:
    """The key that makes it something else than a building, or ''."""
    return next((key for key in _OTHER_FEATURES if word(tags, key)), "")


def _mapping(value: object) -> Mapping[Any, Any]:
    if isinstance(value, str):
        with suppress(ValueError):
            return _mapping(json.loads(value)) if value.startswith("{") else _hstore(value)
    if isinstance(value, list) and all(isinstance(pair, tuple) for pair in value):  # Parquet's map
        return dict(value)
    return value if isinstance(value, Mapping) else {}


def _hstore(text: str) -> dict[str, str]:
    pairs = re.findall(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"', text)
    return {key: re.sub(r"\\(.)", r"\1", value) for key, value in pairs}
