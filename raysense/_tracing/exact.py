"""The `exact` engine: every specular path of a few bounces, by the image method.

Import this only inside `backend.tracer`.
"""

from collections.abc import Iterator

import numpy as np

from raysense._maths.geometry import Array
from raysense._scene.mesh import Mesh
from raysense._scene.walls import Walls
from raysense._tracing.beams import EVERYWHERE, Beams, reflected
from raysense._tracing.images import Rays, candidates, distinct, legs
from raysense._tracing.sionna_scene import SionnaScene
from raysense._tracing.surfaces import grouped, surfaces_of

_KEPT_BEAMS = 1_000_000  # 360 MB; any more are made anew for each set of transmitters
_LATER_OCCLUDERS = 64  # a reflected beam is narrow, so few things fill it


class Mirrors:
    """What one receiver sees of a scene. More `occluders` pay off for more transmitters.

    The `mesh` reflects, and all of the `world` blocks. The mirrors that are the receiver's `mounts`
    send it no path.
    """

    def __init__(
        self,
        world: SionnaScene,
        mesh: Mesh,
        walls: Walls,
        receiver: Array,
        mounts: tuple[int, ...] = (),
        occluders: int = 600,
    ) -> None:
        self._world, self._walls, self._receiver = world, walls, receiver
        self._mounts, self._occluders = mounts, occluders
        self._surfaces = surfaces_of(mesh, walls, receiver)
        self._kept: dict[int, tuple[Array, list[Beams]]] = {}  # by bounces, with their box

    def rays(self, positions: Array, bounces: int) -> Rays:
        """The unobstructed paths of just so many bounces, by transmitter (n, 3) and by mirrors."""
        ends = positions - self._receiver
        groups, box = grouped(ends[:, None]), np.array([ends.min(axis=0), ends.max(axis=0)])
        found = Rays.join(
            [
                self._unobstructed(rays, ends)
                for beams in self.beams(bounces, box)
                for rays in candidates(beams, self._surfaces, ends, groups)
            ]
        )
        return found.select(distinct(found, self._walls.mirror, self._walls.normal))

    def beams(self, bounces: int, box: Array = EVERYWHERE) -> Iterator[Beams]:
        """In batches, the beams that may meet a box (2, 3) about the receiver, and some more."""
        if not bounces:
            yield Beams.of_receiver()
            return
        if bounces in self._kept:
            (low, high), kept = self._kept[bounces]
            if (low <= box[0]).all() and (box[1] <= high).all():
                yield from kept
                return
        # The next transmitters from the same region have a slightly different box.
        box, kept, size = box + np.outer([-1, 1], 0.05 * (box[1] - box[0]) + 0.1), [], 0
        occluders = self._occluders if bounces == 1 else _LATER_OCCLUDERS
        for parents in self.beams(bounces - 1):
            for beams in reflected(parents, self._surfaces, box, occluders):
                free = ~np.isin(self._walls.mirror[beams.triangles[:, 0]], self._mounts)
                batch, size = beams.select(free), size + len(beams)
                kept = [*kept, batch] if size <= _KEPT_BEAMS else []
                yield batch
        if kept:
            self._kept[bounces] = box, kept

    def _unobstructed(self, rays: Rays, ends: Array) -> Rays:
        arrays = (rays.triangles, rays.points, ends.take(rays.transmitter, axis=0))
        shift, clear = self._receiver - self._world.origin, np.arange(len(rays))
        outwards = legs(self._surfaces, arrays, rays.headings(self._walls.normal), shift)
        # The beams have already ruled out most paths whose legs near the receiver are blocked.
        for leg in outwards[::-1]:
            clear = clear[~self._world.blocked(*leg.take(clear, axis=1))]
        return rays.select(clear)
