"""Where people walk: the height of the ground, and of what is over it, at any point."""

from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import kernel
from raysense._scene.mesh import are_upright, bounds, connected, vertex_ids

HEADROOM_M = 1.8
"""Nobody walks where a surface has less room above it."""


@dataclass(frozen=True)
class Terrain:
    """The surfaces that can be stood on or under."""

    triangles: Array  # (n, 3, 3) m
    breadth: Array  # (n,) m², the plan of the whole object that each belongs to
    stated_level: float | None = None

    @classmethod
    def of(cls, triangles: Array, stated_level: float | None = None) -> "Terrain":
        low, high, owner = objects(triangles)
        level = ~are_upright(triangles)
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
        return lowest_and_highest(self.triangles, plan)[1]


def crossings(triangles: Array, plan: Array) -> tuple[Array, Array, Array]:
    """Where vertical lines through points (n, 2) meet triangles: the point, z and the triangle."""
    order = np.argsort(plan[:, 0])
    x, y = (np.ascontiguousarray(plan[order, axis], dtype=float) for axis in range(2))
    left, right = bounds(triangles[..., 0])
    spans = np.searchsorted(x, left), np.searchsorted(x, right, "right")
    arguments = (np.ascontiguousarray(triangles, dtype=float), *spans, x, y)
    found = np.empty((_cross(*arguments, np.empty((0, 3))), 3))
    _cross(*arguments, found)
    return order[found[:, 0].astype(int)], found[:, 1], found[:, 2].astype(int)


def objects(triangles: Array) -> tuple[Array, Array, Array]:
    """The corners (n, 3) of the box around each connected object, and each triangle's object."""
    vertex = vertex_ids(triangles)
    owner = connected(vertex[:, :2].ravel(), vertex[:, 1:].ravel(), vertex.max() + 1)[vertex[:, 0]]
    low, high = np.full((owner.max() + 1, 3), np.inf), np.full((owner.max() + 1, 3), -np.inf)
    lowest, highest = bounds(triangles)
    np.minimum.at(low, owner, lowest)
    np.maximum.at(high, owner, highest)
    return low, high, owner


def lowest_and_highest(triangles: Array, plan: Array) -> tuple[Array, Array]:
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
