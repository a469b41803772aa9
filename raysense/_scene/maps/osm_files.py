"""OpenStreetMap's ways and relations, from XML, Overpass JSON or PBF."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias
from xml.etree.ElementTree import Element

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._io.text import require_file

Point: TypeAlias = tuple[float, float] | None
"""Longitude and latitude; None for a node that the file lacks."""


@dataclass(frozen=True)
class Way:
    points: list[Point]
    tags: dict[str, object]


@dataclass(frozen=True)
class Member:
    way: str
    role: str
    points: list[Point]  # if the relation itself holds them, as after Overpass's `out geom`


@dataclass(frozen=True)
class Relation:
    members: list[Member]
    tags: dict[str, object]


@dataclass
class Elements:
    ways: dict[str, Way] = field(default_factory=dict)
    relations: dict[str, Relation] = field(default_factory=dict)
    repeated: int = 0
    deleted: int = 0

    def add(self, number: object, element: Way | Relation) -> None:
        """Overpass lists an element again without its tags, so repeats add to what is known."""
        known: dict[str, Any] = self.ways if isinstance(element, Way) else self.relations
        if (earlier := known.get(str(number))) is not None:
            self.repeated += 1
            tags = earlier.tags | element.tags
            if isinstance(element, Way):
                element = Way(max(element.points, earlier.points, key=_located), tags)
            else:
                element = Relation(element.members or earlier.members, tags)
        known[str(number)] = element


def from_xml(root: Element, path: Path) -> Elements:
    elements, nodes = Elements(), {}
    for node in root.iterfind("node"):
        if "lat" in node.attrib or node.get("id") not in nodes:
            nodes[node.get("id")] = node.attrib

    def points(way: Element) -> list[Point]:
        places = (
            nd.attrib if "lat" in nd.attrib else nodes.get(nd.get("ref"))
            for nd in way.iterfind("nd")
        )
        return _points(places, way.get("id") or way.get("ref"), path)

    for element in (*root.iterfind("way"), *root.iterfind("relation")):
        tags = _lower((tag.get("k", ""), tag.get("v")) for tag in element.iterfind("tag"))
        if element.get("action") == "delete" or element.get("visible") == "false":
            elements.deleted += 1
        elif element.tag == "way":
            elements.add(element.get("id"), Way(points(element), tags))
        else:
            ways = element.iterfind("member[@type='way']")
            members = [Member(m.get("ref", ""), m.get("role", ""), points(m)) for m in ways]
            elements.add(element.get("id"), Relation(members, tags))
    return elements


def from_overpass_json(document: Mapping[str, Any], path: Path) -> Elements:
    elements = Elements()
    try:
        listed = document["elements"]
        nodes = {one["id"]: one for one in listed if one["type"] == "node" and "lat" in one}
        for one in listed:
            tags = _lower((one.get("tags") or {}).items())
            if one["type"] == "way":
                places = one.get("geometry") or map(nodes.get, one.get("nodes", ()))
                elements.add(one["id"], Way(_points(places, one["id"], path), tags))
            elif one["type"] == "relation":
                members = [
                    Member(
                        str(m["ref"]),
                        m.get("role", ""),
                        _points(m.get("geometry", ()), m["ref"], path),
                    )
                    for m in one.get("members", ())
                    if m["type"] == "way"
                ]
                elements.add(one["id"], Relation(members, tags))
    except (KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path}: its 'elements' are not Overpass JSON. Export it again."
        ) from None
    return elements


def from_pbf(path: Path) -> Elements:
    import osmium

    require_file(path, limits.PBF_BYTES)
    elements, file = Elements(), osmium.io.File(str(path.resolve()), "pbf")

    @cache
    def drawn() -> dict[int, Point]:
        """The nodes that an editor added. Their ids are negative, which osmium's index skips."""
        nodes: Any = osmium.FileProcessor(file, osmium.osm.NODE)
        return {one.id: (one.lon, one.lat) for one in nodes if one.id < 0 and one.location.valid()}

    def point(node: Any) -> Point:
        if node.ref < 0:
            return drawn().get(node.ref)
        return (node.lon, node.lat) if node.location.valid() else None

    try:
        reader = osmium.FileProcessor(file).with_locations()
        for one in reader.with_filter(
            osmium.filter.EntityFilter(osmium.osm.WAY | osmium.osm.RELATION)
        ):
            tags = _lower((tag.k, tag.v) for tag in one.tags)
            if isinstance(one, osmium.osm.Way):
                elements.add(one.id, Way(list(map(point, one.nodes)), tags))
            elif isinstance(one, osmium.osm.Relation):
                members = [Member(str(m.ref), m.role, []) for m in one.members if m.type == "w"]
                elements.add(one.id, Relation(members, tags))
    except RuntimeError as error:
        raise InputError(
            f"{path}: not a readable OSM PBF file ({error}). Download it again."
        ) from None
    return elements


def _lower(tags: Iterable[tuple[str, object]]) -> dict[str, object]:
    return {key.lower(): value for key, value in tags}


def _located(points: list[Point]) -> int:
    return sum(point is not None for point in points)


def _points(places: Iterable[Mapping[str, Any] | None], way: object, path: Path) -> list[Point]:
    try:
        points = [(float(place["lon"]), float(place["lat"])) if place else None for place in places]
        if all(math.isfinite(sum(point)) for point in points if point):
            return points
    except (KeyError, ValueError):
        pass
    raise InputError(f"{path}: a node of way {way} has no valid lat and lon. Repair it.")
