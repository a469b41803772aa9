"""Tracing as chunks of work that can run in any process."""

from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Literal

import numpy as np

from raysense._formats.paths import SURFACES
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, angles, direction, polarizations
from raysense._model.paths import Paths
from raysense._model.settings import ChannelSettings
from raysense._parallel.store import Arrays
from raysense._scene.site import Site
from raysense._tracing.backend import tracer
from raysense._tracing.loaded import load

if TYPE_CHECKING:
    from raysense._tracing.images import Rays

Engine = Literal["exact", "sionna"]

CHUNK_SIZE: dict[str, int] = {"exact": 16_384, "sionna": 16}
REFERENCE_RAYS = 1_000_000  # Sionna's own default

_SAME_IMAGE_M = 1e-6
_LEVEL = np.cos(np.radians(45))  # a normal nearer the vertical than this is no wall's


@dataclass(frozen=True)
class TraceChunk:
    """The specular paths of some transmitters: by transmitter, by bounces, and by walls.

    `triangles` (n, most bounces) runs from the receiver on, and is −1 past a path's end.
    """

    site: Site
    positions: Array  # (n, 3) m
    exact: tuple[int, ...] = (1,)  # the numbers of bounces that the image method follows,
    solved: tuple[int, ...] = ()  # and the higher ones that Sionna's solver does

    def run(self) -> Arrays:
        with tracer():
            parts = [self._columns(*found) for found in (*self._exact(), *self._solved())]
        order = np.argsort(np.concatenate([part["transmitter"] for part in parts]), kind="stable")
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}

    def _exact(self) -> list[tuple["Rays", Array]]:
        from raysense._tracing.fields import field_gains

        loaded = load(self.site)
        found = [loaded.mirrors.rays(self.positions, bounces) for bounces in self.exact]
        return [(rays, field_gains(loaded.world, rays, self.site.walls.normal)) for rays in found]

    def _solved(self) -> list[tuple["Rays", Array]]:
        from raysense._tracing.images import Rays, distinct
        from raysense._tracing.solver import solve

        if not self.solved:
            return []
        world, walls, found = load(self.site).world, self.site.walls, []
        ends = self.positions - self.site.receiver
        solved = [solve(world, end, REFERENCE_RAYS, max(self.solved)) for end in ends]
        for bounces in self.solved:
            parts, gains = zip(*(one.rays(bounces, i) for i, one in enumerate(solved)), strict=True)
            rays = Rays.join(parts)
            keep = distinct(rays, walls.mirror, walls.normal)
            keep = keep[~np.isin(walls.mirror[rays.triangles[keep, :1]], self.site.mounts).any(1)]
            found.append((rays.select(keep), np.concatenate(gains)[keep]))
        return found

    def _columns(self, rays: "Rays", gains: Array) -> Arrays:
        rays, gains = rays.select(gains[:, 0] != 0), gains[gains[:, 0] != 0]
        triangles = np.full((len(rays), max(*self.exact, *self.solved, 1)), -1)
        triangles[:, : rays.triangles.shape[1]] = rays.triangles
        return {
            "transmitter": rays.transmitter,
            "triangles": triangles,
            "surface": surface_codes(rays, self.site.walls.normal),
            **vars(_paths(self.site, rays.image, gains)),
        }


def surface_codes(rays: "Rays", normals: Array) -> Array:
    """Indices into `SURFACES`. Of several bounces, the last that is not off a wall decides."""
    bounces, headings = rays.triangles.shape[1], rays.headings(normals)
    codes = np.full(len(rays), SURFACES.index("wall" if bounces else "none"), dtype=np.int8)
    for j in reversed(range(bounces)):
        normal = normals[rays.triangles[:, j]]
        upward = -normal[:, 2] * np.sign(np.einsum("nc,nc->n", normal, headings[:, j]))
        codes[upward > _LEVEL] = SURFACES.index("ground")
        codes[upward < -_LEVEL] = SURFACES.index("ceiling")
    return codes


def solver_paths(
    site: Site, positions: Array, channel: ChannelSettings, exact: int, seed: int
) -> tuple[Paths, Array]:
    """What the solver finds of the channel, but for specular paths of up to `exact` bounces.

    With them come the directions (n, P, 3) in which they leave the transmitter.
    """
    found, legs = [], []
    with tracer():
        from raysense._tracing.solver import solve

        world, options = load(site).world, (channel.diffraction, channel.scattering > 0)
        for end in positions - site.receiver:
            solved = solve(world, end, channel.rays, channel.bounces, seed % 2**31, *options)
            keep = np.flatnonzero(~solved.specular | (solved.bounces > exact))
            keep = keep[np.lexsort(solved.image[keep].T)]  # threads race
            found.append(_paths(site, solved.image[None, keep], solved.gain[None, keep]))
            legs.append(solved.points[keep, 0] - end)
    paths = Paths.stack(found)
    ways = np.array([np.pad(one, [(0, paths.gain.shape[1] - len(one)), (0, 0)]) for one in legs])
    return paths, ways / (np.linalg.norm(ways, axis=2, keepdims=True) + 1e-300)


def with_traced_mirrors(
    mirrors: Array, paths: Paths, site: Site, positions: Array, exact: int
) -> Array:
    """`mirrors` (n, P, 3, 3), with those of the specular paths taken from their walls."""
    found, mirrors = TraceChunk(site, positions, tuple(range(exact + 1))).run(), mirrors.copy()
    normals = np.vstack([site.walls.normal, np.zeros(3)])[found["triangles"]]
    flips = np.eye(3) - 2 * normals[..., None] * normals[..., None, :]
    products = reduce(np.matmul, flips.swapaxes(0, 1), site.axes.T)
    traced, given = (
        SPEED_OF_LIGHT * one["delay"][..., None] * direction(one["zenith"], one["azimuth"])
        for one in (found, vars(paths))
    )
    for n, images in enumerate(given):
        own = np.flatnonzero(found["transmitter"] == n)
        path, ray = np.nonzero(
            np.linalg.norm(images[:, None] - traced[own], axis=2) < _SAME_IMAGE_M
        )
        mirrors[n, path] = products[own[ray]]
    return mirrors


def _paths(site: Site, image: Array, gains: Array) -> Paths:
    zenith, azimuth = angles(image @ site.axes)
    if site.attitude[1:].any():  # vertical and horizontal are the receiver's own
        field = np.einsum("...p,p...c->...c", gains, polarizations(*angles(image))) @ site.axes
        gains = np.einsum("...c,p...c->...p", field, polarizations(zenith, azimuth))
    delay = np.linalg.norm(image, axis=-1) / SPEED_OF_LIGHT
    return Paths(zenith, azimuth, delay, gains[..., 0], gains[..., 1])
