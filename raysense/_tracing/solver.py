"""The `sionna` engine: the stock PathSolver. Import this only inside `backend.tracer`."""

from dataclasses import dataclass

import numpy as np
from sionna import rt

from raysense._geometry import Array, direction
from raysense._tracing.sionna_scene import SionnaScene, points


@dataclass(frozen=True)
class Solved:
    """One transmitter's paths."""

    heading: Array  # (n, 3) unit vectors from the receiver, in the scene's frame
    delay: Array  # (n,) s
    gain: Array  # (n,)
    triangle: Array  # (n,) of the first interaction
    point: Array  # (n, 3) m from the receiver, of the first interaction
    single_specular: Array  # (n,) bool


def solve(
    world: SionnaScene,
    end: Array,
    rays: int,
    seed: int = 0,
    bounces: int = 1,
    diffraction: bool = False,
    diffuse: bool = False,
) -> Solved:
    """Paths from `end` to the scene's origin, without the direct one.

    One call a transmitter: in a batch, all ends share fixed-size hash tables, and the solver
    drops paths without a word (NVlabs/sionna issue 1172).
    """
    scene = world.scene
    if not scene.transmitters:
        scene.add(rt.Transmitter("transmitter", position=[0, 0, 1]))
        scene.add(rt.Receiver("receiver", position=[0, 0, 0]))
    scene.transmitters["transmitter"].position = points(end[None])
    paths = rt.PathSolver()(
        scene,
        max_depth=bounces,
        samples_per_src=rays,
        los=False,
        refraction=False,
        diffraction=diffraction,
        diffuse_reflection=diffuse,
        seed=seed,
    )
    valid = np.array(paths.valid).ravel()

    def flat(tensor: object) -> Array:
        return np.array(tensor, dtype=float).ravel()[valid]

    def by_depth(tensor: object, *tail: int) -> Array:
        return np.array(tensor).reshape(bounces, len(valid), *tail)[:, valid]

    kinds = by_depth(paths.interactions)
    return Solved(
        direction(flat(paths.theta_r), flat(paths.phi_r)),
        flat(paths.tau),
        flat(paths.a[0]) + 1j * flat(paths.a[1]),
        world.triangles(by_depth(paths.objects)[0], by_depth(paths.primitives)[0]),
        by_depth(paths.vertices, 3)[0].astype(float),
        (kinds[0] == rt.InteractionType.SPECULAR) & (kinds[1:] == rt.InteractionType.NONE).all(0),
    )
