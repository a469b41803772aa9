"""The image sources behind traced paths, and the map of the planes that make them."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.blocks.walls import Planes, SiteMap
from raysense._maths.geometry import Array
from raysense._model.settings import EstimatorSettings
from raysense._scene.departures import FacadeAxes
from raysense._scene.mesh import PLUMB
from raysense._scene.site import Site

_RIGID = 1e-7  # m or rad: the tolerance of a wall that is trusted entirely


@dataclass(frozen=True)
class ImageSources:
    planes: Planes
    wall_names: tuple[str, ...]  # (W,) of the façades that may move
    bounces: Array  # (R, 2) each image source's planes, from the receiver on; −1 for none

    def site_map(self, settings: EstimatorSettings) -> SiteMap:
        """The receiver and the walls as the scenario has them, to within the stated tolerances."""
        pose = np.repeat([settings.receiver_error_m, np.radians(settings.receiver_error_deg)], 3)
        walls = np.tile(
            [settings.wall_error_m, np.radians(settings.wall_error_deg)], len(self.wall_names)
        )
        spreads = np.maximum(np.append(pose, walls), _RIGID)
        known = np.zeros(len(spreads)), np.diag(spreads**2), np.flatnonzero(pose)
        return SiteMap(self.planes, self.bounces, *known)


def image_sources(site: Site, triangles: Array) -> tuple[ImageSources, Array, Array]:
    """Of paths off these `triangles` (n, B); each path's source (n,); and a path of each (R,)."""
    mirrors = np.where(triangles < 0, -1, site.walls.mirror[triangles])
    keys = np.ravel_multi_index(tuple(mirrors.T + 1), (mirrors.max() + 2,) * mirrors.shape[1])
    _, example, source = np.unique(keys, return_index=True, return_inverse=True)
    triangles, mirrors = triangles[example], mirrors[example]
    used, at = np.unique(mirrors[mirrors >= 0], return_index=True)
    planes, movable = _planes(site, triangles[mirrors >= 0][at])
    names = tuple(site.walls.names[i] for i in movable)
    bounces = np.where(mirrors < 0, -1, np.searchsorted(used, mirrors))
    return ImageSources(planes, names, bounces), source, example


def _planes(site: Site, triangles: Array) -> tuple[Planes, Array]:
    """The planes of these triangles, and those of their façades that may move."""
    walls, axes = site.walls, FacadeAxes.of(site)
    facade, normal = walls.facade[walls.of_triangle[triangles]], walls.normal[triangles]
    pivot = axes.pivot[facade] - site.receiver
    # A ceiling's height is no better known than a wall's place. The ground is what they count from.
    is_ceiling = normal[:, 2] * np.sign(np.vecdot(normal, pivot)) > 1 - PLUMB
    is_ceiling &= ~np.isin(walls.mirror[triangles], site.mounts)
    is_free = axes.is_free[facade] | is_ceiling
    movable = np.unique(facade[is_free])
    arrays = (
        normal,
        np.vecdot(normal, walls.anchor[triangles] - axes.pivot[facade]),
        pivot,
        np.where(is_ceiling[:, None], [0, 0, -1], axes.normal[facade]),
    )
    number = np.where(is_free, np.searchsorted(movable, facade), -1)
    padded = (np.insert(array, len(array), 0, axis=0) for array in arrays)
    return Planes._make([*padded, np.append(number, -1)]), movable
