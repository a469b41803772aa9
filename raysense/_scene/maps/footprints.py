"""Building outlines from GeoJSON, OSM XML or a table of corners."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from raysense import _limits
from raysense._errors import InputError
from raysense._io.text import read_text

WGS84 = "EPSG:4326"


@dataclass(frozen=True)
class Footprint:
    name: str
    outline: Any  # shapely geometry in the file's coordinates; maybe invalid or empty
    tags: Mapping[str, object]  # keys in lower case

    @property
    def is_part(self) -> bool:
        return _tagged(self.tags, "building:part") and not _tagged(self.tags, "building")


def read_geojson(path: Path) -> tuple[list[Footprint], str]:
    """The polygons, and the name of their coordinate system."""
    try:
        document = json.loads(read_text(path, _limits.MARKUP_BYTES))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Export it again.") from None
    if not isinstance(document, dict) or "type" not in document:
        raise InputError(f"{path}: this JSON is not GeoJSON. Export as GeoJSON or as OSM XML.")
    single = document if document["type"] == "Feature" else {"geometry": document}
    found, field = [], "features"
    try:
        for number, feature in enumerate(document.get("features", [single]), start=1):
            field = f"feature {number}"
            tags = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
            if polygons := list(_polygons(feature.get("geometry") or {})):
                name = tags.get("name") or feature.get("id") or f"building_{number}"
                found.append(Footprint(str(name), shapely.GeometryCollection(polygons), tags))
        field = "crs"
        crs = str(document["crs"]["properties"]["name"]) if document.get("crs") else WGS84
    except (AttributeError, KeyError, TypeError, ValueError, IndexError, OverflowError):
        raise InputError(f"{path}: {field} is malformed GeoJSON. Repair or remove it.") from None
    # A general map export marks its buildings; a file of footprints need not.
    if any("building" in footprint.tags for footprint in found) and (
        marked := [footprint for footprint in found if _is_building(footprint.tags)]
    ):
        found = marked
    return found, crs


def read_osm(root: Element, path: Path) -> list[Footprint]:
    """The ways and multipolygon relations that are tagged as buildings or their parts."""
    nodes = {node.get("id"): node for node in root.iterfind("node")}
    ways = {way.get("id"): way for way in root.iterfind("way")}

    def points(way: Element | None) -> list[tuple[float, float]]:
        """Nothing if a node lies outside the download."""
        listed = [] if way is None else way.findall("nd")
        found = [nd if "lat" in nd.attrib else nodes.get(nd.get("ref")) for nd in listed]
        try:
            pairs = [
                (float(n.attrib["lon"]), float(n.attrib["lat"])) for n in found if n is not None
            ]
        except (KeyError, ValueError):
            pairs = [(np.nan, np.nan)]
        if not np.isfinite(pairs).all():
            name = "" if way is None else way.get("id") or way.get("ref")
            raise InputError(f"{path}: a node of way {name} has no valid lat and lon. Repair it.")
        return pairs if len(pairs) == len(listed) else []

    found, used = [], set()
    for element in (*root.iterfind("relation"), *ways.values()):
        tags = {tag.get("k", "").lower(): tag.get("v") for tag in element.iterfind("tag")}
        if not _is_building(tags) or element.get("action") == "delete":
            continue
        if element.tag == "way":
            if element.get("id") in used and _tagged(tags, "building"):
                continue  # its relation stands for it
            outline = _ring(points(element))
        elif tags.get("type") == "multipolygon":
            members = element.findall("member[@type='way']")
            used |= {member.get("ref") for member in members if member.get("role") != "inner"}
            lines = [points(m if len(m) else ways.get(m.get("ref"))) for m in members]
            edges = shapely.union_all([shapely.LineString(line) for line in lines if len(line) > 1])
            outline = shapely.build_area(edges)
        else:
            continue
        name = tags.get("name") or f"{element.tag}_{element.get('id')}"
        found.append(Footprint(name, outline, tags))
    return found


def read_corners(path: Path) -> list[Footprint]:
    """A table of `building, height_m, x_m, y_m`: one row a corner, in order, in local metres."""
    from raysense._io.tables import read_table

    table = read_table(path, ["building", "height_m", "x_m", "y_m"], "corners")
    corners = np.column_stack([table.numbers("x_m"), table.numbers("y_m")])
    height, names = table.numbers("height_m"), table.text("building")
    table.check("height_m", height > 0, "must be above zero.")
    order = table.numbers("corner") if "corner" in table else np.arange(len(table))
    found = []
    for name, rows in names.groupby(names, sort=False).indices.items():
        outline = _ring(corners[rows[np.argsort(order[rows], kind="stable")]])
        found.append(Footprint(str(name), outline, {"height": height[rows].max()}))
    return found


def polygons_of(geometry: Any) -> list[Any]:
    """The valid polygons in any geometry."""
    parts = shapely.get_parts(shapely.get_parts(shapely.get_parts(geometry)))
    repaired = shapely.make_valid(parts, method="structure", keep_collapsed=False)
    return [p for p in shapely.get_parts(repaired) if p.geom_type == "Polygon" and not p.is_empty]


def _tagged(tags: Mapping[str, object], key: str) -> bool:
    return tags.get(key) not in (None, "", "no", False)


def _is_building(tags: Mapping[str, object]) -> bool:
    built = _tagged(tags, "building") or _tagged(tags, "building:part")
    return built and tags.get("location") != "underground"


def _ring(points: Any, holes: Any = ()) -> Any:
    if len(points) < 3:
        return shapely.Polygon()
    return shapely.Polygon(points, [hole for hole in holes if len(hole) >= 3])


def _polygons(geometry: Mapping[str, Any]) -> Iterator[Any]:
    kind = geometry.get("type")
    if kind == "GeometryCollection":
        for inner in geometry["geometries"]:
            yield from _polygons(inner)
    elif kind in ("Polygon", "MultiPolygon"):
        for rings in [geometry["coordinates"]] if kind == "Polygon" else geometry["coordinates"]:
            plans = [np.array([(p[0], p[1]) for p in ring], dtype=float) for ring in rings or [[]]]
            if not all(np.isfinite(plan).all() for plan in plans):
                raise ValueError("a coordinate is not a number")
            yield _ring(plans[0], plans[1:])
