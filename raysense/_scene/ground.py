"""Where people walk: the ground's level, whether a scene has one, and its height at any point."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from raysense._geometry import Array
from raysense._jit import kernel
from raysense._scene.mesh import connected, normals_and_areas, vertex_ids

HEADROOM_M = 1.8
"""Nobody walks where a surface has less room above it."""

_UPRIGHT = 0.5  # a normal's z, below which a face is a wall and not a floor
_STEP_M = 1.5  # by which ground may lie above the foot of the buildings on it
_STANDING = (
    0.75  # of the buildings' walls must reach down to the ground; signs and bridges need not
)
_HIGHEST_ROOM_M = 12.0
_SAMPLES = 64  # along each side of a scene


@dataclass(frozen=True)
class Terrain:
    """The surfaces that can be stood on or under."""

    triangles: Array  # (n, 3, 3) m
    breadth: Array  # (n,) m², the plan of the whole object that each belongs to
    stated_level: float | None = None

    @classmethod
    def of(cls, triangles: Array, stated_level: float | None = None) -> "Terrain":
        low, high, owner = _objects(triangles)
        level = ~_upright(triangles)
        return cls(triangles[level], (high - low)[:, :2].prod(axis=1)[owner[level]], stated_level)

    def heights(self, plan: Array) -> Array:
        """The ground under points (n, 2): the widest object's lowest surface with headroom.

        Buildings, cellars and parked cars are all narrower than the ground. NaN if there is none.
        """
        if self.stated_level is not None:
            return np.full(len(plan), self.stated_level)
        point, z, triangle = crossings(self.triangles, plan)
        breadth = self.breadth[triangle]
        order = np.lexsort((z, -breadth, point))
        point, z, breadth = point[order], z[order], breadth[order]
        same = (np.diff(point) == 0) & (np.diff(breadth) == 0)
        cramped = np.append(same & (np.diff(z) < HEADROOM_M), False)[: len(z)]
        covered, first = np.unique(point[~cramped], return_index=True)
        ground = np.full(len(plan), np.nan)
        ground[covered] = z[~cramped][first]
        return ground

    def tops(self, plan: Array) -> Array:
        """The highest surface over points (n, 2); NaN where there is none."""
        return _lowest_and_highest(self.triangles, plan)[1]


def crossings(triangles: Array, plan: Array) -> tuple[Array, Array, Array]:
    """Where vertical lines through points (n, 2) meet triangles: the point, z and the triangle."""
    order = np.argsort(plan[:, 0])
    x, y = (np.ascontiguousarray(plan[order, axis], dtype=float) for axis in range(2))
    spans = (
        np.searchsorted(x, triangles[..., 0].min(axis=1)),
        np.searchsorted(x, triangles[..., 0].max(axis=1), "right"),
    )
    arguments = (np.ascontiguousarray(triangles, dtype=float), *spans, x, y)
    found = np.empty((_cross(*arguments, np.empty((0, 3))), 3))
    _cross(*arguments, found)
    return order[found[:, 0].astype(int)], found[:, 1], found[:, 2].astype(int)


def street_level(triangles: Array) -> float:
    """The z at which most buildings stand. Cellars reach below it, and only a few things float."""
    import shapely

    low, high, owner = _objects(triangles)
    walls = np.bincount(owner, normals_and_areas(triangles)[1] * _upright(triangles), len(low))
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
    upright = _upright(triangles)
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
    only_walls = _upright(standing).all() and not _upright(triangles).all()
    return bool((has_roofs or only_walls) and y / min(x, z) < (1 if has_ground(standing) else 0.3))


def _upright(triangles: Array) -> Array:
    return np.abs(normals_and_areas(triangles)[0][:, 2]) < _UPRIGHT


def _objects(triangles: Array) -> tuple[Array, Array, Array]:
    """The corners (n, 3) of the box around each connected object, and each triangle's object."""
    vertex = vertex_ids(triangles)
    owner = connected(vertex[:, :2].ravel(), vertex[:, 1:].ravel(), vertex.max() + 1)[vertex[:, 0]]
    low, high = np.full((owner.max() + 1, 3), np.inf), np.full((owner.max() + 1, 3), -np.inf)
    np.minimum.at(low, owner, triangles.min(axis=1))
    np.maximum.at(high, owner, triangles.max(axis=1))
    return low, high, owner


def _columns(triangles: Array) -> tuple[Array, Array]:
    """The lowest and the highest surface on a square raster over the walls' extent."""
    upright = _upright(triangles)
    plan = triangles[upright if upright.any() else slice(None)][..., :2].reshape(-1, 2)
    steps = (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    raster = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
    lowest, highest = _lowest_and_highest(
        triangles[~upright], plan.min(axis=0) + raster * np.ptp(plan, axis=0)
    )
    return lowest.reshape(_SAMPLES, -1), highest.reshape(_SAMPLES, -1)


def _lowest_and_highest(triangles: Array, plan: Array) -> tuple[Array, Array]:
    point, z, _ = crossings(triangles, plan)
    lowest, highest = np.full((2, len(plan)), np.nan)
    np.fmin.at(lowest, point, z)
    np.fmax.at(highest, point, z)
    return lowest, highest


@kernel
def _cross(triangles: Array, first: Array, last: Array, x: Array, y: Array, out: Array) -> int:
    """Count the crossings, and write as many as `out` holds. Points are sorted by x."""
    count = 0
    for t in range(len(triangles)):
        ax, ay, az = triangles[t, 0, 0], triangles[t, 0, 1], triangles[t, 0, 2]
        bx, by, bz = triangles[t, 1, 0] - ax, triangles[t, 1, 1] - ay, triangles[t, 1, 2] - az
        cx, cy, cz = triangles[t, 2, 0] - ax, triangles[t, 2, 1] - ay, triangles[t, 2, 2] - az
        area = bx * cy - by * cx
        for i in range(first[t], last[t] if area != 0 else 0):
            b = ((x[i] - ax) * cy - (y[i] - ay) * cx) / area
            c = ((y[i] - ay) * bx - (x[i] - ax) * by) / area
            if b >= -1e-9 and c >= -1e-9 and b + c <= 1 + 1e-9:
                if count < len(out):
                    out[count, 0], out[count, 1], out[count, 2] = i, az + b * bz + c * cz, t
                count += 1
    return count
