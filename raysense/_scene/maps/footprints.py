"""A building's outline with its tags: what every map reader gives."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import shapely

Tags: TypeAlias = Mapping[str, object]
"""With keys in lower case."""

Geometry: TypeAlias = Any  # shapely's

WGS84 = "EPSG:4326"


@dataclass(frozen=True)
class Footprint:
    name: str
    outline: Geometry  # maybe invalid or empty; lines stand for walls of a building that is cut
    tags: Tags
    # The default origin is the centre of those that have this. Stored scenarios give positions
    # from that origin, so the set must not change when a reader learns to use or drop more.
    sets_origin: bool = True
    is_built: bool = True  # else it is here for the origin alone


def polygon(points: Any, holes: Any = ()) -> Geometry:
    if len(points) < 3:
        return shapely.Polygon()
    return shapely.Polygon(points, [hole for hole in holes if len(hole) >= 3])


def polygons_of(geometry: Geometry) -> list[Geometry]:
    """The valid polygons in any geometry."""
    repaired = shapely.make_valid(parts_of(geometry), method="structure", keep_collapsed=False)
    return [p for p in shapely.get_parts(repaired) if p.geom_type == "Polygon" and not p.is_empty]


def lines_of(geometry: Geometry) -> list[Geometry]:
    return [part for part in parts_of(geometry) if part.geom_type == "LineString" and part.length]


def parts_of(geometry: Geometry) -> Any:
    return shapely.get_parts(shapely.get_parts(shapely.get_parts(geometry)))
