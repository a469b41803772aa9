"""The `sionna` engine: the stock PathSolver. Import this only inside `backend.tracer`."""

from dataclasses import dataclass

import numpy as np
from sionna import rt

from raysense._maths.geometry import SPEED_OF_LIGHT, Array, direction
from raysense._tracing.images import Rays
from raysense._tracing.sionna_scene import SionnaScene, points


@dataclass(frozen=True)
class Solved:
    """One transmitter's paths."""

    image: Array  # (n, 3) m: along the arrival, as far from the receiver as the path is long
    gain: Array  # (n, 2) at a vertical and a horizontal antenna
    bounces: Array  # (n,) interactions of any kind
    specular: Array  # (n,) whether all of them are specular reflections
    triangles: Array  # (n, depth) from the transmitter on
    points: Array  # (n, depth, 3) m from the receiver

    def rays(self, bounces: int, transmitter: int) -> tuple[Rays, Array]:
        """Its specular paths of so many bounces, and their gains."""
        keep, inward = self.specular & (self.bounces == bounces), np.arange(bounces)[::-1]
        owner = np.full(keep.sum(), transmitter)
        triangles, points = self.triangles[keep][:, inward], self.points[keep][:, inward]
        return Rays(owner, triangles, points, self.image[keep]), self.gain[keep]


def solve(
    world: SionnaScene,
    end: Array,
    rays: int,
    bounces: int,
    seed: int = 0,
    diffraction: bool = False,
    diffuse: bool = False,
) -> Solved:
    """Paths from `end` to the scene's origin.

    One call a transmitter: in a batch, all ends share fixed-size hash tables, and the solver
    drops paths without a word (NVlabs/sionna issue 1172).
    """
    scene, depth = world.scene, max(bounces, 1)
    if not scene.transmitters:
        scene.add(rt.Transmitter("transmitter", position=[0, 0, 1]))
        scene.add(rt.Receiver("receiver", position=[0, 0, 0]))
    scene.transmitters["transmitter"].position = points(end[None])
    paths = rt.PathSolver()(
        scene,
        max_depth=depth,
        samples_per_src=rays,
        refraction=False,
        diffraction=diffraction,
        diffuse_reflection=diffuse,
        seed=seed,
    )
    valid = np.array(paths.valid).ravel()

    def by_path(tensor: object, rows: int = 1, *tail: int) -> Array:
        return np.array(tensor).reshape(rows, len(valid), *tail)[:, valid].swapaxes(0, 1)

    zenith, azimuth, delay = (
        by_path(tensor)[:, 0].astype(float) for tensor in (paths.theta_r, paths.phi_r, paths.tau)
    )
    kinds = by_path(paths.interactions, depth)
    count = (kinds != rt.InteractionType.NONE).sum(axis=1)
    shapes, faces = (by_path(tensor, depth).ravel() for tensor in (paths.objects, paths.primitives))
    return Solved(
        direction(zenith, azimuth) * SPEED_OF_LIGHT * delay[:, None],
        by_path(paths.a[0], 2).astype(float) + 1j * by_path(paths.a[1], 2),
        count,
        (kinds == rt.InteractionType.SPECULAR).sum(axis=1) == count,
        world.triangles(shapes, faces).reshape(-1, depth),
        by_path(paths.vertices, depth, 3).astype(float),
    )
