"""Paths with a direction and a delay of their own: delay at p = delay − a·p/c, if plane."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.geometry import Geometry, Rays
from raysense._fit.information import Jacobian
from raysense._fit.model import Block
from raysense._maths.geometry import Array


@dataclass(frozen=True)
class FreePaths(Block):
    """Rows (F, 3) of u, v and delay. A pair u, v may stray outside the unit disc."""

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(free=np.ascontiguousarray(self.value))

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        unknown = np.arange(self.value.size)
        slope = rays.by_free.reshape(-1, len(geometry.points))
        return Jacobian(len(geometry.mirrors) + unknown // 3, unknown, slope)

    def kept(self, images: Array, free: Array) -> "FreePaths":
        return FreePaths(self.value[free])


def by_path(covariance: Array) -> Array:
    """Each path's own part (..., F, 3, 3) of this block's covariance."""
    count = covariance.shape[-1] // 3
    parts = covariance.reshape(*covariance.shape[:-2], count, 3, count, 3)
    return np.asarray(np.einsum("...iaib->...iab", parts))
