"""The most probable values of a model's unknowns near a start: Levenberg–Marquardt.

The cost is the residual energy over the noise power, plus minus the log prior. The gains are
solved exactly at every step. Delays change smoothly with the unknowns, where the samples swing
with every wavelength; so the compiled loop takes the delays for linear, and the model is
consulted again only if that turns out to matter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.information import Jacobian, information_of, pulls_of
from raysense._fit.model import Gaussian, Model
from raysense._fit.observation import Observation, with_paths
from raysense._maths.geometry import Array
from raysense._maths.jit import inner, kernel
from raysense._maths.linear import factor, solve
from raysense._signal.atoms import inner_products, over_stops

_MOST_STEPS, _ROUGH_STEPS = 40, 2  # close paths converge slowly; a rough fit need not
_CONVERGED = 0.02  # log-likelihood that another step must promise: a fifth of a standard error
_ROUGHLY = 2.0  # the same, while further paths are still to come
_STALLED = 0.5  # a step that gains less has settled all that the scan determines well
_RIDGE = 1e-10  # above the Gram matrix's rounding, since several paths may coincide
_LINEARISATIONS = 8  # bounds the work on a wrong start


@dataclass(frozen=True)
class Fit:
    observation: Observation
    model: Model
    gains: Array  # (L,) the least-squares gains of the model's paths
    residual: float  # energy that they leave
    gram: Array  # (L, L) the inner products of their atoms

    @property
    def paths(self) -> Array:
        return self.model.paths

    def __len__(self) -> int:
        return len(self.gains)

    def __bool__(self) -> bool:
        """A fit without paths is still a fit."""
        return True

    def cost(self, noise: float) -> float:
        """Minus the log posterior, up to a constant."""
        return self.residual / noise + self.model.prior_cost

    @cached_property
    def own_energies(self) -> Array:
        """Of each path (L,), that the others' gains cannot take over."""
        return _own_energies(self.gram, self.gains)

    @cached_property
    def left(self) -> Array:
        """The residual (N, K)."""
        band, samples = self.observation[:2]
        return with_paths(band, samples, self.model.rays.delays, -self.gains)

    def only(self, members: Array | list[int]) -> Observation:
        """The scan without the other paths, in which a few are fitted again cheaply."""
        band, delays = self.observation.band, self.model.rays.delays[members]
        samples = with_paths(band, self.left, delays, self.gains[members])
        return Observation.of(band, samples, self.observation.noise)


def evaluate(observation: Observation, model: Model) -> Fit:
    """The model as it stands, with the best gains."""
    _, _, gains, residual, gram, _ = _run(observation, model, 0.0, np.inf, 0, 0.0)
    return Fit(observation, model, gains, residual, gram)


def optimise(
    observation: Observation,
    model: Model,
    *,
    noise: float = 0.0,
    goal: float = np.inf,
    rough: bool = False,
) -> Fit:
    """The optimum near the model's values. It gives up once a residual of `goal` is out of reach.

    The priors are weighed against `noise`, or against what the fit leaves if that is more.
    """
    steps, tolerance = (_ROUGH_STEPS, _ROUGHLY) if rough else (_MOST_STEPS, _CONVERGED)
    trusted, step, least = model, np.zeros(0), np.inf
    for _ in range(_LINEARISATIONS):
        found = _run(observation, model, noise, goal, steps, tolerance)
        new_step, delays, gains, residual, gram, at_start = found
        level = max(noise, observation.noise, residual / observation.samples.size)
        if step.size and at_start / level + model.prior_cost > least / level + trusted.prior_cost:
            step = step / 3  # it went beyond where the delays are linear
            model = trusted.moved(step)
            continue
        trusted, step, least = model, new_step, at_start
        model = trusted.moved(step)
        error = np.abs(model.rays.delays - delays).max(initial=0) * observation.band.centre
        if (2 * np.pi * error) ** 2 * observation.energy <= tolerance * level:
            return Fit(observation, model, gains, residual, gram)
    return evaluate(observation, trusted)


def _run(
    observation: Observation, model: Model, noise: float, goal: float, steps: int, tolerance: float
) -> tuple[Array, Array, Array, float, Array, float]:
    linear = model.rays.delays, model.jacobian, model.prior
    return _descend(observation, *linear, max(noise, observation.noise), goal, steps, tolerance)


@kernel
def _descend(
    observation: Observation,
    start: Array,
    jacobian: Jacobian,
    prior: Gaussian,
    noise: float,
    goal: float,
    steps: int,
    tolerance: float,
) -> tuple[Array, Array, Array, float, Array, float]:
    """The step, the delays, the gains, the residual and the Gram matrix; the start's residual."""
    band, unknowns = observation.band, len(prior.mean)
    freedom = max(observation.samples.size - len(start) - unknowns / 2, 1.0)
    trial, pull = np.zeros(unknowns), np.empty(unknowns)
    residual, at_start, prior_cost, promise, damping, level = np.inf, np.inf, 0.0, 0.0, 1e-5, 0.0
    for count in range(steps + 1):
        new_delays = start.copy()
        _add_step(jacobian, trial, new_delays)
        new_gram, correlations = inner_products(band, new_delays, observation.samples)
        new_gains, new_residual = project(new_gram, correlations, observation.energy)
        new_cost = _prior_cost(prior, trial, pull)
        gained = residual - new_residual + level * (prior_cost - new_cost)
        if not count:
            at_start = new_residual
        elif gained > 0.7 * promise:
            damping /= 5
        elif gained < 0.25 * promise:
            damping = max(5 * damping, 1e-3)
        is_last = count == steps or 0 < gained < _STALLED * level
        if gained > 0 or not count:
            step, delays, gains, gram = trial, new_delays, new_gains, new_gram
            residual, prior_cost, level = new_residual, new_cost, max(noise, new_residual / freedom)
            if not is_last:
                matrix = information_of(band, delays, gains, jacobian, unknowns)
                pulls = pulls_of(band.centre, gains, jacobian, unknowns, correlations)
                gradient = _gradient(pulls, matrix, gains)
                _add_prior(prior, pull, level / 2, matrix, gradient)
        if is_last:
            break
        move, promise, trial = solve(factor(matrix, damping), gradient), 0.0, step.copy()
        for p in range(unknowns):
            promise += move[p] * gradient[p]
            trial[p] += move[p]
        hopeless = count >= 2 and residual - 8 * promise > goal
        if hopeless or not promise > tolerance * level:
            break
    return step, delays, gains, residual, gram, at_start


@inner
def _add_step(jacobian: Jacobian, step: Array, delays: Array) -> None:
    for e in range(len(jacobian.path)):
        i, size = jacobian.path[e], step[jacobian.unknown[e]]
        for m in range(delays.shape[1]):
            delays[i, m] += size * jacobian.slope[e, m]


@kernel
def project(gram: Array, correlations: Array, energy: float) -> tuple[Array, float]:
    """The least-squares gains, and the energy that they leave."""
    matches = np.empty(len(gram), np.complex128)
    for i in range(len(gram)):
        matches[i] = over_stops(correlations[i])
    gains = solve(factor(gram, _RIDGE), matches)
    for i in range(len(gram)):
        energy -= (gains[i].conjugate() * matches[i]).real
    return gains, max(energy, 0.0)


@kernel
def _own_energies(gram: Array, gains: Array) -> Array:
    lower, energies = factor(gram, _RIDGE), np.empty(len(gains))
    for i in range(len(gains)):
        unit = np.zeros(len(gains), np.complex128)
        unit[i] = 1
        energies[i] = (gains[i].real ** 2 + gains[i].imag ** 2) / solve(lower, unit)[i].real
    return energies


@kernel
def _gradient(pulls: Array, matrix: Array, gains: Array) -> Array:
    """Re(Jᴴ·residual), from the samples' pulls. Their fit is J's last columns times the gains."""
    gradient, first = np.zeros(len(matrix)), len(matrix) - 2 * len(gains)
    for p in range(len(matrix)):
        for m in range(pulls.shape[1]):
            gradient[p] += pulls[p, m]
        for i in range(len(gains)):
            real, imag = matrix[p, first + 2 * i], matrix[p, first + 2 * i + 1]
            gradient[p] -= real * gains[i].real + imag * gains[i].imag
    return gradient


@inner
def _prior_cost(prior: Gaussian, step: Array, pull: Array) -> float:
    """Minus the log prior of a step. Fills `pull` with the log prior's gradient."""
    cost = 0.0
    for p in range(len(step)):
        total = 0.0
        for q in range(len(step)):
            total += prior.precision[p, q] * (prior.mean[q] - step[q])
        pull[p], cost = total, cost + total * (prior.mean[p] - step[p]) / 2
    return cost


@inner
def _add_prior(prior: Gaussian, pull: Array, weight: float, matrix: Array, gradient: Array) -> None:
    for p in range(len(pull)):
        gradient[p] += weight * pull[p]
        for q in range(len(pull)):
            matrix[p, q] += weight * prior.precision[p, q]
