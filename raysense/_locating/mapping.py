"""The map corrected by many scans: what each says of the façades' shifts and turns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from raysense._fit.blocks.pose import POSE, Pose
from raysense._fit.blocks.walls import SiteMap, Walls
from raysense._fit.covariance import marginal_likelihood
from raysense._fit.optimiser import Fit
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse

_STRAY = 4.0  # times what chance allows, past which a scan contradicts the others


class Evidence(NamedTuple):
    """One scan's log-likelihood of some walls' errors w: −½ wᵀ·information·w + pull·w."""

    entries: Array  # (k,) into the flattened (W, 2)
    information: Array  # (k, k)
    pull: Array  # (k,)


def evidence_of(fit: Fit, noise: float) -> Evidence:
    walls = fit.model[Walls]
    return Evidence(walls.map.entries(walls.facades), *marginal_likelihood(fit, noise, Pose, Walls))


def corrected(walls: SiteMap, evidence: Sequence[Evidence]) -> tuple[SiteMap, Array]:
    """The walls after these scans, and how many of them bear on each.

    A scan whose own position was wrong would drag the walls, so those that contradict the rest are
    left out, and the rest are combined again.
    """
    kept, precision = list(evidence), inverse(walls.covariance)
    for _ in range(3):
        information, pull = precision.copy(), precision @ walls.mean.ravel()
        for one in kept:
            information[np.ix_(one.entries, one.entries)] += one.information
            pull[one.entries] += one.pull
        covariance = inverse(information)
        mean, used = covariance @ pull, kept
        misfits = np.array([_misfit(walls, one, mean) for one in evidence])
        bar = _STRAY * max(np.median(misfits), 1) if len(misfits) else 0
        kept = [one for one, misfit in zip(evidence, misfits, strict=True) if misfit <= bar]
    entries = np.concatenate([np.zeros(0, dtype=int), *(one.entries for one in used)])
    counts = np.bincount(entries, minlength=len(walls.mean))[POSE::2]
    return walls._replace(mean=mean, covariance=covariance), counts


def _misfit(walls: SiteMap, one: Evidence, mean: Array) -> float:
    """Chi-square a wall parameter, by which the scan would rather have them elsewhere."""
    slope = one.pull - one.information @ mean[one.entries]
    loose = one.information + inverse(walls.covariance[np.ix_(one.entries, one.entries)])
    return float(slope @ inverse(loose) @ slope) / max(len(slope), 1)
