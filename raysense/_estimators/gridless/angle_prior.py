"""What the priors make of a set of paths: which is which, and how plausible each is."""

from dataclasses import dataclass

import numpy as np

from raysense._estimators.prior_score import Gaussians, distances_from, gaussians_of
from raysense._fit.aperture import Aperture
from raysense._maths.assignment import hungarian
from raysense._maths.geometry import Array, direction, wrap
from raysense._maths.jit import kernel
from raysense._model.estimates import NO_PRIOR
from raysense._model.priors import Priors, means, spreads

USUAL = -2 * np.log(1e-5)
"""The squared Mahalanobis distance from its prior that one path in 10⁵ exceeds."""

_FORESEEN = np.log(50)  # the odds that a path is one that the priors foresee
_TAILS = 10.0  # Student's t in place of each Gaussian, so that a wrong prior cannot overrule data
_FAINT = np.log(30)  # 15 dB below the strongest, past which a path is hardly a prior's
_DRAWS = 8  # starts from the priors; each costs a whole search of a scan that defies them
_BLUR = 0.1  # beamwidths, by which a neighbour that is too close to be found may pull a path
_PAST_HORIZON = 0.02  # how far (u, v) may plausibly stray outside the unit disc


@dataclass(frozen=True)
class AnglePrior:
    priors: Gaussians
    blurred: Gaussians
    plate: Array  # (3, 3): the aperture's frame in the receiver's
    draws: Array  # (S, L, 2): the u and v of the priors' means, and then of draws from them
    line_v: Array  # on one line a path has no v, and takes that of each prior (L,); else empty
    all_present: bool  # whether the caller says that each prior has a path

    @classmethod
    def of(
        cls, priors: Priors, plate: Array, aperture: Aperture, all_present: bool
    ) -> "AnglePrior":
        """The draws are the same for every scan, so that an estimate depends on its scan alone."""
        normal = np.random.default_rng(0).standard_normal((1 + _DRAWS, len(priors), 2))
        normal[0], plate = 0, plate @ aperture.axes
        drawn = means(priors) + spreads(priors) * normal
        draws = (direction(drawn[..., 0], drawn[..., 1]) @ plate)[..., ::2]
        line_v = draws[0, :, 1].copy() if aperture.is_line else np.zeros(0)
        sharp, blurred = (
            gaussians_of(priors, plate, aperture.layout, blur)
            for blur in (0, _BLUR * aperture.beamwidths.min())
        )
        return cls(sharp, blurred, plate, draws, line_v, all_present)

    def __len__(self) -> int:
        return len(self.priors.zenith_mean)

    def distances(self, paths: Array) -> Array:
        """Squared Mahalanobis distances (paths, priors), of rows that start with u and v."""
        return self._distances(paths, self.priors)

    def judge(self, paths: Array) -> tuple[Array, Array]:
        """Minus each path's log prior, up to a constant; and the mask of the paths that have a
        prior of their own, and lie where it expects them."""
        return _judged(paths, self.distances(paths), self.priors)

    def names(self, paths: Array, gains: Array, period: float) -> tuple[Array, Array]:
        """Each path's prior or NO_PRIOR, and its squared distance from that prior.

        Where paths outnumber the priors they crowd each other, which blurs their angles. And a
        second bounce may fall within the prior of the wall that it leaves last; but it is
        weaker than that wall's single bounce, and always later.
        """
        is_crowded = len(paths) > len(self) > 0
        priors = self.blurred if is_crowded else self.priors
        distances = self._distances(paths, priors)
        cost = _claims(distances, priors)
        if is_crowded:  # this ranks a prior's claimants, and must not bar them all
            power, delay = np.abs(gains) ** 2 + 1e-300, paths[:, 2]
            follows = (power[:, None] < power) & (wrap(delay[:, None] - delay, period) > 0)
            rank = _FORESEEN * np.minimum(follows @ np.exp(-distances / 8), 1)
            faintness = np.log(power.max() / power)
            rank += (faintness + np.maximum(faintness - _FAINT, 0))[:, None]
            cost += rank - rank[cost.argmin(axis=0), np.arange(len(self))]
        names = _assigned(cost, self.all_present)
        away = np.column_stack([distances, np.zeros(len(paths))])[np.arange(len(paths)), names]
        return names, away

    def _distances(self, paths: Array, priors: Gaussians) -> Array:
        if not len(self.line_v):
            return distances_from(paths, self.plate, priors)
        tried = np.stack(np.broadcast_arrays(paths[:, :1], self.line_v), axis=-1)
        distances = distances_from(tried.reshape(-1, 2), self.plate, priors)
        return distances.reshape(len(paths), len(self), len(self)).diagonal(0, 1, 2).copy()


@kernel
def _claims(distances: Array, priors: Gaussians) -> Array:
    """Minus the log odds (paths, priors) of a path being a prior's, and not from anywhere ahead."""
    cost = np.empty(distances.shape)
    for j in range(len(priors.zenith_std)):
        narrowness = np.log(priors.zenith_std[j] * priors.azimuth_std[j]) - _FORESEEN
        for i in range(len(cost)):
            cost[i, j] = (_TAILS / 2 + 1) * np.log1p(distances[i, j] / _TAILS) + narrowness
    return cost


@kernel
def _assigned(claims: Array, forced: bool) -> Array:
    """Each path's prior. If `forced`, as many paths as can be get one."""
    count, priors = claims.shape
    cost = np.zeros((count, max(count, priors) if forced else priors + count))
    for i in range(count):
        for j in range(priors):
            cost[i, j] = claims[i, j]
    names = hungarian(cost)
    for i in range(count):
        names[i] = names[i] if names[i] < priors else NO_PRIOR
    return names


@kernel
def _judged(paths: Array, distances: Array, priors: Gaussians) -> tuple[Array, Array]:
    claims = _claims(distances, priors)
    names = _assigned(claims, False)
    costs, usual = np.empty(len(paths)), np.zeros(len(paths), np.bool_)
    for i in range(len(paths)):
        outside = max(np.sqrt(paths[i, 0] ** 2 + paths[i, 1] ** 2) - 1, 0.0)
        costs[i] = 4 * np.log1p((outside / _PAST_HORIZON) ** 2) + _FORESEEN / 2 * (claims.size > 0)
        if names[i] != NO_PRIOR:
            costs[i], usual[i] = costs[i] + claims[i, names[i]], distances[i, names[i]] <= USUAL
    return costs, usual
