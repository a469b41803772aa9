"""The position bound of a still transmitter, at many places at once.

It is `_locating.bound`, by the chain rule: the information in each path's u, v and delay, times
their slopes by the position, the receiver's pose and the walls. Each image source gives its slopes
for all of its places in one go.
"""

from dataclasses import dataclass

import numpy as np

from raysense._fit.aperture import Aperture
from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.pose import POSE
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import SiteMap, Walls
from raysense._fit.bound import alike, free_information
from raysense._fit.covariance import path_slopes
from raysense._fit.geometry import Geometry
from raysense._fit.model import Gaussian, Model
from raysense._locating.bound import at_origin
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse
from raysense._model.layout import Layout
from raysense._model.paths import Paths

_ANYWHERE_M = 100.0  # a level error, without the region's help, that says nothing of the place


@dataclass(frozen=True, kw_only=True)
class _Places(Position):
    """Places (3n, 3) that the three unknowns shift together."""

    points: Array

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(transmitter=self.points + self.value)


@dataclass(frozen=True)
class Bound:
    site_map: SiteMap
    region: Gaussian  # the position's prior, from the receiver
    axes: Array  # (3, 3) the receiver's, in the scene's frame
    layout: Layout
    spherical: bool

    def at(self, points: Array, paths: Paths, sources: Array, plate: Array, noise: Array) -> Array:
        """Metres (n,) in three dimensions, at `points` from the receiver with these `paths` (n, P).

        It is infinite where one path alone is heard, or the paths leave the place open.
        """
        aperture = Aperture.of(self.layout)
        rows, gains = at_origin(aperture, paths, plate, self.layout)
        heard = (gains != 0) & ((gains != 0).sum(axis=1, keepdims=True) > 1)
        geometry, bounds = aperture.geometry(self.spherical, self.axes @ plate), np.inf + 0 * noise
        slopes, facades = self._slopes(geometry, points, sources, heard)
        for at in alike(heard, len(self.layout.positions)):
            weighed = gains[at] / np.sqrt(noise[at[0]])
            told = free_information(aperture.layout, self.spherical, rows[at], weighed, True)
            bounds[at[0][:, 0]] = self._lengths(self._posterior(told, slopes[at], facades[at]))
        return bounds

    def _slopes(
        self, geometry: Geometry, points: Array, sources: Array, heard: Array
    ) -> tuple[Array, Array]:
        """Each path's (n, P, 3, ·) by position, pose and its two façades; and those, or −1."""
        site_map, shared = self.site_map, 3 + len(self.site_map.uncertain)
        slopes, facades = np.zeros((*heard.shape, 3, shared + 4)), np.full((*heard.shape, 2), -1)
        every = np.argwhere(heard)[np.argsort(sources[heard], kind="stable")]
        numbers, firsts = np.unique(sources[tuple(every.T)], return_index=True)
        for source, cells in zip(numbers, np.split(every, firsts[1:]), strict=False):
            at, walls = tuple(cells.T), Walls.of(site_map, source[None])
            places = _Places(np.zeros(3), points=np.repeat(points[at[0]], 3, axis=0))
            model = Model(geometry, places, site_map.pose, walls, Clock(np.zeros(1)))
            own = path_slopes(model, len(cells))[:, 0, :, :-1]
            slopes[*at, :, : own.shape[2]], facades[*at, : len(walls.facades)] = own, walls.facades
        return slopes, facades

    def _posterior(self, told: Array, slopes: Array, facades: Array) -> Array:
        """The position's covariance (m, 3, 3). Each place has unknowns for its own façades only."""
        (places, count), shared = slopes.shape[:2], slopes.shape[3] - 4
        is_used = np.zeros((places, facades.max() + 2), dtype=bool)
        is_used[np.arange(places)[:, None, None], facades] = facades >= 0
        slot = is_used.cumsum(axis=1)[np.arange(places)[:, None, None], facades] - 1
        walls = 2 * max(slot.max() + 1, 1)
        by_unknown = np.zeros((places, count, 3, shared + walls))
        by_unknown[..., :shared] = slopes[..., :shared]
        place, path = np.indices((places, count))
        for column in range(4):
            own = shared + 2 * slot[..., column // 2].clip(0) + column % 2
            by_unknown[place, path, :, own] += slopes[..., shared + column]
        chain, paths = by_unknown.reshape(places, 3 * count, -1), 3 * count
        mixed = chain.mT @ told[:, :paths]  # the clock and the gains are unknowns of both models
        whole = np.block(
            [
                [mixed[..., :paths] @ chain, mixed[..., paths:]],
                [mixed[..., paths:].mT, told[:, paths:, paths:]],
            ]
        )
        whole += self._prior(walls // 2, count)
        return inverse(whole, 3)[:, :3]

    def _prior(self, facades: int, paths: int) -> Array:
        """The stated errors are independent, and alike for all façades."""
        stated = self.site_map.covariance.diagonal()
        of_walls = np.resize(stated[POSE : POSE + 2] if len(stated) > POSE else 1.0, 2 * facades)
        variances = np.concatenate([stated[self.site_map.uncertain], of_walls])
        clock = self.layout.period**-2
        prior = np.diag(np.concatenate([np.zeros(3), 1 / variances, [clock], np.zeros(2 * paths)]))
        prior[:3, :3] = self.region.precision
        return prior

    def _lengths(self, covariance: Array) -> Array:
        alone = inverse(covariance) - self.region.precision
        alone[:, 2, 2] += 1 / inverse(self.region.precision)[2, 2]
        is_fixed = np.linalg.eigvalsh(alone)[:, 0] > _ANYWHERE_M**-2
        return np.where(is_fixed, np.sqrt(np.abs(np.trace(covariance, 0, 1, 2))), np.inf)
