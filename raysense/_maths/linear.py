"""Symmetric systems that may be singular, as those of paths that cannot be told apart are."""

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import kernel


def inverse(matrix: Array, columns: int | None = None) -> Array:
    """Of matrices (..., n, n) whose unknowns have any units. What is unknown comes out huge.

    If only its first `columns` are wanted, that is quicker.
    """
    diagonal = matrix.diagonal(0, -2, -1).real
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    scale = scale[..., None] * scale[..., None, :]
    unit = np.eye(scale.shape[-1])
    solved = np.linalg.solve(matrix * scale + 1e-12 * unit, unit[:, :columns])
    return np.asarray(solved * scale[..., :columns])


@kernel
def factor(matrix: Array, damping: float) -> Array:
    """The lower factor of a Hermitian matrix whose diagonal is raised by the fraction `damping`.

    Only its lower triangle counts. Pivots are kept just above zero, where LAPACK would refuse.
    """
    lower = matrix.copy()
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k].conjugate()
            if i == j:
                diagonal = matrix[i, i].real
                pivot = max(rest.real + damping * diagonal, 1e-12 * diagonal)
                lower[i, i] = np.sqrt(pivot) if pivot > 0 else 1e-100
            else:
                lower[i, j] = rest * (1 / lower[j, j].real)
    return lower


@kernel
def solve(lower: Array, vector: Array) -> Array:
    x = vector.copy()
    for i in range(len(x)):
        for k in range(i):
            x[i] -= lower[i, k] * x[k]
        x[i] *= 1 / lower[i, i].real
    for i in range(len(x) - 1, -1, -1):
        x[i] *= 1 / lower[i, i].real
        for k in range(i):
            x[k] -= lower[i, k].conjugate() * x[i]
    return x
