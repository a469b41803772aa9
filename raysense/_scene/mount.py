"""A receiver that hangs on a wall or a ceiling."""

import numpy as np

from raysense._maths.geometry import Array, direction
from raysense._scene.account import Account
from raysense._scene.ground import crossings
from raysense._scene.guesses import is_room
from raysense._scene.mesh import Mesh
from raysense._scene.walls import Walls

_STAND_OFF_M = 0.002  # so that rounding cannot put it inside
_SUNK_M = 0.05  # a receiver up to this far inside a building was meant to be on its face
_PROBE_M = 0.1  # to either side of a surface: past that depth, and within any room


def mounted(
    position: Array, facing: float, indoor: bool, mesh: Mesh, walls: Walls, account: Account
) -> tuple[Array, tuple[int, ...]]:
    """The position just off each surface that it touches, on the open side; and those mirrors."""
    near = np.flatnonzero(mesh.near(position, _SUNK_M))
    off_plane = np.einsum("tc,tc->t", position - walls.anchor[near], walls.normal[near])
    near = near[np.abs(off_plane) <= _SUNK_M]
    near = near[_distances(mesh.triangles[near], position) <= _SUNK_M]
    if not len(near):
        return position, ()
    indoor, start, mounts = indoor or is_room(mesh.triangles), position, []
    for triangle in near[np.unique(walls.mirror[near], return_index=True)[1]]:
        normal = walls.normal[triangle]
        height = (position - walls.anchor[triangle]) @ normal
        side = _open_side(position - height * normal, normal, indoor, mesh)
        if not side and abs(height) < _STAND_OFF_M / 2:  # a thin wall, open on both sides
            ahead = direction(np.pi / 2 - 0.1, facing) @ normal  # and upwards, for a floor
            side = 1 if ahead >= 0 else -1
        if side and side * height < _STAND_OFF_M * 1.01:
            position = position + (side * _STAND_OFF_M - height) * normal
            mounts.append(triangle)
    if mounts:
        moved = np.linalg.norm(position - start)
        (account.say if moved < 2 * _STAND_OFF_M else account.warn)(
            f"hung the receiver on '{walls.names[walls.of_triangle[mounts[0]]]}', moving it by "
            f"{1000 * moved:.0f} mm to the open side. It gets no path from that surface."
        )
    return position, tuple(walls.mirror[mounts].tolist())


def _open_side(point: Array, normal: Array, indoor: bool, mesh: Mesh) -> int:
    """+1 or −1 along the normal for the side that is outdoors (or indoors); 0 if both are alike."""
    probes = point + np.outer([_PROBE_M, -_PROBE_M], normal)
    probe, z, _ = crossings(mesh.triangles[mesh.near(point, 2 * _PROBE_M)], probes[:, :2])
    above, below = (
        np.bincount(probe[mask], minlength=2) > 0
        for mask in (z > probes[probe, 2], z < probes[probe, 2])
    )
    good = above & below if indoor else ~above
    return int(good[0]) - int(good[1])


def _distances(triangles: Array, point: Array) -> Array:
    if not len(triangles):
        return np.zeros(0)
    from trimesh.triangles import closest_point

    nearest = closest_point(triangles - point, np.zeros((len(triangles), 3)))
    return np.asarray(np.linalg.norm(nearest, axis=1))
