"""Which features of a GIS file are buildings."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import shapely

from raysense._scene.account import Account
from raysense._scene.maps import heights, tags
from raysense._scene.maps.footprints import Footprint, Geometry, Tags, polygon
from raysense._scene.tables import SceneSettings


@dataclass(frozen=True)
class Feature:
    geometry: Geometry | None  # in longitude and latitude
    properties: Mapping[str, Any]
    identifier: object = None


def feature_footprints(
    features: list[Feature], settings: SceneSettings, account: Account
) -> list[Footprint]:
    """A general map export marks its buildings; a file of footprints need not."""
    outlined = []
    for number, feature in enumerate(features, start=1):
        stated = {str(key).lower(): value for key, value in feature.properties.items()}
        name = str(stated.get("name") or feature.identifier or f"building_{number}")
        flat = tags.flattened(stated)
        if areas := _areas(feature.geometry):
            outlined.append((name, areas, stated, flat))
        elif (ring := _closed_line(feature.geometry)) and tags.is_building(flat):
            outlined.append((name, [ring], {}, flat))
        else:
            kind = feature.geometry.geom_type if feature.geometry is not None else "no geometry"
            quiet = not tags.is_building(flat)
            account.tally("left out {} feature(s) that have no area", kind, quiet=quiet)

    any_marked = any(tags.is_building(flat) for *_, flat in outlined)
    centred = [tags.sets_origin(stated) for _, _, stated, _ in outlined]
    if not (any(centred) and any("building" in stated for _, _, stated, _ in outlined)):
        centred = [True] * len(outlined)
    found = []
    for (name, areas, _, flat), sets_origin in zip(outlined, centred, strict=True):
        outline = shapely.GeometryCollection(areas)
        is_built = _is_building(name, flat, any_marked, settings, account)
        found.append(Footprint(name, outline, flat, sets_origin, is_built))
    return found


def _is_building(
    name: str, of: Tags, any_marked: bool, settings: SceneSettings, account: Account
) -> bool:
    if tags.is_built(of):
        return True
    other, has_height = tags.other_feature(of), heights.top(of, settings) is not None
    if str(of.get("building")).lower() == "no" or (
        other and not has_height and (any_marked or other != "amenity")
    ):
        template = "left out {} area(s) that are no buildings"
        account.tally(template, other or "building=no", quiet=any_marked)
        return False
    if any_marked and not has_height:
        account.tally("left out {} area(s) with neither a building tag nor a height", name)
        return False
    if any_marked:
        account.tally(
            "took {} area(s) with a height but no building tag for buildings", name, quiet=True
        )
    return True


def _areas(geometry: Geometry | None) -> list[Geometry]:
    if geometry is None:
        return []
    if hasattr(geometry, "geoms"):
        return [area for part in geometry.geoms for area in _areas(part)]
    return [geometry] if geometry.geom_type == "Polygon" else []


def _closed_line(geometry: Geometry | None) -> Geometry | None:
    is_ring = geometry is not None and geometry.geom_type == "LineString" and geometry.is_closed
    return polygon(shapely.get_coordinates(geometry)) if is_ring else None
