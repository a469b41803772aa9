"""What is believed of the façades' shifts and turns, and how many scans correct it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.uncertainty import inverse
from raysense._maths.geometry import Array
from raysense._model.settings import EstimatorSettings

_RIGID = 1e-7  # m or rad: the tolerance of a wall that is trusted entirely
_STRAY = 4.0  # times what chance allows, past which a scan contradicts the others


class Evidence(NamedTuple):
    """One scan's log-likelihood of some walls' errors w: −½ wᵀ·information·w + pull·w."""

    entries: Array  # (k,) into the flattened (W, 2)
    information: Array  # (k, k)
    pull: Array  # (k,)


@dataclass(frozen=True)
class WallBelief:
    mean: Array  # (W, 2) m and rad
    covariance: Array  # (2W, 2W)

    @classmethod
    def stated(cls, count: int, settings: EstimatorSettings) -> "WallBelief":
        spreads = np.maximum([settings.wall_error_m, np.radians(settings.wall_error_deg)], _RIGID)
        return cls(np.zeros((count, 2)), np.diag(np.tile(spreads**2, count)))

    def given(self, evidence: Sequence[Evidence]) -> tuple["WallBelief", Array]:
        """The belief after these scans, and how many of them bear on each wall.

        A scan whose own position was wrong would drag the walls, so those that contradict the
        rest are left out, and the rest are combined again.
        """
        kept, precision = list(evidence), inverse(self.covariance)
        for _ in range(3):
            information, pull = precision.copy(), precision @ self.mean.ravel()
            for one in kept:
                information[np.ix_(one.entries, one.entries)] += one.information
                pull[one.entries] += one.pull
            covariance = inverse(information)
            mean, used = covariance @ pull, kept
            misfits = np.array([self._misfit(one, mean) for one in evidence])
            bar = _STRAY * max(np.median(misfits), 1) if len(misfits) else 0
            kept = [one for one, misfit in zip(evidence, misfits, strict=True) if misfit <= bar]
        entries = np.concatenate([np.zeros(0, dtype=int), *(one.entries[::2] for one in used)])
        return WallBelief(mean.reshape(-1, 2), covariance), np.bincount(
            entries // 2, minlength=len(self.mean)
        )

    def _misfit(self, one: Evidence, mean: Array) -> float:
        """Chi-square a wall parameter, by which the scan would rather have them elsewhere."""
        slope = one.pull - one.information @ mean[one.entries]
        loose = one.information + inverse(self.covariance[np.ix_(one.entries, one.entries)])
        return float(slope @ inverse(loose) @ slope) / max(len(slope), 1)
