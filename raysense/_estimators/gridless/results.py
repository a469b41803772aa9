"""Each scan's fit, turned from the aperture's frame into estimates."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._estimators.gridless.angle_prior import AnglePrior
from raysense._fit.aperture import Aperture
from raysense._fit.bound import angle_variances
from raysense._fit.optimiser import Fit
from raysense._maths.geometry import Array, arrival_angles
from raysense._model.estimates import NO_PRIOR, Estimates
from raysense._model.priors import Priors, spreads


@dataclass(frozen=True)
class Result:
    """Of one scan, in the aperture's frame."""

    paths: Array  # (L, 3)
    gains: Array  # (L,)
    covariances: Array  # (L, 3, 3)
    names: Array  # (L,)
    unexplained: bool
    explained: float
    at_limit: bool
    sides: Array | None = None  # (L,) of the plate, 1 or −1, if the fit itself tells them
    dopplers: Array | None = None  # (L, 2) Hz, and their standard errors

    @classmethod
    def of(
        cls, fit: Fit, covariances: Array, names: Array, unexplained: bool, at_limit: bool = False
    ) -> "Result":
        explained = 1 - fit.residual / (fit.observation.energy + 1e-300)
        return cls(fit.paths, fit.gains, covariances, names, unexplained, explained, at_limit)


def estimates_of(
    results: list[Result], aperture: Aperture, angles: AnglePrior, spherical: bool
) -> Estimates:
    plate, layout = angles.plate, aperture.layout
    counts = np.array([len(result.paths) for result in results])
    held = np.arange(max(counts.max(), 1)) < counts[:, None]

    def padded(name: str, empty: float) -> Array:
        values = np.concatenate([getattr(result, name) for result in results])
        array = np.full((*held.shape, *values.shape[1:]), empty, dtype=values.dtype)
        array[held] = values
        return array

    def each(name: str) -> Array:
        return np.array([getattr(result, name) for result in results])

    own = padded("paths", np.nan)
    covariance = padded("covariances", np.nan)
    prior = padded("names", NO_PRIOR)
    paths, slopes = aperture.at_reference(own, spherical)
    u, v, unwrapped = np.moveaxis(paths, -1, 0)
    cone = None
    if aperture.is_line:  # any v would do, so the prior's stands in for it
        sine = np.sqrt(np.maximum(1 - u**2, 1e-6))
        cone = np.dstack([np.arccos(u.clip(-1, 1)), np.sqrt(covariance[..., 0, 0]) / sine])
        v = np.append(angles.line_v, 0)[prior].clip(-sine, sine)
        covariance[..., 1, :], covariance[..., :, 1], covariance[..., 1, 1] = 0, 0, 1e3
    has_sides = results[0].sides is not None
    side = padded("sides", 1.0) if has_sides else np.append(angles.priors.side, 1)[prior]
    zenith, azimuth = arrival_angles(u, v, plate, side)
    variances = angle_variances(covariance, zenith, azimuth, plate)
    gradient = np.dstack([slopes, np.ones_like(u)])
    variances[..., 2] = np.einsum("npi,npij,npj->np", gradient, covariance, gradient)
    errors = np.sqrt(np.abs(variances))
    errors[..., :2] = np.minimum(errors[..., :2], np.pi)
    delay = unwrapped % layout.period if layout.is_on_grid else unwrapped.copy()
    turns = (layout.frequencies[0] - layout.centre) * (delay - unwrapped)
    turns -= layout.centre * (unwrapped - own[..., 2])
    gain = padded("gains", 0) * np.exp(2j * np.pi * np.nan_to_num(turns))
    if len(layout.frequencies) == 1:
        delay[:] = errors[..., 2] = np.nan
    doppler = None
    if layout.times is not None:
        doppler = np.full((*held.shape, 2), np.nan)
        for own_doppler, result in zip(doppler, results, strict=True):
            if result.dopplers is not None:
                own_doppler[: len(result.paths)] = result.dopplers
    return Estimates(
        zenith,
        azimuth,
        delay,
        prior,
        gain=gain,
        errors=errors,
        unexplained=each("unexplained"),
        explained=each("explained"),
        fitted=counts,
        at_limit=each("at_limit"),
        cone=cone,
        doppler=doppler,
    )


def one_for_each_prior(found: Estimates, priors: Priors) -> Estimates:
    """Keep the paths that have a prior. A prior that has none stands in for it, with no gain."""
    assert found.gain is not None and found.errors is not None and found.unexplained is not None
    numbers = np.arange(len(priors))
    claims = found.prior[:, :, None] == numbers
    seen, slots = claims.any(axis=1), (np.arange(len(claims))[:, None], claims.argmax(axis=1))
    prior_errors = np.column_stack([spreads(priors), np.full(len(priors), np.nan)])

    def named(pairs: Array | None) -> Array | None:
        return None if pairs is None else np.where(seen[..., None], pairs[slots], np.nan)

    return replace(
        found,
        zenith=np.where(seen, found.zenith[slots], priors.zenith_mean),
        azimuth=np.where(seen, found.azimuth[slots], priors.azimuth_mean),
        delay=np.where(seen, found.delay[slots], np.nan),
        prior=np.broadcast_to(numbers, seen.shape),
        gain=np.where(seen, found.gain[slots], 0),
        errors=np.where(seen[..., None], found.errors[slots], prior_errors),
        unexplained=found.unexplained | ~seen.all(axis=1),
        cone=named(found.cone),
        doppler=named(found.doppler),
    )
