"""Maximum likelihood for a given number of paths, from a given start: Levenberg–Marquardt."""

from typing import NamedTuple

import numpy as np

from raysense._geometry import Array
from raysense._jit import kernel
from raysense._model.layout import Sampling
from raysense._signal.cholesky import factor, solve
from raysense._signal.gram import PER_PATH, derivative, information, inner_products

_MOST_STEPS = 40
_CONVERGED = 0.02  # log-likelihood that another step must promise


class Scan(NamedTuple):
    parts: Array  # (2M, 2, K): the samples' real and imaginary parts
    energy: float
    noise: float  # the known noise power, or else a floor far below the signal


class Fit(NamedTuple):
    paths: Array  # (L, 3): u, v, delay
    gains: Array  # (L,) the least-squares gains for these paths
    residual: float  # energy that they leave
    gram: Array
    match: Array


@kernel
def scan_of(samples: Array, noise: float) -> Scan:
    parts, energy = np.empty((samples.shape[0], 2, samples.shape[1])), 0.0
    for m in range(samples.shape[0]):
        for k in range(samples.shape[1]):
            parts[m, 0, k], parts[m, 1, k] = samples[m, k].real, samples[m, k].imag
            energy += samples[m, k].real ** 2 + samples[m, k].imag ** 2
    return Scan(parts, energy, max(noise, 1e-9 * energy / samples.size, 1e-300))


@kernel
def freedom(scan: Scan, fit: Fit) -> float:
    """The residual's complex degrees of freedom."""
    return max((scan.parts.size - PER_PATH * len(fit.paths)) / 2, 1.0)


@kernel
def noise_level(scan: Scan, fit: Fit) -> float:
    """The noise power to judge by: what the fit leaves, if that is more than is known."""
    return max(scan.noise, fit.residual / freedom(scan, fit))


@kernel
def evaluate(sampling: Sampling, scan: Scan, paths: Array) -> Fit:
    gram, match = inner_products(sampling, paths, scan.parts)
    gains = solve(factor(gram[:, :, 0, 0].copy(), 0.0), match[:, 0].copy())
    residual = scan.energy
    for i in range(len(paths)):
        residual -= (gains[i].conjugate() * match[i, 0]).real
    return Fit(paths, gains, max(residual, 0.0), gram, match)


@kernel
def descend(sampling: Sampling, scan: Scan, start: Array, goal: float) -> Fit:
    """The local optimum near `start` (L, 3). Gives up once a residual of `goal` is out of reach."""
    fit = evaluate(sampling, scan, start)
    damping = 1e-5
    for step in range(_MOST_STEPS):
        slope = _slope(fit)
        move = solve(factor(information(fit.gram, fit.gains), damping), slope)
        promise, paths = 0.0, fit.paths.copy()
        for p in range(len(move)):
            promise += move[p] * slope[p]
            if p % PER_PATH < 3:
                paths[p // PER_PATH, p % PER_PATH] += move[p]
        hopeless = step >= 2 and fit.residual - 8 * promise > goal
        if hopeless or not promise > _CONVERGED * noise_level(scan, fit):
            break
        trial = evaluate(sampling, scan, paths)
        gained = (fit.residual - trial.residual) / promise
        if gained > 0:
            fit = trial
        damping = damping / 10 if gained > 0.25 else max(10 * damping, 1e-3)
    return fit


@kernel
def _slope(fit: Fit) -> Array:
    """Re(Jᴴ·residual), (5L,). The gains' entries are zero, since they are optimal."""
    slope = np.zeros(PER_PATH * len(fit.paths))
    for i in range(len(fit.paths)):
        for p in range(3):
            scale, weight = derivative(p, fit.gains[i])
            left = fit.match[i, weight]
            for j in range(len(fit.paths)):
                left -= fit.gram[i, j, weight, 0] * fit.gains[j]
            slope[PER_PATH * i + p] = (scale.conjugate() * left).real
    return slope


@kernel
def with_path(paths: Array, u: float, v: float, delay: float) -> Array:
    more = np.empty((len(paths) + 1, 3))
    for i in range(len(paths)):
        for p in range(3):
            more[i, p] = paths[i, p]
    more[-1, 0], more[-1, 1], more[-1, 2] = u, v, delay
    return more


@kernel
def without_path(paths: Array, index: int) -> Array:
    fewer = np.empty((len(paths) - 1, 3))
    for i in range(len(fewer)):
        for p in range(3):
            fewer[i, p] = paths[i + (i >= index), p]
    return fewer
