"""A site's image sources, and from where in the region each is visible.

A sequence of up to two mirrors makes an image of any point, visible or not, so the fit needs no
tracer; this table says which image sources are worth trying at a place.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from raysense._fit.blocks.walls import Planes, WallMap
from raysense._maths.geometry import Array, receiver_axes
from raysense._maths.random import Stream
from raysense._model.settings import EstimatorSettings
from raysense._parallel.runner import Runner
from raysense._scene.departures import FacadeAxes
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._scene.whereabouts import Whereabouts
from raysense._tracing.chunks import TraceChunk
from raysense._tracing.trace import RandomPositions, no_paths

POINTS = 8192
"""Traced in the region. They lie about a metre apart in a square of 40 m."""

_NEIGHBOURS = 16  # whose image sources count at a place: further than a wrong wall moves a shadow
_RIGID = 1e-7  # m or rad: the tolerance of a wall that is trusted entirely


@dataclass(frozen=True)
class Visibility:
    receiver: Array  # (3,) m, in the scene's frame
    axes: Array  # (3, 3) the receiver's
    planes: Planes
    wall_names: tuple[str, ...]  # (W,) of the façades that may move
    bounces: Array  # (R, 2) each image source's planes, from the receiver on; −1 for none
    reflectors: tuple[str, ...]  # (R,) as in a paths table
    facades: tuple[str, ...]  # (R,)
    aliases: dict[str, str]  # a path's name by its façades, for those that the scenario names
    points: Array  # (P, 3) m from the receiver: those that have a path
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

    def around(self, point: Array) -> tuple[Array, Array]:
        """The image sources near a point, and the share of its neighbours that see each."""
        near = self._tree.query(point, [*range(1, min(_NEIGHBOURS, len(self.points)) + 1)])[1]
        entries = [self.visible[self.first[i] : self.first[i + 1]] for i in near]
        sources, counts = np.unique(np.concatenate(entries), return_counts=True)
        return sources, counts / len(near)

    def chances(self, point: Array) -> Array:
        """That each image source (R,) is visible from a point; 1/P if no neighbour sees it."""
        chances, (sources, shares) = np.full(len(self.bounces), 1 / POINTS), self.around(point)
        chances[sources] = shares
        return chances

    def outside(self, point: Array) -> float:
        """Metres from the region, beyond what the gaps between its points explain."""
        return max(float(self._tree.query(point)[0]) - 3 * self.spacing, 0.0)

    def of_reflector(self, name: str) -> Array:
        """Mask (R,) of the image sources whose façades are those of a prior's reflector."""
        return np.asarray(np.array(self.facades) == self.aliases.get(name, name))

    def walls(self, settings: EstimatorSettings) -> WallMap:
        """Where the map has them, to within the stated tolerances."""
        count = len(self.wall_names)
        spreads = np.maximum([settings.wall_error_m, np.radians(settings.wall_error_deg)], _RIGID)
        covariance = np.diag(np.tile(spreads**2, count))
        return WallMap(self.planes, self.bounces, np.zeros((count, 2)), covariance)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)


def visibility_of(scenario: Scenario, site: Site, runner: Runner) -> Visibility:
    """The points are the same whatever a run's seed, and are none of its transmitters."""
    positions = RandomPositions(site, region_of(scenario), 0, Stream.VISIBILITY)[0:POINTS]
    found, walls = runner.one(TraceChunk(site, positions, (0, 1, 2))), site.walls
    if not len(found["transmitter"]):
        raise no_paths(scenario.origin, POINTS, Whereabouts.of(site, positions))
    triangles = found["triangles"]
    mirrors = np.where(triangles < 0, -1, walls.mirror[triangles])
    _, example, source = np.unique(mirrors, axis=0, return_index=True, return_inverse=True)
    triangles, mirrors = triangles[example], mirrors[example]
    used, at = np.unique(mirrors[mirrors >= 0], return_index=True)
    planes, movable = _planes(site, triangles[mirrors >= 0][at])
    along = np.where(triangles < 0, -1, walls.of_triangle[triangles])
    served, counts = np.unique(found["transmitter"], return_counts=True)
    return Visibility(
        site.receiver,
        receiver_axes(site.facing),
        planes,
        tuple(walls.names[i] for i in movable),
        np.where(mirrors < 0, -1, np.searchsorted(used, mirrors)),
        tuple(map(walls.path_name, along)),
        tuple(map(walls.path_name, np.where(along < 0, -1, walls.facade[along]))),
        {name: walls.facade_name(name) or name for name in scenario.paths.walls or ()},
        positions[served] - site.receiver,
        np.append(0, np.cumsum(counts)),
        source,
    )


def _planes(site: Site, triangles: Array) -> tuple[Planes, Array]:
    """The planes of these triangles, and those of their façades that may move."""
    walls, axes = site.walls, FacadeAxes.of(site)
    facade, normal = walls.facade[walls.of_triangle[triangles]], walls.normal[triangles]
    movable = np.unique(facade[axes.is_free[facade]])
    arrays = (
        normal,
        np.vecdot(normal, walls.anchor[triangles] - axes.pivot[facade]),
        axes.pivot[facade] - site.receiver,
        axes.normal[facade],
    )
    number = np.where(axes.is_free[facade], np.searchsorted(movable, facade), -1)
    padded = (np.insert(array, len(array), 0, axis=0) for array in arrays)
    return Planes._make([*padded, np.append(number, -1)]), movable
