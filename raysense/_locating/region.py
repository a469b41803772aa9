"""The region as the fit knows it: an outline, and two heights over the ground."""

from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array


@dataclass(frozen=True)
class Bounds:
    """All in metres from the receiver."""

    corners: Array  # (C, 2) in order
    heights: Array  # (2,) over the ground

    def nearest(self, points: Array, ground: Array) -> Array:
        """The region's nearest places to `points` (n, 3), over `ground` (n,) at such heights."""
        edges = np.roll(self.corners, -1, axis=0) - self.corners
        offsets = points[:, None, :2] - self.corners
        along = (np.vecdot(offsets, edges) / (np.vecdot(edges, edges) + 1e-300)).clip(0, 1)
        gaps = offsets - along[..., None] * edges
        gap = gaps[np.arange(len(points)), np.vecdot(gaps, gaps).argmin(axis=1)]
        # From inside, a ray towards +x crosses the outline an odd number of times.
        spans = (offsets[..., 1] < 0) != (offsets[..., 1] < edges[:, 1])
        sides = edges[:, 0] * offsets[..., 1] - edges[:, 1] * offsets[..., 0]
        is_inside = (spans & (sides * edges[:, 1] > 0)).sum(axis=1) % 2 == 1
        height = points[:, 2].clip(ground + self.heights[0], ground + self.heights[1])
        return np.column_stack([points[:, :2] - gap * ~is_inside[:, None], height])
