"""Maps in JSON: GeoJSON, whole or a feature a line, and what else goes by that suffix."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._io.text import read_text
from raysense._scene.maps.features import Feature
from raysense._scene.maps.footprints import WGS84, Geometry, polygon
from raysense._scene.maps.projection import to_lon_lat

_NOT_SPACE = re.compile(r"\S")
_CONVERT = {  # by the document's `type`
    "CityJSON": "CityJSON. Export it as OBJ or glTF, for example with cjio",
    "CityJSONFeature": "CityJSON. Export it as OBJ or glTF, for example with cjio",
    "Topology": "TopoJSON. Convert it to GeoJSON, for example with ogr2ogr",
}


def read_json(path: Path) -> Mapping[str, Any]:
    """The file's object. Several, one after another or in a list, become one collection."""
    text = read_text(path, limits.MARKUP_BYTES).replace("\x1e", " ")  # RFC 8142's separator
    documents, decoder, at = [], json.JSONDecoder(), 0
    try:
        while start := _NOT_SPACE.search(text, at):
            document, at = decoder.raw_decode(text, start.start())
            documents += document if isinstance(document, list) else [document]
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Export it again.") from None
    first = documents[0] if documents and isinstance(documents[0], dict) else {}
    kind = str(first.get("type"))
    if kind in _CONVERT or "geometryType" in first:
        fix = _CONVERT.get(
            kind, "Esri JSON. Ask the server for f=geojson, or convert it with ogr2ogr"
        )
        raise InputError(f"{path}: raysense does not read {fix}.")
    if "type" not in first and "elements" not in first:
        raise InputError(f"{path}: this is not GeoJSON or Overpass JSON. Export as one of them.")
    return first if len(documents) == 1 else {"type": "FeatureCollection", "features": documents}


def geojson_features(document: Mapping[str, Any], path: Path) -> list[Feature]:
    listed, field = [], "features"
    try:
        for number, feature in enumerate(_features(document), start=1):
            field = f"feature {number}"
            properties = dict(feature.get("properties") or {})
            listed.append((_geometry(feature.get("geometry")), properties, feature.get("id")))
        field = "crs"
        crs = str(document["crs"]["properties"]["name"]) if document.get("crs") else WGS84
    except (
        AttributeError,
        KeyError,
        TypeError,
        ValueError,
        IndexError,
        OverflowError,
        RecursionError,
    ):
        raise InputError(f"{path}: {field} is malformed GeoJSON. Repair or remove it.") from None
    geometries = to_lon_lat([geometry for geometry, *_ in listed], crs, path)
    return [Feature(g, *rest) for g, (_, *rest) in zip(geometries, listed, strict=True)]


def _features(document: Mapping[str, Any]) -> list[Any]:
    if "features" in document:
        return [feature for inner in document["features"] for feature in _features(inner)]
    return [
        document
        if "geometry" in document or document.get("type") == "Feature"
        else {"geometry": document}
    ]


def _geometry(geometry: Mapping[str, Any] | None) -> Geometry | None:
    """Shapely's own reader refuses rings that are not closed, which `structures` can repair."""
    kind = geometry.get("type") if geometry else None
    if geometry is None or kind is None:
        return None
    if kind == "GeometryCollection":
        return shapely.GeometryCollection(
            list(filter(None, map(_geometry, geometry["geometries"])))
        )
    if kind == "LineString" and len(geometry["coordinates"]) > 1:
        return shapely.LineString(_plan(geometry["coordinates"]))
    if kind not in ("Polygon", "MultiPolygon"):
        return shapely.from_wkt(f"{kind} EMPTY", on_invalid="ignore")
    polygons = [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]
    plans = [[_plan(ring) for ring in rings or [[]]] for rings in polygons]
    return shapely.GeometryCollection([polygon(shell, holes) for shell, *holes in plans])


def _plan(points: Any) -> Any:
    plan = np.array([(point[0], point[1]) for point in points], dtype=float)
    if not np.isfinite(plan).all():
        raise ValueError("a coordinate is not a number")
    return plan
