"""Where there is room to stand: open ground as seen from above, or a room's floor."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from raysense._maths.geometry import Array
from raysense._scene.ground import HEADROOM_M, Terrain
from raysense._scene.mesh import are_upright

_CELLS = 241  # along each side: 2 m each in a city, and centimetres in a room
_WIDEST_BUILDING_M = 120  # a plateau that is wider is taken for ground
_WALLS_AROUND = 6  # of eight; outside the corner of an L there are at most five
_KERB_M = 1.5  # what rises less above its surroundings is still ground


@dataclass(frozen=True)
class OpenSpace:
    """Square rasters around a centre."""

    plan: Array  # (n, n, 2) m
    level: Array  # (n, n) m, the ground's height
    clearance: Array  # (n, n) m to the nearest thing that is not ground

    @classmethod
    def around(
        cls, triangles: Array, centre: Array, reach: float, indoor: bool = False
    ) -> "OpenSpace":
        steps, terrain = np.linspace(-reach, reach, _CELLS), Terrain.of(triangles)
        cell = steps[1] - steps[0]
        plan = centre[:2] + np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1)
        top = terrain.tops(plan.reshape(-1, 2)).reshape(_CELLS, _CELLS)
        known = np.isfinite(top)
        level = top = np.where(known, top, top[known].min() if known.any() else 0)
        if indoor:
            floor = terrain.heights(plan.reshape(-1, 2)).reshape(top.shape)
            level = np.where(known, floor, floor[known].min() if known.any() else 0)
            is_open = known & (top > level + HEADROOM_M)
        else:
            # An opening shaves off whatever is narrower than its window, and keeps slopes.
            window = min(int(_WIDEST_BUILDING_M / cell), 2 * _CELLS)
            is_open = known & (top < ndimage.grey_opening(top, size=(window, window)) + _KERB_M)
        walled = _walled(triangles, plan, level)
        is_open &= ~walled
        if indoor and (within := is_open & _enclosed(walled)).any():
            is_open = within  # floor and ceiling may reach far beyond the walls
        return cls(
            plan, level, cell * ndimage.distance_transform_edt(np.pad(is_open, 1))[1:-1, 1:-1]
        )

    def at(self, points: Array) -> tuple[Array, Array]:
        """The level and the clearance at points (n, 2)."""
        i, j = np.clip(_cells(points, self.plan), 0, _CELLS - 1).T
        return self.level[i, j], self.clearance[i, j]

    def spots(self, least: float, most: float, count: int, random: np.random.Generator) -> Array:
        """Up to `count` random points (n, 3) on the ground with a clearance in the given range."""
        cells = np.flatnonzero((self.clearance >= least) & (self.clearance <= most))
        cells = random.choice(cells, min(count, len(cells)), replace=False)
        return np.column_stack([self.plan.reshape(-1, 2)[cells], self.level.ravel()[cells]])


def _cells(points: Array, plan: Array) -> Array:
    return np.rint((points - plan[0, 0]) / (plan[1, 0, 0] - plan[0, 0, 0])).astype(int)


def _enclosed(walled: Array) -> Array:
    """The cells with a wall in most of eight directions. A door or an open end takes one or two."""
    walled, count = ndimage.binary_dilation(walled), np.zeros(walled.shape, dtype=int)
    for turn in range(4):
        turned = np.rot90(walled, turn)
        slanting = turned.copy()
        for row in range(1, len(slanting)):
            slanting[row, 1:] |= slanting[row - 1, :-1]
        count += np.rot90(np.maximum.accumulate(turned).astype(int) + slanting, -turn)
    return count >= _WALLS_AROUND


def _walled(triangles: Array, plan: Array, level: Array) -> Array:
    """The cells that a wall crosses at a person's height. A thin one does not show from above."""
    walls = triangles[are_upright(triangles)]
    start = walls[..., :2].reshape(-1, 2)
    run = (np.roll(walls, 1, axis=1) - walls)[..., :2].reshape(-1, 2)
    count = np.minimum(np.abs(_cells(run + plan[0, 0], plan)).max(axis=1) + 1, 20 * _CELLS)
    edge = np.repeat(np.arange(len(start)), count)
    along = (np.arange(len(edge)) - (np.cumsum(count) - count)[edge]) / count[edge]
    cells = _cells(start[edge] + along[:, None] * run[edge], plan)
    inside = ((cells >= 0) & (cells < _CELLS)).all(axis=1)
    (i, j), heights = cells[inside].T, walls[edge[inside] // 3, :, 2]
    blocks = (heights.max(axis=1) > level[i, j] + 1) & (
        heights.min(axis=1) < level[i, j] + HEADROOM_M
    )
    walled = np.zeros(level.shape, dtype=bool)
    walled[i[blocks], j[blocks]] = True
    return walled
