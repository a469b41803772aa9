"""Beams: where a transmitter may stand for a sequence of triangles to reflect it to the receiver.

A beam is the pyramid from the receiver's mirror image through a piece of the last triangle, beyond
that triangle. The triangles that a beam lights give the beams of one more bounce. Beams only
narrow the search: they may be too large, never too small, and each path is checked afterwards.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._tracing.polygons import (
    CORNERS,
    copy,
    cut,
    cut_to,
    highest,
    level,
    measure,
    meets_box,
    pyramid,
)
from raysense._tracing.rows import Rows
from raysense._tracing.surfaces import GROUP, Surfaces

EVERYWHERE = np.array([[-1e9] * 3, [1e9] * 3])
MARGIN_M = 1e-6
"""By which beams overlap, so that rounding cannot lose a path between two."""

_FACES = 10  # the mirror and nine sides; few pieces have more
_SHADOW_FACES = 5  # the occluder's plane, and the sides of a triangle that the mirror has cut
_PIECES = 48  # into which shadows may cut one triangle; further shadows are ignored
_SLIVER = 1e-7  # rad; narrower pieces are rounding along the edge between two occluders
_COPLANAR_M = 3e-3  # surfaces this close do not hide each other, since mirrors are flat to 2 mm
_BATCH = 50_000  # beams


@dataclass(frozen=True)
class Beams(Rows):
    triangles: Array  # (B, bounces) indices into the mesh, from the receiver on
    apex: Array  # (B, 3) m, the mirrored receiver
    faces: Array  # (B, F, 4) half-spaces; the first is the last mirror

    @classmethod
    def of_receiver(cls) -> "Beams":
        """The one beam of no bounces, which holds all of space."""
        return cls(np.zeros((1, 0), dtype=np.int64), np.zeros((1, 3)), np.zeros((1, 0, 4)))


def reflected(parents: Beams, surfaces: Surfaces, box: Array, occluders: int) -> Iterator[Beams]:
    """In batches, the beams of one more bounce that may meet the `box` (2, 3).

    In each parent, what its largest `occluders` hide is left out.
    """
    bounces = parents.triangles.shape[1] + 1
    none = Beams(np.zeros((0, bounces), np.int64), np.zeros((0, 3)), np.zeros((0, _FACES, 4)))
    batch, size = [none], 0
    for before, apex, faces in zip(parents.triangles, parents.apex, parents.faces, strict=True):
        lit, sizes = _lit(surfaces, apex, faces)
        shadows = _shadows(
            surfaces, apex, faces, lit[np.argsort(-sizes, kind="stable")[:occluders]]
        )
        triangle, *beams = _children(surfaces, apex, faces, lit, shadows, box)
        batch.append(
            Beams(np.column_stack([np.tile(before, (len(triangle), 1)), triangle]), *beams)
        )
        if (size := size + len(triangle)) >= _BATCH:
            yield Beams.join(batch)
            batch, size = [none], 0
    yield Beams.join(batch)


@kernel
def _lit(surfaces: Surfaces, apex: Array, faces: Array) -> tuple[Array, Array]:
    """The triangles in a beam, and roughly the solid angle that each fills of it."""
    members, boxes = surfaces.groups
    lit, sizes, found = np.empty(len(members), np.int64), np.empty(len(members)), 0
    part, spare = np.empty((CORNERS, 3)), np.empty((CORNERS, 3))
    for group in range(len(boxes)):
        if not meets_box(faces, boxes[group], MARGIN_M):
            continue
        for t in members[group * GROUP : (group + 1) * GROUP]:
            triangle, height = surfaces.flattened[t], abs(level(surfaces.mirrors[t], apex))
            if height < MARGIN_M or _apart(faces, triangle, 3, _COPLANAR_M):
                continue
            count = cut_to(triangle, 3, faces, part, spare)
            if count > 0:
                area, _, away = measure(part, count, apex)
                lit[found], sizes[found] = t, area * height / away**3
                found += 1
    return lit[:found], sizes[:found]


@inner
def _apart(faces: Array, polygon: Array, count: int, beyond_first: float) -> bool:
    """Whether one face leaves out the whole polygon, which must pass the first by a margin."""
    for f in range(len(faces)):
        if highest(faces[f], polygon, count) <= (0.0 if f else beyond_first):
            return True
    return False


@kernel
def _shadows(surfaces: Surfaces, apex: Array, faces: Array, occluders: Array) -> Array:
    """Half-spaces (n, 5, 4) of what the occluders' parts beyond the beam's mirror hide."""
    shadows, found = np.empty((len(occluders), _SHADOW_FACES, 4)), 0
    part, spare = np.empty((CORNERS, 3)), np.empty((CORNERS, 3))
    for t in occluders:
        count = cut_to(surfaces.triangles[t], 3, faces[:1], part, spare)
        behind = -np.sign(level(surfaces.planes[t], apex))
        for c in range(4):
            shadows[found, 0, c] = behind * surfaces.planes[t, c]
        if count and pyramid(part, count, apex, shadows[found, 1:]):
            found += 1
    return shadows[:found]


@kernel
def _children(
    surfaces: Surfaces, apex: Array, faces: Array, lit: Array, shadows: Array, box: Array
) -> tuple[Array, Array, Array]:
    """The triangle, apex and faces of each piece that is seen and reflects towards the box."""
    room, found = 4 * _PIECES, 0
    triangles, beams = np.empty(room, np.int64), np.empty((room, _FACES + 1, 4))
    pieces, counts = np.empty((_PIECES, CORNERS, 3)), np.empty(_PIECES, np.int64)
    spare, beam = np.empty((3, CORNERS, 3)), np.zeros((_FACES + 1, 4))  # its last row is the apex
    for t in lit:
        plane, height = surfaces.mirrors[t], level(surfaces.mirrors[t], apex)
        for c in range(4):
            beam[0, c] = np.sign(height) * plane[c]
            beam[-1, c] = apex[c] - 2 * height * plane[c] if c < 3 else 0
        counts[0] = cut_to(surfaces.flattened[t], 3, faces, pieces[0], spare[0])
        pyramid(pieces[0], counts[0], beam[-1], beam[1:-1])
        if _is_sliver(pieces[0], counts[0], apex) or not meets_box(beam[:-1], box, MARGIN_M):
            continue
        if found + _PIECES > len(beams):
            triangles, beams = np.concatenate((triangles, triangles)), np.vstack((beams, beams))
        for piece in range(_unshadowed(pieces, counts, shadows, apex, spare)):
            pyramid(pieces[piece], counts[piece], beam[-1], beam[1:-1])
            if meets_box(beam[:-1], box, MARGIN_M):
                triangles[found] = t
                for f in range(_FACES + 1):
                    for c in range(4):
                        beams[found, f, c] = beam[f, c]
                found += 1
    return triangles[:found], beams[:found, -1, :3].copy(), beams[:found, :-1].copy()


@inner
def _unshadowed(pieces: Array, counts: Array, shadows: Array, apex: Array, spare: Array) -> int:
    """Take the shadows out of the first piece, and return how many convex pieces are left."""
    left, rest, other = 1, spare[0], spare[1]
    for shadow in shadows:
        for i in range(left - 1, -1, -1):
            if _apart(shadow, pieces[i], counts[i], _COPLANAR_M):
                continue
            if left + _SHADOW_FACES > _PIECES or counts[i] + _SHADOW_FACES > CORNERS:
                continue
            if _is_sliver(rest, cut_to(pieces[i], counts[i], shadow, rest, other), apex):
                continue
            count, left = copy(pieces[i], counts[i], rest), left - 1
            counts[i] = copy(pieces[left], counts[left], pieces[i])
            for face in shadow:
                counts[left] = cut(rest, count, face, -1.0, pieces[left])
                left += not _is_sliver(pieces[left], counts[left], apex)
                count = copy(other, cut(rest, count, face, 1.0, other), rest)
        if not left:
            break
    return left


@inner
def _is_sliver(polygon: Array, count: int, apex: Array) -> bool:
    area, perimeter, away = measure(polygon, count, apex)
    return 2 * area <= _SLIVER * away * perimeter
