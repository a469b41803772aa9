"""The scans of a batch in which the first fit leaves nothing to search for.

That is most scans of a clean channel, and the search's own bookkeeping would cost them more than
the fit does. A scan that fails here loses nothing, since it is searched in full.
"""

from collections.abc import Sequence

import numpy as np

from raysense._estimators.gridless.angle_prior import USUAL, AnglePrior
from raysense._estimators.gridless.local_search import DOUBTFUL, NEAR_TIE
from raysense._estimators.gridless.moves import Moves
from raysense._estimators.gridless.spurious import unresolved
from raysense._fit.optimiser import Fit
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse
from raysense._search.detector import Detector
from raysense._search.spectra import delay_profile, direction_spectrum

_FAINT = 0.8  # of the threshold, under which the strongest peak must stay on the coarse grid


def settled(
    detector: Detector, moves: Moves, prior: AnglePrior, fits: Sequence[Fit]
) -> tuple[Array, Array]:
    """Mask of the fits with one sure path a prior, in order, and white noise left; its power."""
    paths, gains, grams = (
        np.array([getattr(fit, name) for fit in fits]) for name in ("paths", "gains", "gram")
    )
    count, own = paths.shape[1], np.arange(paths.shape[1])
    freedom = max(fits[0].observation.samples.size - 2.5 * count, 1)
    white = np.array([max(fit.observation.noise, fit.residual / freedom) for fit in fits])
    bars = np.outer(detector.threshold * white, np.ones(count))
    away = prior.distances(paths.reshape(-1, 3)).reshape(-1, count, count)
    plain = (away.argmin(axis=2) == own) & (away[:, own, own] < USUAL)
    plain &= np.abs(gains) ** 2 > DOUBTFUL * bars * inverse(grams)[:, own, own].real
    plain = plain.all(axis=1) & ~moves.has_alias(paths).any(axis=(1, 2))
    plain &= unresolved(moves, paths).sum(axis=(1, 2)) == count
    is_usual = prior.distances(moves.crossed(paths).reshape(-1, 2)).min(axis=1) < USUAL
    is_usual = is_usual.reshape(-1, count, count)
    has_rival = (is_usual & is_usual.mT).sum(axis=(1, 2)) > count  # a pairing that the priors allow
    ties = NEAR_TIE / count * bars
    for n in np.flatnonzero(plain & has_rival).tolist():
        pairings = moves.pairings(paths[n], gains[n], ties[n])
        plain[n] = not any((prior.distances(put).min(axis=1) < USUAL).all() for _, put in pairings)
    for n in np.flatnonzero(plain).tolist():
        plain[n] = _leaves_white(detector, fits[n], white[n])
    return plain, white


def _leaves_white(detector: Detector, fit: Fit, white: float) -> bool:
    profile = delay_profile(detector.delays, fit.left)
    d = profile.argmax()
    offset, delay = fit.observation.band.offset, d * detector.delays.step
    return bool(
        profile[d] <= detector.most_white * white
        and direction_spectrum(detector.directions, offset, fit.left, delay).max()
        < _FAINT * detector.threshold * white
    )
