"""How far the receiver is from where the scenario has it, and how far it is turned.

Shifted by t and turned by R, it sees an image source x where it would have seen Rᵀ(x − t).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.geometry import Geometry, Rays
from raysense._fit.information import Jacobian
from raysense._fit.model import Block
from raysense._maths.geometry import Array, rotation, rotation_axes

POSE = 6
"""Its entries: metres along the scene's x, y and z, and then radians about its z, y and x."""


@dataclass(frozen=True, kw_only=True)
class Pose(Block):
    """Those `entries` that are uncertain. Their prior is part of the walls'."""

    entries: Array

    @cached_property
    def errors(self) -> Array:
        """All six."""
        return np.bincount(self.entries, self.value, POSE)

    @cached_property
    def _turn(self) -> Array:
        return rotation(self.errors[3:])

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(shift=self.errors[:3], turn=self._turn)

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        (x, y, z), (a, b, c) = (geometry.images - geometry.shift).T, rays.by_image.T
        torques = np.array([y * c - z * b, z * a - x * c, x * b - y * a]).T
        slopes = np.concatenate([rays.by_image, torques @ rotation_axes(self.errors[3:]).T], axis=2)
        return Jacobian.dense(-slopes[..., self.entries].mT)
