"""SOMP's search on two lines, where an atom is u's response along X joined to v's along Z.

An atom a's match over all subcarriers is aᴴRa for the residual's covariance R, so the samples
are not needed, and projecting an atom out is an update of R. Along one line the match depends
on R only through its sums at each lag, the distance between two stops.
"""

from typing import NamedTuple

import numpy as np

from raysense._estimators.paper.covariance import covariances
from raysense._estimators.paper.grid import argmax
from raysense._maths.geometry import Array
from raysense._maths.jit import inlined, inner, kernel
from raysense._model.lines import Lines
from raysense._signal.steering import steering

MOST_ENTRIES = 2**23
"""Of a dictionary that is held at once: 128 MB."""


class Dictionary(NamedTuple):
    """Complex values are rows (2, G) of real and imaginary parts, over the grid."""

    grid: Array  # (G,)
    responses: Array  # (2, M, 2, G) each line's response
    lag: Array  # (2, M, M) for each two stops of a line, the row of
    turns: Array  # (lags, 2, G) that holds the ratio of their responses

    def ends_coincide(self) -> Array:
        """For each line, whether −1 and +1 give the same response, as at half a wavelength."""
        return np.asarray(
            np.abs(self.responses[..., 0] - self.responses[..., -1]).max((1, 2)) < 1e-6
        )


def dictionary_of(lines: Lines, grid: Array) -> Dictionary | None:
    """None for lines that are so long and uneven that they have too many lags."""
    along = lines.along / lines.wavelength
    gaps = np.tril(along[:, :, None] - along[:, None])
    _, first, lag = np.unique(gaps.round(9), return_index=True, return_inverse=True)
    if len(first) * len(grid) > MOST_ENTRIES:
        return None
    responses, turns = (_responses(places, grid) for places in (along, gaps.ravel()[first]))
    return Dictionary(grid, responses, lag.reshape(gaps.shape), turns)


def pursue_on_lines(samples: Array, dictionary: Dictionary, paths: int) -> tuple[Array, ...]:
    """The u and v (n, L) of the atoms, each the best match to what is left, and the atoms."""
    chosen, atoms = _pursue(covariances(samples, 1), dictionary, paths)
    return dictionary.grid[chosen[..., 0]], dictionary.grid[chosen[..., 1]], atoms


def _responses(wavelengths: Array, grid: Array) -> Array:
    responses = steering(wavelengths[..., None], grid[:, None])
    return np.stack([responses.real, responses.imag], axis=-2)


@kernel
def _pursue(sums: Array, dictionary: Dictionary, paths: int) -> tuple[Array, Array]:
    responses, stops = dictionary.responses, sums.shape[2]
    chosen = np.empty((len(sums), paths, 2), np.int64)
    atoms = np.empty((len(sums), paths, stops), np.complex128)
    basis, rows = np.empty((paths + 1, stops), np.complex128), np.empty((3, len(dictionary.grid)))
    spare = np.empty(max(len(dictionary.turns), stops), np.complex128)
    for n in range(len(sums)):
        for step in range(paths):
            chosen[n, step, 0], chosen[n, step, 1] = _best_atom(sums[n, 0], dictionary, rows, spare)
            for stop in range(stops):
                axis, m = divmod(stop, stops // 2)
                g = chosen[n, step, axis]
                response = complex(responses[axis, m, 0, g], responses[axis, m, 1, g])
                atoms[n, step, stop] = basis[step, stop] = response
            if step + 1 < paths:
                _project_out(sums[n, 0], basis, step)
    return chosen, atoms


@inner
def _project_out(covariance: Array, basis: Array, step: int) -> None:
    """Make row `step` of the basis orthonormal, and take it out. The last row is scratch space."""
    q, pulled, stops = basis[step], basis[-1], len(covariance)
    for earlier in range(step):
        along = _inner_product(basis[earlier], q)
        for i in range(stops):
            q[i] -= along * basis[earlier, i]
    scale = 1 / (np.sqrt(_inner_product(q, q).real) + 1e-9)
    for i in range(stops):
        q[i] *= scale
    for i in range(stops):
        total = 0j
        for j in range(i):
            total += covariance[i, j] * q[j]
            pulled[j] += covariance[i, j].conjugate() * q[i]
        pulled[i] = total + covariance[i, i] * q[i]
    half = _inner_product(q, pulled) * 0.5
    for i in range(stops):
        pulled[i] -= half * q[i]
        for j in range(i + 1):  # nothing reads the upper triangle
            covariance[i, j] -= q[i] * pulled[j].conjugate() + pulled[i] * q[j].conjugate()


@inner
def _inner_product(a: Array, b: Array) -> complex:
    total = 0j
    for i in range(len(a)):
        total += a[i].conjugate() * b[i]
    return total


@inner
def _best_atom(
    covariance: Array, dictionary: Dictionary, rows: Array, spare: Array
) -> tuple[int, int]:
    """The places on the grid that maximise xᴴRₓₓx + zᴴR_zz·z + 2·Re(zᴴR_zₓ·x)."""
    grid, responses = dictionary.grid, dictionary.responses
    half, by_u, by_v, row = responses.shape[1], rows[0], rows[1], rows[2]
    for axis in range(2):
        for lag in range(len(spare)):
            spare[lag] = 0
        for i in range(half):
            for j in range(i + 1):
                entry = covariance[axis * half + i, axis * half + j]
                spare[dictionary.lag[axis, i, j]] += entry + entry if j < i else entry
        _weighted_sum(spare, dictionary.turns, rows[axis])

    # The cross term is at most 2·√(px·pz), so after the likeliest row few others need a look.
    best, best_u, best_v, first = -np.inf, 0, 0, argmax(by_u)
    reach = np.sqrt(max(by_v[argmax(by_v)], 0.0))
    for turn in range(len(grid)):
        at_u = (first + turn) % len(grid)
        own = by_u[at_u]
        if (np.sqrt(max(own, 0.0)) + reach) ** 2 < best:
            continue
        for i in range(half):
            spare[i] = 0
        for j in range(half):
            response = complex(2 * responses[0, j, 0, at_u], 2 * responses[0, j, 1, at_u])
            for i in range(half):
                spare[i] += covariance[half + i, j] * response
        _weighted_sum(spare, responses[1], row)
        rivals = 0  # counting vectorises, and most rows have none
        for g in range(len(grid)):
            row[g] += own + by_v[g]
            rivals += row[g] > best
        for g in range(len(grid) if rivals else 0):
            if row[g] > best and grid[at_u] ** 2 + grid[g] ** 2 <= 1 + 1e-9:
                best, best_u, best_v = row[g], at_u, g
    return best_u, best_v


@inlined
def _weighted_sum(weights: Array, values: Array, out: Array) -> None:
    """out = Re Σ weight·conj(value), for values (n, 2, G)."""
    for g in range(len(out)):
        out[g] = 0
    for i in range(len(values)):
        real, imag = weights[i].real, weights[i].imag
        for g in range(len(out)):
            out[g] += real * values[i, 0, g] + imag * values[i, 1, g]
