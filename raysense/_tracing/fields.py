"""Sionna's own gains for paths that we found. Import this only inside `backend.tracer`."""

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt
from sionna.rt.path_solvers.field_calculator import FieldCalculator
from sionna.rt.path_solvers.paths_buffer import PathsBuffer

from raysense._maths.geometry import Array
from raysense._tracing.images import Rays
from raysense._tracing.sionna_scene import SionnaScene, points

_PATHS_AT_ONCE = 2**16  # bounds the memory


def field_gains(world: SionnaScene, rays: Rays, normals: Array) -> Array:
    """Complex gains (n, 2) at a vertically and at a horizontally polarised receiver.

    A gain depends on its legs' directions, and falls with their total length. So Sionna is given
    legs of a metre each, which float32 holds well however short the true ones are.
    """
    bounces, gains = rays.triangles.shape[1], np.empty((len(rays), 2), dtype=complex)
    for start in range(0, len(rays), _PATHS_AT_ONCE):
        part = rays.select(slice(start, start + _PATHS_AT_ONCE))
        # Sionna bakes the size into its kernels; few sizes mean few compilations.
        size = _PATHS_AT_ONCE if len(part) > 4096 else 4096
        rows = np.resize(np.arange(len(part)), size)
        corners = part.headings(normals).cumsum(axis=1)[rows]
        gains[start : start + len(part)] = _gains(world, part.triangles[rows], corners)[: len(part)]
    return gains * ((bounces + 1) / np.linalg.norm(rays.image, axis=1))[:, None]


def _gains(world: SionnaScene, triangles: Array, corners: Array) -> Array:
    """`corners` (n, bounces + 1, 3) run from the last reflection back to the transmitter."""
    size, bounces = triangles.shape
    buffer, everywhere = PathsBuffer(size, max(bounces, 1), False), mi.Bool(True)
    buffer.valid = dr.full(mi.Bool, True, size)
    buffer._src_indices = dr.arange(mi.UInt, size)
    for j in range(bounces):
        depth, (shape, face) = mi.UInt(bounces - j), world.primitives(triangles[:, j])
        buffer.set_interaction_type(depth, mi.UInt(rt.InteractionType.SPECULAR), everywhere)
        buffer.set_vertex(depth, points(corners[:, j]), everywhere)
        buffer.set_shape(depth, mi.UInt(shape), everywhere)
        buffer.set_primitive(depth, mi.UInt(face), everywhere)
        buffer.set_prob(depth, mi.Float(1), everywhere)
    buffer = FieldCalculator()(
        wavelength=world.scene.wavelength,
        paths=buffer,
        samples_per_src=1,
        diffraction=False,
        src_positions=points(corners[:, -1]),
        tgt_positions=dr.zeros(mi.Point3f),
        src_orientations=dr.zeros(mi.Point3f, size),
        tgt_orientations=dr.zeros(mi.Point3f),
        src_antenna_patterns=world.scene.tx_array.antenna_pattern.patterns,
        tgt_antenna_patterns=world.scene.rx_array.antenna_pattern.patterns,
    )
    gains = [port[0] for port in buffer.a]
    dr.eval(gains)
    return np.column_stack([np.array(gain.real) + 1j * np.array(gain.imag) for gain in gains])
