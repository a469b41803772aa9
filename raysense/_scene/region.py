"""Drawing transmitters from their region."""

import numpy as np

from raysense._base.errors import InputError
from raysense._maths.geometry import Array, about
from raysense._maths.random import Stream, uniform_rows
from raysense._scene.site import Site
from raysense._scene.tables import Region


def outline(region: Region) -> Array:
    """The region's corners (n, 2), in order."""
    if region.polygon_m:
        return np.array(region.polygon_m)
    return _in_box(region, np.array([[0, 0], [1, 0], [1, 1], [0, 1]]))


def draw_positions(region: Region, rows: range, seed: int, stream: Stream) -> Array:
    """Transmitters `rows` (n, 3) of an endless sequence that is uniform in the region.

    Their z is `height_m` as it stands; `placed` lifts those that count from the ground.
    """
    return spread_over(region, uniform_rows(seed, stream, rows, 4))


def spread_over(region: Region, uniform: Array) -> Array:
    """The points (n, 3) that uniform numbers (n, 4) stand for."""
    plan = _in_polygon(outline(region), uniform) if region.polygon_m else _in_box(region, uniform)
    low, high = region.height_m
    return np.column_stack([plan, low + (high - low) * uniform[:, 2]])


def placed(positions: Array, region: Region, site: Site) -> Array:
    if not region.above_ground:
        return positions
    ground = site.terrain.heights(positions[:, :2])
    if np.isnan(ground).any():
        raise InputError(
            "transmitters.above_ground: there is no ground under "
            f"{positions[np.isnan(ground)][0, :2].round(1).tolist()}. "
            "Move the region, or state scene.ground_level_m."
        )
    return positions + ground[:, None] * [0, 0, 1]


def _in_box(region: Region, uniform: Array) -> Array:
    along, across = ((uniform[:, :2] - 0.5) * np.array(region.size_m)).T
    axes = about(2, np.radians(region.rotation_deg))[:2]
    return np.array(region.center_m) + np.outer(along, axes[:, 0]) + np.outer(across, axes[:, 1])


def _in_polygon(corners: Array, uniform: Array) -> Array:
    from shapely import Polygon

    from raysense._scene.meshes.polygons import triangulate

    # Order triangles and their corners as the user listed them, so that the draw turns with them.
    points = triangulate(Polygon(corners))
    index = np.linalg.norm(points[:, :, None] - corners, axis=-1).argmin(axis=-1)
    triangles = corners[np.unique(np.sort(index, axis=1), axis=0)]
    edges = triangles[:, 1:] - triangles[:, :1]
    area = np.cumsum(np.abs(np.linalg.det(edges)))
    chosen = np.searchsorted(area, uniform[:, 3] * area[-1])
    weights = uniform[:, :2]
    weights = np.where(weights.sum(axis=1, keepdims=True) > 1, 1 - weights, weights)
    return triangles[chosen, 0] + np.einsum("ne,nec->nc", weights, edges[chosen])
