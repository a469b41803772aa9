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

    def top_heights(self, plan: Array) -> Array:
        """The height of the highest surface above points (n, 2); NaN where there is none."""
        sky = self._mesh.triangles[..., 2].max() + 1
        start = np.column_stack([plan, np.full(len(plan), sky)]) - self._origin
        with tracer():
            distance, _ = self._world.first_hit(start, np.array([0, 0, -1.0]))
        return np.where(np.isfinite(distance), sky - distance, np.nan)

    def paths(self, receiver: Array, positions: Array) -> pd.DataFrame:
        """A paths table without gains, with azimuths in the scene's frame."""
        with tracer():
            from raysense._tracing.exact import Mirrors

            mirrors = Mirrors(self._world, self._mesh, self._walls, receiver, occluders=24)
            bounces = mirrors.bounces(positions)
        zenith, azimuth = np.degrees(angles(bounces.point))
        surface = surface_codes(self._walls.normal[bounces.triangle], bounces.point)
        return pd.DataFrame(
            {
                "transmitter": bounces.transmitter,
                "reflector": self._walls.of_triangle[bounces.triangle].astype(str),
                "surface": pd.Categorical.from_codes(surface, SURFACES),
                "delay_s": bounces.lengths(positions - receiver) / SPEED_OF_LIGHT,
                "zenith_deg": zenith,
                "azimuth_deg": azimuth,
            }
        )
