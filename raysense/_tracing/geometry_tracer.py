"""Quick looks at many placements in one neighbourhood: geometry only, no gains."""

import numpy as np
import pandas as pd

from raysense._formats.paths import SURFACES
from raysense._geometry import SPEED_OF_LIGHT, Array, angles
from raysense._scene.mesh import Mesh
from raysense._scene.walls import find_walls
from raysense._tracing.backend import tracer
from raysense._tracing.chunks import surface_codes


class GeometryTracer:
    def __init__(self, mesh: Mesh, centre: Array, carrier: float) -> None:
        self._mesh, self._walls = mesh, find_walls(mesh)
        self._origin = np.array([*centre[:2], mesh.triangles[..., 2].min()])
        with tracer():
            from raysense._tracing.sionna_scene import SionnaScene

            self._world = SionnaScene(mesh, self._origin, carrier)

    def paths(self, receiver: Array, positions: Array, within: float = np.inf) -> pd.DataFrame:
        """A paths table without gains, with the scene's own azimuths and numbers for names."""
        with tracer():
            from raysense._tracing.exact import Mirrors

            mirrors = Mirrors(self._world, self._mesh, self._walls, receiver, (), 24, within)
            rays = mirrors.rays(positions, 1)
        zenith, azimuth = np.degrees(angles(rays.image))
        surface = surface_codes(rays, self._walls.normal)
        facades = self._walls.facade[self._walls.of_triangle[rays.triangles[:, 0]]].astype(str)
        return pd.DataFrame(
            {
                "transmitter": rays.transmitter,
                "reflector": facades,
                "facade": facades,
                "surface": pd.Categorical.from_codes(surface, SURFACES),
                "bounces": 1,
                "delay_s": np.linalg.norm(rays.image, axis=1) / SPEED_OF_LIGHT,
                "zenith_deg": zenith,
                "azimuth_deg": azimuth,
            }
        )
