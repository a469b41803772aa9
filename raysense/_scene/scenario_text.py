"""A scenario as a commented TOML file."""

import json
from typing import Any

_FIRST = ("scene", "receiver", "transmitters", "paths")
_COMMENTS = {
    "scene.source": "a built-in scene, or a path relative to this file",
    "scene.up": "the axis that points up in the source",
    "scene.ground": "add a concrete plane under the scene",
    "scene.origin_lat_lon_deg": "where x = y = 0",
    "receiver.indoor": "it may stand under a roof",
    "transmitters.above_ground": "height_m is from the ground beneath each transmitter",
    "receiver.position_m": "x, y, z; on a map, x is east and y is north",
    "receiver.facing_deg": "counter-clockwise from +x",
    "transmitters.center_m": "transmitters are uniform in this box",
    "transmitters.size_m": "along and across rotation_deg",
    "transmitters.polygon_m": "transmitters are uniform in this polygon",
    "transmitters.height_m": "lowest and highest",
    "paths.count": "this many walls in front of the receiver, those that reach most transmitters",
}
_HINTS = {
    "paths": ['walls = ["name:1", "name:2"]  # or name them, as `raysense scene show` does'],
    "radio": ["carrier_hz = 28e9", "bandwidth_hz = 50e6", "subcarriers = 64", "positions = 16"],
}
_MAP_HINTS = {
    "scene": [
        "default_height_m = 10  # for buildings with neither height nor levels",
        'height_field = "NAME"  # and height_unit = "m", "ft" or "levels"',
    ],
    "receiver": ["latitude_deg, longitude_deg and height_m may stand in for position_m"],
}


def scenario_text(values: dict[str, Any], heading: str, is_map: bool) -> str:
    """The tables that a scenario states, with comments and hints, as `init` writes them."""
    hints = _HINTS | (_MAP_HINTS if is_map else {})
    lines = [f"# {line}" for line in heading.splitlines()]
    for table in dict.fromkeys([*_FIRST, "radio", *values]):
        lines += _table(table, values.get(table, {}), _COMMENTS, hints.get(table, []))
    return "\n".join(lines) + "\n"


def stated_text(values: dict[str, Any], name: str) -> str:
    """The same tables, and nothing else."""
    lines = [f"name = {_toml(name)}"]
    for table in dict.fromkeys([*_FIRST, *values]):
        lines += _table(table, values[table], {}, []) if values.get(table) else []
    return "\n".join(lines)


def _table(
    table: str, stated: dict[str, Any], comments: dict[str, str], hints: list[str]
) -> list[str]:
    lines, materials = ["", f"[{table}]"], stated.pop("materials", {})
    for key, value in stated.items():
        comment = comments.get(f"{table}.{key}")
        lines.append(f"{key} = {_toml(value)}" + (f"  # {comment}" if comment else ""))
    lines += [f"# {hint}" for hint in hints if hint.split()[0] not in stated]
    if materials:
        lines += ["", "[scene.materials]  # to ITU materials, such as brick, glass or metal"]
        lines += [f"{_toml(name)} = {_toml(kind)}" for name, kind in materials.items()]
    return lines


def _toml(value: Any) -> str:
    """JSON's strings, numbers, booleans and lists are TOML's too."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    if isinstance(value, list) and isinstance(value[0], list):
        return "[\n" + "".join(f"    {_toml(row)},\n" for row in value) + "]"
    return json.dumps(value, ensure_ascii=False)
