"""The normal equations: Re(JᴴJ) and Re(Jᴴ·samples), for J the samples' derivatives.

J's columns are the model's unknowns, and then each gain's real and imaginary part. An unknown that
changes a path's delays by s₀ at the origin and sₘ at stop m changes its samples by

    j2π·gain·atom·(a + b·(f − f₀)),  with a = f₀·(s₀ − sₘ) and b = −sₘ.

So the atoms' moments at each stop are enough, and J itself is never formed.
"""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._model.band import Band
from raysense._signal.atoms import LANES, atoms_of, cross_moments, over_stops


class Jacobian(NamedTuple):
    """The derivatives of the paths' delays, as a sparse matrix. Entries that repeat add up."""

    path: Array  # (E,)
    unknown: Array  # (E,)
    slope: Array  # (E, 1 + N) seconds a unit, at the origin and at each stop

    @classmethod
    def dense(cls, slopes: Array) -> "Jacobian":
        """From the derivatives (L, n, 1 + N) of the first L paths by each of n unknowns."""
        path, unknown = np.divmod(np.arange(len(slopes) * slopes.shape[1]), slopes.shape[1])
        return cls(path, unknown, np.ascontiguousarray(slopes).reshape(-1, slopes.shape[2]))


@kernel
def information_of(
    band: Band, delays: Array, gains: Array, jacobian: Jacobian, unknowns: int
) -> Array:
    """Re(JᴴJ): the Fisher information, times half the noise power."""
    size = unknowns + 2 * len(gains)
    matrix, sums = np.zeros((size, size)), np.empty((unknowns, 2, LANES))
    moments, is_used = np.empty((6, LANES)), np.empty(unknowns, np.bool_)
    for first in range(0, delays.shape[1] - 1, LANES):
        atoms, weights = atoms_of(band, delays, first), _weights(band.centre, jacobian, first)
        for i in range(len(atoms)):
            for c in range(unknowns):
                is_used[c] = False
            for j in range(i + 1):  # the transpose, added last, holds the other pairs
                cross_moments(band, atoms[i], atoms[j], moments)
                _add_gain_terms(i, j, gains, jacobian, weights, moments, matrix)
                _gather_columns(i, j, gains, jacobian, weights, moments, sums, is_used)
            _add_rows(i, jacobian, weights, sums, is_used, matrix)
    for a in range(size):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = matrix[a, b] + matrix[b, a]
    return matrix


@kernel
def pulls_of(
    centre: float, gains: Array, jacobian: Jacobian, unknowns: int, correlations: Array
) -> Array:
    """Each stop's share (columns, N) of Re(Jᴴ·samples), from their `inner_products`."""
    stops = correlations.shape[2]
    pulls = np.zeros((unknowns + 2 * len(gains), stops))
    for e in range(len(jacobian.path)):
        sums, slope = correlations[jacobian.path[e]], jacobian.slope[e]
        gain, pull = 2 * np.pi * gains[jacobian.path[e]], pulls[jacobian.unknown[e]]
        for m in range(stops):
            a, b = centre * (slope[0] - slope[m + 1]), -slope[m + 1]
            real, imag = a * sums[0, m] + b * sums[2, m], a * sums[1, m] + b * sums[3, m]
            pull[m] += gain.real * imag - gain.imag * real
    for part in range(2 * len(gains)):
        for m in range(stops):
            pulls[unknowns + part, m] = correlations[part // 2, part % 2, m]
    return pulls


@kernel
def _weights(centre: float, jacobian: Jacobian, first: int) -> Array:
    """Each entry's a and b (E, 2, LANES), at the stops from `first` on."""
    weights = np.zeros((len(jacobian.path), 2, LANES))
    for e in range(len(weights)):
        origin, slopes = jacobian.slope[e, 0], jacobian.slope[e, 1 + first :]
        for m in range(min(len(slopes), LANES)):
            weights[e, 0, m], weights[e, 1, m] = centre * (origin - slopes[m]), -slopes[m]
    return weights


@inner
def _add_gain_terms(
    i: int, j: int, gains: Array, jacobian: Jacobian, weights: Array, moments: Array, matrix: Array
) -> None:
    """Add the products of each path's gain with the other's gain and unknowns."""
    assert weights.shape[2] == moments.shape[1] == LANES
    of_i, of_j = len(matrix) - 2 * (len(gains) - i), len(matrix) - 2 * (len(gains) - j)
    gram = over_stops(moments) * (1.0 if j < i else 0.5)
    matrix[of_i, of_j] += gram.real
    matrix[of_i + 1, of_j + 1] += gram.real
    matrix[of_i + 1, of_j] += gram.imag
    matrix[of_i, of_j + 1] -= gram.imag
    for e in range(len(weights)):
        path = jacobian.path[e]
        if path != i and path != j:
            continue
        real = imag = 0.0
        for m in range(LANES):
            real += weights[e, 0, m] * moments[0, m] + weights[e, 1, m] * moments[2, m]
            imag += weights[e, 0, m] * moments[1, m] + weights[e, 1, m] * moments[3, m]
        term = 2j * np.pi * gains[path] * complex(real, imag if path == j else -imag)
        row = of_i if path == j else of_j
        matrix[row, jacobian.unknown[e]] += term.real
        matrix[row + 1, jacobian.unknown[e]] += term.imag


@inner
def _gather_columns(
    i: int,
    j: int,
    gains: Array,
    jacobian: Jacobian,
    weights: Array,
    moments: Array,
    sums: Array,
    is_used: Array,
) -> None:
    """For each unknown of path j, add to `sums` what a and b of path i are to be multiplied by."""
    assert weights.shape[2] == moments.shape[1] == sums.shape[2] == LANES
    scale = (2 * np.pi) ** 2 * (1.0 if j < i else 0.5) * gains[i].conjugate() * gains[j]
    for e in range(len(weights)):
        if jacobian.path[e] != j:
            continue
        total, kept = sums[jacobian.unknown[e]], is_used[jacobian.unknown[e]]
        is_used[jacobian.unknown[e]] = True
        for m in range(LANES):
            plain = scale.real * moments[0, m] - scale.imag * moments[1, m]
            by_offset = scale.real * moments[2, m] - scale.imag * moments[3, m]
            by_square = scale.real * moments[4, m] - scale.imag * moments[5, m]
            for_a = weights[e, 0, m] * plain + weights[e, 1, m] * by_offset
            for_b = weights[e, 0, m] * by_offset + weights[e, 1, m] * by_square
            total[0, m] = total[0, m] + for_a if kept else for_a
            total[1, m] = total[1, m] + for_b if kept else for_b


@inner
def _add_rows(
    i: int, jacobian: Jacobian, weights: Array, sums: Array, is_used: Array, matrix: Array
) -> None:
    """Add the products of path i's unknowns with those gathered in `sums`."""
    for e in range(len(weights)):
        if jacobian.path[e] == i:
            for c in range(len(sums)):
                if is_used[c]:
                    total = 0.0
                    for m in range(sums.shape[2]):
                        total += weights[e, 0, m] * sums[c, 0, m] + weights[e, 1, m] * sums[c, 1, m]
                    matrix[jacobian.unknown[e], c] += total
