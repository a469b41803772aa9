"""Maximum likelihood for a given number of paths, from a given start: Levenberg–Marquardt."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._model.layout import Sampling
from raysense._signal.cholesky import factor, inverse_column, solve
from raysense._signal.gram import PER_PATH, derivative, information, inner_products, with_paths

NO_PATHS = np.zeros((0, 3))

_MOST_STEPS, _ROUGH_STEPS = 40, 3  # close paths converge slowly; a rough fit need not
_CONVERGED = 0.02  # log-likelihood that another step must promise
_ROUGHLY = 2.0  # the same, while further paths are still to come
_FLOOR = 1e-9  # of the mean power: the least noise that rounding lets us believe in


class Fit(NamedTuple):
    paths: Array  # (L, 3): u, v, delay
    gains: Array  # (L,) the least-squares gains for these paths
    residual: float  # energy that they leave
    gram: Array  # (L, L, 4, 4)
    needed: Array  # (L,) energy that each holds which the others' gains cannot take over
    slope: Array  # (5L,) Re(Jᴴ·residual)


@dataclass(frozen=True)
class Scan:
    sampling: Sampling
    parts: Array  # (N, 2, K): the samples' real and imaginary parts
    energy: float
    noise: float  # the known noise power, or else a floor far below the signal

    @classmethod
    def of(cls, sampling: Sampling, samples: Array, noise: float) -> "Scan":
        parts = np.empty((len(samples), 2, samples.shape[1]))
        parts[:, 0], parts[:, 1] = samples.real, samples.imag
        energy = float(np.vdot(parts, parts))
        return cls(sampling, parts, energy, max(noise, _FLOOR * energy / samples.size, 1e-300))

    def descend(self, start: Array, goal: float = np.inf, rough: bool = False) -> Fit:
        """The optimum near `start` (L, 3). Gives up once a residual of `goal` is out of reach."""
        steps, tolerance = (_ROUGH_STEPS, _ROUGHLY) if rough else (_MOST_STEPS, _CONVERGED)
        return self._fit(start, goal, steps, tolerance)

    def evaluate(self, paths: Array) -> Fit:
        """These paths where they are, with the best gains."""
        return self._fit(paths, np.inf, 0, 0.0)

    def left(self, fit: Fit) -> Array:
        """The residual (N, 2, K)."""
        return with_paths(self.sampling, fit.paths, -fit.gains, self.parts)

    def advanced(self, seconds: float) -> "Scan":
        """With every path earlier by so much, and the same gains at the centre frequency."""
        turn = np.exp(2j * np.pi * self.sampling.offset * seconds)
        samples = (self.parts[:, 0] + 1j * self.parts[:, 1]) * turn
        return Scan.of(self.sampling, samples, self.noise)

    def only(self, fit: Fit, left: Array, members: Array | list[int]) -> "Scan":
        """The scan without the fit's other paths, in which a few are fitted again cheaply."""
        parts = with_paths(self.sampling, fit.paths[members], fit.gains[members], left)
        return Scan(self.sampling, parts, float(np.vdot(parts, parts)), self.noise)

    def _fit(self, start: Array, goal: float, steps: int, tolerance: float) -> Fit:
        data = self.sampling, self.parts, self.energy, self.noise
        return Fit(*_descend(*data, np.ascontiguousarray(start), goal, steps, tolerance))


@kernel
def _descend(
    sampling: Sampling,
    parts: Array,
    energy: float,
    noise: float,
    start: Array,
    goal: float,
    steps: int,
    tolerance: float,
) -> tuple[Array, Array, float, Array, Array, Array]:
    count = len(start)
    freedom = max((parts.size - PER_PATH * count) / 2, 1.0)
    trial, paths, slope = start.copy(), start, np.zeros(PER_PATH * count)
    residual, promise, damping = np.inf, np.inf, 1e-5
    for step in range(steps + 1):
        new_gram, match = inner_products(sampling, trial, parts)
        plain, pulls = np.empty((count, count), np.complex128), np.empty(count, np.complex128)
        for i in range(count):
            pulls[i] = match[i, 0]
            for j in range(count):
                plain[i, j] = new_gram[i, j, 0, 0]
        new_lower = factor(plain, 0.0)
        new_gains, left = solve(new_lower, pulls), energy
        for i in range(count):
            left -= (new_gains[i].conjugate() * pulls[i]).real
        if step:
            damping = damping / 10 if residual - left > promise / 4 else max(10 * damping, 1e-3)
        if left < residual or not step:
            paths, gains, residual, gram, lower = trial, new_gains, left, new_gram, new_lower
            _slope(gram, match, gains, slope)
        if step == steps:
            break
        move = solve(factor(information(gram, gains), damping), slope)
        promise, trial = 0.0, paths.copy()
        for p in range(len(move)):
            promise += move[p] * slope[p]
            if p % PER_PATH < 3:
                trial[p // PER_PATH, p % PER_PATH] += move[p]
        hopeless = step >= 2 and residual - 8 * promise > goal
        if hopeless or not promise > tolerance * max(noise, residual / freedom):
            break
    needed = np.empty(count)
    for i in range(count):
        needed[i] = abs(gains[i]) ** 2 / inverse_column(lower, i)[i].real
    return paths, gains, max(residual, 0.0), gram, needed, slope


@inner
def _slope(gram: Array, match: Array, gains: Array, slope: Array) -> None:
    """Fill in Re(Jᴴ·residual), (5L,). The gains' entries stay zero, since they are optimal."""
    for i in range(len(gains)):
        for p in range(3):
            scale, weight = derivative(p, gains[i])
            left = match[i, weight]
            for j in range(len(gains)):
                left -= gram[i, j, weight, 0] * gains[j]
            slope[PER_PATH * i + p] = (scale.conjugate() * left).real
