"""Tracing as chunks of work that can run in any process."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from raysense._geometry import SPEED_OF_LIGHT, Array, angles, direction, receiver_axes
from raysense._parallel.store import Arrays
from raysense._scene.site import Site
from raysense._settings import ChannelSettings
from raysense._tracing.backend import tracer

if TYPE_CHECKING:
    from raysense._tracing.exact import Mirrors

Engine = Literal["exact", "sionna"]

CHUNK_SIZE: dict[str, int] = {"exact": 16_384, "sionna": 16}
REFERENCE_RAYS = 1_000_000

_LEVEL = np.cos(np.radians(45))  # a normal nearer the vertical than this is no wall's


@dataclass(frozen=True)
class TraceChunk:
    """The single-bounce paths of some transmitters, by transmitter and then by wall."""

    site: Site
    positions: Array  # (n, 3) m
    engine: Engine = "exact"

    def run(self) -> Arrays:
        with tracer():
            found = self._exact() if self.engine == "exact" else self._sionna()
        walls = self.site.walls
        real = (found[-1] != 0) & ~np.isin(walls.mirror[found[1]], self.site.mounts)
        transmitter, triangle, heading, delay, gain = (array[real] for array in found)
        zenith, azimuth = angles(heading @ receiver_axes(self.site.facing))
        return {
            "transmitter": transmitter,
            "wall": walls.of_triangle[triangle],
            "surface": surface_codes(walls.normal[triangle], heading),
            "delay": delay,
            "zenith": zenith,
            "azimuth": azimuth,
            "gain": gain,
        }

    def _exact(self) -> tuple[Array, ...]:
        from raysense._tracing.exact import field_gains

        loaded, ends = _load(self.site), self.positions - self.site.receiver
        bounces = loaded.mirrors.bounces(self.positions)
        delay = bounces.lengths(ends) / SPEED_OF_LIGHT
        gain = field_gains(loaded.world, ends, bounces)
        return bounces.transmitter, bounces.triangle, bounces.point, delay, gain

    def _sionna(self) -> tuple[Array, ...]:
        from raysense._tracing.exact import one_per_mirror
        from raysense._tracing.solver import solve

        world, walls = _load(self.site).world, self.site.walls
        solved = [solve(world, end, REFERENCE_RAYS) for end in self.positions - self.site.receiver]
        transmitter = np.repeat(np.arange(len(solved)), [len(one.delay) for one in solved])
        triangle, heading, delay, gain, point = (
            np.concatenate([getattr(one, field) for one in solved])
            for field in ("triangle", "heading", "delay", "gain", "point")
        )
        keep = one_per_mirror(transmitter, walls.mirror[triangle], point, walls.normal[triangle])
        return tuple(array[keep] for array in (transmitter, triangle, heading, delay, gain))


@dataclass(frozen=True)
class SurroundingsChunk:
    """Whether the receiver is shut in a building."""

    site: Site

    def run(self) -> Arrays:
        zenith, azimuth = np.meshgrid(np.radians([0, 30, 60, 90]), np.linspace(0.1, 6.2, 32))
        with tracer():
            world = _load(self.site).world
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


def surface_codes(normal: Array, heading: Array) -> Array:
    """Indices into `SURFACES` for faces with these normals, seen along these headings."""
    upward = -normal[:, 2] * np.sign(np.einsum("nc,nc->n", normal, heading))
    return np.select([upward > _LEVEL, upward < -_LEVEL], [1, 2]).astype(np.int8)


def further_paths(
    site: Site, positions: Array, channel: ChannelSettings, seed: int
) -> list[tuple[Array, Array, Array, Array]]:
    """Each transmitter's zeniths, azimuths, delays and gains, single reflections left out."""
    found = []
    with tracer():
        from raysense._tracing.solver import solve

        world = _load(site, channel.scattering).world
        for end in positions - site.receiver:
            options = (channel.bounces, channel.diffraction, channel.scattering > 0)
            paths = solve(world, end, channel.rays, seed % 2**31, *options)
            keep = np.flatnonzero(~paths.single_specular)
            keep = keep[np.lexsort((paths.heading[keep, 0], paths.delay[keep]))]  # threads race
            zenith, azimuth = angles(paths.heading[keep] @ receiver_axes(site.facing))
            found.append((zenith, azimuth, paths.delay[keep], paths.gain[keep]))
    return found


class _Loaded:
    def __init__(self, site: Site, scattering: float) -> None:
        from raysense._tracing.sionna_scene import SionnaScene

        self.site = site
        self.world: SionnaScene = SionnaScene(site.mesh, site.receiver, site.carrier, scattering)

    @cached_property
    def mirrors(self) -> "Mirrors":
        from raysense._tracing.exact import Mirrors

        return Mirrors(self.world, self.site.mesh, self.site.walls, self.site.receiver)


_loaded: dict[tuple[str, float], _Loaded] = {}


def _load(site: Site, scattering: float = 0) -> _Loaded:
    """Each process keeps the last site that it traced."""
    key = (site.digest, scattering)
    if key not in _loaded:
        _loaded.clear()
        _loaded[key] = _Loaded(site, scattering)
    return _loaded[key]
