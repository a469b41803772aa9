"""What a mesh does not say of itself: which way is up, where its streets lie, if it is a room."""

import numpy as np
from scipy import ndimage

from raysense._maths.geometry import Array
from raysense._scene.ground import HEADROOM_M, lowest_and_highest, objects
from raysense._scene.mesh import are_upright, normals_and_areas

_STEP_M = 1.5  # by which ground may lie above the foot of the buildings on it
_STANDING = 0.75  # of the walls must reach down to the ground; signs and bridges need not
_HIGHEST_ROOM_M = 12.0  # a sports hall; anything higher is a closed building seen from outside
_SAMPLES = 64  # along each side of a scene


def street_level(triangles: Array) -> float:
    """The z at which most buildings stand. Cellars reach below it, and only a few things float."""
    import shapely

    low, high, owner = objects(triangles)
    walls = np.bincount(owner, normals_and_areas(triangles)[1] * are_upright(triangles), len(low))
    length = walls / np.maximum(high[:, 2] - low[:, 2], 0.1)
    low, high, length = (array[length > 0] for array in (low, high, length))
    if not len(length):
        return float(triangles[..., 2].min())
    boxes = shapely.box(*(low[:, :2] - 0.01).T, *(high[:, :2] + 0.01).T)
    upper, under = shapely.STRtree(boxes).query(boxes)
    rests = (low[under, 2] < low[upper, 2] - HEADROOM_M) & (
        high[under, 2] > low[upper, 2] - _STEP_M
    )
    rests &= (
        shapely.area(shapely.intersection(boxes[upper], boxes[under]))
        > shapely.area(boxes[upper]) / 2
    )
    length[upper[rests]] = 0  # an upper storey, a window or a roof
    return float(np.quantile(low[:, 2], _STANDING, weights=length, method="inverted_cdf"))


def has_ground(triangles: Array) -> bool:
    """True if something lies between the buildings too; their undersides do not count."""
    upright = are_upright(triangles)
    if upright.all() or not upright.any():
        return not upright.any()
    lowest, highest = _columns(triangles)
    bare, eaves = np.isnan(lowest), triangles[upright][..., 2].max()
    if bare.mean() < 0.02:
        return bool((lowest < eaves - 1).mean() > 0.4)
    return is_room(triangles) or bool(
        (highest < street_level(triangles) + _STEP_M).sum() > bare.sum() / 2
    )


def is_room(triangles: Array) -> bool:
    """True if the scene is one enclosure, with a floor and a ceiling and nothing outside."""
    lowest, highest = _columns(triangles)
    covered = np.isfinite(lowest)
    if covered.mean() < 0.5 or ndimage.label(covered)[1] > 1:
        return False
    height = (highest - lowest)[covered]
    has_courtyard = (ndimage.binary_fill_holes(covered) != covered).any()
    fits = (height > HEADROOM_M).mean() > 0.9 and (height.max() < _HIGHEST_ROOM_M or covered.all())
    return bool(fits and not has_courtyard)


def stood_up(triangles: Array) -> Array:
    """Undo a Y-up export: (x, y, z) becomes (x, −z, y)."""
    return triangles[..., [0, 2, 1]] * [1, -1, 1]


def looks_y_up(triangles: Array) -> bool:
    """True for a scene with no floor across z that has one across y, or is flat along y."""
    x, y, z = np.ptp(triangles.reshape(-1, 3), axis=0)
    standing = stood_up(triangles)
    if min(x, y, z) <= 0:
        return False
    if is_room(standing):  # any closed box is, so go by a storey's height against a corridor's
        return bool(y < 5 and min(x, z) > 1.5 * y)
    if has_ground(triangles) or (has_ground(-standing) and not has_ground(standing)):
        return False
    has_roofs = (np.abs(normals_and_areas(triangles)[0][:, 1]) > 0.999).any()
    only_walls = are_upright(standing).all() and not are_upright(triangles).all()
    return bool((has_roofs or only_walls) and y / min(x, z) < (1 if has_ground(standing) else 0.3))


def _columns(triangles: Array) -> tuple[Array, Array]:
    """The lowest and the highest surface on a square raster over the walls' extent."""
    upright = are_upright(triangles)
    plan = triangles[upright if upright.any() else slice(None)][..., :2].reshape(-1, 2)
    steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    raster = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    lowest, highest = lowest_and_highest(
        triangles[~upright], plan.min(axis=0) + raster * np.ptp(plan, axis=0)
    )
    return lowest.reshape(_SAMPLES, -1), highest.reshape(_SAMPLES, -1)
