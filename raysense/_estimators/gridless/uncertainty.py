"""A fit's covariances, under white noise, the hardware's tolerances and the scan's own misfit."""

import numpy as np

from raysense._estimators.gridless.detect import Residual
from raysense._estimators.gridless.fit import Fit, Scan
from raysense._maths.geometry import LEAST_FRONT, SPEED_OF_LIGHT, Array, front_of, heading_of
from raysense._model.settings import Tolerances
from raysense._signal.fisher import path_covariances
from raysense._signal.gram import PER_PATH, information, with_paths


def white_covariances(fit: Fit, noise: float) -> Array:
    return noise * path_covariances(information(fit.gram, fit.gains))


def covariances(scan: Scan, found: Residual, noise: float, tolerances: Tolerances) -> Array:
    """Each path's covariance (L, 3, 3) of u, v and delay.

    Each variance is the larger of what the `noise` and the tolerances predict, and of what the
    residual shows. For the latter each stop counts as one observation, as in a sandwich estimator.
    """
    fit, count = found.fit, len(found.fit.paths)
    predicted = white_covariances(fit, noise)
    if not count or (tolerances.is_flawless and not found.excess.any()):
        return predicted
    rows = (PER_PATH * np.arange(count)[:, None] + np.arange(3)).ravel()
    response = inverse(information(fit.gram, fit.gains))[rows]
    stated, shown = misfit_covariances(scan, found, tolerances, response)
    own = np.arange(count)
    stated, shown = (matrix.reshape(count, 3, count, 3)[own, :, own] for matrix in (stated, shown))
    return at_least(predicted + stated, shown * widening(found)[:, None, None])


def inverse(matrix: Array) -> Array:
    """Of a symmetric matrix whose parameters have any units, and which may be singular."""
    scale = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    scale = scale * scale[:, None]
    return np.asarray(np.linalg.inv(matrix * scale + 1e-12 * np.eye(len(scale))) * scale)


def misfit_covariances(
    scan: Scan, found: Residual, tolerances: Tolerances, response: Array
) -> tuple[Array, Array]:
    """The covariances (n, n) that the tolerances give, and that the residual shows.

    They are those of estimates which move by `response` (n, 5L) times Re(Jᴴ·error).
    """
    fit = found.fit
    signals = np.array([_complex(scan, fit, i) for i in range(len(fit.paths))])
    errors = [_complex_of(found.parts), *_errors(scan, fit, signals, tolerances)]
    left, *others = response @ _pulls(scan, fit, signals, np.stack(errors, axis=-1))
    stated = np.zeros((len(response), len(response)))
    if others:
        gain, *moves = others
        phase, drift = np.radians([tolerances.phase_error_deg, tolerances.phase_drift_deg])
        onwards = gain.imag[:, ::-1].cumsum(axis=1)  # a step of drift turns all later stops
        shifts = [tolerances.gain_error * gain.real, phase * gain.imag, drift * onwards]
        stated += sum(shift @ shift.T for shift in (*shifts, *(move.imag for move in moves)))
    return stated, (left @ left.conj().T).real / 2


def widening(found: Residual) -> Array:
    """The factor (L,) on what the residual shows at each path's delay; 0 where that is white.

    The fit has taken its share out of the residual, and few stops measure the rest only roughly.
    """
    stops = len(found.parts)
    free = np.maximum(found.free[found.bins], stops / 4)
    return np.asarray((found.excess > 0) * stops / free * (1 + 4 / free))


def at_least(covariance: Array, other: Array) -> Array:
    """Covariances (..., n, n), stretched until no variance is below the other's."""
    own, wanted = (matrix.diagonal(0, -2, -1) for matrix in (covariance, other))
    more = np.sqrt(np.maximum(wanted / np.maximum(own, 1e-300), 1))
    return np.asarray(covariance * more[..., :, None] * more[..., None, :])


def _complex_of(parts: Array) -> Array:
    return parts[:, 0] + 1j * parts[:, 1]


def _complex(scan: Scan, fit: Fit, i: int) -> Array:
    """One path's samples (N, K)."""
    own, nothing = slice(i, i + 1), np.zeros_like(scan.parts)
    return _complex_of(with_paths(scan.sampling, fit.paths[own], fit.gains[own], nothing))


def _errors(scan: Scan, fit: Fit, signals: Array, tolerances: Tolerances) -> list[Array]:
    """What a unit of gain error does to the samples and, over j, a stop's error on each axis."""
    if tolerances.is_flawless:
        return []
    headings = heading_of(*fit.paths[:, :2].T).T
    frequencies = scan.sampling.centre + scan.sampling.offset
    turn = 2 * np.pi * frequencies * tolerances.position_error_m / SPEED_OF_LIGHT
    return [signals.sum(axis=0), *(turn * np.tensordot(headings, signals, 1))]


def _pulls(scan: Scan, fit: Fit, signals: Array, errors: Array) -> Array:
    """Jᴴ·error at each stop (E, 5L, N), for errors (N, K, E)."""
    x, y, z, centre, offset, _ = scan.sampling
    conjugates = signals.conj().transpose(1, 0, 2)
    plain, by_offset = ((conjugates * weight) @ errors for weight in (1, offset))  # (N, L, E)
    u, v = fit.paths[:, :2].T
    slant = y[:, None] / front_of(u, v, LEAST_FRONT)
    by_f = -2j * np.pi * (centre * plain + by_offset) / SPEED_OF_LIGHT
    unit = plain / (fit.gains.conj() + 1e-300)[:, None]
    rows = [
        (x[:, None] - slant * u)[..., None] * by_f,
        (z[:, None] - slant * v)[..., None] * by_f,
        2j * np.pi * by_offset,
        unit,
        -1j * unit,
    ]
    return np.stack(rows, axis=2).reshape(len(x), -1, errors.shape[2]).T
