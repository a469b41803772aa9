"""Triangles and points, arranged for the image method, with the receiver at the origin."""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array
from raysense._scene.mesh import Mesh, normals_and_areas
from raysense._scene.walls import Walls

GROUP = 32
"""Neighbours that share a bounding box, so that one test can rule them all out."""


class Groups(NamedTuple):
    members: Array  # (n,) indices, of which each GROUP in turn are neighbours
    boxes: Array  # (⌈n / GROUP⌉, 2, 3) m, low and high corners


class Surfaces(NamedTuple):
    """Planes are (n, d) with n·p + d = 0 and |n| = 1."""

    triangles: Array  # (T, 3, 3) m, as they block
    planes: Array  # (T, 4) of those
    flattened: Array  # (T, 3, 3) m, moved into their mirrors' planes, as they reflect
    mirrors: Array  # (T, 4) those planes
    groups: Groups


def surfaces_of(mesh: Mesh, walls: Walls, receiver: Array) -> Surfaces:
    triangles = mesh.triangles - receiver
    mirrors = _planes(walls.normal, walls.anchor - receiver)
    off = np.einsum("tkc,tc->tk", triangles, walls.normal) + mirrors[:, 3:]
    return Surfaces(
        triangles,
        _planes(normals_and_areas(triangles)[0], triangles[:, 0]),
        triangles - off[..., None] * walls.normal[:, None],
        mirrors,
        grouped(triangles),
    )


def grouped(corners: Array) -> Groups:
    """Group things, given by their corners (n, k, 3), along a Z-order curve in plan."""
    if not len(corners):
        return Groups(np.zeros(0, dtype=np.int64), np.zeros((0, 2, 3)))
    plan = corners[:, 0, :2] - corners[:, 0, :2].min(axis=0)
    cell = (plan * (65_535 / max(plan.max(), 1e-9))).astype(np.uint32)
    for shift, mask in ((8, 0x00FF00FF), (4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        cell = (cell | cell << shift) & mask  # spreads the bits apart
    order = np.argsort(cell[:, 0] | cell[:, 1] << 1, kind="stable")
    points = corners[order].reshape(-1, 3)
    starts = np.arange(0, len(points), GROUP * corners.shape[1])
    ends = [np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)]
    return Groups(order, np.stack(ends, axis=1))


def _planes(normal: Array, point: Array) -> Array:
    return np.column_stack([normal, -np.einsum("tc,tc->t", normal, point)])
