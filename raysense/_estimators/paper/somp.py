"""The SOMP baseline: one angle dictionary for all subcarriers, then a delay dictionary."""

import numpy as np

from raysense._estimators.paper.delay import search_delays
from raysense._estimators.paper.grid import search_grid
from raysense._estimators.prior_score import match_priors
from raysense._geometry import Array, arrival_angles
from raysense._jit import inner, kernel
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._settings import EstimatorSettings

_ENTRIES_AT_ONCE = 2**23  # of a dictionary that has no structure to use


def estimate_somp(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """The dictionary is the grid of (u, v) inside the unit disc. Priors only name the paths."""
    layout, lines = scans.layout, scans.layout.lines
    grid, place = search_grid(layout, settings), layout.points.mean(axis=0)
    if lines and lines.is_whole:
        steering, place = lines.steering(grid), lines.crossing
        covariance = scans.samples @ scans.samples.conj().transpose(0, 2, 1)
        chosen = _pursue(covariance, steering, grid, len(priors))
        atoms = np.concatenate([steering[axis].T[chosen[..., axis]] for axis in range(2)], axis=2)
        u, v = grid[chosen[..., 0]], grid[chosen[..., 1]]
    else:
        u, v, atoms = _pursue_anywhere(scans, place, grid, len(priors))
    gram = atoms.conj() @ atoms.transpose(0, 2, 1) + 1e-9 * np.eye(len(priors))
    coefficients = np.linalg.solve(gram, atoms.conj()) @ scans.samples
    delay = search_delays(coefficients, u, v, layout, place, settings.oversampling)
    prior = match_priors(u, v, scans.plate, priors)
    return Estimates(*arrival_angles(u, v, scans.plate), delay, prior)


def _pursue_anywhere(
    scans: Scans, place: Array, grid: Array, paths: int
) -> tuple[Array, Array, Array]:
    """The atoms' u and v (n, L), and their responses (n, L, N) about `place`, for any stops."""
    u, v = (axis.ravel() for axis in np.meshgrid(grid, grid, indexing="ij"))
    front = 1 - u**2 - v**2
    headings = np.column_stack([u, np.sqrt(front.clip(0)), v])[front >= -1e-9]
    reach = 2 * np.pi / scans.layout.wavelength * (scans.layout.points - place).T
    parts = np.array_split(headings, len(headings) * reach.size // _ENTRIES_AT_ONCE + 1)
    # Only the covariance over the stops matters, and this factor of it may be narrower.
    left = np.conj(np.linalg.qr(scans.samples.conj().transpose(0, 2, 1), "r")).transpose(0, 2, 1)
    chosen = np.zeros((len(scans), paths, 3))
    for step in range(paths):
        powers, narrow = [], left.astype(np.complex64)
        for part in parts:
            turn = (part @ reach).astype(np.float32)
            weights = np.cos(turn) - 1j * np.sin(turn)
            powers.append([np.square((weights @ scan).view(np.float32)).sum(1) for scan in narrow])
        chosen[:, step] = headings[np.hstack(powers).argmax(axis=1)]
        basis = np.linalg.qr(np.exp(1j * chosen[:, : step + 1] @ reach).transpose(0, 2, 1))[0]
        left = left - basis @ (basis.conj().transpose(0, 2, 1) @ left)
    return chosen[..., 0], chosen[..., 2], np.exp(1j * chosen @ reach)


@kernel
def _pursue(covariances: Array, steering: Array, grid: Array, paths: int) -> Array:
    """Grid indices (n, L, 2) of the atoms, on two lines, each the best match to what is left.

    An atom a's match over all subcarriers is aᴴRa for the residual's covariance R, so the
    samples are not needed, and projecting an atom out is an update of R.
    """
    half, stops = steering.shape[1], covariances.shape[1]
    parts = np.empty((2, half, 2, len(grid)))
    parts[:, :, 0], parts[:, :, 1] = steering.real, steering.imag
    products, rows = np.empty((half, 2, len(grid))), np.empty((3, len(grid)))
    chosen = np.empty((len(covariances), paths, 2), np.int64)
    basis, pulled = np.empty((paths, stops), np.complex128), np.empty(stops, np.complex128)
    for n in range(len(covariances)):
        residual = covariances[n].copy()
        for step in range(paths):
            at_u, at_v = _best_atom(residual, parts, grid, products, rows)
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


@inner
def _best_atom(
    covariance: Array, parts: Array, grid: Array, products: Array, rows: Array
) -> tuple[int, int]:
    """Maximise xᴴRₓₓx + zᴴR_zz·z + 2·Re(xᴴRₓ_z·z) over the grid.

    `parts` (2, M, 2, G) is the steering's real and imaginary parts; `products` (M, 2, G) and
    `rows` (3, G) are scratch space.
    """
    half, points, row = parts.shape[1], len(grid), rows[2]
    for axis in range(2):
        _multiply(covariance, axis * half, axis * half, parts[axis], products)
        alone = rows[axis]
        alone[:] = 0
        for i in range(half):
            for g in range(points):
                alone[g] += (
                    parts[axis, i, 0, g] * products[i, 0, g]
                    + parts[axis, i, 1, g] * products[i, 1, g]
                )
    _multiply(covariance, 0, half, parts[1], products)

    # The cross term is at most 2·√(px·pz), so most rows of the grid need not be looked at.
    best, best_u, best_v = -np.inf, 0, 0
    reach = np.sqrt(max(rows[1, _argmax(rows[1])], 0.0))
    for _ in range(points):
        at_u = _argmax(rows[0])
        own, rows[0, at_u] = rows[0, at_u], -np.inf
        if (np.sqrt(max(own, 0.0)) + reach) ** 2 < best:
            break
        for g in range(points):
            row[g] = own + rows[1, g]
        for i in range(half):
            real, imag = 2 * parts[0, i, 0, at_u], 2 * parts[0, i, 1, at_u]
            for g in range(points):
                row[g] += real * products[i, 0, g] + imag * products[i, 1, g]
        for g in range(points):
            if row[g] > best and grid[at_u] ** 2 + grid[g] ** 2 <= 1 + 1e-9:
                best, best_u, best_v = row[g], at_u, g
    return best_u, best_v


@inner
def _multiply(matrix: Array, top: int, left: int, right: Array, out: Array) -> None:
    """out = the M × M block of `matrix` at (top, left), times `right`; both are (M, 2, G)."""
    for i in range(len(out)):
        real, imag = out[i, 0], out[i, 1]
        real[:], imag[:] = 0, 0
        for j in range(len(right)):
            r = matrix[top + i, left + j]
            for g in range(len(real)):
                real[g] += r.real * right[j, 0, g] - r.imag * right[j, 1, g]
                imag[g] += r.real * right[j, 1, g] + r.imag * right[j, 0, g]


@inner
def _argmax(values: Array) -> int:
    top = 0
    for i in range(len(values)):
        if values[i] > values[top]:
            top = i
    return top
