"""The coarse grids of direction and delay on which a layout's scans are searched."""

from typing import NamedTuple

import numpy as np

from raysense._fit.aperture import Aperture
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, front_of
from raysense._model.layout import Layout
from raysense._signal.steering import steering

_POINTS_A_BEAM = 3  # a peak between points then loses under half a decibel an axis
_ACROSS, _DEEP = 1 / 16, 1 / 8  # wavelengths to which stops are rounded into rows, and layers


class Directions(NamedTuple):
    """Steering, in groups of stops that share a row or a column, and so a factor of their beam.

    A wide band is cut into parts, and each part of each stop counts as a stop of its own.
    """

    u: Array  # (U,)
    v: Array  # (V,)
    band: Array  # (K,) each frequency's part
    member: Array  # (S,) band × N + stop, group after group
    first: Array  # (groups + 1,) into `member`
    is_row: Array  # (groups,) whether its stops differ in x, or else in z
    varying: Array  # (S, 2, max(U, V)) real and imaginary parts along that axis,
    fixed: Array  # (groups, 2, max(U, V)) and the group's along the other
    layer: Array  # (groups,) into `depth`, or −1 for one in the plate's plane
    depth: Array  # (layers, 2, U, V)


class Delays(NamedTuple):
    slots: Array  # (K,) each frequency's place in the FFT's bit-reversed input
    twiddles: Array  # (size / 2,)
    step: float  # s
    spread: Array  # (D,) the share of a path's power that shows so many steps away, at most


def delays_of(layout: Layout, steps_a_bin: int = 2) -> Delays:
    bins, fine = layout.delay_grid
    bits = int(np.ceil(np.log2(steps_a_bin * (bins.max() + 1))))
    slots = sum((bins >> bit & 1) << (bits - 1 - bit) for bit in range(bits))
    power = np.abs(np.fft.ifft(np.bincount(bins, minlength=2**bits)) * 2**bits / len(bins)) ** 2
    # A path lies between the steps, so the nulls of its sidelobes cannot be relied on.
    spread = np.maximum.reduce([np.roll(power, shift) for shift in (-1, 0, 1)])
    twiddles = np.exp(2j * np.pi * np.arange(2 ** (bits - 1)) / 2**bits)
    step = fine / layout.spacing / 2**bits
    return Delays(np.asarray(slots), twiddles, step, spread[: max(2**bits // fine, 2)].copy())


def directions_of(aperture: Aperture, least: int = 9) -> Directions:
    layout, frequencies = aperture.layout, aperture.layout.frequencies
    u, v = (
        np.linspace(-1, 1, max(int(np.ceil(2 * _POINTS_A_BEAM * e)) | 1, least))
        for e in extent(layout)
    )
    v = np.zeros(1) if aperture.is_line else v
    # Within one part, the furthest stop's phase may stray by an eighth of a turn.
    turns = np.ptp(frequencies) * np.linalg.norm(layout.points, axis=1).max() / SPEED_OF_LIGHT
    band = np.unique(np.floor(4 * turns * _fractions(frequencies)), return_inverse=True)[1]
    middles = np.bincount(band, frequencies) / np.bincount(band)
    x, y, z = (middles[:, None, None] * layout.points / SPEED_OF_LIGHT).reshape(-1, 3).T

    depth, column, row = np.rint(y / _DEEP), np.rint(x / _ACROSS), np.rint(z / _ACROSS)
    is_row = _group_sizes(depth, row) >= _group_sizes(depth, column)
    keys = np.column_stack([depth, is_row, np.where(is_row, row, column)])
    groups, group = np.unique(keys, axis=0, return_inverse=True)
    member = np.argsort(group, kind="stable")
    across = np.bincount(group, np.where(is_row, z, x)) / np.bincount(group)
    width = max(len(u), len(v))
    cosines = np.array([np.resize(v, width), np.resize(u, width)])  # by `is_row`
    layers = np.setdiff1d(depth, 0)
    front = front_of(u[:, None], v)
    return Directions(
        u,
        v,
        band,
        member,
        np.searchsorted(group[member], np.arange(len(groups) + 1)),
        groups[:, 1] > 0,
        _weights(np.where(is_row, x, z)[member], cosines[is_row.astype(int)][member]),
        _weights(across, cosines[1 - groups[:, 1].astype(int)]),
        np.where(groups[:, 0] == 0, -1, np.searchsorted(layers, groups[:, 0])),
        _weights(_DEEP * layers, front.reshape(1, -1)).reshape(len(layers), 2, *front.shape),
    )


def extent(layout: Layout) -> Array:
    """Wavelengths (2,) across x and z. Depth sharpens both, away from broadside."""
    x, y, z = np.ptp(layout.points, axis=0) * layout.frequencies.max() / SPEED_OF_LIGHT
    return np.hypot([x, z], y)


def _fractions(frequencies: Array) -> Array:
    return (frequencies - frequencies.min()) / (1 + np.ptp(frequencies))


def _group_sizes(*keys: Array) -> Array:
    group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1]
    return np.bincount(group)[group]


def _weights(places: Array, cosines: Array) -> Array:
    """The beamformer's weights (n, 2, G) for places (n,) in wavelengths, each with its cosines."""
    weights = steering(cosines[..., None], places[:, None, None])[..., 0].conj()
    return np.stack([weights.real, weights.imag], axis=1, dtype=np.float32)
