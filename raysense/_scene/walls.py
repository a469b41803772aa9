"""Walls: connected coplanar triangles. A path is known by the wall that reflects it."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from raysense._geometry import Array
from raysense._scene.mesh import Mesh, normals_and_areas, vertex_ids

FLAT_M = 1e-3
"""How far a corner may lie off a plane that it belongs to. Float32 exports need this much."""

_SAME_NORMAL = np.cos(np.radians(2))


@dataclass(frozen=True)
class Walls:
    of_triangle: Array  # (T,) index into `names`
    names: tuple[str, ...]
    normal: Array  # (T, 3) and
    anchor: Array  # (T, 3) m: each triangle's mirror plane, one for all that are truly flat


def find_walls(mesh: Mesh) -> Walls:
    """Group the triangles. Walls are named `shape:number`, whatever the scene's pose."""
    normal, area = normals_and_areas(mesh.triangles)
    first, second = _coplanar_neighbours(mesh.triangles, normal, area)
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(len(mesh),) * 2)
    count, wall = connected_components(graph, directed=False)
    _, leader = np.unique(wall, return_index=True)

    # One plane a wall lets the beams of its triangles meet without a crack.
    aligned = normal * np.sign(np.einsum("tc,tc->t", normal, normal[leader][wall]))[:, None]
    centre = mesh.triangles.mean(axis=1)
    sums = np.zeros((count, 7))
    np.add.at(sums, wall, np.column_stack([aligned, centre, np.ones(len(mesh))]) * area[:, None])
    shared = (sums[:, :3] / np.linalg.norm(sums[:, :3], axis=1, keepdims=True))[wall]
    anchor = (sums[:, 3:6] / sums[:, 6:])[wall]
    flat = (_distance(mesh.triangles, shared, anchor) < 2 * FLAT_M)[:, None]
    return Walls(
        wall,
        _names(mesh.names, mesh.shape[leader]),
        np.where(flat, shared, normal),
        np.where(flat, anchor, centre),
    )


def _distance(triangles: Array, normal: Array, anchor: Array) -> Array:
    return np.abs(np.einsum("tkc,tc->tk", triangles - anchor[:, None], normal)).max(axis=1)


def _coplanar_neighbours(triangles: Array, normal: Array, area: Array) -> tuple[Array, Array]:
    """Pairs of triangles that share a corner and a plane."""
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
    flat = _distance(triangles[small], normal[large], triangles[large, 0]) < FLAT_M
    return small[flat], large[flat]


def _names(shape_names: tuple[str, ...], shape: Array) -> tuple[str, ...]:
    """`shape` is sorted, since walls are numbered by their first triangle."""
    number = np.arange(len(shape)) - np.searchsorted(shape, shape) + 1
    alone = np.bincount(shape)[shape] == 1
    return tuple(
        shape_names[s] if only else f"{shape_names[s]}:{n}"
        for s, n, only in zip(shape.tolist(), number.tolist(), alone.tolist(), strict=True)
    )
