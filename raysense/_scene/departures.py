"""How a real site departs from its map: walls and a receiver that are off, and parked cars."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._maths.geometry import Array, about
from raysense._scene.materials import Material
from raysense._scene.mesh import PLUMB, Mesh, Shape, normals_and_areas
from raysense._scene.region import outline
from raysense._scene.site import Site
from raysense._scene.tables import Region
from raysense._scene.walls import Walls, find_walls

_CAR_M = np.array([4.5, 1.8, 1.5])  # length, width and height of a family car
_PARKED_WITHIN = 1.5  # times the region's size


@dataclass(frozen=True)
class FacadeAxes:
    """How each façade may move: along `normal`, and about the vertical through `pivot`.

    Façades have the number of their first wall.
    """

    is_free: Array  # (W,) false for the ground, roofs, and what the receiver hangs on
    pivot: Array  # (W, 3) m, its centre
    normal: Array  # (W, 3) level, and towards the receiver

    @classmethod
    def of(cls, site: Site) -> "FacadeAxes":
        walls, triangles = site.walls, site.mesh.triangles
        facade, area = walls.facade[walls.of_triangle], normals_and_areas(triangles)[1]
        count = len(walls.names)
        sums = [np.bincount(facade, area * axis, count) for axis in triangles.mean(axis=1).T]
        pivot = (
            np.column_stack(sums) / np.maximum(np.bincount(facade, area, count), 1e-300)[:, None]
        )
        normal, order = np.zeros((count, 3)), np.argsort(area, kind="stable")
        normal[facade[order]] = walls.normal[order]  # the largest triangle's stays
        is_free = (np.abs(normal[:, 2]) < PLUMB) & normal.any(axis=1)
        is_free[facade[np.isin(walls.mirror, site.mounts)]] = False
        normal *= [1, 1, 0] * np.copysign(1, ((site.receiver - pivot) * normal).sum(axis=1))[
            :, None
        ]
        return cls(
            is_free, pivot, normal / np.maximum(np.linalg.norm(normal, axis=1), 1e-9)[:, None]
        )


def wall_errors(site: Site, metres: float, degrees: float, rng: np.random.Generator) -> Array:
    """Each façade's Gaussian shift in metres and turn in radians, (W, 2)."""
    errors = rng.standard_normal((len(site.walls.names), 2)) * [metres, np.radians(degrees)]
    return np.asarray(errors * FacadeAxes.of(site).is_free[:, None])


def with_walls_moved(site: Site, errors: Array) -> Site:
    """Each façade moves as a rigid piece, so its corners may open or overlap a little."""
    axes, walls = FacadeAxes.of(site), site.walls
    facade = walls.facade[walls.of_triangle]
    shift, turn = errors[facade].T
    cos, sin, nothing = np.cos(turn), np.sin(turn), np.zeros_like(turn)
    matrix = np.array([[cos, -sin, nothing], [sin, cos, nothing], [nothing, nothing, nothing + 1]])
    pivot, push = axes.pivot[facade][:, None], (shift[:, None] * axes.normal[facade])[:, None]

    def moved(points: Array) -> Array:
        turned = np.einsum("ijt,tkj->tki", matrix - np.eye(3)[..., None], points - pivot)
        return np.asarray(points + turned + push)

    normal = np.einsum("ijt,tj->ti", matrix, walls.normal)
    anchor = moved(walls.anchor[:, None])[:, 0]
    mesh = replace(site.mesh, triangles=moved(site.mesh.triangles))
    return replace(site, mesh=mesh, walls=replace(walls, normal=normal, anchor=anchor))


def with_receiver_moved(site: Site, errors: Array) -> Site:
    """By a shift (3,) and then changes (3,) of its attitude. It slides along what it hangs on."""
    normals = site.walls.normal[np.isin(site.walls.mirror, site.mounts)]
    shift = errors[:3] - np.linalg.pinv(normals, 1e-3) @ normals @ errors[:3]
    return replace(site, receiver=site.receiver + shift, attitude=site.attitude + errors[3:])


def with_cars(site: Site, region: Region, count: int, rng: np.random.Generator) -> Site:
    """Metal boxes on the ground, in and around the region. The site's walls keep their numbers."""
    if not count:
        return site
    corners = outline(region)
    spots = corners.mean(axis=0) + _PARKED_WITHIN * np.ptp(corners, axis=0) * (
        rng.random((count, 2)) - 0.5
    )
    ground = np.nan_to_num(site.terrain.heights(spots))
    boxes = [
        _car() @ about(2, turn).T + [*spot, z]
        for spot, z, turn in zip(spots, ground, rng.uniform(0, np.pi, count), strict=True)
    ]
    cars = Mesh.of([Shape("parked car", np.concatenate(boxes), Material("car", "metal"))], "cars")
    mesh, walls, own = site.mesh, site.walls, find_walls(cars)
    first = len(walls.names)
    return replace(
        site,
        mesh=Mesh(
            np.concatenate([mesh.triangles, cars.triangles]),
            np.append(mesh.shape, cars.shape + len(mesh.names)),
            np.append(mesh.material, cars.material + len(mesh.materials)),
            mesh.names + cars.names,
            mesh.materials + cars.materials,
        ),
        walls=Walls(
            np.append(walls.of_triangle, own.of_triangle + first),
            walls.names + own.names,
            np.append(walls.facade, own.facade + first),
            np.append(walls.mirror, own.mirror + walls.mirror.max() + 1),
            np.vstack([walls.normal, own.normal]),
            np.vstack([walls.anchor, own.anchor]),
        ),
    )


def _car() -> Array:
    """The sides and the roof, around the origin."""
    low = np.array([[-1, -1, 0], [1, -1, 0], [1, 1, 0], [-1, 1, 0]]) * _CAR_M / 2
    high = low + _CAR_M * [0, 0, 1]
    quads = np.array([*([low[i - 1], low[i], high[i], high[i - 1]] for i in range(4)), high])
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
