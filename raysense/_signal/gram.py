"""Inner products of paths and their derivatives: all that a fit or a bound needs of a scan.

A path is a row (u, v, delay), and its *atom* is its samples at unit gain. The atom's derivative
by u, v or delay is j2π·w times the atom, for the real weights w = f·x/c, f·z/c and −(f − centre).
Weight 0 is 1, for the atom itself. Curvature's share of a derivative, of the order of aperture
over path length, is left out.
"""

import numpy as np

from raysense._geometry import SPEED_OF_LIGHT, Array
from raysense._jit import inner, kernel
from raysense._model.layout import Sampling
from raysense._signal.waves import lead, wave

PER_PATH = 5
"""Real parameters a path: u, v, delay, and the gain's two parts."""


@inner
def fill_atom(sampling: Sampling, m: int, path: Array, real: Array, imag: Array) -> None:
    """Write a path's atom at position `m`."""
    x, z = sampling.x[m], sampling.z[m]
    early = lead(x * path[0] + z * path[1], x * x + z * z, path[2], sampling.spherical)
    wave(sampling.centre * early, early - path[2], sampling.offset, real, imag)


@inner
def _moments(offset: Array, a: Array, i: int, b: Array, j: int) -> tuple[complex, complex, complex]:
    """Σ offsetⁿ · conj(a[i]) · b[j] for n = 0, 1, 2. Rows hold a real and an imaginary part."""
    r0 = r1 = r2 = i0 = i1 = i2 = 0.0
    for k in range(len(offset)):
        real = a[i, 0, k] * b[j, 0, k] + a[i, 1, k] * b[j, 1, k]
        imag = a[i, 0, k] * b[j, 1, k] - a[i, 1, k] * b[j, 0, k]
        f = offset[k]
        r0, r1, r2 = r0 + real, r1 + f * real, r2 + f * f * real
        i0, i1, i2 = i0 + imag, i1 + f * imag, i2 + f * f * imag
    return complex(r0, i0), complex(r1, i1), complex(r2, i2)


@kernel
def inner_products(sampling: Sampling, paths: Array, scan: Array) -> tuple[Array, Array]:
    """Σ wᵢwⱼ·conj(atom)·atom (L, L, 4, 4), and Σ wᵢ·conj(atom)·sample (L, 4).

    `scan` is (2M, 2, K), real and imaginary parts; it may have no rows.
    """
    count = len(paths)
    gram = np.zeros((count, count, 4, 4), np.complex128)
    match = np.zeros((count, 4), np.complex128)
    _accumulate(sampling, paths, scan, np.empty((count, 2, len(sampling.offset))), gram, match)
    for i in range(count):
        for j in range(i + 1):
            for p in range(4):
                for q in range(p + 1):
                    value = gram[i, j, p, q]
                    gram[i, j, q, p] = value
                    gram[j, i, p, q] = gram[j, i, q, p] = value.conjugate()
    return gram, match


@inner
def _accumulate(
    sampling: Sampling, paths: Array, scan: Array, atoms: Array, gram: Array, match: Array
) -> None:
    """Fill `match`, and the lower triangles of `gram`, one position at a time."""
    count, offset, centre = len(paths), sampling.offset, sampling.centre
    first = second = 0.0
    for f in offset:
        first, second = first + f, second + f * f
    own = complex(len(offset)), complex(first), complex(second)
    for m in range(len(sampling.x)):
        x, z = sampling.x[m] / SPEED_OF_LIGHT, sampling.z[m] / SPEED_OF_LIGHT
        for i in range(count):
            fill_atom(sampling, m, paths[i], atoms[i, 0], atoms[i, 1])
            if len(scan):
                s0, s1, _ = _moments(offset, atoms, i, scan, m)
                match[i, 0] += s0
                match[i, 1] += x * (centre * s0 + s1)
                match[i, 2] += z * (centre * s0 + s1)
                match[i, 3] -= s1
        for i in range(count):
            for j in range(i + 1):
                s0, s1, s2 = own if i == j else _moments(offset, atoms, i, atoms, j)
                by_f, by_f_offset = centre * s0 + s1, centre * s1 + s2
                by_f_f = centre * by_f + by_f_offset
                gram[i, j, 0, 0] += s0
                gram[i, j, 1, 0] += x * by_f
                gram[i, j, 2, 0] += z * by_f
                gram[i, j, 3, 0] -= s1
                gram[i, j, 1, 1] += x * x * by_f_f
                gram[i, j, 2, 1] += x * z * by_f_f
                gram[i, j, 2, 2] += z * z * by_f_f
                gram[i, j, 3, 1] -= x * by_f_offset
                gram[i, j, 3, 2] -= z * by_f_offset
                gram[i, j, 3, 3] += s2


@kernel
def derivative(parameter: int, gain: complex) -> tuple[complex, int]:
    """The samples' derivative by one of a path's parameters: a factor, and a weight's number."""
    if parameter < 3:
        return 2j * np.pi * gain, parameter + 1
    return (1 + 0j if parameter == 3 else 1j), 0


@kernel
def information(gram: Array, gains: Array) -> Array:
    """Re(JᴴJ), (5L, 5L): the Fisher information times half the noise power."""
    size = PER_PATH * len(gains)
    matrix = np.empty((size, size))
    for i in range(len(gains)):
        for p in range(PER_PATH):
            left, a = derivative(p, gains[i])
            for j in range(i + 1):
                for q in range(PER_PATH):
                    right, b = derivative(q, gains[j])
                    value = (left.conjugate() * right * gram[i, j, a, b]).real
                    matrix[PER_PATH * i + p, PER_PATH * j + q] = value
                    matrix[PER_PATH * j + q, PER_PATH * i + p] = value
    return matrix
