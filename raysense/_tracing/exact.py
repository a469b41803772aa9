"""The `exact` engine: every single-bounce specular path, by the image method.

Import this only inside `backend.tracer`.
"""

from dataclasses import dataclass, replace

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt
from sionna.rt.path_solvers.field_calculator import FieldCalculator
from sionna.rt.path_solvers.paths_buffer import PathsBuffer

from raysense._geometry import Array
from raysense._scene.mesh import Mesh, normals_and_areas
from raysense._scene.walls import Walls
from raysense._tracing.beams import Beams, beam_members, make_beams, reflections
from raysense._tracing.sionna_scene import SionnaScene, points

_TESTS_AT_ONCE = 2**24  # beams × transmitters; bounds the memory
_SAME_POINT_M = 2e-3


@dataclass(frozen=True)
class Bounces:
    """Reflections, by transmitter and then by mirror."""

    transmitter: Array  # (n,)
    triangle: Array  # (n,)
    point: Array  # (n, 3) m from the receiver

    def lengths(self, ends: Array) -> Array:
        """The paths' lengths (n,), for transmitters at `ends` from the receiver."""
        first = ends[self.transmitter] - self.point
        return np.sqrt(np.einsum("nc,nc->n", first, first)) + np.sqrt(
            np.einsum("nc,nc->n", self.point, self.point)
        )


class Mirrors:
    """What one receiver sees of a scene. More `occluders` pay off for more transmitters.

    Only triangles `within` so many metres reflect; all of them block.
    """

    def __init__(
        self,
        world: SionnaScene,
        mesh: Mesh,
        walls: Walls,
        receiver: Array,
        occluders: int = 600,
        within: float = np.inf,
    ) -> None:
        self._world, self._walls, self._receiver = world, walls, receiver
        self._triangles = mesh.triangles - receiver
        near = np.flatnonzero(mesh.near(receiver, within))
        beams = make_beams(
            self._triangles[near], walls.normal[near], walls.anchor[near] - receiver, occluders
        )
        self._beams = replace(beams, triangle=near[beams.triangle])

    def bounces(self, positions: Array) -> Bounces:
        """One unobstructed reflection for each transmitter (n, 3) and mirror that have one."""
        ends = positions - self._receiver
        beams = self._beams.reaching(ends.min(axis=0), ends.max(axis=0))
        step = max(_TESTS_AT_ONCE // len(ends), 1)
        found = [
            self._unobstructed(beams.select(np.arange(len(beams.triangle))[at : at + step]), ends)
            for at in range(0, len(beams.triangle) + 1, step)
        ]
        transmitter, triangle, point = map(np.concatenate, zip(*found, strict=True))
        keep = one_per_mirror(
            transmitter, self._walls.mirror[triangle], point, self._walls.normal[triangle]
        )
        return Bounces(transmitter[keep], triangle[keep], point[keep])

    def _unobstructed(self, beams: Beams, ends: Array) -> tuple[Array, Array, Array]:
        inside = beam_members(beams.faces, np.ascontiguousarray(ends.T))
        beam, transmitter = np.divmod(np.flatnonzero(inside), len(ends))

        # Rays end just above the triangle itself, so that it cannot block its own reflection.
        corners, shift = self._triangles[beams.triangle], self._receiver - self._world.origin
        normal = normals_and_areas(corners)[0]
        depth = np.einsum("bc,bc->b", normal, corners[:, 0])
        lift = 1e-6 * (1 + np.abs(corners + shift).max(axis=(1, 2), initial=0))
        above = np.column_stack([normal * np.sign(depth)[:, None], np.abs(depth) - lift])
        point, aim = reflections(beams.image, beams.faces, above, ends, beam, transmitter)
        aim += shift.astype(np.float32)

        clear = np.flatnonzero(~self._world.blocked(shift[None], aim))
        clear = clear[~self._world.blocked(ends[transmitter[clear]] + shift, aim[clear])]
        return transmitter[clear], beams.triangle[beam[clear]], point[clear]


def one_per_mirror(transmitter: Array, mirror: Array, point: Array, normal: Array) -> Array:
    """Indices, by transmitter and mirror, that count a shared edge or overlapping faces once."""
    _, order = np.unique(transmitter * (mirror.max(initial=0) + 1) + mirror, return_index=True)
    owner, (x, y, z) = transmitter[order], point[order].T
    repeat = np.zeros(len(order), dtype=bool)
    for gap in range(1, np.bincount(owner).max(initial=0)):
        near = np.flatnonzero(
            (owner[gap:] == owner[:-gap]) & (abs(x[gap:] - x[:-gap]) < _SAME_POINT_M)
        )
        near = near[np.hypot(y[near + gap] - y[near], z[near + gap] - z[near]) < _SAME_POINT_M]
        parallel = np.abs(np.einsum("nc,nc->n", normal[order[near]], normal[order[near + gap]]))
        repeat[near[parallel > 0.9999] + gap] = True  # two faces of a corner are two paths
    return order[~repeat]


def field_gains(world: SionnaScene, ends: Array, bounces: Bounces) -> Array:
    """Sionna's complex gains (n,), for a receiver at the scene's origin."""
    count = len(bounces.triangle)
    if not count:
        return np.zeros(0, dtype=complex)
    # Sionna bakes the size into its kernels; few sizes mean few compilations.
    size = max(1 << (count - 1).bit_length(), 1024)
    rows = np.resize(np.arange(count), size)
    shape, face = world.primitives(bounces.triangle[rows])
    everywhere, first = mi.Bool(True), mi.UInt(1)
    buffer = PathsBuffer(size, 1, False)
    buffer.valid = dr.full(mi.Bool, True, size)
    buffer._src_indices = dr.arange(mi.UInt, size)
    buffer.set_interaction_type(first, mi.UInt(rt.InteractionType.SPECULAR), everywhere)
    buffer.set_vertex(first, points(bounces.point[rows]), everywhere)
    buffer.set_shape(first, mi.UInt(shape), everywhere)
    buffer.set_primitive(first, mi.UInt(face), everywhere)
    buffer.set_prob(first, mi.Float(1), everywhere)
    patterns = world.scene.tx_array.antenna_pattern.patterns
    buffer = FieldCalculator()(
        wavelength=world.scene.wavelength,
        paths=buffer,
        samples_per_src=1,
        diffraction=False,
        src_positions=points(ends[bounces.transmitter[rows]]),
        tgt_positions=dr.zeros(mi.Point3f),
        src_orientations=dr.zeros(mi.Point3f, size),
        tgt_orientations=dr.zeros(mi.Point3f),
        src_antenna_patterns=patterns,
        tgt_antenna_patterns=patterns,
    )
    gain = buffer.a[0][0]
    dr.eval(gain)
    return (np.array(gain.real, dtype=float) + 1j * np.array(gain.imag, dtype=float))[:count]
