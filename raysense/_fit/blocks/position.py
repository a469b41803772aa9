"""The transmitter's position x. An image source lies at A·x + b."""

from dataclasses import dataclass

from raysense._fit.geometry import Geometry, Rays
from raysense._fit.information import Jacobian
from raysense._fit.model import Block


@dataclass(frozen=True)
class Position(Block):
    """(3,) m from the receiver, along the scene's axes."""

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(transmitter=self.value[None])

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        return Jacobian.dense((rays.by_image @ geometry.mirrors[..., :3]).mT)
