"""All that the twin knows of a site: its routes, and from where in the region each is open.

A *route* is a sequence of up to two mirrors. It makes an image of any point, open from there
or not, so the fit needs no tracer; the atlas says which routes are worth trying at a place.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from raysense._maths.geometry import Array, receiver_axes
from raysense._maths.random import Stream
from raysense._parallel.runner import Runner
from raysense._scene.departures import Hinges
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._scene.whereabouts import Whereabouts
from raysense._tracing.chunks import TraceChunk
from raysense._tracing.trace import RandomPositions, no_paths

POINTS = 8192
"""Traced in the region. They lie about a metre apart in a square of 40 m."""

_NEIGHBOURS = 16  # whose routes are tried at a place: further than a wrong wall moves a shadow


class Planes(NamedTuple):
    """The mirrors, with the receiver at the origin."""

    normal: Array  # (M, 3)
    anchor: Array  # (M, 3) m
    wall: Array  # (M,) the façade that it moves with, or −1
    pivot: Array  # (W, 3) m, and
    push: Array  # (W, 3) those façades' `Hinges`


@dataclass(frozen=True)
class Atlas:
    receiver: Array  # (3,) m, in the scene's frame
    axes: Array  # (3, 3) the receiver's
    planes: Planes
    wall_names: tuple[str, ...]  # (W,)
    routes: Array  # (R, 2) planes, from the receiver on; −1 for none
    reflectors: tuple[str, ...]  # (R,) as in a paths table
    facades: tuple[str, ...]  # (R,)
    aliases: dict[str, str]  # a path's name by its façades, for those that the scenario names
    points: Array  # (P, 3) m from the receiver: those that have a path
    first: Array  # (P + 1,) into
    open_routes: Array  # (E,)

    @cached_property
    def spacing(self) -> float:
        """Metres from a place in the region to the nearest point, as a rule."""
        gaps = self._tree.query(self.points[:256], 2)[0][:, 1]
        return float(np.median(gaps)) if len(self.points) > 1 else 0.0

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def around(self, point: Array) -> tuple[Array, Array, float]:
        """The routes near a point, the share of its neighbours with each, and their distance."""
        distances, near = self._tree.query(
            point, [*range(1, min(_NEIGHBOURS, len(self.points)) + 1)]
        )
        entries = [self.open_routes[self.first[i] : self.first[i + 1]] for i in near]
        routes, counts = np.unique(np.concatenate(entries), return_counts=True)
        return routes, counts / len(near), float(distances[0])


def atlas_of(scenario: Scenario, site: Site, runner: Runner) -> Atlas:
    """The points are the same whatever a run's seed, and are none of its transmitters."""
    positions = RandomPositions(site, region_of(scenario), 0, Stream.ATLAS)[0:POINTS]
    found, walls = runner.one(TraceChunk(site, positions, (0, 1, 2))), site.walls
    if not len(found["transmitter"]):
        raise no_paths(scenario.origin, POINTS, Whereabouts.of(site, positions))
    triangles = found["triangles"]
    mirrors = np.where(triangles < 0, -1, walls.mirror[triangles])
    _, example, route = np.unique(mirrors, axis=0, return_index=True, return_inverse=True)
    triangles, mirrors = triangles[example], mirrors[example]
    used, at = np.unique(mirrors[mirrors >= 0], return_index=True)
    leader, hinges = triangles[mirrors >= 0][at], Hinges.of(site)
    facade = walls.facade[walls.of_triangle[leader]]
    free = np.unique(facade[hinges.is_free[facade]])
    planes = Planes(
        walls.normal[leader],
        walls.anchor[leader] - site.receiver,
        np.where(hinges.is_free[facade], np.searchsorted(free, facade), -1),
        hinges.pivot[free] - site.receiver,
        hinges.normal[free],
    )
    along = np.where(triangles < 0, -1, walls.of_triangle[triangles])
    served, counts = np.unique(found["transmitter"], return_counts=True)
    return Atlas(
        site.receiver,
        receiver_axes(site.facing),
        planes,
        tuple(walls.names[i] for i in free),
        np.where(mirrors < 0, -1, np.searchsorted(used, mirrors)),
        tuple(map(walls.path_name, along)),
        tuple(map(walls.path_name, np.where(along < 0, -1, walls.facade[along]))),
        {name: walls.facade_name(name) or name for name in scenario.paths.walls or ()},
        positions[served] - site.receiver,
        np.append(0, np.cumsum(counts)),
        route,
    )
