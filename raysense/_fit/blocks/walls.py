"""The walls that make the image sources, and how far they are from where the map has them.

A plane n·x = d mirrors x to x − 2n·(n·x − d). Each façade may shift along its normal and turn
about the vertical through its centre, and takes its planes with it.
"""

from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from raysense._fit.blocks.pose import POSE, Pose
from raysense._fit.geometry import Geometry, Rays
from raysense._fit.information import Jacobian
from raysense._fit.model import Block, Gaussian
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse

_QUARTER_TURN = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0.0]])  # z × n, for rows n


class Planes(NamedTuple):
    """The reflecting planes, about the receiver. The last is all zero, and stands for no bounce."""

    normal: Array  # (M, 3)
    offset: Array  # (M,) m from the pivot, along the normal
    pivot: Array  # (M, 3) m: its façade's centre
    push: Array  # (M, 3) the way in which that shifts
    facade: Array  # (M,) among those that may move, or −1


class SiteMap(NamedTuple):
    """The planes, and what is known of the errors: the receiver's pose, and then each façade's
    shift (m) and turn (rad). Scans tie them together, since all may move as one."""

    planes: Planes
    bounces: Array  # (all image sources, B) planes, from the receiver on; −1 for none
    mean: Array  # (6 + 2W,)
    covariance: Array  # (6 + 2W, 6 + 2W)
    uncertain: Array  # the entries of the pose that are not exact

    @property
    def wall_errors(self) -> Array:
        return self.mean[POSE:].reshape(-1, 2)

    @property
    def pose(self) -> Pose:
        return Pose(self.mean[self.uncertain], entries=self.uncertain)

    def entries(self, facades: Array) -> Array:
        """Of the uncertain pose and these façades, in the order of their blocks' unknowns."""
        return np.append(self.uncertain, POSE + 2 * facades[:, None] + np.arange(2))


@dataclass(frozen=True, kw_only=True)
class Walls(Block):
    """The shift and turn (U, 2) of the `facades` that some of the map's image `sources` involve."""

    map: SiteMap = field(repr=False)
    sources: Array  # (R,)
    facades: Array  # (U,) rising

    jointly = (Pose,)

    @classmethod
    def of(cls, known: SiteMap, sources: Array, errors: Array | None = None) -> "Walls":
        """The façades start from `errors` (W, 2), by default as the map expects them."""
        facades = np.unique(known.planes.facade[known.bounces[sources]])
        facades = facades[facades >= 0]
        entries = known.entries(facades)
        prior = Gaussian(known.mean[entries], inverse(known.covariance[entries][:, entries]))
        value = (known.wall_errors if errors is None else errors)[facades]
        return cls(value, prior, map=known, sources=sources, facades=facades)

    @property
    def errors(self) -> Array:
        """Of all façades, (W, 2)."""
        errors = self.map.wall_errors.copy()
        errors[self.facades] = self.value
        return errors

    def kept(self, images: Array, free: Array) -> "Walls":
        return Walls.of(self.map, self.sources[images], self.errors)

    def fill(self, geometry: Geometry) -> Geometry:
        return geometry._replace(mirrors=self.mirrors)

    def jacobian(self, geometry: Geometry, rays: Rays) -> Jacobian:
        matrices, slopes = self._reflections
        chains = ([*matrices[:b], slopes[:, b], *matrices[b + 1 :]] for b in range(len(matrices)))
        products = np.stack([reduce(np.matmul, chain) for chain in chains], axis=1)
        facade = self.map.planes.facade[self.map.bounces[self.sources].T]
        bounce, path = np.nonzero(facade >= 0)
        affine = products[:, bounce, path, :3]
        moves = geometry.transmitter @ affine[..., :3].mT + affine[..., None, :, 3]
        unknown = 2 * np.searchsorted(self.facades, facade[bounce, path]) + np.arange(2)[:, None]
        slope = np.vecdot(rays.by_image[path], moves).reshape(-1, len(geometry.points))
        return Jacobian(np.tile(path, 2), unknown.ravel(), slope)

    @cached_property
    def mirrors(self) -> Array:
        """For each image source, A and b (R, 3, 4) of A·transmitter + b."""
        return np.asarray(reduce(np.matmul, self._reflections[0])[:, :3])

    @cached_property
    def _reflections(self) -> tuple[Array, Array]:
        """Each bounce as a matrix (B, R, 4, 4) on (x, 1), and its slopes by shift and by turn."""
        planes, which = self.map.planes, self.map.bounces[self.sources].T
        errors = np.vstack([self.errors, [0, 0]])[planes.facade[which]]
        shift, turn, normal = errors[..., :1], errors[..., 1:], planes.normal[which]
        across = normal @ _QUARTER_TURN
        normal = normal + np.sin(turn) * across + (1 - np.cos(turn)) * (across @ _QUARTER_TURN)
        pivot = planes.pivot[which] + shift * planes.push[which]
        rows = np.zeros((3, *which.shape, 4))  # (n, −d), and its two slopes
        rows[0, ..., :3], rows[2, ..., :3] = normal, normal @ _QUARTER_TURN
        rows[..., 3] = -np.vecdot(rows[..., :3], pivot)
        rows[0, ..., 3] -= planes.offset[which]
        rows[1, ..., 3] = -np.vecdot(normal, planes.push[which])
        columns = -2 * (rows * [1, 1, 1, 0])[..., None]
        rows = rows[..., None, :]
        return np.eye(4) + columns[0] * rows[0], columns[1:] * rows[0] + columns[0] * rows[1:]
