"""Covariances over the stops, and their leading eigenvectors.

With LAPACK's `eigh` in place of these loops, `map` takes a quarter longer, and half on long lines.
"""

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel

_SETTLED = 1e-18  # the squared change of a subspace in one step, at which it has converged
_TOO_SLOW = 0.5  # of the last step's squared change; LAPACK then gets there sooner
_FIRST_STEPS = 5  # in which the change need not yet shrink


@kernel
def covariances(samples: Array, parts: int) -> Array:
    """Σ y·yᴴ over the subcarriers (n, parts, M, M), for each of so many equal runs of stops."""
    stops, size = samples.shape[1] // parts, samples.shape[2]
    sums = np.empty((len(samples), parts, stops, stops), np.complex128)
    rows = np.empty((stops, 2, size))
    for n in range(len(samples)):
        for part in range(parts):
            for i in range(stops):
                for k in range(size):
                    sample = samples[n, part * stops + i, k]
                    rows[i, 0, k], rows[i, 1, k] = sample.real, sample.imag
                for j in range(i + 1):
                    real = imag = 0.0
                    for k in range(size):
                        real += rows[i, 0, k] * rows[j, 0, k] + rows[i, 1, k] * rows[j, 1, k]
                        imag += rows[i, 1, k] * rows[j, 0, k] - rows[i, 0, k] * rows[j, 1, k]
                    sums[n, part, j, i] = complex(real, -imag)
                    sums[n, part, i, j] = complex(real, imag)
    return sums


def leading_subspaces(matrices: Array, count: int) -> Array:
    """Orthonormal rows (n, count, M) that span the leading eigenvectors of real covariances.

    Orthogonal iteration takes a few steps where the signal stands clear of the noise. The
    matrices on which it stalls go to LAPACK.
    """
    start = np.random.default_rng(0).standard_normal((count, matrices.shape[1]))
    bases, stalled = np.tile(start, (len(matrices), 1, 1)), np.empty(len(matrices), dtype=bool)
    _iterate(matrices, bases, np.empty_like(start), stalled)
    bases[stalled] = np.linalg.eigh(matrices[stalled])[1][..., -count:].transpose(0, 2, 1)
    return bases


@kernel
def _iterate(matrices: Array, bases: Array, spare: Array, stalled: Array) -> None:
    for n in range(len(matrices)):
        _step(matrices[n], bases[n], spare)
        change, before, steps = 1.0, np.inf, 0
        while change > _SETTLED and (steps < _FIRST_STEPS or change < _TOO_SLOW * before):
            change, before, steps = _step(matrices[n], bases[n], spare), change, steps + 1
        stalled[n] = not change <= _SETTLED


@inner
def _step(matrix: Array, basis: Array, new: Array) -> float:
    """Multiply and orthonormalise the rows. Returns how much of the old ones now lies outside."""
    count, size = basis.shape
    for a in range(count):
        for i in range(size):
            new[a, i] = _dot(matrix, i, basis, a)
        whole = _dot(new, a, new, a)
        _take_out(new, a, new, a)
        left = _dot(new, a, new, a)
        # The matrix has too low a rank if rounding is all that is left of a row.
        scale = 1 / np.sqrt(left) if left > 1e-16 * whole else np.nan
        for i in range(size):
            new[a, i] *= scale
    change = 0.0
    for a in range(count):
        _take_out(basis, a, new, count)
        change += _dot(basis, a, basis, a)
        for i in range(size):
            basis[a, i] = new[a, i]
    return change


@inner
def _take_out(rows: Array, a: int, basis: Array, count: int) -> None:
    """Remove from row `a` its parts along the first `count` rows of an orthonormal basis."""
    for b in range(count):
        along = _dot(rows, a, basis, b)
        for i in range(rows.shape[1]):
            rows[a, i] -= along * basis[b, i]


@inner
def _dot(left: Array, a: int, right: Array, b: int) -> float:
    total = 0.0
    for i in range(left.shape[1]):
        total += left[a, i] * right[b, i]
    return total
