"""How far each image source's path strays from the scene's: delay at p += δτ − (δu·x + δv·z)/c.

Real walls are not flat, furniture stands before them, and a neighbour that is too close to be found
pulls a path. None of that leaves a residual, but the paths then disagree about the transmitter.
"""

from dataclasses import dataclass

import numpy as np

from raysense._fit.geometry import Geometry, Rays, deviation_slopes
from raysense._fit.information import Jacobian
from raysense._fit.model import Block


@dataclass(frozen=True)
class Deviations(Block):
    """Rows (R, 3) of u, v and delay."""

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(deviations=self.value)

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        unknown = np.arange(self.value.size)
        return Jacobian(unknown // 3, unknown, deviation_slopes(geometry.points)[unknown % 3])
