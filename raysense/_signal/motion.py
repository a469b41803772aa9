"""A transmitter that moves during a scan, and an oscillator that runs free."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, Array, angles, direction
from raysense._maths.random import Stream, generator
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.settings import ChannelSettings
from raysense._signal.synthesis import synthesize

_STRIDE_HZ = 0.9  # a walker sways once a stride, and changes pace with each of its two steps
_NOMINAL_M = 100.0  # at which a source stands that has no geometry, and may have no delay


@dataclass(frozen=True)
class Movement:
    """Of some trials, along the scene's axes and about the middle of each scan."""

    velocity: Array  # (n, 3) m/s
    travel: Array  # (n, N, 3) m
    offset: Array  # (n,) Hz
    phases: Array  # (n, N) rad, of the oscillator

    @classmethod
    def drawn(
        cls,
        layout: Layout,
        channel: ChannelSettings,
        trials: range,
        seed: int,
        rates: Array | None = None,
    ) -> "Movement":
        """In a random direction, unless a walk gives the velocity and acceleration (n, 2, 3)."""
        times = np.zeros(layout.shape[0]) if layout.times is None else layout.times
        streams = [generator(seed, Stream.MOTION, trial) for trial in trials]
        offset = (
            channel.frequency_offset_hz * np.array([one.standard_normal() for one in streams]) + 0.0
        )
        turns = 2 * np.pi * np.array([one.random(2 + len(times)) for one in streams])
        heading = turns[:, 0] if rates is None else np.arctan2(rates[:, 0, 1], rates[:, 0, 0])
        x, y, z = np.cos(heading), np.sin(heading), np.zeros(len(turns))
        ahead, aside = np.column_stack([x, y, z]), np.column_stack([-y, x, z])
        steady = (
            np.stack([channel.speed_m_s * ahead, 0 * ahead], axis=1) if rates is None else rates
        )

        def way(moments: Array) -> Array:
            gait = turns[:, 1:2] + 2 * np.pi * _STRIDE_HZ * moments
            along = channel.sway_m / 2 * np.sin(2 * gait)
            across = channel.sway_m * np.sin(gait)
            sway = along[..., None] * ahead[:, None] + across[..., None] * aside[:, None]
            return np.asarray(np.column_stack([moments, moments**2 / 2]) @ steady + sway)

        velocity = np.diff(way(np.array([-1e-5, 1e-5])), axis=1)[:, 0] / 2e-5
        phases = 2 * np.pi * offset[:, None] * times + turns[:, 2:] * (not channel.coherent)
        return cls(velocity, way(times) - way(np.zeros(1)), offset, phases)

    def dopplers(self, paths: Paths, mirrors: Array, wavelength: float) -> Array:
        """(n, P) Hz, without the offset."""
        headings = direction(paths.zenith, paths.azimuth)
        return np.asarray(
            np.einsum("npi,npij,nj->np", headings, mirrors, self.velocity) / -wavelength
        )


def radial_mirrors(paths: Paths, departures: Array) -> Array:
    """For paths that keep their direction, and shorten as the transmitter goes the way they leave.

    A path's *mirror* (3, 3) turns the transmitter's travel into that of its image source, in the
    receiver's frame.
    """
    return np.asarray(-direction(paths.zenith, paths.azimuth)[..., None] * departures[..., None, :])


def random_departures(shape: tuple[int, ...], trials: range, seed: int) -> Array:
    """Level, and every way alike, as in Clarke's model."""
    turns = [generator(seed, Stream.DEPARTURES, trial).random(shape[1]) for trial in trials]
    return direction(np.full(shape, np.pi / 2), 2 * np.pi * np.array(turns))


def synthesize_moving(
    paths: Paths,
    mirrors: Array,
    travel: Array,
    plate: Array,
    layout: Layout,
    spherical: bool,
    displacement: Array | None = None,
) -> Array:
    """As `synthesize`, with each stop seeing the image sources where they then are."""
    stops = layout.points + (np.zeros(travel.shape) if displacement is None else displacement)
    single, scans = replace(layout, positions=np.zeros((1, 3)), times=None), []
    for n, own in enumerate(paths.present):
        radius = SPEED_OF_LIGHT * paths.delay[n, own]
        radius = np.where(np.linalg.matrix_rank(mirrors[n, own]) == 3, radius, _NOMINAL_M)
        images = radius[:, None] * direction(paths.zenith[n, own], paths.azimuth[n, own])
        images = images + np.einsum("pij,mj->mpi", mirrors[n, own], travel[n])
        delay = paths.delay[n, own] + (np.linalg.norm(images, axis=2) - radius) / SPEED_OF_LIGHT
        by_stop = Paths(*angles(images), delay, np.broadcast_to(paths.gain[n, own], delay.shape))
        scans.append(synthesize(by_stop, plate, single, spherical, stops[n, :, None])[:, 0])
    return np.array(scans)
