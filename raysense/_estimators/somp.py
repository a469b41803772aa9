"""The SOMP baseline: one angle dictionary for all subcarriers, then a delay dictionary."""

import numpy as np

from raysense._estimators.delay import search_delays
from raysense._estimators.estimates import Estimates
from raysense._estimators.prior_score import match_priors
from raysense._geometry import Array, arrival_angles
from raysense._jit import kernel
from raysense._scan.batch import Batch
from raysense._settings import EstimatorSettings


def estimate_somp(batch: Batch, gaussians: Array, settings: EstimatorSettings) -> Estimates:
    """The dictionary holds every (u, v) of the grid in the unit disc. Priors only name the paths."""
    grid = np.linspace(-1, 1, settings.grid)
    steering = batch.layout.steering(grid)
    covariance = batch.samples @ batch.samples.conj().transpose(0, 2, 1)
    chosen = _pursue(covariance, steering, grid, len(gaussians))
    atoms = np.concatenate([steering[axis].T[chosen[..., axis]] for axis in range(2)], axis=2)
    gram = atoms.conj() @ atoms.transpose(0, 2, 1) + 1e-9 * np.eye(len(gaussians))
    coefficients = np.linalg.solve(gram, atoms.conj()) @ batch.samples
    u, v = grid[chosen[..., 0]], grid[chosen[..., 1]]
    delay = search_delays(coefficients, u, v, batch.layout, settings.oversampling)
    prior = match_priors(u, v, batch.plate, gaussians)
    return Estimates(*arrival_angles(u, v, batch.plate), delay, prior)


@kernel
def _pursue(covariances: Array, steering: Array, grid: Array, paths: int) -> Array:
    """Grid indices (n, L, 2) of the atoms, each the best match to the residual of those before.

    An atom a's match over all subcarriers is aᴴRa for the residual's covariance R, so the
    samples are not needed, and projecting an atom out is an update of R.
    """
    half, stops = steering.shape[1], covariances.shape[1]
    parts = np.empty((2, half, 2, len(grid)))
    parts[:, :, 0], parts[:, :, 1] = steering.real, steering.imag
    chosen = np.empty((len(covariances), paths, 2), np.int64)
    basis, pulled = np.empty((paths, stops), np.complex128), np.empty(stops, np.complex128)
    for n in range(len(covariances)):
        residual = covariances[n].copy()
        for step in range(paths):
            at_u, at_v = _best_atom(residual, parts, grid)
            chosen[n, step, 0], chosen[n, step, 1] = at_u, at_v
            q = basis[step]
            for m in range(half):
                q[m], q[half + m] = steering[0, m, at_u], steering[1, m, at_v]
            for earlier in range(step):
                q -= basis[earlier] * (basis[earlier].conj() * q).sum()
            q /= np.sqrt((q.real**2 + q.imag**2).sum()) + 1e-9
            for i in range(stops):
                pulled[i] = 0
                for j in range(stops):
                    pulled[i] += residual[i, j] * q[j]
            pulled -= q * ((q.conj() * pulled).sum() / 2)
            for i in range(stops):
                for j in range(stops):
                    residual[i, j] -= q[i] * pulled[j].conjugate() + pulled[i] * q[j].conjugate()
    return chosen


@kernel
def _best_atom(covariance: Array, parts: Array, grid: Array) -> tuple[int, int]:
    """Maximise xᴴRₓₓx + zᴴR_zz·z + 2·Re(xᴴRₓ_z·z). `parts` (2, M, 2, G) is the steering, split."""
    half, points = parts.shape[1], len(grid)
    products = np.zeros((3, half, 2, points))  # Rₓₓx, R_zz·z and Rₓ_z·z
    for block, (rows, columns) in enumerate(((0, 0), (1, 1), (0, 1))):
        for i in range(half):
            for j in range(half):
                r, right = covariance[rows * half + i, columns * half + j], parts[columns, j]
                out = products[block, i]
                for g in range(points):
                    out[0, g] += r.real * right[0, g] - r.imag * right[1, g]
                for g in range(points):
                    out[1, g] += r.real * right[1, g] + r.imag * right[0, g]
    alone = np.zeros((2, points))
    for axis in range(2):
        for i in range(half):
            for part in range(2):
                for g in range(points):
                    alone[axis, g] += parts[axis, i, part, g] * products[axis, i, part, g]

    # The cross term is at most 2·√(px·pz), so most rows of the grid need not be looked at.
    best, best_u, best_v = -np.inf, 0, 0
    reach, row = np.sqrt(max(alone[1].max(), 0.0)), np.empty(points)
    for _ in range(points):
        at_u = np.argmax(alone[0])
        own, alone[0, at_u] = alone[0, at_u], -np.inf
        if (np.sqrt(max(own, 0.0)) + reach) ** 2 < best:
            break
        for g in range(points):
            row[g] = own + alone[1, g]
        for i in range(half):
            real, imag, cross = 2 * parts[0, i, 0, at_u], 2 * parts[0, i, 1, at_u], products[2, i]
            for g in range(points):
                row[g] += real * cross[0, g] + imag * cross[1, g]
        for g in range(points):
            if row[g] > best and grid[at_u] ** 2 + grid[g] ** 2 <= 1 + 1e-9:
                best, best_u, best_v = row[g], at_u, g
    return best_u, best_v
