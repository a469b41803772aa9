"""A site's image sources, and from where in the region each is visible.

A sequence of up to two mirrors makes an image of any point, visible or not, so the fit needs no
tracer; this table says which image sources are worth trying at a place.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from raysense._fit.model import Gaussian
from raysense._locating.image_sources import ImageSources, image_sources
from raysense._locating.region import Bounds
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse
from raysense._maths.random import Stream
from raysense._model.fixes import MISPLACED_M
from raysense._parallel.runner import Runner
from raysense._scene.mesh import STEEP
from raysense._scene.region import draw_positions, outline, placed
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._scene.whereabouts import Whereabouts
from raysense._tracing.chunks import TraceChunk
from raysense._tracing.trace import no_paths

POINTS = 8192
"""Traced in the region. They lie about a metre apart in a square of 40 m."""

EDGE_M = 0.01
"""How soft the region's edge is. So one that states a single height is this thick."""

_MISPLACED = 1 / 8  # of a small site's diagonal, in the place of `MISPLACED_M`
_OPEN = np.array([0.9, 0.7, 0.4])  # by bounces, the chance that nothing unmapped blocks a path
_NEIGHBOURS = 16  # whose image sources count at a place: further than a wrong wall moves a shadow


@dataclass(frozen=True)
class Visibility(ImageSources):
    receiver: Array  # (3,) m, in the scene's frame
    axes: Array  # (3, 3) the receiver's
    reflectors: tuple[str, ...]  # (R,) as in a paths table
    facades: tuple[str, ...]  # (R,)
    aliases: dict[str, str]  # a path's name by its façades, for those that the scenario names
    losses: Array  # (R,) the share of the power that their bounces leave, on average
    bounds: Bounds
    points: Array  # (P, 3) m from the receiver: those that have a path
    ground: Array  # (P,) m, from which the bounds' heights count there
    first: Array  # (P + 1,) into
    visible: Array  # (E,) the image sources of each point in turn

    @cached_property
    def spacing(self) -> float:
        """Metres from a place in the region to the nearest point, as a rule."""
        gaps = self._tree.query(self.points[:256], 2)[0][:, 1]
        return float(np.median(gaps)) if len(self.points) > 1 else 0.0

    @cached_property
    def size(self) -> Array:
        """The region's extent (3,) in metres."""
        return np.asarray(np.ptp(self.points, axis=0))

    @cached_property
    def region(self) -> Gaussian:
        """With the region's own mean and covariance, it settles what a scan leaves open."""
        return gaussian_of(self.points)

    @cached_property
    def misplaced(self) -> float:
        """Metres off, at which a fix is plainly wrong. The site holds receiver and region."""
        diagonal = np.linalg.norm(np.ptp(np.vstack([self.points, np.zeros(3)]), axis=0))
        return min(MISPLACED_M, _MISPLACED * float(diagonal))

    @property
    def loose(self) -> float:
        """The standard error past which a position is not fixed: misplaced is then only 2.5σ."""
        return self.misplaced / 2.5

    @cached_property
    def orders(self) -> Array:
        """Each image source's number of bounces."""
        return np.asarray((self.bounces >= 0).sum(axis=1))

    @cached_property
    def is_off_wall(self) -> Array:
        """Mask (R,) of the image sources with a bounce off something upright."""
        normals = self.planes.normal[self.bounces]
        return np.asarray((np.hypot(normals[..., 0], normals[..., 1]) > STEEP).any(axis=1))

    def around(self, point: Array) -> tuple[Array, Array]:
        """The image sources near a point, and the share of its neighbours that see each."""
        near = self._tree.query(point, [*range(1, min(_NEIGHBOURS, len(self.points)) + 1)])[1]
        entries = [self.visible[self.first[i] : self.first[i + 1]] for i in near]
        sources, counts = np.unique(np.concatenate(entries), return_counts=True)
        return sources, counts / len(near)

    def chances(self, point: Array) -> Array:
        """That each image source (R,) reaches the receiver from a point.

        One that no neighbour sees may be visible from one point in all.
        """
        chances, (sources, shares) = np.full(len(self.bounces), 1 / POINTS), self.around(point)
        chances[sources] = shares
        return np.asarray(chances * _OPEN[self.orders])

    def nearest(self, points: Array) -> Array:
        """The region's nearest places to `points` (n, 3)."""
        is_level = not np.ptp(self.ground)
        ground = self.ground[:1] if is_level else self.ground[self._tree.query(points)[1]]
        return self.bounds.nearest(points, ground)

    def of_reflector(self, name: str) -> Array:
        """Mask (R,) of the image sources whose façades are those of a prior's reflector."""
        return np.asarray(np.array(self.facades) == self.aliases.get(name, name))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)


def gaussian_of(points: Array, height: float = 0.0) -> Gaussian:
    """Of places (n, 3), each of which stands for a column of this `height`."""
    covariance = np.cov(points.T, bias=True) + np.diag([0, 0, height**2 / 12])
    return Gaussian(points.mean(axis=0), inverse(covariance + EDGE_M**2 * np.eye(3)))


def visibility_of(scenario: Scenario, site: Site, runner: Runner) -> Visibility:
    """The points are the same whatever a run's seed, and are none of its transmitters."""
    region = region_of(scenario)
    drawn = draw_positions(region, range(POINTS), 0, Stream.VISIBILITY)
    positions = placed(drawn, region, site)
    found, walls = runner.one(TraceChunk(site, positions, (0, 1, 2))), site.walls
    if not len(found["transmitter"]):
        raise no_paths(scenario.origin, POINTS, Whereabouts.of(site, positions))
    sources, source, example = image_sources(site, found["triangles"])
    triangles = found["triangles"][example]
    along = np.where(triangles < 0, -1, walls.of_triangle[triangles])
    served, counts = np.unique(found["transmitter"], return_counts=True)
    free_space = site.carrier * found["delay"] * 4 * np.pi
    left = (np.abs(found["gain"]) ** 2 + np.abs(found["gain_h"]) ** 2) * free_space**2
    return Visibility(
        sources.planes,
        sources.wall_names,
        sources.bounces,
        site.receiver,
        site.axes,
        tuple(map(walls.path_name, along)),
        tuple(map(walls.path_name, np.where(along < 0, -1, walls.facade[along]))),
        {name: walls.facade_name(name) or name for name in scenario.paths.walls or ()},
        np.bincount(source, left) / np.bincount(source),
        Bounds(outline(region) - site.receiver[:2], np.array(region.height_m)),
        positions[served] - site.receiver,
        (positions - drawn)[served, 2] - site.receiver[2],
        np.append(0, np.cumsum(counts)),
        source,
    )


def wider_visibility(scenario: Scenario, site: Site, own: Visibility, runner: Runner) -> Visibility:
    """Of a box around the region and the receiver, twice as wide, and from the scene's foot up."""
    points = np.vstack([own.points, np.zeros(3)]) + own.receiver
    low, high = points.min(axis=0), points.max(axis=0)
    box = {
        "center_m": (low + high)[:2] / 2,
        "size_m": [2 * (high - low)[:2].max()] * 2,
        "rotation_deg": 0,
        "height_m": [min(site.mesh.triangles[..., 2].min(), low[2]), high[2] + own.misplaced],
        "above_ground": False,
    }
    return visibility_of(scenario.updated({"transmitters": box}), site, runner)
