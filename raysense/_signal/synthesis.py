"""The OFDM signal at each stop, with its noise and the faults of real hardware."""

import numpy as np

from raysense._maths.geometry import Array, direction
from raysense._maths.jit import kernel
from raysense._maths.random import Stream, generator
from raysense._model.band import Band
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.settings import ChannelSettings
from raysense._signal.atoms import add_paths
from raysense._signal.steering import curvature, lead


def in_plate_frame(paths: Paths, plate: Array) -> Array:
    """Directions (n, P, 3) as Rᵀa: u, the front-side component, and v."""
    return direction(paths.zenith, paths.azimuth) @ plate


def received(paths: Paths, plate: Array, layout: Layout) -> Array:
    """Mask (n, P) of the paths that are present, and arrive on a side that the antenna hears."""
    return paths.present & (layout.both_sides | (in_plate_frame(paths, plate)[..., 1] > 0))


def centre_gains(paths: Paths, plate: Array, layout: Layout) -> Array:
    """Complex amplitudes (n, P) at the reference point and the centre frequency."""
    phase = np.exp(-2j * np.pi * (layout.centre * paths.delay % 1))
    return paths.gain * received(paths, plate, layout) * phase


def synthesize(
    paths: Paths,
    plate: Array,
    layout: Layout,
    spherical: bool = False,
    displacement: Array | None = None,
) -> Array:
    """Noise-free samples (n, N, K). `displacement` (n, N, 3) moves the antenna off its stops."""
    positions = np.tile(layout.points.astype(float), (len(paths), 1, 1))
    if displacement is not None:
        positions += displacement
    return _superpose(
        layout.band,
        spherical,
        positions,
        in_plate_frame(paths, plate),
        np.ascontiguousarray(paths.delay),
        np.ascontiguousarray(centre_gains(paths, plate, layout)),
    )


def mean_path_power(paths: Paths, count: int) -> Array:
    """The SNR's numerator (n,): the mean power of those of the first `count` paths that exist.

    Where none does, the strongest so many of the others stand in.
    """
    power = np.abs(paths.gain[:, :count]) ** 2
    if len(unseen := np.flatnonzero(~power.any(axis=1))):
        power[unseen] = np.abs(paths[unseen].strongest(count).gain) ** 2
    return power.sum(axis=1) / np.maximum((power > 0).sum(axis=1), 1)


def unit_noise(layout: Layout, trials: range, seed: int, stream: Stream = Stream.NOISE) -> Array:
    """Circular Gaussian noise (n, N, K) of unit power; each trial has its own stream."""
    noise = np.empty((len(trials), len(layout.positions), 2 * len(layout.frequencies)))
    for row, trial in zip(noise, trials, strict=True):
        generator(seed, stream, trial).standard_normal(out=row)
    noise *= np.sqrt(0.5)
    return noise.view(complex)


def with_noise(signal: Array, unit: Array, power: Array) -> Array:
    """Samples (n, N, K) with `unit_noise` at each scan's power (n,)."""
    rows, others = (array.reshape(len(power), -1).view(float) for array in (signal, unit))
    return _scaled_sum(rows, others, np.sqrt(power)).view(complex).reshape(signal.shape)


def hardware_faults(
    layout: Layout, channel: ChannelSettings, trials: range, seed: int
) -> tuple[Array | None, Array | None]:
    """Each stop's position error (n, N, 3), and the factor (n, N, K) on its samples."""
    if channel.is_flawless and not channel.clock_offset_s:
        return None, None
    streams = [generator(seed, Stream.HARDWARE, trial) for trial in trials]
    moves, ripple = (
        np.array([stream.standard_normal((layout.shape[0], width)) for stream in streams])
        for width in (4, 2)
    )
    degrees = channel.phase_drift_deg * np.cumsum(moves[..., 3:], axis=1)
    degrees += channel.phase_error_deg * ripple[..., 1:]
    factor = np.exp(channel.gain_error * ripple[..., :1] + 1j * np.radians(degrees))
    late = np.exp(-2j * np.pi * (layout.frequencies * channel.clock_offset_s % 1))
    return channel.position_error_m * moves[..., :3], factor * late


@kernel
def _scaled_sum(rows: Array, others: Array, scales: Array) -> Array:
    """In one pass over the memory, where NumPy needs two."""
    sums = np.empty(rows.shape)
    for n in range(len(rows)):
        for i in range(rows.shape[1]):
            sums[n, i] = rows[n, i] + scales[n] * others[n, i]
    return sums


@kernel
def _superpose(
    band: Band, spherical: bool, positions: Array, headings: Array, delays: Array, gains: Array
) -> Array:
    scans, stops = positions.shape[:2]
    samples = np.zeros((scans, stops, len(band.offset)), np.complex128)
    at_stops, heard = np.empty((gains.shape[1], 1 + stops)), np.empty(gains.shape[1], np.complex128)
    for n in range(scans):
        count = 0
        for i in range(gains.shape[1]):
            if gains[n, i] == 0:
                continue
            a, delay, bend = headings[n, i], delays[n, i], curvature(delays[n, i], spherical)
            for m in range(stops):
                x, y, z = positions[n, m, 0], positions[n, m, 1], positions[n, m, 2]
                early = lead(a[0] * x + a[1] * y + a[2] * z, x * x + y * y + z * z, bend)
                at_stops[count, 1 + m] = delay - early
            at_stops[count, 0], heard[count], count = delay, gains[n, i], count + 1
        add_paths(band, at_stops[:count], heard[:count], samples[n])
    return samples
