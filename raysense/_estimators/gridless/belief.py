"""What the priors make of a set of paths: which is which, and how plausible the whole is."""

from typing import NamedTuple

import numpy as np

from raysense._assignment import hungarian, total
from raysense._estimators.gridless.fit import Fit
from raysense._estimators.prior_score import Gaussians, gaussians_of, squared_distances
from raysense._geometry import Array, direction
from raysense._jit import kernel
from raysense._model.estimates import NO_PRIOR
from raysense._model.priors import Priors, means, spreads

_TAILS = 10.0  # Student's t in place of each Gaussian, so that a wrong prior cannot overrule data
_FORESEEN = 4.0  # log-odds that a path is one that the priors foresee
_FAINT = 30.0  # a path this many times weaker than the strongest is a poor claimant to a prior
_USUAL = 23.0  # squared Mahalanobis distance
_GUESSES = 9
_PAST_HORIZON = 0.02  # how far (u, v) may plausibly stray outside the unit disc


class Belief(NamedTuple):
    priors: Gaussians
    size: int  # L; may be 0
    guesses: Array  # (S, L, 2): the u and v of their means, and then of draws from them
    plate: Array  # (3, 3)
    all_present: bool  # whether the caller says that each prior has a path


def belief_of(priors: Priors, plate: Array, all_present: bool) -> Belief:
    """The draws are the same for every scan, so that an estimate depends on its scan alone."""
    normal = np.random.default_rng(0).standard_normal((_GUESSES, len(priors), 2))
    normal[0] = 0
    drawn = means(priors) + spreads(priors) * normal
    guesses = (direction(drawn[..., 0], drawn[..., 1]) @ plate)[..., ::2]
    return Belief(
        gaussians_of(priors), len(priors), np.ascontiguousarray(guesses), plate, all_present
    )


@kernel
def _claims(belief: Belief, fit: Fit) -> Array:
    """Cost (paths, priors) of a path being a prior's, against its being unforeseen."""
    priors, cost = belief.priors, np.empty((len(fit.paths), belief.size))
    strongest = 1e-300
    for gain in fit.gains:
        strongest = max(strongest, abs(gain))
    for i in range(len(cost)):
        squared_distances(fit.paths[i, 0], fit.paths[i, 1], belief.plate, priors, cost[i])
        faintness = max(-np.log(_FAINT * (abs(fit.gains[i]) / strongest) ** 2 + 1e-300), 0.0)
        for j in range(belief.size):
            misfit = (_TAILS / 2 + 1) * np.log1p(cost[i, j] / _TAILS)
            # The prior's area, against a uniform hemisphere.
            narrowness = np.log(priors.zenith_std[j] * priors.azimuth_std[j])
            cost[i, j] = misfit + narrowness + faintness - _FORESEEN
    return cost


@kernel
def label(belief: Belief, fit: Fit, forced: bool) -> tuple[Array, float]:
    """Each path's prior or NO_PRIOR, and the cost. If `forced`, as many as can be get one."""
    claims = _claims(belief, fit)
    paths, priors = claims.shape
    cost = np.zeros((paths, max(paths, priors) if forced else priors + paths))
    for i in range(paths):
        for j in range(priors):
            cost[i, j] = claims[i, j]
    chosen = hungarian(cost)
    result = total(cost, chosen)
    for i in range(paths):
        if chosen[i] >= priors:
            chosen[i] = NO_PRIOR
    return chosen, result


@kernel
def foreseen(belief: Belief, fit: Fit) -> Array:
    """Mask of the paths that have a prior of their own, and lie where it expects them."""
    labels, distances = label(belief, fit, False)[0], np.empty(belief.size)
    usual = np.zeros(len(labels), np.bool_)
    for i in range(len(labels)):
        u, v = fit.paths[i, 0], fit.paths[i, 1]
        squared_distances(u, v, belief.plate, belief.priors, distances)
        usual[i] = labels[i] != NO_PRIOR and distances[labels[i]] <= _USUAL
    return usual


@kernel
def implausibility(belief: Belief, fit: Fit, threshold: float) -> float:
    """Minus the log prior of a set of paths, up to a constant."""
    cost = label(belief, fit, False)[1] + _FORESEEN / 2 * len(fit.paths) * (belief.size > 0)
    for i in range(len(fit.paths)):
        outside = max(np.sqrt(fit.paths[i, 0] ** 2 + fit.paths[i, 1] ** 2) - 1, 0.0)
        cost += threshold + np.log1p((outside / _PAST_HORIZON) ** 2) * 4
    return cost
