"""Faces of any number of corners as triangles."""

from typing import Any, NamedTuple

import numpy as np

from raysense._maths.geometry import Array


class Faces(NamedTuple):
    """A mesh as its file has it."""

    vertices: Array  # (V, 3)
    sizes: Array  # (F,) the corners of each face
    corners: Array  # (ΣF,) indices into `vertices`, face by face


class Triangles(NamedTuple):
    triangles: Array  # (T, 3, 3)
    face: Array  # (T,) that each came from
    concave: int  # faces that a fan would have overrun
    too_small: int  # faces of under three corners


def triangles_of(faces: Faces) -> Triangles:
    """Fans from each face's first corner, as Mitsuba makes them, wherever a fan is right."""
    vertices, sizes, corners = faces
    if len(corners) and not 0 <= corners.min() <= corners.max() < len(vertices):
        raise ValueError("a face names a vertex that the file lacks")
    if (sizes == 3).all():  # a city is a thousand such files, so their overheads count
        return Triangles(vertices[corners.reshape(-1, 3)], np.arange(len(sizes)), 0, 0)
    starts, counts = np.cumsum(sizes) - sizes, np.maximum(sizes - 2, 0)
    face = np.repeat(np.arange(len(sizes)), counts)
    step = np.arange(len(face)) - (np.cumsum(counts) - counts)[face]
    triangles = vertices[corners[starts[face, None] + np.outer(step, [0, 1, 1]) + [0, 1, 2]]]
    concave, normals = _folded(triangles, face, len(sizes))
    if len(concave):
        kept = ~np.isin(face, concave)
        tiles = [
            _tiled(vertices[corners[starts[f] : starts[f] + sizes[f]]], normals[f]) for f in concave
        ]
        face = np.concatenate([face[kept], np.repeat(concave, list(map(len, tiles)))])
        order = np.argsort(face, kind="stable")
        triangles, face = np.concatenate([triangles[kept], *tiles])[order], face[order]
    return Triangles(triangles, face, len(concave), int((sizes < 3).sum()))


def triangulate(polygon: Any) -> Array:
    """Counter-clockwise triangles (n, 3, 2) that tile a shapely polygon, around its holes."""
    import shapely

    tiles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
    return shapely.get_coordinates(tiles).reshape(-1, 4, 2)[:, :3]


def _folded(triangles: Array, face: Array, count: int) -> tuple[Array, Array]:
    """The faces whose fans hold a triangle that points backwards, and every face's normal."""
    cross = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    normals = np.column_stack([np.bincount(face, axis, count) for axis in cross.T])
    along = np.einsum("tc,tc->t", cross, normals[face])
    return np.unique(face[along < -1e-6 * (normals**2).sum(axis=1)[face]]), normals


def _tiled(ring: Array, normal: Array) -> Array:
    """A concave face's triangles, wound as it is. It may run in and out along a cut to a hole."""
    import shapely

    axis = int(np.abs(normal).argmax())
    flat = ring[:, [(axis + 1) % 3, (axis + 2) % 3]]
    areas = shapely.make_valid(shapely.Polygon(flat), method="structure", keep_collapsed=False)
    tiles = np.concatenate([np.zeros((0, 3, 2)), *map(triangulate, shapely.get_parts(areas))])
    nearest = np.linalg.norm(tiles[:, :, None] - flat, axis=-1).argmin(axis=-1)
    return ring[nearest if normal[axis] > 0 else nearest[:, ::-1]]
