"""TOML as people write it, in files and in `--set` options."""

import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._io.settings import as_tables
from raysense._io.text import read_text


def parse_assignments(texts: Sequence[str]) -> dict[str, Any]:
    """The tables that `--set key=value` options state. Text needs no quotes."""
    values = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set {text}: write KEY=VALUE, such as radio.carrier_hz=3.5e9.")
        key = key.replace('"', "")
        try:
            values[key] = tomllib.loads(f"value = {value}")["value"]
        except ValueError:
            if value[0] in "[{\"'":
                raise InputError(f"--set {text}: the value is not valid TOML. Check it.") from None
            values[key] = value
    return as_tables(values)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, limits.SETTINGS_BYTES).replace("\xa0", " ")
    # "meshes\new.xml" is a Windows path, not a line break.
    text = re.sub(
        r'(?i)"[^"\n]*\\[^"\n]*\.(xml|osm|pbf|\w*json\w?|csv|xlsx|toml|obj|ply|stl|gl[bt]f?|shp|gpkg|fgb|\w*parquet)"',
        lambda name: re.sub(r"\\+(?![uU][0-9a-fA-F]{4})", "/", name[0]),
        text,
    )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        raise InputError(f"{path}: not valid TOML: {error}: {line!r}. {_toml_hint(line)}") from None


def _toml_hint(line: str) -> str:
    if re.search("[“”‘’]", line):
        return 'Use straight quotes (").'
    if re.search(r"=\s*-?\d+,\d", line):
        return "Write decimals with a point."
    if re.search(r"\d ?(°|[a-zA-Z]+\s*$)", line):
        return "Give the bare number: the key carries the unit."
    return 'Write key = value, with text in "quotes" and lists in [brackets].'
