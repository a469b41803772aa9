"""The covariance of a model's unknowns. At the true values it is the Cramér–Rao bound."""

import numpy as np

from raysense._fit.information import information_of, pulls_of
from raysense._fit.model import Block, Model
from raysense._fit.observation import with_paths
from raysense._fit.optimiser import Fit
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, heading_of
from raysense._maths.linear import inverse
from raysense._model.band import Band
from raysense._model.settings import Tolerances
from raysense._signal.atoms import inner_products

_PROBE_M = 1e-5  # from the origin, at which a wavefront is still flat


def fisher(band: Band, model: Model, gains: Array) -> Array:
    """What a scan tells at unit noise power: of the unknowns, and then of the gains' parts."""
    return 2 * information_of(band, model.rays.delays, gains, model.jacobian, model.unknowns)


def covariance(band: Band, model: Model, gains: Array, noise: float) -> Array:
    """Under white noise of this power and the blocks' priors, with the gains unknown too."""
    return _posterior(fisher(band, model, gains) / noise, model)[:, : model.unknowns]


def robust_covariance(
    fit: Fit, noise: float, level: float, tolerances: Tolerances, widening: Array
) -> Array:
    """The same, where the hardware has tolerances or the scan leaves more than white `noise`.

    Each variance is the larger of what the noise and the tolerances predict, and of what the
    residual shows. For the latter each stop counts as one observation, as in a sandwich estimator,
    times the `widening` (L,) of the paths that the unknown moves. `level` is the noise power that
    the fit weighed the priors against.
    """
    model, own = fit.model, slice(fit.model.unknowns)
    information = fisher(fit.observation.band, model, fit.gains)
    predicted = _posterior(information / noise, model)[:, own]
    if tolerances.is_flawless and not widening.any():
        return predicted
    posterior = _posterior(information / level, model)
    response = posterior * (2 / level)  # the unknowns move by this times Re(Jᴴ·error)
    if not tolerances.is_flawless:
        predicted = predicted + sum(a @ a.T for a in _hardware_errors(fit, response, tolerances))
    shifts = [response @ _pulls(fit, turn * fit.left) for turn in (1, 1j)]
    factors = np.zeros(model.unknowns)
    np.maximum.at(factors, model.jacobian.unknown, widening[model.jacobian.path])
    shown = factors * np.square(shifts).sum(axis=(0, 2)) / 2
    # What only the priors hold stays as uncertain, whatever the noise is.
    shown += np.vecdot(posterior[:, own] @ model.prior.precision, posterior[:, own])
    stretch = np.sqrt(np.maximum(shown / np.maximum(predicted.diagonal(), 1e-300), 1))
    return np.asarray(predicted * stretch * stretch[:, None])


def path_slopes(model: Model, places: int = 1) -> Array:
    """The derivatives (places, L, 3, unknowns) of `model.paths`. It is for models with a clock.

    A wave's u and v are the slopes of its delay across the origin, whichever blocks shape it. With
    several places, the model's transmitter has each three times in turn.
    """
    probes = np.tile(_PROBE_M * np.array([[1, 0, 0], [0, 0, 1], [0, 0, 0]]), (places, 1))
    geometry = model.geometry._replace(points=probes, times=np.zeros(len(probes)))
    jacobian = Model(geometry, *model.blocks.values()).jacobian
    slopes = np.zeros((len(model), model.unknowns, places, 3))
    np.add.at(slopes, (jacobian.path, jacobian.unknown), jacobian.slope.reshape(-1, places, 3))
    slopes[:, model.columns_of(*(kind for kind in model.blocks if kind.is_instruments))] = 0
    slopes[..., :2] = (slopes[..., 2:] - slopes[..., :2]) * (SPEED_OF_LIGHT / _PROBE_M)
    return slopes.transpose(2, 0, 3, 1)


def path_covariances(model: Model, covariance: Array) -> Array:
    """Of `model.paths` (L, 3, 3), given that of the unknowns."""
    slopes = path_slopes(model)[0]
    return np.asarray(slopes @ covariance @ slopes.mT)


def marginal_likelihood(fit: Fit, noise: float, *kinds: type[Block]) -> tuple[Array, Array]:
    """A and b of the log-likelihood −½xᵀAx + b·x of some blocks, whatever the others are."""
    model, own = fit.model, fit.model.columns_of(*kinds)
    matrix = fisher(fit.observation.band, model, fit.gains) / noise
    gradient = 2 * _pulls(fit, fit.left).sum(axis=1) / noise
    mean, precision = model.prior.mean, model.prior.precision.copy()
    precision[own] = 0
    matrix[: len(mean), : len(mean)] += precision
    gradient[: len(mean)] += precision @ mean
    rest = np.delete(np.arange(len(matrix)), own)
    through = matrix[own][:, rest] @ inverse(matrix[rest][:, rest])
    reduced = matrix[own][:, own] - through @ matrix[rest][:, own]
    return reduced, gradient[own] - through @ gradient[rest] + reduced @ model.values[own]


def _posterior(information: Array, model: Model) -> Array:
    """The unknowns' rows of the covariance. The priors are added to `information`."""
    information[: model.unknowns, : model.unknowns] += model.prior.precision
    return inverse(information)[: model.unknowns]


def _hardware_errors(fit: Fit, response: Array, tolerances: Tolerances) -> list[Array]:
    """For each tolerance, how the unknowns move (n, N) if each stop is off by so much."""
    band, delays = fit.observation.band, fit.model.rays.delays
    nothing = np.zeros_like(fit.left)

    def moves(weights: Array | complex, by_frequency: Array | float = 1) -> Array:
        error = with_paths(band, nothing, delays, fit.gains * weights) * by_frequency
        return np.asarray(response @ _pulls(fit, error))

    phase, drift = np.radians([tolerances.phase_error_deg, tolerances.phase_drift_deg])
    turned = moves(1j)
    onwards = turned[:, ::-1].cumsum(axis=1)  # a step of drift turns all later stops
    turns = 2 * np.pi * (band.centre + band.offset) * tolerances.position_error_m / SPEED_OF_LIGHT
    displaced = [moves(1j * along, turns) for along in heading_of(*fit.paths[:, :2].T).T]
    return [tolerances.gain_error * moves(1), phase * turned, drift * onwards, *displaced]


def _pulls(fit: Fit, error: Array) -> Array:
    """Each stop's share of Re(Jᴴ·error)."""
    band, model = fit.observation.band, fit.model
    correlations = inner_products(band, model.rays.delays, error)[1]
    return pulls_of(band.centre, fit.gains, model.jacobian, model.unknowns, correlations)
