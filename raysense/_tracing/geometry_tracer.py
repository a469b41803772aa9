"""Quick looks at many placements in one neighbourhood: geometry only, no gains."""

import numpy as np

from raysense._formats.paths import SURFACES
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, angles
from raysense._scene.mesh import Mesh
from raysense._scene.walls import find_walls
from raysense._tracing.backend import tracer
from raysense._tracing.chunks import surface_codes

Arrivals = dict[str, Array]
"""Columns of paths without gains, with the scene's own azimuths and façades' numbers."""


class GeometryTracer:
    def __init__(self, mesh: Mesh, centre: Array, carrier: float) -> None:
        self._mesh, self._walls = mesh, find_walls(mesh)
        self._origin = np.array([*centre[:2], mesh.triangles[..., 2].min()])
        with tracer():
            from raysense._tracing.sionna_scene import SionnaScene

            self._world = SionnaScene(mesh, self._origin, carrier)

    def paths(self, receiver: Array, positions: Array, within: float = np.inf) -> Arrivals:
        """Single bounces off the triangles `within` so many metres."""
        near = np.flatnonzero(self._mesh.near(receiver, within))
        mesh, walls = self._mesh.select(near), self._walls.select(near)
        with tracer():
            from raysense._tracing.exact import Mirrors

            rays = Mirrors(self._world, mesh, walls, receiver, occluders=24).rays(positions, 1)
        zenith, azimuth = np.degrees(angles(rays.image))
        return {
            "transmitter": rays.transmitter,
            "facade": walls.facade[walls.of_triangle[rays.triangles[:, 0]]],
            "is_wall": surface_codes(rays, walls.normal) == SURFACES.index("wall"),
            "delay_s": np.linalg.norm(rays.image, axis=1) / SPEED_OF_LIGHT,
            "zenith_deg": zenith,
            "azimuth_deg": azimuth,
        }
