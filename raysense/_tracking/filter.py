"""A Kalman filter and smoother whose errors of the map are common to all scans.

The state x is the position, the level velocity, the clock's offset and the oscillator's. Given the
map's errors m it is Gaussian about G·(1, m), so the filter carries the matrix G, and beside it all
that the scans say of m: Friedland's separated form (IEEE Trans. Autom. Control 14, 1969). Scans
enter as the fit's own information matrices, which may be singular; filter libraries want a
measurement with a covariance instead.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from raysense._fit.blocks.walls import SiteMap
from raysense._locating.mapping import Evidence
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse
from raysense._tracking.dynamics import MOVING, STATE, Dynamics

_MANOEUVRE = chdtri(MOVING, 1e-3)  # a step that is less likely was not made at the usual pace
_ROUNDS = 8  # each of which makes it at least four times as agile


class Belief(NamedTuple):
    """Of the state at one time, given the errors of the map's entries that scans have touched."""

    time: float
    slopes: Array  # (STATE, 1 + T) G
    covariance: Array  # (STATE, STATE)
    agility: float = 1.0  # the factor on the process noise since the scan before

    def widened(self, entries: int) -> "Belief":
        slopes = np.zeros((STATE, 1 + entries))
        slopes[:, : self.slopes.shape[1]] = self.slopes
        return self._replace(slopes=slopes)

    def predicted(self, dynamics: Dynamics, time: float, agility: float = 1.0) -> "Belief":
        transition, offset, noise = dynamics.over(time - self.time)
        slopes = transition @ self.slopes
        slopes[:, 0] += offset
        covariance = transition @ self.covariance @ transition.T + agility * noise
        return Belief(time, slopes, covariance, agility)


@dataclass(frozen=True)
class Filter:
    dynamics: Dynamics
    stated: SiteMap
    site_map: SiteMap  # as the scans so far correct it
    evidence: Evidence  # all that they say of it
    belief: Belief  # after the last of them

    @classmethod
    def of(cls, dynamics: Dynamics, stated: SiteMap, time: float) -> "Filter":
        mean, covariance = dynamics.at_first
        nothing = Evidence(np.zeros(0, dtype=int), np.zeros((0, 0)), np.zeros(0))
        return cls(dynamics, stated, stated, nothing, Belief(time, mean[:, None], covariance))

    def marginal(self, belief: Belief, entries: Array | None = None) -> tuple[Array, Array]:
        """The state's mean and covariance whatever the map is; and after them, some `entries`'."""
        touched = self.evidence.entries[: belief.slopes.shape[1] - 1]
        others = touched[:0] if entries is None else entries
        every = np.append(touched, others)
        slopes = np.eye(STATE + len(others), len(every), len(touched) - STATE)
        slopes[:STATE] = 0
        slopes[:STATE, : len(touched)] = belief.slopes[:, 1:]
        mean = slopes @ self.site_map.mean[every]
        covariance = slopes @ self.site_map.covariance[every[:, None], every] @ slopes.T
        mean[:STATE] += belief.slopes[:, 0]
        covariance[:STATE, :STATE] += belief.covariance
        return mean, covariance

    def updated(self, time: float, scan: Evidence) -> "Filter":
        """By a scan whose unknowns are the state, and then its `entries` of the map.

        If the transmitter turns a corner or jumps, that one step is given the noise to explain it.
        """
        agility = 1.0
        for _ in range(_ROUNDS):
            before = self.belief.predicted(self.dynamics, time, agility)
            after = self._updated(before, scan)
            errors = np.append(1, after.site_map.mean[after.evidence.entries])
            step = ((after.belief.slopes - before.widened(len(errors) - 1).slopes) @ errors)[
                :MOVING
            ]
            surprise = step @ np.linalg.solve(before.covariance[:MOVING, :MOVING], step)
            if surprise < _MANOEUVRE:
                break
            agility *= surprise / MOVING
        return after

    def smoothed(self, times: Array, beliefs: Sequence[Belief | None]) -> Iterator[Belief]:
        """From the last scan to the first, given the belief after each that told something.

        It is Rauch, Tung and Striebel's recursion, in a form that stays positive over long gaps.
        """
        start, size = Filter.of(self.dynamics, self.stated, times[0]), len(self.evidence.entries)
        told = [n for n, belief in enumerate(beliefs) if belief]
        later, agility = None, 1.0
        for n in reversed(range(len(times))):
            last = beliefs[told[-1]] if told else start.belief
            assert last
            now = beliefs[n] or last.predicted(self.dynamics, times[n], agility)
            later = self._before(now.widened(size), later, agility) if later else now
            later = later.widened(size)
            yield later
            if beliefs[n]:
                agility = last.agility
                told.pop()

    def _before(self, now: Belief, later: Belief, agility: float) -> Belief:
        transition, _, noise = self.dynamics.over(later.time - now.time)
        ahead = now.predicted(self.dynamics, later.time, agility)
        gain = now.covariance @ transition.T @ inverse(ahead.covariance)
        kept = np.eye(STATE) - gain @ transition
        covariance = kept @ now.covariance @ kept.T
        covariance += gain @ (agility * noise + later.covariance) @ gain.T
        return Belief(now.time, now.slopes + gain @ (later.slopes - ahead.slopes), covariance)

    def _updated(self, before: Belief, scan: Evidence) -> "Filter":
        known = self.evidence.entries
        entries = np.append(known, scan.entries[~(scan.entries[:, None] == known).any(axis=1)])
        own = 1 + np.nonzero(scan.entries[:, None] == entries)[1]
        # The scan's unknowns, if the state is as predicted, are these slopes times (1, m).
        slopes = np.zeros((len(scan.pull), 1 + len(entries)))
        slopes[:STATE, : 1 + len(known)] = before.slopes
        slopes[STATE + np.arange(len(own)), own] = 1
        pulls = -scan.information @ slopes
        pulls[:, 0] += scan.pull
        covariance = inverse(inverse(before.covariance) + scan.information[:STATE, :STATE])
        step = covariance @ pulls[:STATE]
        of_map = slopes[:, 1:].T @ (pulls - scan.information[:, :STATE] @ step)
        of_map[: len(known), 0] += self.evidence.pull
        of_map[: len(known), 1 : 1 + len(known)] -= self.evidence.information
        evidence = Evidence(entries, -(of_map[:, 1:] + of_map[:, 1:].T) / 2, of_map[:, 0])
        belief = Belief(before.time, slopes[:STATE] + step, covariance, before.agility)
        return Filter(self.dynamics, self.stated, self._map_after(evidence), evidence, belief)

    def _map_after(self, evidence: Evidence) -> SiteMap:
        """The stated errors are independent, and nought on average."""
        own, stated = evidence.entries, self.stated
        mean, covariance = stated.mean.copy(), stated.covariance.copy()
        posterior = inverse(evidence.information + np.diag(1 / covariance.diagonal()[own]))
        mean[own], covariance[own[:, None], own] = posterior @ evidence.pull, posterior
        return stated._replace(mean=mean, covariance=covariance)
