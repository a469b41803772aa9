"""The energy of samples (N, K) by delay, and by direction at one delay."""

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._search.grids import Delays, Directions
from raysense._signal.steering import phasor

_BLOCK = 32  # stops that are transformed side by side


@kernel
def delay_profile(delays: Delays, samples: Array) -> Array:
    """The energy (D,) at each delay, summed over the stops. White noise gives N times its power."""
    profile, size = np.zeros(len(delays.spread)), samples.shape[1]
    for first in range(0, len(samples), _BLOCK):
        block = min(_BLOCK, len(samples) - first)
        spectra = np.zeros((2 * len(delays.twiddles), 2, block), np.float32)
        for m in range(block):
            for k in range(size):
                spectra[delays.slots[k], 0, m] += samples[first + m, k].real
                spectra[delays.slots[k], 1, m] += samples[first + m, k].imag
        _transform(spectra, delays.twiddles)
        for d in range(len(profile)):
            total = np.float32(0)
            for m in range(block):
                total += spectra[d, 0, m] ** 2 + spectra[d, 1, m] ** 2
            profile[d] += total / size
    return profile


@kernel
def direction_spectrum(grid: Directions, offset: Array, samples: Array, delay: float) -> Array:
    """The energy (U, V) that a path from each direction, at this delay, would take out."""
    stops, size = len(samples), len(offset)
    turn, snapshot = np.empty((2, size)), np.zeros((len(grid.member), 2))
    for k in range(size):
        turn[0, k], turn[1, k] = phasor(delay * offset[k])
    start = 0
    for end in range(1, size + 1):
        if end == size or grid.band[end] != grid.band[start]:
            for m in range(stops):
                real = imag = 0.0
                for k in range(start, end):
                    real += samples[m, k].real * turn[0, k] - samples[m, k].imag * turn[1, k]
                    imag += samples[m, k].real * turn[1, k] + samples[m, k].imag * turn[0, k]
                snapshot[grid.band[start] * stops + m, 0] += real
                snapshot[grid.band[start] * stops + m, 1] += imag
            start = end
    beams = np.zeros((2, len(grid.u), len(grid.v)), np.float32)
    _beamform(grid, snapshot, np.empty((2, grid.varying.shape[2]), np.float32), beams)
    energy, scale = np.empty((len(grid.u), len(grid.v)), np.float32), np.float32(1 / (stops * size))
    for a in range(len(grid.u)):
        for b in range(len(grid.v)):
            energy[a, b] = (beams[0, a, b] ** 2 + beams[1, a, b] ** 2) * scale
    return energy


@inner
def _beamform(grid: Directions, snapshot: Array, summed: Array, beams: Array) -> None:
    for group in range(len(grid.is_row)):
        for g in range(summed.shape[1]):
            summed[0, g] = summed[1, g] = 0
        for s in range(grid.first[group], grid.first[group + 1]):
            real = np.float32(snapshot[grid.member[s], 0])
            imag = np.float32(snapshot[grid.member[s], 1])
            for g in range(summed.shape[1]):
                summed[0, g] += real * grid.varying[s, 0, g] - imag * grid.varying[s, 1, g]
                summed[1, g] += real * grid.varying[s, 1, g] + imag * grid.varying[s, 0, g]
        by_u, by_v = (
            (summed, grid.fixed[group]) if grid.is_row[group] else (grid.fixed[group], summed)
        )
        layer = grid.layer[group]
        for a in range(beams.shape[1]):
            real, imag = by_u[0, a], by_u[1, a]
            for b in range(beams.shape[2]):
                x, y = real * by_v[0, b] - imag * by_v[1, b], real * by_v[1, b] + imag * by_v[0, b]
                if layer >= 0:
                    cos, sin = grid.depth[layer, 0, a, b], grid.depth[layer, 1, a, b]
                    x, y = x * cos - y * sin, x * sin + y * cos
                beams[0, a, b] += x
                beams[1, a, b] += y


@inner
def _transform(data: Array, twiddles: Array) -> None:
    """An inverse FFT along axis 0, from bit-reversed order. SciPy's takes twice as long."""
    span = 1
    while span < len(data):
        for j in range(span):
            w = twiddles[j * (len(twiddles) // span)]
            cos, sin = np.float32(w.real), np.float32(w.imag)
            for top in range(j, len(data), 2 * span):
                a_re, a_im = data[top, 0], data[top, 1]
                b_re, b_im = data[top + span, 0], data[top + span, 1]
                for m in range(len(a_re)):
                    real, imag = cos * b_re[m] - sin * b_im[m], cos * b_im[m] + sin * b_re[m]
                    b_re[m], b_im[m] = a_re[m] - real, a_im[m] - imag
                    a_re[m], a_im[m] = a_re[m] + real, a_im[m] + imag
        span *= 2
