"""What the priors make of a set of paths: which is which, and how plausible the whole is."""

from dataclasses import dataclass

import numpy as np

from raysense._estimators.gridless.detect import Detector
from raysense._estimators.gridless.fit import Fit
from raysense._estimators.prior_score import Gaussians, distances_from, gaussians_of
from raysense._maths.assignment import hungarian
from raysense._maths.geometry import Array, arrival_angles, direction, wrap
from raysense._maths.jit import kernel
from raysense._model.estimates import NO_PRIOR
from raysense._model.priors import Priors, means, spreads
from raysense._signal.fisher import angle_variances

USUAL = 23.0
"""The squared Mahalanobis distance from its prior that one path in 10⁵ exceeds."""

_TAILS = 10.0  # Student's t in place of each Gaussian, so that a wrong prior cannot overrule data
_FORESEEN = 4.0  # log-odds that a path is one that the priors foresee
_FAINT = 30.0  # a path this many times weaker than the strongest is a poor claimant to a prior
_ECHO = 4.0  # log-odds against a path that follows a stronger one within the same prior
_FAVOUR = 0.8  # of a direction outside all priors; a wrong pairing can be just as strong
_HIDDEN = 0.1  # beamwidths
_MOST_DOUBT = np.radians(10)  # so that a path near grazing is not at home in every prior
_GUESSES = 9  # starts from the priors; each costs a whole search of a scan that defies them
_PAST_HORIZON = 0.02  # how far (u, v) may plausibly stray outside the unit disc


@dataclass(frozen=True)
class Belief:
    priors: Gaussians
    plate: Array  # (3, 3): the fit's frame in the receiver's
    guesses: Array  # (S, L, 2): the u and v of the priors' means, and then of draws from them
    favour: Array  # (U, V) over the detector's directions
    blur: Array  # (2,) of u and v: how far a hidden neighbour may pull a path
    is_line: bool  # if so a path has no v, and takes that of the prior which it is tried for
    all_present: bool  # whether the caller says that each prior has a path

    @classmethod
    def of(cls, priors: Priors, plate: Array, detector: Detector, all_present: bool) -> "Belief":
        """The draws are the same for every scan, so that an estimate depends on its scan alone."""
        frame, grid, gaussians = detector.frame, detector.directions, gaussians_of(priors)
        normal = np.random.default_rng(0).standard_normal((_GUESSES, len(priors), 2))
        normal[0], plate = 0, plate @ frame.axes
        drawn = means(priors) + spreads(priors) * normal
        guesses = (direction(drawn[..., 0], drawn[..., 1]) @ plate)[..., ::2]
        # A prior that is narrower than the grid must still hold a point of it.
        step = grid.u[1] - grid.u[0]
        wider = gaussians._replace(
            zenith_std=np.hypot(gaussians.zenith_std, step / 2),
            azimuth_std=np.hypot(gaussians.azimuth_std, step / 2),
        )
        cosines = np.stack(np.meshgrid(grid.u, grid.v, indexing="ij"), axis=-1).reshape(-1, 2)
        near = (distances_from(cosines, plate, wider) < USUAL / 2).any(axis=1)
        favour = detector.inside * np.where(near, 1, _FAVOUR).reshape(detector.inside.shape)
        return cls(
            gaussians,
            plate,
            guesses,
            favour,
            _HIDDEN * frame.beamwidths,
            frame.is_line,
            all_present,
        )

    def __len__(self) -> int:
        return len(self.priors.zenith_mean)

    def distances(self, paths: Array) -> Array:
        """Squared Mahalanobis distances (paths, priors)."""
        if not self.is_line:
            return distances_from(paths, self.plate, self.priors)
        tried = np.stack(np.broadcast_arrays(paths[:, :1], self.guesses[0, :, 1]), axis=-1)
        distances = distances_from(tried.reshape(-1, 2), self.plate, self.priors)
        return distances.reshape(len(paths), len(self), len(self)).diagonal(0, 1, 2).copy()

    def judge(self, fit: Fit) -> tuple[float, Array]:
        """Minus the log prior of these paths, up to a constant for each; and the mask of those that
        have a prior of their own, and lie where it expects them."""
        distances = self.distances(fit.paths)
        return _judged(_claims(distances, fit.gains, self.priors), distances, fit.paths)

    def names(self, fit: Fit, covariances: Array, period: float) -> tuple[Array, Array]:
        """Each path's prior or NO_PRIOR, and its squared distance from that prior."""
        count, distances = len(fit.paths), self.distances(fit.paths)
        if count > len(self) > 0 and not self.is_line:
            cost, distances = self._contested(fit, covariances, period)
        else:
            cost = _claims(distances, fit.gains, self.priors)
        return _named(cost, distances, self.all_present)

    def _contested(self, fit: Fit, covariances: Array, period: float) -> tuple[Array, Array]:
        """Claims and distances where paths outnumber the priors, and so crowd each other.

        Their angles are then uncertain themselves. And a second bounce may fall within the prior of
        the wall that it leaves last; it is weaker than that wall's single bounce, and always later.
        """
        zenith, azimuth = arrival_angles(fit.paths[:, 0], fit.paths[:, 1], self.plate)
        covariances = covariances + np.diag([*self.blur**2, 0])
        own = angle_variances(covariances, zenith, azimuth, self.plate)[:, None, :2]
        priors = np.array(self.priors).T  # (L, 4)
        variances = priors[:, 1::2] ** 2 + np.minimum(np.abs(own), _MOST_DOUBT**2)
        offsets = wrap(np.column_stack([zenith, azimuth])[:, None] - priors[:, ::2])
        distances = (offsets**2 / variances).sum(axis=2)
        cost = _claims(distances, fit.gains, self.priors)
        cost += np.log(variances / priors[:, 1::2] ** 2).sum(axis=2) / 2
        power, delay = np.abs(fit.gains) ** 2, fit.paths[:, 2]
        follows = (power[:, None] < power) & (wrap(delay[:, None] - delay, period) > 0)
        rivalry = _ECHO * np.minimum(follows @ np.exp(-distances / 8), 1)
        rivalry += np.log(power.max() / (power + 1e-300))[:, None]
        if not self.all_present:  # it ranks a prior's claimants, and must not bar them all
            rivalry -= rivalry[cost.argmin(axis=0), np.arange(len(self))]
        return cost + rivalry, distances


@kernel
def _named(claims: Array, distances: Array, forced: bool) -> tuple[Array, Array]:
    """If `forced`, as many paths as can be get a prior."""
    count, priors = claims.shape
    cost = np.zeros((count, max(count, priors) if forced else priors + count))
    away = np.zeros(count)
    for i in range(count):
        for j in range(priors):
            cost[i, j] = claims[i, j]
    chosen = hungarian(cost)
    for i in range(count):
        if chosen[i] < priors:
            away[i] = distances[i, chosen[i]]
        else:
            chosen[i] = NO_PRIOR
    return chosen, away


@kernel
def _claims(distances: Array, gains: Array, priors: Gaussians) -> Array:
    """Cost (paths, priors) of a path being a prior's, against its being unforeseen."""
    cost, strongest = np.empty(distances.shape), 1e-300
    for gain in gains:
        strongest = max(strongest, abs(gain))
    for i in range(len(cost)):
        faintness = max(-np.log(_FAINT * (abs(gains[i]) / strongest) ** 2 + 1e-300), 0.0)
        for j in range(len(priors.zenith_std)):
            misfit = (_TAILS / 2 + 1) * np.log1p(distances[i, j] / _TAILS)
            # The prior's area, against a uniform hemisphere.
            narrowness = np.log(priors.zenith_std[j] * priors.azimuth_std[j])
            cost[i, j] = misfit + narrowness + faintness - _FORESEEN
    return cost


@kernel
def _judged(claims: Array, distances: Array, paths: Array) -> tuple[float, Array]:
    count, priors = claims.shape
    cost, usual = np.zeros((priors, count + priors)), np.zeros(count, np.bool_)
    for i in range(count):
        for j in range(priors):
            cost[j, i] = claims[i, j]
    doubt, chosen = _FORESEEN / 2 * count * (priors > 0), hungarian(cost)
    for j in range(priors):
        if chosen[j] < count:
            doubt, usual[chosen[j]] = doubt + cost[j, chosen[j]], distances[chosen[j], j] <= USUAL
    for i in range(count):
        outside = max(np.sqrt(paths[i, 0] ** 2 + paths[i, 1] ** 2) - 1, 0.0)
        doubt += np.log1p((outside / _PAST_HORIZON) ** 2) * 4
    return doubt, usual
