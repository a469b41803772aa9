"""Inner products of paths and their derivatives: all that a fit or a bound needs of a scan.

A path is a row (u, v, delay), and its *atom* is its samples at unit gain. The atom's derivative
by u, v or delay is j2π·w times the atom, for the real weights w = f·x/c, f·z/c and −(f − centre).
A stop that lies y off the plate adds −y·u/front to that x, and −y·v/front to that z.
Weight 0 is 1, for the atom itself. Curvature's share of a derivative, of the order of aperture
over path length, is left out.
"""

import numpy as np

from raysense._maths.geometry import LEAST_FRONT, SPEED_OF_LIGHT, Array
from raysense._maths.jit import inner, kernel
from raysense._model.layout import Sampling
from raysense._signal.waves import lead, wave

PER_PATH = 5
"""Real parameters a path: u, v, delay, and the gain's two parts."""

_BLOCK = 32  # stops whose atoms are held at once


@inner
def front(path: Array) -> float:
    """A path's component along the plate's normal, kept off zero so that it has a derivative."""
    return float(np.sqrt(max(1 - path[0] ** 2 - path[1] ** 2, LEAST_FRONT**2)))


@inner
def fill_atom(sampling: Sampling, m: int, path: Array, real: Array, imag: Array) -> None:
    """Write a path's atom at position `m`."""
    x, y, z = sampling.x[m], sampling.y[m], sampling.z[m]
    projection = x * path[0] + z * path[1] + (y * front(path) if y else 0.0)
    early = lead(projection, x * x + y * y + z * z, path[2], sampling.spherical)
    wave(sampling.centre * early, early - path[2], sampling.offset, real, imag)


@kernel
def inner_products(sampling: Sampling, paths: Array, scan: Array) -> tuple[Array, Array]:
    """Σ wᵢwⱼ·conj(atom)·atom (L, L, 4, 4), and Σ wᵢ·conj(atom)·sample (L, 4).

    `scan` is (N, 2, K), real and imaginary parts; it may have no rows.
    """
    count = len(paths)
    gram = np.zeros((count, count, 4, 4), np.complex128)
    match = np.zeros((count, 4), np.complex128)
    stops, size = len(sampling.x), len(sampling.offset)
    levers, moments = np.empty((count, 2, _BLOCK)), np.empty((6, _BLOCK))
    atoms = np.empty((count, _BLOCK, 2, size))
    for first in range(0, stops, _BLOCK):
        block = min(_BLOCK, stops - first)
        _fill_block(sampling, paths, first, block, atoms, levers)
        for i in range(count):
            if len(scan):
                _moments(sampling, atoms[i], scan[first : first + block], block, moments)
                _add_match(sampling.centre, moments, levers[i], block, match[i])
            for j in range(i + 1):
                _moments(sampling, atoms[i], atoms[j], block if j < i else 1, moments)
                for m in range(1, block * (j == i)):  # an atom's own are the same at every stop
                    for row in range(6):
                        moments[row, m] = moments[row, 0]
                _add_pair(sampling.centre, moments, levers[i], levers[j], block, gram[i, j])
    for i in range(count):
        for j in range(i):
            for p in range(4):
                for q in range(4):
                    gram[j, i, q, p] = gram[i, j, p, q].conjugate()
    return gram, match


@inner
def _fill_block(
    sampling: Sampling, paths: Array, first: int, block: int, atoms: Array, levers: Array
) -> None:
    """Each path's atom at some stops, and the seconds by which a unit of u or of v advances it."""
    for i in range(len(paths)):
        normal = front(paths[i])
        for m in range(block):
            fill_atom(sampling, first + m, paths[i], atoms[i, m, 0], atoms[i, m, 1])
            slant = sampling.y[first + m] / normal
            levers[i, 0, m] = (sampling.x[first + m] - slant * paths[i, 0]) / SPEED_OF_LIGHT
            levers[i, 1, m] = (sampling.z[first + m] - slant * paths[i, 1]) / SPEED_OF_LIGHT


@inner
def _moments(sampling: Sampling, a: Array, b: Array, block: int, out: Array) -> None:
    """For each stop, Σ conj(a)·b times 1, offset and offset²: real and imaginary parts in turn."""
    offset = sampling.offset
    for m in range(block):
        r0 = r1 = r2 = i0 = i1 = i2 = 0.0
        for k in range(len(offset)):
            real = a[m, 0, k] * b[m, 0, k] + a[m, 1, k] * b[m, 1, k]
            imag = a[m, 0, k] * b[m, 1, k] - a[m, 1, k] * b[m, 0, k]
            f = offset[k]
            r0, r1, r2 = r0 + real, r1 + f * real, r2 + f * f * real
            i0, i1, i2 = i0 + imag, i1 + f * imag, i2 + f * f * imag
        out[0, m], out[1, m], out[2, m], out[3, m], out[4, m], out[5, m] = r0, i0, r1, i1, r2, i2


@inner
def _add_match(centre: float, moments: Array, levers: Array, block: int, match: Array) -> None:
    for m in range(block):
        s0, s1 = complex(moments[0, m], moments[1, m]), complex(moments[2, m], moments[3, m])
        match[0] += s0
        match[1] += levers[0, m] * (centre * s0 + s1)
        match[2] += levers[1, m] * (centre * s0 + s1)
        match[3] -= s1


@inner
def _add_pair(
    centre: float, moments: Array, left: Array, right: Array, block: int, gram: Array
) -> None:
    """Add the sums over stops to one pair's (4, 4). Each part is summed apart, to vectorise."""
    for part in range(2):
        unit = 1j if part else 1 + 0j
        s00 = s03 = s33 = 0.0
        for a in range(2):
            s00 = s03 = s33 = sa0 = s0a = sa3 = s3a = sau = sav = 0.0
            for m in range(block):
                s0, s1, s2 = moments[part, m], moments[2 + part, m], moments[4 + part, m]
                by_f, by_f_offset = centre * s0 + s1, centre * s1 + s2
                by_f_f, own, other = centre * by_f + by_f_offset, left[a, m], right[a, m]
                s00, s03, s33 = s00 + s0, s03 - s1, s33 + s2
                sa0, s0a = sa0 + own * by_f, s0a + other * by_f
                sa3, s3a = sa3 - own * by_f_offset, s3a - other * by_f_offset
                sau, sav = sau + own * right[0, m] * by_f_f, sav + own * right[1, m] * by_f_f
            gram[a + 1, 0] += unit * sa0
            gram[0, a + 1] += unit * s0a
            gram[a + 1, 3] += unit * sa3
            gram[3, a + 1] += unit * s3a
            gram[a + 1, 1] += unit * sau
            gram[a + 1, 2] += unit * sav
        gram[0, 0] += unit * s00
        gram[0, 3] += unit * s03
        gram[3, 0] += unit * s03
        gram[3, 3] += unit * s33


@kernel
def with_paths(sampling: Sampling, paths: Array, gains: Array, onto: Array) -> Array:
    """The samples `onto` (N, 2, K), in real and imaginary parts, with these paths added."""
    out, atom = onto.copy(), np.empty((2, len(sampling.offset)))
    for m in range(len(out)):
        for i in range(len(paths)):
            fill_atom(sampling, m, paths[i], atom[0], atom[1])
            real, imag = gains[i].real, gains[i].imag
            for k in range(atom.shape[1]):
                out[m, 0, k] += real * atom[0, k] - imag * atom[1, k]
            for k in range(atom.shape[1]):
                out[m, 1, k] += real * atom[1, k] + imag * atom[0, k]
    return out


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
