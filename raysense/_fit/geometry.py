"""Where a scan's paths come from, and so their delays at the stops.

A specular path is a straight line from an *image source*: the transmitter, mirrored in each wall
on the way. A *free* path has a direction and a delay of its own, and belongs to no scene. Wherever
paths are listed, the image sources come first.
"""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import LEAST_FRONT, SPEED_OF_LIGHT, Array
from raysense._maths.jit import kernel
from raysense._signal.steering import SHORTEST_M, curvature, lead

NO_PATHS = np.zeros((0, 3))


class Geometry(NamedTuple):
    """Each block of unknowns fills in its own field. Places in a scene count from the receiver."""

    points: Array  # (1 + N, 3) m in the aperture's frame: its origin, and then the stops
    spherical: bool
    axes: Array = np.eye(3)  # of that frame, as columns in the scene's
    origin: Array = np.zeros(3)  # m, of that frame in the scene's
    times: Array = np.zeros(1)  # (1 + N,) s at each of the points, or one for all
    shift: Array = np.zeros(3)  # m, of the receiver from its stated place,
    turn: Array = np.eye(3)  # and its rotation there; both move that frame
    transmitter: Array = np.zeros((1, 3))  # (1, 3) m, or (1 + N, 3) if it differs by stop
    mirrors: Array = np.zeros((0, 3, 4))  # for each image source, A and b of A·transmitter + b
    deviations: Array = np.zeros((1, 3))  # (R, 3) of their paths' u, v and delay, or one for all
    free: Array = NO_PATHS  # (F, 3) u, v and delay
    clock: float = 0.0  # s, by which every delay is too long
    lags: Array = np.zeros(1)  # (1 + N,) s, by which it is so besides at each of the points
    rates: Array = np.zeros(0)  # (F,) at which the free paths' delays grow, if they do

    @property
    def images(self) -> Array:
        """The image sources (R, 1, 3), or (R, 1 + N, 3) like the transmitter."""
        return self.transmitter @ self.mirrors[..., :3].mT + self.mirrors[:, None, :, 3]

    def as_seen(self, places: Array) -> Array:
        """Where a receiver with the stated pose would see places (..., 3) as the true one does."""
        return np.asarray((places - self.shift) @ self.turn)


class Rays(NamedTuple):
    """Every path's delay at the origin and at each stop, and what the blocks' Jacobians need."""

    delays: Array  # (R + F, 1 + N) s
    by_image: Array  # (R, 1 + N, 3) the derivatives by an image source's place
    by_free: Array  # (F, 3, 1 + N) and by a free path's u, v and delay

    @classmethod
    def of(cls, geometry: Geometry) -> "Rays":
        delays, by_free = free_delays(geometry.points, geometry.free, geometry.spherical)
        if len(geometry.rates):
            delays += np.outer(geometry.rates, geometry.times)
        late = geometry.clock + geometry.lags
        if not len(geometry.mirrors):
            return cls(delays + late, np.empty((0, len(geometry.points), 3)), by_free)
        stops = geometry.origin + geometry.points @ geometry.axes.T
        images = geometry.as_seen(geometry.images)
        lengths, gradients = _distances(images, stops, geometry.spherical)
        strays = geometry.deviations @ deviation_slopes(geometry.points)
        delays = np.concatenate([lengths / SPEED_OF_LIGHT + strays, delays]) + late
        return cls(delays, gradients @ (geometry.turn.T / SPEED_OF_LIGHT), by_free)


def deviation_slopes(points: Array) -> Array:
    """The derivatives (3, S) of a plane wave's delays at points (S, 3) by its u, v and delay."""
    return np.vstack([points.T[::2] / -SPEED_OF_LIGHT, np.ones(len(points))])


def arrivals(geometry: Geometry, images: Array) -> Array:
    """The u, v, delay and front component (n, 4) at the aperture's origin, of images (n, 3)."""
    images = geometry.as_seen(images)
    lengths = _distances(images, geometry.origin, geometry.spherical)[0]
    u, front, v = (_polar(images - geometry.origin * geometry.spherical)[1] @ geometry.axes).T
    return np.stack([u, v, lengths / SPEED_OF_LIGHT, front], axis=1)


def _distances(images: Array, stops: Array, spherical: bool) -> tuple[Array, Array]:
    """Metres from the images to the stops, and their gradients by the images."""
    if spherical:
        return _polar(images - stops)
    ranges, headings = _polar(images)  # the wavefront is the plane that touches it at the receiver
    leads = np.vecdot(headings, stops)
    return ranges - leads, headings + (leads[..., None] * headings - stops) / ranges[..., None]


def _polar(vectors: Array) -> tuple[Array, Array]:
    lengths = np.sqrt(np.vecdot(vectors, vectors)) + 1e-300
    return lengths, vectors / lengths[..., None]


@kernel
def free_delays(points: Array, paths: Array, spherical: bool) -> tuple[Array, Array]:
    """The delays (F, S) at points (S, 3) of rows u, v and delay, and their slopes (F, 3, S)."""
    delays, slopes = np.empty((len(paths), len(points))), np.empty((len(paths), 3, len(points)))
    for i in range(len(paths)):
        u, v, delay = paths[i, 0], paths[i, 1], paths[i, 2]
        front = np.sqrt(max(1 - u * u - v * v, LEAST_FRONT**2))
        tilt = (front > LEAST_FRONT) / front
        bend, bends = curvature(delay, spherical), SPEED_OF_LIGHT * delay > SHORTEST_M
        for m in range(len(points)):
            x, y, z = points[m, 0], points[m, 1], points[m, 2]
            projection = x * u + y * front + z * v
            early = lead(projection, x * x + y * y + z * z, bend)
            nearer = max(1 - bend * SPEED_OF_LIGHT * early, 1e-9)  # distance over radius
            delays[i, m] = delay - early
            slopes[i, 0, m] = (y * u * tilt - x) / (SPEED_OF_LIGHT * nearer)
            slopes[i, 1, m] = (y * v * tilt - z) / (SPEED_OF_LIGHT * nearer)
            slopes[i, 2, m] = (1 - bend * projection) / nearer if bends else 1.0
    return delays, slopes
