"""The blocks of unknowns that explain a scan through a scene."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.aperture import Aperture
from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import SiteMap, Walls
from raysense._fit.geometry import NO_PATHS, Geometry, arrivals
from raysense._fit.model import Gaussian, Model
from raysense._locating.visibility import EDGE_M, Visibility
from raysense._maths.geometry import Array

_NONE = np.zeros(0, dtype=np.int64)


@dataclass(frozen=True)
class SceneModel:
    visibility: Visibility
    site_map: SiteMap
    aperture: Aperture
    geometry: Geometry
    expected: Gaussian | None = None  # the position that a track predicts; it stands for the region

    @classmethod
    def of(
        cls,
        visibility: Visibility,
        site_map: SiteMap,
        aperture: Aperture,
        plate: Array,
        spherical: bool,
    ) -> "SceneModel":
        geometry = aperture.geometry(spherical, visibility.axes @ plate)
        return cls(visibility, site_map, aperture, site_map.pose.fill(geometry))

    def at(
        self, point: Array, clock: float, sources: Array = _NONE, free: Array = NO_PATHS
    ) -> Model:
        """The transmitter at a `point` from the receiver, heard by these image `sources`."""
        offset, period = np.array([clock]), np.array([self.aperture.layout.period])
        return Model(
            self.geometry,
            self.position(point),
            Clock(offset, Gaussian.around(offset, period)),
            self.site_map.pose,
            Walls.of(self.site_map, sources),
            FreePaths(free),
        )

    def position(self, point: Array) -> Position:
        return Position(point, self.expected or self.visibility.region)

    def nearest(self, point: Array) -> Array:
        """Of the places where the transmitter may be. One that is followed may leave the region."""
        return point if self.expected else self.visibility.nearest(point[None])[0]

    def held_inside(self, point: Array) -> Position | None:
        """For a point outside the region, a position whose prior holds it to the nearest edge."""
        edge = self.nearest(point)
        if np.linalg.norm(point - edge) < EDGE_M:
            return None
        normals = (point - edge) * np.array([[1, 1, 0], [0, 0, 1]])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300
        stiffness, (mean, precision) = normals.T @ normals / EDGE_M**2, self.visibility.region
        mean = np.linalg.solve(precision + stiffness, precision @ mean + stiffness @ edge)
        return Position(point, Gaussian(mean, precision + stiffness))

    def with_audible(self, model: Model, share: float = 0) -> Model:
        """With the image sources that more than this share of the points around it hear."""
        walls, (sources, shares) = model[Walls], self.audible(model[Position].value)
        sources = np.union1d(walls.sources, sources[shares > share])
        return model.with_blocks(Walls.of(walls.map, sources, walls.errors))

    def images(self, sources: Array | slice, points: Array) -> Array:
        """The image sources (..., 3) of a point, or of one each."""
        mirrors = self._mirrors[sources]
        return np.asarray(np.vecdot(mirrors[..., :3], points[..., None, :]) + mirrors[..., 3])

    def arrivals(self, sources: Array | slice, points: Array) -> Array:
        """Their u, v, delay and front component (n, 4)."""
        return arrivals(self.geometry, self.images(sources, points))

    @cached_property
    def traced_arrivals(self) -> Array:
        """Those (E, 4) of every visible image source at every traced point."""
        visibility = self.visibility
        points = np.repeat(visibility.points, np.diff(visibility.first), axis=0)
        return self.arrivals(visibility.visible, points)

    def strongest(self, count: int) -> tuple[Array, Array]:
        """At each traced point (P, count): entries of those, and their powers; 0 past the last."""
        visibility, rows = self.visibility, self.traced_arrivals
        power = visibility.losses[visibility.visible] / rows[:, 2] ** 2 * self.hears(rows)
        point = np.repeat(np.arange(len(visibility.points)), np.diff(visibility.first))
        order = np.append(np.lexsort((-power, point)), np.zeros(count, dtype=int))
        ranks = visibility.first[:-1, None] + np.arange(count)
        return order[ranks], power[order[ranks]] * (ranks < visibility.first[1:, None])

    @cached_property
    def cells(self) -> Array:
        """The resolution (3,) in u, v and delay. It is vast in what the scan does not measure."""
        aperture = self.aperture
        beams = np.where([False, aperture.is_line], 1e3, aperture.beamwidths)
        return np.append(beams, 1 / max(np.ptp(aperture.layout.frequencies), 1))

    def hears(self, arrivals: Array) -> Array:
        return np.asarray((arrivals[:, 3] > 0) | self.aperture.layout.both_sides)

    def audible(self, point: Array) -> tuple[Array, Array]:
        """`Visibility.around`, for the image sources that the antenna hears."""
        sources, shares = self.visibility.around(point)
        heard = self.hears(self.arrivals(sources, point))
        return sources[heard], shares[heard]

    @cached_property
    def _mirrors(self) -> Array:
        return Walls.of(self.site_map, np.arange(len(self.site_map.bounces))).mirrors
