"""Open ground, found from above."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from raysense._geometry import Array
from raysense._tracing.geometry_tracer import GeometryTracer

_CELLS = 241
_WIDEST_BUILDING_M = 120


@dataclass(frozen=True)
class Ground:
    """Square rasters around a centre."""

    plan: Array  # (n, n, 2) m
    level: Array  # (n, n) m, the ground's height
    clearance: Array  # (n, n) m to the nearest thing that is not ground

    @classmethod
    def around(cls, tracer: GeometryTracer, centre: Array, reach: float) -> "Ground":
        steps = np.linspace(-reach, reach, _CELLS)
        cell = steps[1] - steps[0]
        plan = centre[:2] + np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1)
        top = tracer.top_heights(plan.reshape(-1, 2)).reshape(_CELLS, _CELLS)
        known = np.isfinite(top)
        top = np.where(known, top, top[known].min() if known.any() else 0)
        # An opening shaves off whatever is narrower than its window, and keeps slopes.
        bare = ndimage.grey_opening(
            top, size=(min(int(_WIDEST_BUILDING_M / cell), 2 * _CELLS),) * 2
        )
        is_open = np.pad(known & (top < bare + 1.5), 1)
        return cls(plan, top, cell * ndimage.distance_transform_edt(is_open)[1:-1, 1:-1])

    def at(self, points: Array) -> tuple[Array, Array]:
        """The level and the clearance at points (n, 2)."""
        cell = self.plan[1, 0, 0] - self.plan[0, 0, 0]
        i, j = np.clip(np.rint((points - self.plan[0, 0]) / cell).astype(int), 0, _CELLS - 1).T
        return self.level[i, j], self.clearance[i, j]

    def spots(self, least: float, most: float, count: int, random: np.random.Generator) -> Array:
        """Up to `count` random points (n, 3) on the ground with a clearance in the given range."""
        cells = np.flatnonzero((self.clearance >= least) & (self.clearance <= most))
        cells = random.choice(cells, min(count, len(cells)), replace=False)
        return np.column_stack([self.plan.reshape(-1, 2)[cells], self.level.ravel()[cells]])
