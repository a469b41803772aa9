"""Small questions about a site, as chunks of work that can run in any process."""

from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array, direction
from raysense._parallel.store import Arrays
from raysense._scene.site import Site
from raysense._tracing.backend import tracer
from raysense._tracing.loaded import load

_MOST_SECOND_BEAMS = 30_000  # each is followed once more, in about a millisecond
_STEP_OFF_M = 0.01  # so that a ray does not meet the wall that it leaves


@dataclass(frozen=True)
class SurroundingsChunk:
    """Whether the receiver is shut in a building."""

    site: Site

    def run(self) -> Arrays:
        zenith, azimuth = np.meshgrid(np.radians([0, 30, 60, 90]), np.linspace(0.1, 6.2, 32))
        with tracer():
            world = load(self.site).world
            distance, triangle = world.first_hit(
                np.zeros(3), direction(zenith, azimuth).reshape(-1, 3)
            )
        if not np.isfinite(distance).all():
            return {"roof": np.array(-1)}
        # Under a roof that spans the whole scene, the scene is a room and the receiver belongs.
        wall, plan = self.site.walls.of_triangle, self.site.mesh.triangles[..., :2]
        roof = wall[triangle[0]]
        span = np.ptp(plan[wall == roof], axis=(0, 1)) / np.ptp(plan, axis=(0, 1))
        return {"roof": np.array(-1 if (span > 0.9).all() else roof)}


@dataclass(frozen=True)
class ThirdBounceChunk:
    """Whether the site is simple enough for the image method to follow three bounces."""

    site: Site

    def run(self) -> Arrays:
        count = 0
        with tracer():
            for beams in load(self.site).mirrors.beams(2):
                if (count := count + len(beams)) > _MOST_SECOND_BEAMS:
                    break
        return {"practical": np.array(count <= _MOST_SECOND_BEAMS)}


@dataclass(frozen=True)
class BouncePointsChunk:
    """Where rays from the receiver reflect: `points` (n, bounces, 3), in the scene's frame."""

    site: Site
    heading: Array  # (n, 3)
    bounces: int

    def run(self) -> Arrays:
        points, heading = np.zeros((len(self.heading), self.bounces + 1, 3)), self.heading
        for j in range(self.bounces):
            start = points[:, j] + _STEP_OFF_M * heading
            with tracer():
                distance, triangle = load(self.site).world.first_hit(start, heading)
            points[:, j + 1] = start + np.where(triangle < 0, 0, distance)[:, None] * heading
            normal = self.site.walls.normal[triangle]
            heading = heading - 2 * np.einsum("nc,nc->n", heading, normal)[:, None] * normal
        return {"points": points[:, 1:] + self.site.receiver}
