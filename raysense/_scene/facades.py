"""Façades: upright walls that continue one another, to within a map's errors."""

import numpy as np

from raysense._maths.geometry import Array
from raysense._scene.mesh import PLUMB, bounds

_STRAIGHT_M = 0.15  # how far a façade's corners may lie off its line: five times 3 cm of error
_TOUCHING_M = 0.15  # the gap that the same error may open between two walls
_PARALLEL = np.cos(np.radians(15))  # that error turns a wall of half a metre by 5°
_LEAST_AREA_M2 = 0.25  # smaller walls, as of a scanned mesh, are too many to compare


def find_facades(triangles: Array, wall: Array, normal: Array, area: Array) -> Array:
    """For each wall (W,), the first wall of its façade. `normal` (W, 3) follows the winding."""
    import shapely

    facade = np.arange(len(normal))
    chosen = np.flatnonzero(
        (np.abs(normal[:, 2]) < PLUMB) & (np.bincount(wall, area) >= _LEAST_AREA_M2)
    )
    across = normal[:, :2] / np.maximum(np.hypot(*normal[:, :2].T), 1e-9)[:, None]
    ends, heights, is_straight = _in_plan(triangles, wall, across)
    chosen = chosen[is_straight[chosen]]
    lines = shapely.linestrings(ends[chosen])
    a, b = (
        chosen[shapely.STRtree(lines).query(lines, "dwithin", _TOUCHING_M)]
        if len(chosen)
        else (chosen, chosen)
    )

    cosine = np.einsum("pc,pc->p", across[a], across[b])
    along = np.einsum("pec,pc->pe", ends[b] - ends[a, :1], across[a, ::-1] * [-1, 1])
    length = np.linalg.norm(ends[a, 1] - ends[a, 0], axis=1)
    overlap = np.minimum(along.max(axis=1), length) - np.maximum(along.min(axis=1), 0)
    back_to_back = (cosine < 0) & (overlap > 2 * _TOUCHING_M)  # the two sides of a thin wall
    level = (heights[a, 0] < heights[b, 1] + _TOUCHING_M) & (
        heights[b, 0] < heights[a, 1] + _TOUCHING_M
    )
    pairs = np.flatnonzero((a < b) & (np.abs(cosine) > _PARALLEL) & level & ~back_to_back)

    # The straightest joints first, for as long as the whole stays straight.
    members: dict[int, list[int]] = {}
    for pair in pairs[np.argsort(-np.abs(cosine[pairs]).round(9), kind="stable")]:
        first, second = sorted((facade[a[pair]], facade[b[pair]]))
        joined = members.get(first, [first]) + members.get(second, [second])
        if first != second and _off_line(ends[joined].reshape(-1, 2)) < _STRAIGHT_M:
            members[first], facade[joined] = joined, first
    return facade


def _in_plan(triangles: Array, wall: Array, across: Array) -> tuple[Array, Array, Array]:
    """Each wall's ends (W, 2, 2), its lowest and highest z (W, 2), and whether it is straight."""
    along = across[:, ::-1] * [-1, 1]
    plan = triangles[..., :2]
    spans = []
    for values in (plan @ along[wall, :, None], plan @ across[wall, :, None], triangles[..., 2:]):
        low, high = np.full(len(across), np.inf), np.full(len(across), -np.inf)
        lowest, highest = bounds(values[..., 0])
        np.minimum.at(low, wall, lowest)
        np.maximum.at(high, wall, highest)
        spans.append(np.column_stack([low, high]))
    reach, depth, heights = spans
    ends = reach[..., None] * along[:, None] + (depth.mean(axis=1)[:, None] * across)[:, None]
    return ends, heights, np.ptp(depth, axis=1) < _STRAIGHT_M


def _off_line(points: Array) -> float:
    """Half the width of the strip along the least-squares line that holds all points (n, 2)."""
    centred = points - points.mean(axis=0)
    return float(np.ptp(centred @ np.linalg.eigh(centred.T @ centred)[1][:, 0]) / 2)
