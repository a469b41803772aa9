"""Tables of places in a scene: their files, their latitudes and longitudes, and their site."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from raysense._base.errors import InputError, listing
from raysense._io.output import PLACES, TABLES, check_output
from raysense._io.text import as_path
from raysense._scene.scenario import Scenario, parse_scenario
from raysense._scene.site import Site

_SUFFIXES = {"output": PLACES, "plan": (".png", ".pdf"), "survey": (".toml",)}
_SITE = {"name", "scene", "receiver", "transmitters"}


def checked_files(**named: Any) -> dict[str, Path]:
    """The outputs that are asked for."""
    files = {key: as_path(value, key) for key, value in named.items() if value is not None}
    if len({file.resolve() for file in files.values()}) < len(files):
        raise InputError(f"Two of {listing(files)} name the same file. Give each its own.")
    for key, file in files.items():
        check_output(file, _SUFFIXES.get(key, TABLES))
    return files


def require_origin(files: dict[str, Path], site: Site) -> None:
    if "output" in files and files["output"].suffix.lower() == ".geojson" and not site.origin:
        raise InputError(
            f"{files['output']}: GeoJSON needs latitudes, and this scene's origin is not known. "
            "State scene.origin_lat_lon_deg, or write a .csv file."
        )


def on_the_map(table: pd.DataFrame, site: Site) -> pd.DataFrame:
    if not site.origin:
        return table
    from raysense._scene.maps.projection import to_degrees

    longitude, latitude = to_degrees(table[["x_m", "y_m"]].to_numpy(), site.origin).T
    return table.assign(latitude_deg=latitude, longitude_deg=longitude)


def at_site(table: pd.DataFrame, scenario: Scenario) -> pd.DataFrame:
    """The table, marked so that `plot` can draw it over its site."""
    tables = scenario.model_dump(mode="json", include=_SITE, exclude_unset=True)
    table.attrs["site"] = json.dumps(tables)
    return table


def site_of(table: pd.DataFrame) -> Scenario | None:
    marked = table.attrs.get("site")
    return parse_scenario(json.loads(marked), "value", Path()) if marked else None
