"""The gridless estimators: `refined`, and the baseline `nomp`."""

import numpy as np

from raysense import _limits
from raysense._estimators.gridless.belief import Belief, belief_of, label
from raysense._estimators.gridless.detect import Search, search_of
from raysense._estimators.gridless.fit import (
    freedom,
    noise_level,
    scan_of,
)
from raysense._estimators.gridless.local_search import best_fit
from raysense._estimators.gridless.nomp import pursue
from raysense._estimators.paper.map_rule import pair
from raysense._geometry import Array, arrival_angles
from raysense._jit import kernel
from raysense._model.estimates import NO_PRIOR, Estimates
from raysense._model.layout import Sampling
from raysense._model.priors import Priors, spreads
from raysense._model.scans import Scans
from raysense._settings import EstimatorSettings
from raysense._signal.fisher import angle_variances, path_covariances
from raysense._signal.gram import information

_SPARE_PATHS = 5  # that `refined` may fit beyond the priors'
_LEAST_ROOM = 8


def estimate_refined(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """The most probable paths, however many the scan holds, starting from `map`'s."""
    starts = np.zeros((len(scans), 0, 3))
    if 0 < len(priors) < scans.layout.per_scan and scans.layout.is_uniform:
        coarse = pair(scans, priors, settings)
        starts = np.stack([coarse.u, coarse.v, np.nan_to_num(coarse.delay)], axis=-1)
    return _estimate(scans, priors, settings, starts, greedy=False)


def estimate_nomp(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """Newtonized OMP in angle and delay jointly. Priors give only the count and the names."""
    return _estimate(scans, priors, settings, np.zeros((len(scans), 0, 3)), greedy=True)


def _estimate(
    scans: Scans, priors: Priors, settings: EstimatorSettings, starts: Array, greedy: bool
) -> Estimates:
    layout, fixed = scans.layout, settings.paths == "priors"
    belief = belief_of(priors, scans.plate, fixed)
    room = min(max(len(priors) + _SPARE_PATHS, _LEAST_ROOM), _limits.PATHS + _SPARE_PATHS)
    most = max(min(room, scans.samples[0].size // 5), len(priors), 1)
    noise = np.zeros(len(scans)) if scans.noise_power is None else scans.noise_power
    paths, gain, covariance, prior, unexplained = _fit_all(
        layout.sampling(settings.wavefront == "spherical"),
        search_of(layout),
        belief,
        scans.samples,
        np.ascontiguousarray(noise, dtype=float),
        starts,
        most,
        greedy,
    )
    zenith, azimuth = arrival_angles(paths[..., 0], paths[..., 1], scans.plate)
    errors = np.sqrt(np.abs(angle_variances(covariance, zenith, azimuth, scans.plate)))
    errors[..., :2] = np.minimum(errors[..., :2], np.pi)
    delay = paths[..., 2] % (1 / layout.spacing)
    gain *= np.exp(
        2j * np.pi * (layout.frequencies[0] - layout.centre) * np.nan_to_num(delay - paths[..., 2])
    )
    if len(layout.frequencies) == 1:
        delay[:] = errors[..., 2] = np.nan
    found = Estimates(zenith, azimuth, delay, prior, None, gain, errors, unexplained)
    return _one_for_each_prior(found, priors) if fixed else found


def _one_for_each_prior(found: Estimates, priors: Priors) -> Estimates:
    """Keep the paths that have a prior. A prior that has none stands in for it, with no gain."""
    assert found.gain is not None and found.errors is not None and found.unexplained is not None
    numbers = np.arange(len(priors))
    claims = found.prior[:, :, None] == numbers
    seen, slots = claims.any(axis=1), (np.arange(len(claims))[:, None], claims.argmax(axis=1))
    prior_errors = np.column_stack([spreads(priors), np.full(len(priors), np.nan)])
    return Estimates(
        np.where(seen, found.zenith[slots], priors.zenith_mean),
        np.where(seen, found.azimuth[slots], priors.azimuth_mean),
        np.where(seen, found.delay[slots], np.nan),
        np.broadcast_to(numbers, seen.shape),
        None,
        np.where(seen, found.gain[slots], 0),
        np.where(seen[..., None], found.errors[slots], prior_errors),
        found.unexplained | (np.isfinite(found.zenith).sum(axis=1) != len(priors)),
    )


@kernel
def _fit_all(
    sampling: Sampling,
    search: Search,
    belief: Belief,
    samples: Array,
    noise: Array,
    starts: Array,
    most: int,
    greedy: bool,
) -> tuple[Array, Array, Array, Array, Array]:
    count, priors = len(samples), belief.size
    paths, covariances = np.full((count, most, 3), np.nan), np.full((count, most, 3, 3), np.nan)
    gains, labels = np.zeros((count, most), np.complex128), np.full((count, most), NO_PRIOR)
    unexplained = np.zeros(count, np.bool_)
    for n in range(count):
        scan = scan_of(samples[n], noise[n])
        if not greedy:
            fit, peak = best_fit(sampling, search, belief, scan, starts[n], most)
        else:
            least = priors if belief.all_present else 0
            fit, peak = pursue(sampling, search, scan, least, least or most)
        level = noise_level(scan, fit)
        too_much_left = noise[n] > 0 and level > scan.noise * (
            1 + 4.5 / np.sqrt(freedom(scan, fit))
        )
        unexplained[n] = too_much_left or peak > search.threshold * level
        if noise[n] > 0 and not too_much_left:
            level = scan.noise
        names, _ = label(belief, fit, belief.all_present)
        blocks = path_covariances(information(fit.gram, fit.gains))
        for i in range(len(fit.paths)):
            gains[n, i], labels[n, i] = fit.gains[i], names[i]
            for p in range(3):
                paths[n, i, p] = fit.paths[i, p]
                for q in range(3):
                    covariances[n, i, p, q] = level * blocks[i, p, q]
    return paths, gains, covariances, labels, unexplained
