"""Convex polygons in space, cut by half-spaces n·p + d ≥ 0, in compiled code.

A polygon is the first `count` rows of an array (CORNERS, 3).
"""

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner

CORNERS = 20
"""Room for a triangle that a beam's faces and then some shadows have cut."""

_SHORTEST_EDGE_M = 1e-5  # a shorter one gives no reliable plane


@inner
def level(face: Array, point: Array) -> float:
    return float(face[0] * point[0] + face[1] * point[1] + face[2] * point[2] + face[3])


@inner
def highest(face: Array, polygon: Array, count: int) -> float:
    result = -np.inf
    for i in range(count):
        result = max(result, level(face, polygon[i]))
    return result


@inner
def meets_box(faces: Array, box: Array, margin: float) -> bool:
    """False if a face leaves out the whole box, given by its low and high corners (2, 3)."""
    for f in range(len(faces)):
        best = faces[f, 3] + margin
        for c in range(3):
            best += max(faces[f, c] * box[0, c], faces[f, c] * box[1, c])
        if best < 0:
            return False
    return True


@inner
def copy(polygon: Array, count: int, out: Array) -> int:
    for i in range(count):
        for c in range(3):
            out[i, c] = polygon[i, c]
    return count


@inner
def cut(polygon: Array, count: int, face: Array, side: float, out: Array) -> int:
    """Write the part on one `side` (±1) of the face to `out`, and return its corners' count."""
    if count < 3:
        return 0
    kept, j, before = 0, count - 1, side * level(face, polygon[count - 1])
    for i in range(count):
        now = side * level(face, polygon[i])
        if now * before < 0 and kept < CORNERS:
            for c in range(3):
                out[kept, c] = polygon[j, c] + (polygon[i, c] - polygon[j, c]) * (
                    before / (before - now)
                )
            kept += 1
        if now >= 0 and kept < CORNERS:
            for c in range(3):
                out[kept, c] = polygon[i, c]
            kept += 1
        j, before = i, now
    return kept if kept >= 3 else 0


@inner
def cut_to(polygon: Array, count: int, faces: Array, out: Array, spare: Array) -> int:
    """Write the part inside all the faces to `out`."""
    count = copy(polygon, count, out)
    for f in range(len(faces)):
        count = copy(spare, cut(out, count, faces[f], 1.0, spare), out)
    return count


@inner
def _cross(a: Array, b: Array, origin: Array) -> tuple[float, float, float]:
    ax, ay, az = a[0] - origin[0], a[1] - origin[1], a[2] - origin[2]
    bx, by, bz = b[0] - origin[0], b[1] - origin[1], b[2] - origin[2]
    return ay * bz - az * by, az * bx - ax * bz, ax * by - ay * bx


@inner
def distance(a: Array, b: Array) -> float:
    return float(np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2))


@inner
def measure(polygon: Array, count: int, apex: Array) -> tuple[float, float, float]:
    """The area, the perimeter, and the corners' mean distance from `apex`."""
    area, perimeter, away = 0.0, 0.0, 0.0
    for i in range(count):
        following = polygon[(i + 1) % count]
        x, y, z = _cross(polygon[i], following, polygon[0])
        area += np.sqrt(x * x + y * y + z * z) / 2
        perimeter += distance(polygon[i], following)
        away += distance(polygon[i], apex) / count
    return area, perimeter, away


@inner
def pyramid(polygon: Array, count: int, apex: Array, faces: Array) -> bool:
    """Fill `faces` with the inward sides of the pyramid from `apex` through the polygon.

    Sides that have no room, or a tiny edge, are left out; the result says if none was.
    """
    used, turn = 0, 0.0
    for i in range(1, count - 1):
        x, y, z = _cross(polygon[i], polygon[i + 1], polygon[0])
        turn += x * (polygon[0, 0] - apex[0]) + y * (polygon[0, 1] - apex[1])
        turn += z * (polygon[0, 2] - apex[2])
    for i in range(count):
        following = polygon[(i + 1) % count]
        x, y, z = _cross(polygon[i], following, apex)
        size = np.sqrt(x * x + y * y + z * z) * (1 if turn > 0 else -1)
        if used < len(faces) and size != 0 and distance(polygon[i], following) > _SHORTEST_EDGE_M:
            faces[used, 0], faces[used, 1], faces[used, 2] = x / size, y / size, z / size
            faces[used, 3] = -(x * apex[0] + y * apex[1] + z * apex[2]) / size
            used += 1
    for f in range(used, len(faces)):  # a half-space that holds everything
        faces[f, 0], faces[f, 1], faces[f, 2], faces[f, 3] = 0.0, 0.0, 0.0, 1.0
    return used == count
