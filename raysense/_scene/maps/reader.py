"""Any map's file as shapes."""

from pathlib import Path
from xml.etree.ElementTree import Element

from raysense._base.errors import InputError
from raysense._io.tables import is_table
from raysense._scene.account import Account
from raysense._scene.maps import gis_files, json_files, osm_files
from raysense._scene.maps.corners import read_corners
from raysense._scene.maps.extrude import extrude
from raysense._scene.maps.features import feature_footprints
from raysense._scene.maps.footprints import Footprint
from raysense._scene.maps.osm import osm_footprints
from raysense._scene.maps.projection import project
from raysense._scene.maps.structures import structures
from raysense._scene.mesh import Shape
from raysense._scene.tables import SceneSettings


def read_map(
    path: Path, root: Element | None, settings: SceneSettings, account: Account
) -> tuple[list[Shape], tuple[float, float] | None]:
    """The buildings, and the latitude and longitude of x = y = 0. `root` is an XML file's."""
    found, origin = _on_the_globe(path, root, settings, account), None
    if found is None:
        found = read_corners(path, account)
    elif not all(footprint.outline.is_empty for footprint in found):
        found, origin = project(found, settings.origin_lat_lon_deg, path)
    shapes = extrude(structures(found, settings, account))
    if not shapes:
        told = "".join(f" We {line}" for line in account.lines if line.startswith("left out"))
        raise InputError(
            f"{path}: it holds no building outlines. Export an area with buildings.{told}"
        )
    return shapes, origin


def _on_the_globe(
    path: Path, root: Element | None, settings: SceneSettings, account: Account
) -> list[Footprint] | None:
    """Footprints in longitude and latitude; None for a table of corners."""
    suffix = path.suffix.lower()
    if root is not None:
        return osm_footprints(osm_files.from_xml(root, path), account)
    if suffix == ".pbf":
        return osm_footprints(osm_files.from_pbf(path), account)
    if suffix in gis_files.SIGNATURES:
        return feature_footprints(gis_files.gdal_features(path, account), settings, account)
    if suffix in (".parquet", ".geoparquet"):
        features = gis_files.geoparquet_features(path)
        return None if features is None else feature_footprints(features, settings, account)
    if is_table(path):
        return None
    document = json_files.read_json(path)
    if "elements" in document:
        return osm_footprints(osm_files.from_overpass_json(document, path), account)
    return feature_footprints(json_files.geojson_features(document, path), settings, account)
