"""The image method's geometry, in double precision, with the receiver at the origin.

A triangle reflects a transmitter to the receiver if the transmitter lies in the triangle's
*beam*: the pyramid from the receiver's mirror image through the triangle, beyond the triangle.
"""

from dataclasses import dataclass

import numpy as np

from raysense._geometry import Array
from raysense._jit import inner, kernel
from raysense._scene.mesh import normals_and_areas

_EDGE = 1e-9  # m by which beams overlap, so that rounding cannot lose a path between two
_CLEARANCE = 1e-3  # m by which a triangle must lie inside a shadow to count as hidden


@dataclass(frozen=True)
class Beams:
    triangle: Array  # (B,) index into the mesh
    image: Array  # (B, 3) the mirrored receiver
    faces: Array  # (B, 4, 4) half-spaces n·p + d ≥ 0; the first is the mirror, facing the receiver

    def select(self, keep: Array) -> "Beams":
        return Beams(self.triangle[keep], self.image[keep], self.faces[keep])

    def reaching(self, low: Array, high: Array) -> "Beams":
        """Those that may meet the box between two corners."""
        normal = self.faces[..., :3]
        best = np.maximum(normal * low, normal * high).sum(axis=-1) + self.faces[..., 3]
        return self.select((best >= -_EDGE).all(axis=1))


def make_beams(triangles: Array, normal: Array, anchor: Array, occluders: int) -> Beams:
    """The beams of all triangles but those that one of the largest `occluders` hides."""
    kept = np.flatnonzero(~_hidden(triangles, _largest_shadows(triangles, occluders)))
    height = -np.einsum("tc,tc->t", normal[kept], anchor[kept])
    facing = np.abs(height) > 1e-6  # a plane through the receiver reflects nothing to it
    kept, height = kept[facing], height[facing]
    normal, height = normal[kept] * np.sign(height)[:, None], np.abs(height)
    image = -2 * height[:, None] * normal
    mirror = np.column_stack([normal, height])
    return Beams(kept, image, np.concatenate([mirror[:, None], _sides(triangles[kept], image)], 1))


def _sides(triangles: Array, apex: Array) -> Array:
    """Inward half-spaces (n, 3, 4) of the pyramids from `apex` through `triangles`."""
    rays = triangles - apex[:, None]
    normal = np.cross(rays, np.roll(rays, -1, axis=1))
    normal *= np.sign(np.einsum("tc,tc->t", normal[:, 0], rays[:, 2]))[:, None, None]
    normal /= np.maximum(np.linalg.norm(normal, axis=2, keepdims=True), 1e-300)
    return np.concatenate([normal, -np.einsum("tkc,tc->tk", normal, apex)[..., None]], axis=2)


def _largest_shadows(triangles: Array, count: int) -> Array:
    """Half-spaces (n, 4, 4) of the shadows that the triangles which loom largest cast."""
    normal, area = normals_and_areas(triangles)
    depth = np.einsum("tc,tc->t", normal, triangles[:, 0])
    distance = np.linalg.norm(triangles, axis=2).mean(axis=1)
    chosen = np.argsort(-area * np.abs(depth) / distance**3, kind="stable")[:count]
    behind = np.column_stack([normal[chosen], -depth[chosen]]) * np.sign(depth[chosen])[:, None]
    sides = _sides(triangles[chosen], np.zeros((len(chosen), 3)))
    return np.concatenate([sides, behind[:, None]], axis=1)


@inner
def _within(faces: Array, point: Array, margin: float) -> bool:
    for f in range(4):
        level = faces[f, 0] * point[0] + faces[f, 1] * point[1] + faces[f, 2] * point[2]
        if level + faces[f, 3] < margin:
            return False
    return True


@kernel
def _hidden(triangles: Array, shadows: Array) -> Array:
    """Shadows are convex, so one that holds a triangle's corners holds all of it."""
    hidden = np.zeros(len(triangles), np.bool_)
    last = 0  # neighbours tend to lie in the same shadow
    for t in range(len(triangles)):
        for step in range(len(shadows) + 1):
            s = last if step == 0 else step - 1
            if (
                _within(shadows[s], triangles[t, 0], _CLEARANCE)
                and _within(shadows[s], triangles[t, 1], _CLEARANCE)
                and _within(shadows[s], triangles[t, 2], _CLEARANCE)
            ):
                hidden[t], last = True, s
                break
    return hidden


@kernel
def beam_members(faces: Array, columns: Array) -> Array:
    """Which of the points (3, n) lie in which beams, as a mask (B, n)."""
    x, y, z = columns[0], columns[1], columns[2]
    inside = np.ones((len(faces), len(x)), np.bool_)
    for b in range(len(faces)):
        row = inside[b]
        for f in range(4):
            nx, ny, nz = faces[b, f, 0], faces[b, f, 1], faces[b, f, 2]
            least = (-_EDGE if f else 1e-6) - faces[b, f, 3]
            for i in range(len(x)):
                row[i] &= nx * x[i] + ny * y[i] + nz * z[i] >= least
    return inside


@kernel
def reflections(
    images: Array, faces: Array, planes: Array, ends: Array, beam: Array, end: Array
) -> tuple[Array, Array]:
    """Where each end reflects in its beam (n, 3), and that point moved onto `planes`: n·p = d."""
    point, moved = np.empty((len(beam), 3)), np.empty((3, len(beam)), np.float32)
    for n in range(len(beam)):
        b, e = beam[n], end[n]
        rise, off = 0.0, -planes[b, 3]
        for c in range(3):
            rise += (ends[e, c] - images[b, c]) * faces[b, 0, c]
        for c in range(3):
            point[n, c] = images[b, c] + (ends[e, c] - images[b, c]) * (faces[b, 0, 3] / rise)
            off += point[n, c] * planes[b, c]
        for c in range(3):
            moved[c, n] = point[n, c] - off * planes[b, c]
    return point, moved.T
