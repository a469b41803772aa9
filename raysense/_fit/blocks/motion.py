"""What changes while the antenna goes from stop to stop. Times count from the scan's middle.

The fit knows only delays, so an oscillator's phase φ enters as the delay −φ/(2πf₀). That is exact
at the band's centre; so all but a small rest of it is taken out of the samples beforehand.
"""

from dataclasses import dataclass, replace

import numpy as np

from raysense._fit.geometry import Geometry, Rays
from raysense._fit.information import Jacobian
from raysense._fit.model import Block, Gaussian
from raysense._maths.geometry import Array


@dataclass(frozen=True)
class Velocity(Block):
    """The transmitter's (2,), in m/s along the scene's x and y. It follows its `Position`."""

    def fill(self, geometry: Geometry) -> Geometry:
        travel = self._travel(geometry.times)[:, None] * np.append(self.value, 0)
        return geometry._replace(transmitter=geometry.transmitter + travel)

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        by_place = (rays.by_image @ geometry.mirrors[..., :2]).mT
        return Jacobian.dense(by_place * self._travel(geometry.times))

    def _travel(self, times: Array) -> Array:
        return times


@dataclass(frozen=True)
class Acceleration(Velocity):
    """The same in m/s². On two lines visited in turn, a bend would else pass for a direction."""

    def _travel(self, times: Array) -> Array:
        return times**2 / 2


@dataclass(frozen=True, kw_only=True)
class Offset(Block):
    """(1,) Hz between the two oscillators, of which `removed` is no longer in the samples."""

    removed: float
    carrier: float

    is_instruments = True

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(lags=(self.removed - self.value) / self.carrier * geometry.times)

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        return Jacobian.dense(np.tile(geometry.times / -self.carrier, (len(rays.delays), 1, 1)))


@dataclass(frozen=True, kw_only=True)
class StopPhases(Block):
    """(N,) rad that the samples still hold at each stop, the same for all paths."""

    carrier: float

    is_instruments = True

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(lags=self.value @ self._slopes(geometry))

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        return Jacobian.dense(np.tile(self._slopes(geometry), (len(rays.delays), 1, 1)))

    def _slopes(self, geometry: Geometry) -> Array:
        return np.eye(len(self.value), len(geometry.points), 1) / (-2 * np.pi * self.carrier)


@dataclass(frozen=True, kw_only=True)
class Dopplers(Block):
    """(F,) Hz of the free paths, positive for one that shortens; as a rule within `spread`."""

    carrier: float
    spread: float

    def of(self, value: Array) -> "Dopplers":
        prior = Gaussian.around(np.zeros(len(value)), np.full(len(value), self.spread))
        return replace(self, value=value, prior=prior)

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(rates=self.value / -self.carrier)

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        own = np.arange(len(self.value))
        slopes = np.tile(geometry.times / -self.carrier, (len(own), 1))
        return Jacobian(len(geometry.mirrors) + own, own, slopes)

    def kept(self, images: Array, free: Array) -> "Dopplers":
        return self.of(self.value[free])
