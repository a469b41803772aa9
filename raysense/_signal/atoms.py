"""A path's *atom*, its samples at unit gain, and the inner products of atoms.

All that counts of a path here is its delay d₀ at an origin, and dₘ at each stop m: a row of
`delays` (L, 1 + N). Its gain is the amplitude at that origin and the band's centre f₀, so

    atom(f, m) = exp(j2π(f₀·(d₀ − dₘ) − (f − f₀)·dₘ)).

The loops work on `LANES` stops side by side, with real and imaginary parts in rows of their own.
They assert that width, since LLVM does not vectorise so short a loop unless it knows it.
"""

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._model.band import Band
from raysense._signal.steering import phasor

LANES = 32

_NEAR_PEAK = 0.03  # rad across a run, within which a series is more precise than sin(nx)/sin(x)


@kernel
def atoms_of(band: Band, delays: Array, first: int) -> Array:
    """Three phasors (L, runs, 6, LANES) for each run, at the stops from `first` on.

    They are the atom at its middle, and the turns over half a step and over half of its width.
    Past the last stop the atom is zero.
    """
    atoms = np.empty((len(delays), len(band.step), 6, LANES))
    for i in range(len(delays)):
        for run in range(len(band.step)):
            half, count = band.step[run] / 2, band.first[run + 1] - band.first[run]
            for row, offset in enumerate((band.middle[run], half, half * count)):
                _fill(atoms[i, run], 2 * row, delays[i], first, band.centre * (not row), offset)
    return atoms


@inner
def _fill(out: Array, row: int, delays: Array, first: int, centre: float, offset: float) -> None:
    origin, own = delays[0], delays[1 + first : 1 + first + LANES]
    for m in range(len(own)):
        out[row, m], out[row + 1, m] = phasor(centre * (origin - own[m]) - offset * own[m])
    for m in range(len(own), LANES):
        out[row, m], out[row + 1, m] = row > 0, 0


@kernel
def superposed(band: Band, delays: Array, gains: Array, first: int) -> Array:
    """The paths' sum (K, 2, LANES) by rising frequency, at the stops from `first` on."""
    atoms, parts = atoms_of(band, delays, first), np.zeros((len(band.rising), 2, LANES))
    series = np.empty((4, LANES))
    for i in range(len(atoms)):
        for run in range(len(band.step)):
            _start_series(atoms[i, run], gains[i], series)
            _add_series(series, parts[band.first[run] : band.first[run + 1]])
    return parts


@kernel
def add_paths(band: Band, delays: Array, gains: Array, samples: Array) -> None:
    """Add these paths to `samples` (N, K)."""
    stops, size = samples.shape
    for first in range(0, stops, LANES):
        parts = superposed(band, delays, gains, first)
        for m in range(min(stops - first, LANES)):
            for k in range(size):
                samples[first + m, band.rising[k]] += complex(parts[k, 0, m], parts[k, 1, m])


@inner
def _start_series(atom: Array, gain: complex, series: Array) -> None:
    """Fill in the sample at a run's lowest frequency, and the turn of one step."""
    for m in range(atom.shape[1]):
        half = complex(atom[2, m], atom[3, m])
        lowest = gain * complex(atom[0, m], atom[1, m]) * complex(atom[4, m], -atom[5, m]) * half
        turn = half * half
        series[0, m], series[1, m] = lowest.real, lowest.imag
        series[2, m], series[3, m] = turn.real, turn.imag


@inner
def _add_series(series: Array, parts: Array) -> None:
    assert series.shape[1] == parts.shape[2] == LANES
    for k in range(len(parts)):
        for m in range(LANES):
            term = complex(series[0, m], series[1, m])
            parts[k, 0, m] += term.real
            parts[k, 1, m] += term.imag
            term *= complex(series[2, m], series[3, m])
            series[0, m], series[1, m] = term.real, term.imag


@kernel
def inner_products(band: Band, delays: Array, samples: Array) -> tuple[Array, Array]:
    """The atoms' Gram matrix (L, L), and their correlations with `samples` (N, K) at each stop.

    Those are Σ conj(atom)·sample times 1 and f − f₀: (L, 4, N), in real and imaginary parts.
    """
    count, (stops, size) = len(delays), samples.shape
    gram, correlations = np.zeros((count, count), np.complex128), np.zeros((count, 4, stops))
    series, moments = np.empty((8, LANES)), np.empty((6, LANES))
    for first in range(0, stops, LANES):
        atoms, width = atoms_of(band, delays, first), min(stops - first, LANES)
        parts = np.zeros((size, 2, LANES))
        for m in range(width):
            for k in range(size):
                sample = samples[first + m, band.rising[k]]
                parts[k, 0, m], parts[k, 1, m] = sample.real, sample.imag
        for i in range(count):
            for run in range(len(band.step)):
                _start_series(atoms[i, run], 1 + 0j, series)
                _correlate(band, run, parts, series)
                for row in range(correlations.shape[1]):
                    for m in range(width):
                        correlations[i, row, first + m] += series[4 + row, m]
            for j in range(i):
                cross_moments(band, atoms[i], atoms[j], moments)
                gram[i, j] += over_stops(moments)
                gram[j, i] = gram[i, j].conjugate()
            gram[i, i] = samples.size
    return gram, correlations


@inner
def _correlate(band: Band, run: int, parts: Array, series: Array) -> None:
    """Sum a run into rows 4 to 7 of its `series`, by Horner's rule."""
    assert series.shape[1] == parts.shape[2] == LANES
    for m in range(LANES):
        series[4, m] = series[5, m] = series[6, m] = series[7, m] = 0
    for k in range(band.first[run + 1] - 1, band.first[run] - 1, -1):
        offset = band.offset[band.rising[k]]
        for m in range(LANES):
            turn, real, imag = complex(series[2, m], -series[3, m]), parts[k, 0, m], parts[k, 1, m]
            plain = complex(series[4, m], series[5, m]) * turn
            weighted = complex(series[6, m], series[7, m]) * turn
            series[4, m], series[5, m] = plain.real + real, plain.imag + imag
            series[6, m] = weighted.real + offset * real
            series[7, m] = weighted.imag + offset * imag
    for row in range(4, len(series), 2):
        for m in range(LANES):
            total = complex(series[0, m], -series[1, m]) * complex(
                series[row, m], series[row + 1, m]
            )
            series[row, m], series[row + 1, m] = total.real, total.imag


@inner
def cross_moments(band: Band, left: Array, right: Array, out: Array) -> None:
    """Fill `out` (6, LANES) with Σ conj(left)·right times 1, f − f₀ and (f − f₀)², for two atoms.

    Over a run of n frequencies these are Dirichlet's kernel sin(nx)/sin(x) and its derivatives.
    """
    assert left.shape[2] == right.shape[2] == out.shape[1] == LANES
    for row in range(len(out)):
        for m in range(LANES):
            out[row, m] = 0
    for run in range(len(band.step)):
        a, b, middle, half = left[run], right[run], band.middle[run], band.step[run] / 2
        n = float(band.first[run + 1] - band.first[run])
        second, fourth = (n * n - 1) / 6, (n * n - 1) * (3 * n * n - 7) / 360
        for m in range(LANES):
            carrier = complex(a[0, m], -a[1, m]) * complex(b[0, m], b[1, m])
            once = complex(a[2, m], -a[3, m]) * complex(b[2, m], b[3, m])
            whole = complex(a[4, m], -a[5, m]) * complex(b[4, m], b[5, m])
            over = 1 / once.imag
            value = whole.imag * over
            slope = (n * whole.real - value * once.real) * over
            bend = -6 * second * value - 2 * slope * once.real * over
            if abs(n * once.imag) < _NEAR_PEAK:
                x = once.imag * once.real
                x, peak = x + x * x * x * (2 / 3), np.copysign(n, whole.real * once.real)
                value = peak * (1 - x * x * (second - x * x * fourth))
                slope = peak * x * (4 * fourth * x * x - 2 * second)
                bend = peak * (12 * fourth * x * x - 2 * second)
            by_offset = carrier * complex(middle * value, -half * slope)
            by_square = carrier * complex(
                middle * middle * value - half * half * bend, -2 * middle * half * slope
            )
            out[0, m] += carrier.real * value
            out[1, m] += carrier.imag * value
            out[2, m] += by_offset.real
            out[3, m] += by_offset.imag
            out[4, m] += by_square.real
            out[5, m] += by_square.imag


@inner
def over_stops(sums: Array) -> complex:
    """A whole inner product, from the first two rows of correlations or moments."""
    real = imag = 0.0
    for m in range(sums.shape[1]):
        real, imag = real + sums[0, m], imag + sums[1, m]
    return complex(real, imag)
