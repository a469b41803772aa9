"""Maps in GIS formats: shapefiles, GeoPackage and FlatGeobuf through GDAL, and GeoParquet."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import shapely

from raysense._base import limits
from raysense._base.errors import InputError, SetupError
from raysense._io.text import require_file
from raysense._scene.account import Account
from raysense._scene.maps.features import Feature
from raysense._scene.maps.footprints import WGS84
from raysense._scene.maps.projection import to_lon_lat

# GDAL goes by a file's content, and some of its formats name other files or hosts.
SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3", ".fgb": b"fgb"}
_COLLECTION = 7


def gdal_features(path: Path, account: Account) -> list[Feature]:
    """The layers that are named for buildings, or else all."""
    try:
        import pyogrio
    except ImportError:
        raise SetupError(
            f"{path}: reading it needs GDAL. Install raysense's `maps` extra."
        ) from None
    require_file(path, limits.DATA_BYTES)
    with path.open("rb") as file:
        if not file.read(16).startswith(SIGNATURES[path.suffix.lower()]):
            raise InputError(
                f"{path}: its content is not that of a {path.suffix} file. Export it again."
            )
    features = []
    try:
        layers = [str(name) for name, kind in pyogrio.list_layers(path) if kind]
        chosen = [name for name in layers if "build" in name.lower()] or layers
        for name in layers:
            if name not in chosen:
                account.tally("left out {} layer(s), since others are named for buildings", name)
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of measures and ring order, which we do not use
                meta, table = pyogrio.read_arrow(path, layer=name)
                column = meta["geometry_name"] or "wkb_geometry"
                if any(map(_is_curved, table[column].to_pylist())):  # only this reader straightens
                    shapes = pyogrio.raw.read(path, layer=name, columns=[])[2]
                    table = table.drop_columns([column]).append_column(column, [list(shapes)])
            if not meta["crs"]:
                account.warn(f"layer '{name}' names no coordinate system; taken for {WGS84}.")
            features += _features(table, column, meta["crs"], path)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(
            f"{path}: GDAL cannot read it ({str(error).split('. ')[0]}). "
            "Keep a shapefile's .shx, .dbf and .prj beside it."
        ) from None
    return features


def _is_curved(shape: bytes | None) -> bool:
    """By the type in its WKB. A collection may hold anything, and those after it are curves."""
    if not shape:
        return False
    kind = int.from_bytes(shape[1:5], "little" if shape[0] else "big")
    return (kind & 0xFFFF) % 1000 >= _COLLECTION


def geoparquet_features(path: Path) -> list[Feature] | None:
    """None for a Parquet file that holds no geometry."""
    from pyarrow import parquet

    require_file(path, limits.DATA_BYTES)
    try:
        if b"geo" not in (metadata := parquet.read_schema(path).metadata or {}):
            return None
        geo = json.loads(metadata[b"geo"])
        column, table = geo["primary_column"], parquet.read_table(path)
        described: Mapping[str, Any] = geo["columns"][column]
    except (ValueError, OSError, KeyError, TypeError):
        raise InputError(f"{path}: not a readable Parquet file. Write it again.") from None
    if described.get("encoding") != "WKB":
        raise InputError(f"{path}: its geometry is not encoded as WKB. Write it again as WKB.")
    crs = described.get("crs")
    return _features(table, column, json.dumps(crs) if isinstance(crs, dict) else crs, path)


def _features(table: Any, column: str, crs: str | None, path: Path) -> list[Feature]:
    try:
        shapes: Sequence[Any] = shapely.from_wkb(table[column].to_pylist(), on_invalid="fix")
    except NotImplementedError:
        raise InputError(f"{path}: it has curved outlines. Save it as a GeoPackage.") from None
    geometries = to_lon_lat(shapely.force_2d(shapes), crs or WGS84, path)
    rows = table.drop_columns([column]).to_pylist() or [{}] * len(table)
    return [Feature(g, row, row.get("id")) for g, row in zip(geometries, rows, strict=True)]
