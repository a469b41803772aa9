"""The blocks of unknowns that explain a scan through a scene."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.aperture import Aperture
from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import WallMap, Walls
from raysense._fit.geometry import NO_PATHS, Geometry, arrivals
from raysense._fit.model import Gaussian, Model
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array


@dataclass(frozen=True)
class SceneModel:
    visibility: Visibility
    walls: WallMap
    aperture: Aperture
    geometry: Geometry

    @classmethod
    def of(
        cls,
        visibility: Visibility,
        walls: WallMap,
        aperture: Aperture,
        plate: Array,
        spherical: bool,
    ) -> "SceneModel":
        return cls(
            visibility, walls, aperture, aperture.geometry(spherical, visibility.axes @ plate)
        )

    def at(self, point: Array, clock: float, sources: Array, free: Array = NO_PATHS) -> Model:
        """The transmitter at a `point` from the receiver, heard by these image `sources`."""
        offset, period = np.array([clock]), np.array([self.aperture.layout.period])
        return Model(
            self.geometry,
            Position(point, self._region),
            Clock(offset, Gaussian.around(offset, period)),
            Walls.of(self.walls, sources),
            FreePaths(free),
        )

    def arrivals(self, sources: Array, points: Array) -> Array:
        """The u, v, delay and front component (n, 4) of the images of a point, or of one each."""
        mirrors = self._mirrors[sources]
        images = np.vecdot(mirrors[..., :3], points[..., None, :]) + mirrors[..., 3]
        return arrivals(self.geometry, images)

    def audible(self, point: Array) -> tuple[Array, Array]:
        """`Visibility.around`, for the image sources that lie before the plate."""
        sources, shares = self.visibility.around(point)
        front = self.arrivals(sources, point)[:, 3] > 0
        return sources[front], shares[front]

    @cached_property
    def _mirrors(self) -> Array:
        return Walls.of(self.walls, np.arange(len(self.walls.bounces))).mirrors

    @cached_property
    def _region(self) -> Gaussian:
        """Wide enough to pull no real fix."""
        return Gaussian.around(self.visibility.points.mean(axis=0), self.visibility.size + 1)
