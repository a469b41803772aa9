"""From a hypothesis to the routes and free paths that a scan really holds."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._estimators.gridless.detect import Detector, Residual
from raysense._estimators.gridless.fit import Scan
from raysense._maths.geometry import Array
from raysense._twin.geometry import seen_from
from raysense._twin.hypotheses import Hypothesis
from raysense._twin.model import Model, State, Trial

# Log-likelihood that a route's gain must earn, if the atlas has it open all around, or hardly.
_EXPECTED, _UNEXPECTED = 2.0, 10.0
_A_ROUTE = 5.0  # the same, as its price when places are compared
_MISSED = 2.0  # log-odds against a place, for each single bounce that it should have and has not
_ROUNDS = 2  # of listing the routes around the fitted place


@dataclass(frozen=True)
class Solution:
    scan: Scan  # advanced by
    advance: float  # so many seconds
    trial: Trial
    left: Residual
    doubt: float  # minus the log prior of its routes and free paths
    outside: float  # m from the nearest point of the atlas

    @property
    def noise(self) -> float:
        """The noise power that its paths are judged by, the strong ones counting most."""
        return _level(self.left)

    def cost(self, noise: float) -> float:
        return self.trial.cost(noise) + self.doubt


@dataclass(frozen=True)
class Solver:
    model: Model
    detector: Detector
    most: int

    def solve(self, scan: Scan, start: Hypothesis) -> Solution:
        # With the clock taken out, a path's delay is its length, as a spherical wave needs it.
        scan, free = scan.advanced(start.clock), start.unmatched - [0, 0, start.clock]
        state = State(start.point, 0.0, self.model.belief.mean, start.routes, free)
        routes, shares = self._open(state)
        state = replace(state, routes=np.union1d(start.routes, routes[shares > 0.5]))
        trial = self.model.descend(scan, self._pruned(scan, state)[0])
        for _ in range(_ROUNDS):
            routes = np.union1d(self._open(trial.state)[0], trial.state.routes)
            state, noise = self._pruned(scan, replace(trial.state, routes=routes))
            if np.array_equal(state.routes, trial.state.routes) and len(state.free) == len(
                trial.state.free
            ):
                break
            trial = self.model.descend(scan, state, noise)
        return self._solution(scan, start.clock, trial)

    def completed(self, solution: Solution) -> Solution:
        """With a free path for each peak that stands out of the noise at its own delay."""
        scan, trial, left = solution.scan, solution.trial, solution.left
        for _ in range(self.most - len(trial.fit.paths)):
            peak = left.next_path(capped=False)
            if peak.energy < self.detector.thresholds.white * peak.level:
                break
            state = replace(trial.state, free=np.vstack([trial.state.free, peak.path]))
            trial = self.model.descend(scan, state, _level(left))
            left = self.detector.examine(scan, trial.fit)
        if trial is solution.trial and not left.excess.any():
            return solution
        return self._solution(
            scan, solution.advance, self.model.descend(scan, *self._pruned(scan, trial.state))
        )

    def _open(self, state: State) -> tuple[Array, Array]:
        """The routes around the state's place that arrive from the front, and their shares."""
        routes, shares, _ = self.model.atlas.around(state.point)
        front = seen_from(self.model.optics, routes, state.point, state.walls)[0][:, 3] > 0
        return routes[front], shares[front]

    def _shares(self, state: State) -> Array:
        known = dict(zip(*(array.tolist() for array in self._open(state)), strict=True))
        return np.array([known.get(route, 0.0) for route in state.routes.tolist()])

    def _pruned(self, scan: Scan, state: State) -> tuple[State, float]:
        """Without the paths whose gains earn too little, dropped one at a time; and the noise."""
        fit, count = self.model.at(scan, state).fit, len(state.routes)
        left, gram = self.detector.examine(scan, fit), fit.gram[:, :, 0, 0]
        prices = _UNEXPECTED + (_EXPECTED - _UNEXPECTED) * self._shares(state)
        prices = np.append(prices, np.full(len(state.free), self.detector.thresholds.white))
        bars, kept = prices * left.levels(), np.ones(len(gram), dtype=bool)
        # Two routes may have one image, so the inverse needs a ridge. Dropping a path updates it.
        weights = np.linalg.inv(gram + 1e-7 * np.diag(gram.diagonal()))
        gains = weights @ (gram @ fit.gains)
        while kept.sum() > 1:
            needed = np.abs(gains) ** 2 / np.where(kept, weights.diagonal().real, 1)
            worst = np.where(kept, needed - bars, np.inf).argmin()
            if needed[worst] >= bars[worst]:
                break
            column = weights[:, worst] / weights[worst, worst]
            gains = gains - column * gains[worst]
            weights = weights - np.outer(column, weights[worst])
            kept[worst] = False
        return replace(
            state, routes=state.routes[kept[:count]], free=state.free[kept[count:]]
        ), _level(left)

    def _solution(self, scan: Scan, advance: float, trial: Trial) -> Solution:
        state, atlas = trial.state, self.model.atlas
        routes, shares = self._open(state)
        is_single = (atlas.routes[routes] >= 0).sum(axis=1) == 1
        missed = (is_single & (shares == 1) & ~np.isin(routes, state.routes)).sum()
        doubt = _A_ROUTE * len(state.routes) + self.detector.thresholds.white * len(state.free)
        outside = max(atlas.around(state.point)[2] - 3 * atlas.spacing, 0)
        left = self.detector.examine(scan, trial.fit)
        return Solution(scan, advance, trial, left, doubt + _MISSED * missed + outside**2, outside)


def _level(left: Residual) -> float:
    power = np.abs(left.fit.gains) ** 2
    return float(power @ left.levels() / power.sum()) if power.any() else left.white
