"""A route's u, v and delay as the stops see them, as functions of the position and the walls."""

from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.frame import Frame
from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.jit import inner, kernel
from raysense._twin.atlas import Atlas, Planes

BY_POSITION, BY_WALLS_TOO = 3, 7
"""How many slopes to ask `arrivals` for: by x, y and z, and also by two walls' shift and turn."""

_STEP = 1e-5  # m or rad, of central differences


class Optics(NamedTuple):
    planes: Planes
    routes: Array  # (R, 2)
    axes: Array  # (3, 3) the fit's frame in the scene's
    origin: Array  # (3,) m, the fit's origin from the receiver, in the fit's frame
    spherical: bool

    @classmethod
    def of(cls, atlas: Atlas, frame: Frame, plate: Array, spherical: bool) -> "Optics":
        axes = np.ascontiguousarray(atlas.axes @ plate @ frame.axes)
        return cls(atlas.planes, atlas.routes, axes, frame.origin @ frame.axes, spherical)


@inner
def _arrival(optics: Optics, route: int, at: Array, out: Array) -> None:
    """Fill `out` with u, v, delay and the front component.

    `at` holds the position, and then the shift and turn of the route's first and second plane.
    """
    planes, x, y, z = optics.planes, at[0], at[1], at[2]
    for j in range(1, -1, -1):
        m = optics.routes[route, j]
        if m < 0:
            continue
        (nx, ny, nz), (ax, ay, az) = planes.normal[m], planes.anchor[m]
        w = planes.wall[m]
        if w >= 0:
            shift, cos, sin = at[3 + 2 * j], np.cos(at[4 + 2 * j]), np.sin(at[4 + 2 * j])
            dx, dy = ax - planes.pivot[w, 0], ay - planes.pivot[w, 1]
            ax = planes.pivot[w, 0] + cos * dx - sin * dy + shift * planes.push[w, 0]
            ay = planes.pivot[w, 1] + sin * dx + cos * dy + shift * planes.push[w, 1]
            nx, ny = cos * nx - sin * ny, sin * nx + cos * ny
        twice = 2 * ((x - ax) * nx + (y - ay) * ny + (z - az) * nz)
        x, y, z = x - twice * nx, y - twice * ny, z - twice * nz
    length = early = 0.0
    for c in range(3):
        out[c] = x * optics.axes[0, c] + y * optics.axes[1, c] + z * optics.axes[2, c]
        out[c] -= optics.origin[c] * optics.spherical
        length += out[c] ** 2
        early += out[c] * optics.origin[c] * (not optics.spherical)
    length = max(np.sqrt(length), 1e-9)
    out[3], out[0], out[1] = out[1] / length, out[0] / length, out[2] / length
    out[2] = (length - early / length) / SPEED_OF_LIGHT


@kernel
def arrivals(
    optics: Optics, routes: Array, points: Array, walls: Array, steps: int
) -> tuple[Array, Array]:
    """Rows (n, 4) as from `_arrival`, and their slopes (n, 3, steps) by its first `steps` inputs.

    Each route has its own point (n, 3). `walls` (W, 2) are the façades' shifts and turns.
    """
    rows, slopes = np.empty((len(routes), 4)), np.empty((len(routes), 3, steps))
    at, ahead, behind = np.zeros(7), np.empty(4), np.empty(4)
    for n in range(len(routes)):
        for c in range(3):
            at[c] = points[n, c]
        for j in range(2):
            m = optics.routes[routes[n], j]
            if m >= 0 and optics.planes.wall[m] >= 0:
                at[3 + 2 * j], at[4 + 2 * j] = walls[optics.planes.wall[m]]
        _arrival(optics, routes[n], at, rows[n])
        for p in range(steps):
            at[p] += _STEP
            _arrival(optics, routes[n], at, ahead)
            at[p] -= 2 * _STEP
            _arrival(optics, routes[n], at, behind)
            at[p] += _STEP
            for c in range(3):
                slopes[n, c, p] = (ahead[c] - behind[c]) / (2 * _STEP)
    return rows, slopes


def seen_from(
    optics: Optics, routes: Array, point: Array, walls: Array, steps: int = 0
) -> tuple[Array, Array]:
    """`arrivals` for one point."""
    return arrivals(optics, routes, np.repeat(point[None], len(routes), axis=0), walls, steps)
