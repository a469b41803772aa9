"""The offset between the two ends' clocks, which adds to every delay."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.geometry import Geometry, Rays
from raysense._fit.information import Jacobian
from raysense._fit.model import Block


@dataclass(frozen=True)
class Clock(Block):
    """(1,) s."""

    is_instruments = True

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(clock=self.value.item())

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        return Jacobian.dense(np.ones_like(rays.delays)[:, None])
