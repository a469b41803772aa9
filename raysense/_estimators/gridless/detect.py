"""The strongest path that a fit has left in a scan: a coarse search in delay and direction."""

from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.fit import Fit, Scan
from raysense._geometry import SPEED_OF_LIGHT, Array
from raysense._jit import inner, kernel
from raysense._model.layout import Layout, Sampling
from raysense._signal.gram import fill_atom

_FALSE_ALARMS = 1e-3  # a scan, roughly
_DELAYS_TRIED = 2


class Search(NamedTuple):
    """The grids of a layout."""

    cosines: Array  # (G,) values of u and of v
    steering: Array  # (2, M, 2, G): real and imaginary parts
    slots: Array  # (K,) each subcarrier's place in the FFT's bit-reversed input
    twiddles: Array  # (D/2,)
    period: float  # s, of delays
    crossing: Array  # (2,) m
    aliases: Array  # (2,) the period of u and of v
    threshold: float  # log-likelihood that a path must gain, to be believed without a prior


def search_of(layout: Layout) -> Search:
    extent = np.ptp(layout.along, axis=1) / layout.wavelength
    cosines = np.linspace(-1, 1, max(int(np.ceil(6 * extent.max())) | 1, 9))
    steering = layout.steering(cosines)
    bits = int(np.ceil(np.log2(2 * (layout.bins.max() + 1))))
    slots = sum((layout.bins >> bit & 1) << (bits - 1 - bit) for bit in range(bits))
    # Noise alone peaks near the logarithm of the number of cells; the factor is for a search
    # that is continuous and not on a grid.
    cells = 30 * (2 * extent + 1).prod() * (layout.bins.max() + 1)
    return Search(
        cosines,
        np.stack([steering.real, steering.imag], axis=2),
        np.asarray(slots),
        np.exp(2j * np.pi * np.arange(2 ** (bits - 1)) / 2**bits),
        1 / layout.spacing,
        layout.crossing,
        layout.wavelength * (layout.per_scan - 1) / np.ptp(layout.along, axis=1),
        float(np.log(cells / _FALSE_ALARMS)),
    )


@kernel
def delay_spectra(sampling: Sampling, search: Search, scan: Scan, fit: Fit) -> Array:
    """The residual by delay and position, (D, 2, 2M): real and imaginary parts."""
    stops, size = len(scan.parts), len(sampling.offset)
    spectra = np.zeros((2 * len(search.twiddles), 2, stops))
    real, imag, left = np.empty(size), np.empty(size), np.empty((2, size))
    for m in range(stops):
        for part in range(2):
            for k in range(size):
                left[part, k] = scan.parts[m, part, k]
        for i in range(len(fit.paths)):
            fill_atom(sampling, m, fit.paths[i], real, imag)
            gain = fit.gains[i]
            for k in range(size):
                left[0, k] -= gain.real * real[k] - gain.imag * imag[k]
            for k in range(size):
                left[1, k] -= gain.real * imag[k] + gain.imag * real[k]
        for k in range(size):
            spectra[search.slots[k], 0, m], spectra[search.slots[k], 1, m] = left[0, k], left[1, k]
    _transform(spectra, search.twiddles)
    return spectra


@kernel
def strongest(search: Search, spectra: Array) -> tuple[float, float, float, float]:
    """The u, v and delay of the best atom, and the energy that it would remove."""
    points, half, grid = len(spectra), search.steering.shape[1], search.cosines
    profile = np.zeros(points)
    for d in range(points):
        for m in range(2 * half):
            profile[d] += spectra[d, 0, m] ** 2 + spectra[d, 1, m] ** 2
    best, u, v, delay = -1.0, 0.0, 0.0, 0.0
    beams, row = np.empty((2, 2, len(grid))), np.empty(len(grid))
    for _ in range(_DELAYS_TRIED):
        d = int(np.argmax(profile))
        profile[d] = profile[d - 1] = profile[(d + 1) % points] = -1.0
        beams[:] = 0
        for axis in range(2):
            for m in range(half):
                real, imag = spectra[d, 0, axis * half + m], spectra[d, 1, axis * half + m]
                steer = search.steering[axis, m]
                for g in range(len(grid)):
                    beams[axis, 0, g] += steer[0, g] * real + steer[1, g] * imag
                for g in range(len(grid)):
                    beams[axis, 1, g] += steer[0, g] * imag - steer[1, g] * real
        for a in range(len(grid)):
            real, imag, reach, better = beams[0, 0, a], beams[0, 1, a], 1.1 - grid[a] ** 2, 0
            for g in range(len(grid)):
                power = (real + beams[1, 0, g]) ** 2 + (imag + beams[1, 1, g]) ** 2
                row[g] = power * (grid[g] ** 2 <= reach)
                better += row[g] > best
            if better:
                top = np.argmax(row)
                best, u, v, delay = row[top], grid[a], grid[top], d * search.period / points
    delay += (search.crossing[0] * u + search.crossing[1] * v) / SPEED_OF_LIGHT
    return u, v, delay, best / (2 * half * len(search.slots))


@kernel
def delay_towards(sampling: Sampling, search: Search, spectra: Array, u: float, v: float) -> float:
    """The delay at which most of the residual arrives from (u, v)."""
    beam = np.zeros(len(spectra), np.complex128)
    for m in range(len(sampling.x)):
        turns = sampling.centre * (sampling.x[m] * u + sampling.z[m] * v) / SPEED_OF_LIGHT
        weight = np.exp(-2j * np.pi * turns)
        for d in range(len(spectra)):
            beam[d] += weight * complex(spectra[d, 0, m], spectra[d, 1, m])
    return float(np.argmax(beam.real**2 + beam.imag**2) * search.period / len(spectra))


@inner
def _transform(data: Array, twiddles: Array) -> None:
    """An inverse FFT along axis 0, from bit-reversed order. Numba has none of its own."""
    span = 1
    while span < len(data):
        for j in range(span):
            w = twiddles[j * (len(twiddles) // span)]
            for top in range(j, len(data), 2 * span):
                a_re, a_im = data[top, 0], data[top, 1]
                b_re, b_im = data[top + span, 0], data[top + span, 1]
                for m in range(len(a_re)):
                    real = w.real * b_re[m] - w.imag * b_im[m]
                    imag = w.real * b_im[m] + w.imag * b_re[m]
                    b_re[m], b_im[m] = a_re[m] - real, a_im[m] - imag
                    a_re[m], a_im[m] = a_re[m] + real, a_im[m] + imag
        span *= 2
