"""The image method for given transmitters, in double precision, with the receiver at the origin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._tracing.beams import MARGIN_M, Beams
from raysense._tracing.polygons import distance, level, meets_box
from raysense._tracing.rows import Rows
from raysense._tracing.surfaces import GROUP, Groups, Surfaces

_PAIRS_AT_ONCE = 2**18  # of a beam and a transmitter in it; bounds the memory
_EDGE_M = 1e-9  # by which a reflection may miss its triangle, so that none falls between two
_SAME_POINT_M = 2e-3  # as far as a mirror may be from flat
_SAME_HEADING = 0.9996  # the cosine of 1.6°, which mirrors that differ by 0.8° make


@dataclass(frozen=True)
class Rays(Rows):
    """Specular paths with one number of bounces, each followed from the receiver outwards."""

    transmitter: Array  # (n,)
    triangles: Array  # (n, bounces)
    points: Array  # (n, bounces, 3) m
    image: Array  # (n, 3) m: where the transmitter seems to stand

    def headings(self, normals: Array) -> Array:
        """Each leg's direction (n, bounces + 1, 3), given all triangles' normals.

        These are exact even for a leg of no length, in a corner.
        """
        return _headings(self.image, self.triangles, normals)


def candidates(beams: Beams, surfaces: Surfaces, ends: Array, groups: Groups) -> Iterator[Rays]:
    """In batches, the paths of transmitters at `ends` through the beams, blocked or not."""
    done = 0
    while True:
        beam, transmitter, done = _members(beams.faces, done, ends, groups)
        triangles = beams.triangles.take(beam, axis=0)
        points, image, real = _folded(surfaces, triangles, ends.take(transmitter, axis=0))
        yield Rays(transmitter, triangles, points, image).select(real)
        if done == len(beams):
            return


def distinct(rays: Rays, mirror: Array, normals: Array) -> Array:
    """Indices, by transmitter and then by mirrors, that count each path once.

    A path is found twice on the edge between two triangles, on overlapping faces, and in a corner.
    """
    order = np.lexsort((*mirror[rays.triangles.T[::-1]], rays.transmitter))
    rays = rays.select(order)
    repeat = _repeats(rays.transmitter, mirror[rays.triangles], rays.points, rays.headings(normals))
    return order[~repeat]


@kernel
def _headings(image: Array, triangles: Array, normals: Array) -> Array:
    out = np.empty((len(image), triangles.shape[1] + 1, 3))
    for n in range(len(image)):
        length = np.sqrt(image[n, 0] ** 2 + image[n, 1] ** 2 + image[n, 2] ** 2)
        for c in range(3):
            out[n, 0, c] = image[n, c] / length
        for j in range(triangles.shape[1]):
            along = 0.0
            for c in range(3):
                along += out[n, j, c] * normals[triangles[n, j], c]
            for c in range(3):
                out[n, j + 1, c] = out[n, j, c] - 2 * along * normals[triangles[n, j], c]
    return out


@kernel
def _members(faces: Array, first: int, ends: Array, groups: Groups) -> tuple[Array, Array, int]:
    """Pairs of a beam and an end in it, from the `first` beam on; and the beam to go on with."""
    room, found = _PAIRS_AT_ONCE + len(ends), 0
    beam, end = np.empty(room, np.int64), np.empty(room, np.int64)
    for b in range(first, len(faces)):
        if found >= _PAIRS_AT_ONCE:
            return beam[:found], end[:found], b
        found = _fill(faces[b], b, ends, groups, beam, end, found)
    return beam[:found], end[:found], len(faces)


@inner
def _fill(
    faces: Array, b: int, ends: Array, groups: Groups, beam: Array, end: Array, found: int
) -> int:
    for group in range(len(groups.boxes)):
        if meets_box(faces, groups.boxes[group], MARGIN_M):
            for e in groups.members[group * GROUP : (group + 1) * GROUP]:
                inside = True
                for f in range(len(faces)):
                    inside &= level(faces[f], ends[e]) >= (-MARGIN_M if f else MARGIN_M)
                beam[found], end[found] = b, e
                found += inside
    return found


@kernel
def _folded(surfaces: Surfaces, triangles: Array, ends: Array) -> tuple[Array, Array, Array]:
    """Reflection points (n, bounces, 3), images (n, 3), and whether each point is on its face."""
    count, bounces = triangles.shape
    points, image, real = np.empty((count, bounces, 3)), np.empty((count, 3)), np.empty(count, "?")
    images, origin = np.empty((bounces + 1, 3)), np.zeros(3)
    for n in range(count):
        real[n] = _fold(surfaces, triangles[n], ends[n], origin, images, points[n])
        for c in range(3):
            image[n, c] = images[0, c]
    return points, image, real


@inner
def _fold(
    surfaces: Surfaces, triangles: Array, end: Array, start: Array, images: Array, points: Array
) -> bool:
    for c in range(3):
        images[-1, c] = end[c]
    for j in range(len(triangles) - 1, -1, -1):
        plane = surfaces.mirrors[triangles[j]]
        height = level(plane, images[j + 1])
        for c in range(3):
            images[j, c] = images[j + 1, c] - 2 * height * plane[c]
    for j in range(len(triangles)):
        plane = surfaces.mirrors[triangles[j]]
        near, far = level(plane, start), level(plane, images[j])
        if far == 0 or near * np.sign(far) > _EDGE_M:
            return False
        for c in range(3):
            points[j, c] = start[c] + (images[j, c] - start[c]) * (near / (near - far))
        start = points[j]
        if not _holds(surfaces.flattened[triangles[j]], plane, start):
            return False
    return distance(images[0], start) > 0


@inner
def _holds(triangle: Array, plane: Array, point: Array) -> bool:
    """Whether a point of the triangle's plane lies on the same side of all three edges."""
    least, most = np.inf, -np.inf
    for i in range(3):
        a, b, side = triangle[i], triangle[(i + 1) % 3], 0.0
        for c in range(3):
            p, q = (c + 1) % 3, (c + 2) % 3
            side += plane[c] * (
                (b[p] - a[p]) * (point[q] - a[q]) - (b[q] - a[q]) * (point[p] - a[p])
            )
        side /= distance(a, b)
        least, most = min(least, side), max(most, side)
    return least >= -_EDGE_M or most <= _EDGE_M


@kernel
def legs(surfaces: Surfaces, rays: tuple[Array, ...], headings: Array, shift: Array) -> Array:
    """The ends (bounces + 1, 2, n, 3) of the legs to test for blocking, in float32 about `shift`.

    `rays` holds triangles, points and transmitters. A leg ends just above its triangle and just
    short of it, so that neither that triangle nor its neighbour in a corner blocks it.
    """
    triangles, points, ends = rays
    out = np.empty((triangles.shape[1] + 1, 2, len(ends), 3), np.float32)
    for n in range(len(ends)):
        before = 0.0
        for c in range(3):
            out[0, 0, n, c], out[-1, 1, n, c] = shift[c], ends[n, c] + shift[c]
        for j in range(triangles.shape[1]):
            t, scale, slope = triangles[n, j], 0.0, 0.0
            for c in range(3):
                slope += surfaces.planes[t, c] * headings[n, j, c]
                for k in range(3):
                    scale = max(scale, abs(surfaces.triangles[t, k, c] + shift[c]))
            lift = 1e-6 * (1 + scale)  # some ten roundings of float32
            rise = -np.sign(slope) * lift - level(surfaces.planes[t], points[n, j])
            for c in range(3):
                above = points[n, j, c] + rise * surfaces.planes[t, c] + shift[c]
                out[j, 1, n, c] = above - lift * headings[n, j, c]
                out[j + 1, 0, n, c] = above + lift * headings[n, j + 1, c]
            if j and distance(points[n, j], points[n, j - 1]) < 4 * (lift + before):
                for c in range(3):  # the leg is too short to be blocked, or to be tested
                    out[j, 0, n, c] = out[j, 1, n, c]
            before = lift
    return out


@kernel
def _repeats(transmitter: Array, mirrors: Array, points: Array, headings: Array) -> Array:
    repeat, first = np.zeros(len(transmitter), np.bool_), 0
    for n in range(1, len(transmitter)):
        first = first if transmitter[n] == transmitter[first] else n
        for m in range(first, n):
            same_mirrors = same_points = True
            for j in range(mirrors.shape[1]):
                same_mirrors &= mirrors[n, j] == mirrors[m, j]
                for c in range(3):
                    same_points &= abs(points[n, j, c] - points[m, j, c]) < _SAME_POINT_M
            arrives = leaves = 0.0
            for c in range(3 * same_points):
                arrives += headings[n, 0, c] * headings[m, 0, c]
                leaves += headings[n, -1, c] * headings[m, -1, c]
            repeat[n] |= same_mirrors or min(arrives, leaves) > _SAME_HEADING
    return repeat
