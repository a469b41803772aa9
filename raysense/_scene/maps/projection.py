"""From a map's coordinates to metres, x east and y north of an origin."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import shapely
from pyproj import Proj, Transformer
from pyproj.exceptions import ProjError

from raysense._base.errors import InputError
from raysense._maths.geometry import Array, wrap
from raysense._scene.maps.footprints import WGS84, Footprint, Geometry, parts_of

_WIDEST_M = 200_000  # from the origin, where the projection's scale is off by 0.05%


def to_metres(lon_lat: Array, origin: tuple[float, float]) -> Array:
    """Project points (n, 2) by a transverse Mercator of true scale at `origin` (lat, lon)."""
    return np.column_stack(_projection(origin)(*lon_lat.T.tolist()))


def to_degrees(plan: Array, origin: tuple[float, float]) -> Array:
    """The inverse: longitudes and latitudes (n, 2). NaN stays so."""
    x, y = plan.T.tolist()
    degrees = np.column_stack(_projection(origin)(x, y, inverse=True))
    return np.where(np.isfinite(degrees), degrees, np.nan)


@lru_cache(maxsize=1)
def _projection(origin: tuple[float, float]) -> Proj:
    return Proj(proj="tmerc", lat_0=origin[0], lon_0=origin[1], ellps="WGS84")


def to_lon_lat(
    geometries: Sequence[Geometry | None], crs: str, path: Path
) -> list[Geometry | None]:
    array = np.array(geometries, dtype=object)
    points = shapely.get_coordinates(array)
    try:
        lon, lat = Transformer.from_crs(crs, WGS84, always_xy=True).transform(*points.T.tolist())
    except ProjError:
        raise InputError(f"{path}: crs '{crs[:60]}' is unknown. Export in {WGS84}.") from None
    return list(shapely.set_coordinates(array, np.column_stack([lon, lat])))


def project(
    footprints: list[Footprint], origin: tuple[float, float] | None, path: Path
) -> tuple[list[Footprint], tuple[float, float]]:
    """The footprints in metres, and the origin: by default the centre of their bounding box."""
    outlines = np.array([footprint.outline for footprint in footprints])
    points = shapely.get_coordinates(outlines)
    if not (np.abs(points) <= [360, 90]).all():
        raise InputError(
            f"{path}: coordinates such as {points[0].tolist()} are not [longitude, latitude]. "
            f"Export in {WGS84} in that order, or name the system in a 'crs' member or .prj file."
        )
    origin = origin or _centre(footprints)
    metres = to_metres(points, origin)
    if not (np.abs(metres) < _WIDEST_M).all():
        raise InputError(
            f"{path}: buildings lie over {_WIDEST_M // 1000} km from the origin at latitude "
            f"{origin[0]:.4f}, longitude {origin[1]:.4f}. Crop the file, and check that it holds "
            "degrees and that scene.origin_lat_lon_deg gives the latitude first."
        )
    outlines = shapely.set_coordinates(outlines, metres)
    return [replace(f, outline=o) for f, o in zip(footprints, outlines, strict=True)], origin


def _centre(footprints: list[Footprint]) -> tuple[float, float]:
    """Of the whole rings that set the origin; a cut building's stray walls do not."""
    parts = parts_of([footprint.outline for footprint in footprints if footprint.sets_origin])
    points = shapely.get_coordinates(
        parts[(shapely.get_dimensions(parts) == 2) | shapely.is_closed(parts)]
    )
    lon, lat = (
        points if len(points) else shapely.get_coordinates([f.outline for f in footprints])
    ).T
    east = lon[0] + wrap(lon - lon[0], 360)  # whole across the date line
    return float(lat.min() + lat.max()) / 2, float(wrap((east.min() + east.max()) / 2, 360))
