"""A mesh's triangles in three groupings.

A *wall* is a connected set that is smooth from neighbour to neighbour, and has a name. A *mirror*
is a part of a wall that is truly flat, and so reflects a transmitter at most once: most walls are
one mirror, and a curved one is many. A *façade* is a set of walls that a person would see as one.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysense._formats.paths import DIRECT, THEN, parts_of
from raysense._maths.geometry import Array
from raysense._scene.facades import find_facades
from raysense._scene.mesh import Mesh, bounds, connected, normals_and_areas, vertex_ids

FLAT_M = 1e-3
"""How far a corner may lie off a plane that it belongs to. Float32 exports need this much."""

_SAME_NORMAL = np.cos(np.radians(2))  # a quick test before that of FLAT_M


@dataclass(frozen=True)
class Walls:
    of_triangle: Array  # (T,) index into `names`
    names: tuple[str, ...]
    facade: Array  # (W,) the first wall of each wall's façade
    mirror: Array  # (T,) each triangle's mirror
    normal: Array  # (T, 3) and
    anchor: Array  # (T, 3) m: the plane of that mirror

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.names)}

    def select(self, keep: Array) -> "Walls":
        """Of some triangles. Walls and mirrors keep their numbers."""
        by_triangle = ("of_triangle", "mirror", "normal", "anchor")
        return replace(self, **{name: getattr(self, name)[keep] for name in by_triangle})

    def path_name(self, walls: Array) -> str:
        """The name of a path whose walls run from the receiver on, and then are −1."""
        return THEN.join(self.names[wall] for wall in walls[::-1] if wall >= 0) or DIRECT

    def of_path(self, name: str) -> Array | None:
        """The inverse of `path_name`; None if there are no such walls."""
        parts = [name] if name in self.numbers else parts_of(name)[::-1]
        known = all(part in self.numbers for part in parts)
        return np.array([self.numbers[part] for part in parts], dtype=int) if known else None

    def facade_name(self, path: str) -> str | None:
        """The path's name, with each wall's façade in its place."""
        walls = self.of_path(path)
        return None if walls is None else self.path_name(self.facade[walls])


def find_walls(mesh: Mesh) -> Walls:
    """Group the triangles. Walls are named `shape:number`, whatever the scene's pose."""
    triangles, (normal, area) = mesh.triangles, normals_and_areas(mesh.triangles)
    first, second, off_plane = _neighbours(triangles, normal, area)
    wall = connected(first[off_plane < FLAT_M], second[off_plane < FLAT_M], len(mesh))
    leader = np.unique(wall, return_index=True)[1]

    # Where a wall is not flat, try the pieces that only rounding parts, and then single triangles.
    rounding = np.minimum(
        4 * np.spacing(np.abs(triangles[first]).max(axis=(1, 2)).astype("f4")), FLAT_M / 4
    )
    pieces = connected(first[off_plane < rounding], second[off_plane < rounding], len(mesh))
    mirror = wall
    for finer in (pieces, np.arange(len(mesh)), None):
        shared, anchor, flat = _planes(triangles, normal, area, mirror)
        if finer is None or flat.all():
            break
        mirror = np.unique(np.where(flat, mirror, len(mesh) + finer), return_inverse=True)[1]
    facade = find_facades(triangles, wall, _planes(triangles, normal, area, wall)[0][leader], area)
    return Walls(wall, _names(mesh.names, mesh.shape[leader]), facade, mirror, shared, anchor)


def _planes(
    triangles: Array, normal: Array, area: Array, group: Array
) -> tuple[Array, Array, Array]:
    """For each triangle, its group's mean plane and whether the whole group lies in it.

    One plane a mirror lets the beams of its triangles meet without a crack.
    """
    leader = np.unique(group, return_index=True)[1]
    aligned = (
        normal * np.where(np.einsum("tc,tc->t", normal, normal[leader][group]) < 0, -1, 1)[:, None]
    )
    weighted = (
        np.column_stack([aligned, triangles.mean(axis=1), np.ones(len(area))]) * area[:, None]
    )
    sums = np.column_stack([np.bincount(group, column) for column in weighted.T])
    shared = (sums[:, :3] / np.linalg.norm(sums[:, :3], axis=1, keepdims=True))[group]
    anchor = (sums[:, 3:6] / sums[:, 6:])[group]
    strays = np.bincount(group, _distance(triangles, shared, anchor) >= 2 * FLAT_M)
    return shared, anchor, strays[group] == 0


def _distance(triangles: Array, normal: Array, anchor: Array) -> Array:
    return bounds(np.abs(np.einsum("tkc,tc->tk", triangles - anchor[:, None], normal)))[1]


def _neighbours(triangles: Array, normal: Array, area: Array) -> tuple[Array, Array, Array]:
    """Nearly parallel triangles that share a corner, and how far one is off the other's plane."""
    vertex = vertex_ids(triangles).ravel()
    owner = np.repeat(np.arange(len(triangles)), 3)
    # Around each vertex, sort by the normal's size along an arbitrary oblique direction:
    # coplanar triangles then stand side by side, however many meet there.
    order = np.lexsort((np.abs(normal @ [0.31, 0.57, 0.76])[owner], vertex))
    vertex, owner = vertex[order], owner[order]
    pairs = np.concatenate(
        [np.stack([owner[:-gap], owner[gap:]])[:, vertex[:-gap] == vertex[gap:]] for gap in (1, 2)],
        axis=1,
    )
    pairs = pairs[:, np.abs(np.einsum("pc,pc->p", *normal[pairs])) > _SAME_NORMAL]
    small, large = np.where(area[pairs[0]] < area[pairs[1]], pairs, pairs[::-1])
    return small, large, _distance(triangles[small], normal[large], triangles[large, 0])


def _names(shape_names: tuple[str, ...], shape: Array) -> tuple[str, ...]:
    """`shape` is sorted, since walls are numbered by their first triangle."""
    number = np.arange(len(shape)) - np.searchsorted(shape, shape) + 1
    alone = np.bincount(shape)[shape] == 1
    return tuple(
        shape_names[s] if only else f"{shape_names[s]}:{n}"
        for s, n, only in zip(shape.tolist(), number.tolist(), alone.tolist(), strict=True)
    )
