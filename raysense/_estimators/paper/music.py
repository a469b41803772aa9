"""MUSIC along each scan: the spatial-frequency parameters u and v of the paper's Sec. IV-A."""

from functools import cache

import numpy as np

from raysense._estimators.paper.covariance import covariances, leading_subspaces
from raysense._estimators.paper.grid import argmax
from raysense._maths.geometry import Array
from raysense._maths.jit import kernel
from raysense._model.lines import Lines
from raysense._model.scans import Scans
from raysense._signal.steering import steering

_NEWTON_STEPS = 2  # from half a grid step away, these leave a millionth of one


def subarray_size(positions: int, paths: int) -> int:
    """Three quarters of a scan, and at least one more than there are paths."""
    return min(max(round(0.75 * positions), paths + 1), positions)


def lines_of(scans: Scans) -> Lines:
    """Of scans that hold just the two lines."""
    assert scans.layout.lines and scans.layout.lines.is_whole
    return scans.layout.lines


def ends_alias(lines: Lines) -> Array:
    """For each scan, whether it steps by half a wavelength, and so cannot tell −1 from +1."""
    return np.abs(np.abs(lines.steps) / lines.wavelength - 0.5) < 0.002


def music(scans: Scans, paths: int, grid: Array, polish: bool = False) -> tuple[Array, Array]:
    """The highest peaks (n, 2, L) of each scan's spectrum on a grid over [−1, 1], and how far
    from each grid point the spectrum's true maximum lies: zeros, unless `polish` is set.

    Paths in one delay bin are nearly coherent across subcarriers, so the covariance is smoothed
    over subarrays, forwards and backwards. If peaks are too few, the highest are repeated.
    """
    lines = lines_of(scans)
    size = subarray_size(lines.per_scan, paths)
    centred = np.arange(size) - (size - 1) / 2
    peaks, offsets = np.empty((len(scans), 2, paths)), np.zeros((len(scans), 2, paths))
    for axis, (step, cyclic) in enumerate(zip(lines.steps, ends_alias(lines), strict=True)):
        signal = scans.shared(_signal_subspaces, paths)[axis]
        stops = step / lines.wavelength * centred[:, None]
        real_steering = np.ascontiguousarray((_to_real(size) @ steering(stops, grid[:, None])).real)
        # The larger a vector's part in the signal subspace, the smaller in the noise subspace.
        part = (signal.reshape(-1, size) @ real_steering).reshape(len(scans), paths, -1)
        peaks[:, axis] = grid[_highest_peaks(np.einsum("nlg,nlg->ng", part, part), paths, cyclic)]
        if polish:
            subspace = signal @ _to_real(size)
            offsets[:, axis] = _to_summit(subspace, stops, peaks[:, axis], grid[1] - grid[0])
    return peaks, offsets


def _signal_subspaces(scans: Scans, paths: int) -> list[Array]:
    """For each line, rows (n, L, size) in the real basis of `_to_real`."""
    size, sums = subarray_size(lines_of(scans).per_scan, paths), covariances(scans.samples, 2)
    return [leading_subspaces(_smoothed(sums, axis, size), paths) for axis in range(2)]


def _to_summit(subspace: Array, stops: Array, peaks: Array, reach: float) -> Array:
    """Newton's steps up |subspace · steering(u)|² from each u of `peaks`, within `reach`."""
    offsets, rates = np.zeros_like(peaks), 2j * np.pi * stops
    for _ in range(_NEWTON_STEPS):
        response = steering(stops, (peaks + offsets)[..., None])
        value, first, second = ((subspace @ (rates**n * response)).real for n in range(3))
        slope, bend = (value * first).sum(axis=1), (first**2 + value * second).sum(axis=1)
        offsets = np.clip(offsets - slope / np.where(bend < 0, bend, -np.inf), -reach, reach)
    return offsets


@cache
def _to_real(size: int) -> Array:
    """The unitary matrix that makes centred steering vectors real: (I + J + j(J − I))/2."""
    identity = np.eye(size)
    return (identity + identity[::-1] + 1j * (identity[::-1] - identity)) / 2


@kernel
def _smoothed(covariance: Array, axis: int, size: int) -> Array:
    """The forward-backward average over subarrays, in the real basis of `_to_real`."""
    real = np.empty((len(covariance), size, size))
    forward, last = np.empty((size, size), np.complex128), size - 1
    for n in range(len(covariance)):
        for i in range(size):
            for j in range(i + 1):
                total = 0j
                for start in range(covariance.shape[2] - last):
                    total += covariance[n, axis, start + i, start + j]
                forward[j, i], forward[i, j] = total.conjugate(), total
        for i in range(size):
            for j in range(size):
                even = forward[i, j].real + forward[last - i, last - j].real
                real[n, i, j] = even + forward[i, last - j].imag - forward[last - i, j].imag
    return real


@kernel
def _highest_peaks(spectra: Array, count: int, cyclic: bool) -> Array:
    """Grid indices (n, count). On a cyclic grid the last point is the first, and is left out."""
    points = spectra.shape[1] - cyclic
    found, heights = np.empty((len(spectra), count), np.int64), np.empty(points)
    for n in range(len(spectra)):
        row = spectra[n]
        for g in range(points):
            before = row[g - 1] if g > 0 else (row[points - 1] if cyclic else -1.0)
            after = row[g + 1] if g + 1 < points else (row[0] if cyclic else -1.0)
            heights[g] = row[g] if row[g] > before and row[g] >= after else -1.0
        distinct = 0
        for slot in range(count):
            top = argmax(heights)
            if heights[top] >= 0:
                found[n, slot], heights[top] = top, -1.0
                distinct += 1
            else:
                found[n, slot] = found[n, slot - distinct] if distinct else 0
    return found
