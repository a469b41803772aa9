"""The method `twin`: the place in the region whose images best explain each scan."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._estimators.gridless.belief import USUAL
from raysense._estimators.gridless.estimate import Fitter
from raysense._estimators.gridless.fit import NO_PATHS, Fit, Scan
from raysense._estimators.gridless.results import Result
from raysense._estimators.gridless.uncertainty import (
    at_least,
    inverse,
    misfit_covariances,
    widening,
)
from raysense._maths.geometry import Array, wrap
from raysense._model.estimates import NO_PRIOR, Estimates
from raysense._model.fixes import Fixes, Status
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._signal.gram import information
from raysense._twin.atlas import Atlas
from raysense._twin.geometry import Optics
from raysense._twin.hypotheses import Matcher
from raysense._twin.model import WALLS, Model
from raysense._twin.search import Solution, Solver
from raysense._twin.walls import Evidence, WallBelief

LOOSE_M = 0.8
"""The standard error past which a position counts as not fixed: 2 m is then only 2.5σ."""

_ELSEWHERE_M = 1.5  # from the best place, at which another one is a rival
_TIE = 10.0  # log-odds within which a rival makes a scan ambiguous
_FOREIGN = 0.4  # of the paths' energy, that free paths may hold in a scan that is explained
_OUTSIDE_M = 2.0  # from the region, which a wrong map alone does not explain
_FIRST_PATHS = 7  # that are found for matching; more cost time and change little


@dataclass(frozen=True)
class Located:
    """Of one scan."""

    result: Result
    routes: Array  # of the result's first paths; the rest are free
    place: Array  # (4,) position in the scene's frame, and clock offset
    covariance: Array  # (4, 4)
    status: Status
    evidence: Evidence | None = None


def estimate_twin(
    scans: Scans, priors: Priors, settings: EstimatorSettings, atlas: Atlas
) -> Estimates:
    """Priors only say which paths to report. The fit knows the atlas, and nothing else."""
    twin = Twin.of(scans, priors, settings, atlas)
    return twin.estimates([twin.locate(n) for n in range(len(scans))])


@dataclass(frozen=True)
class Twin:
    fitter: Fitter
    matcher: Matcher
    solver: Solver

    @classmethod
    def of(
        cls,
        scans: Scans,
        priors: Priors,
        settings: EstimatorSettings,
        atlas: Atlas,
        walls: WallBelief | None = None,
    ) -> "Twin":
        fitter = Fitter.of(scans, priors, settings)
        frame = fitter.detector.frame
        walls = walls or WallBelief.stated(len(atlas.wall_names), settings)
        optics = Optics.of(atlas, frame, scans.plate, settings.wavefront == "spherical")
        model = Model(atlas, optics, walls, scans.layout.period)
        solver = Solver(model, fitter.detector, fitter.most)
        return cls(fitter, Matcher(atlas, optics, frame, walls.mean), solver)

    def locate(self, n: int) -> Located:
        """First from a quick list of the strongest paths; if that fails, from `refined`'s."""
        scan = self.fitter.scan(n)
        solutions = self._solutions(scan, self._strongest(scan))
        located = self._judged(solutions)
        if located.status in (Status.AMBIGUOUS, Status.UNEXPLAINED):
            paths = self.fitter.without_priors().searched(scan, NO_PATHS).paths
            located = self._judged(solutions + self._solutions(scan, scan.evaluate(paths)))
        return located

    def estimates(self, located: list[Located]) -> Estimates:
        places = np.array([one.place for one in located])
        covariances = np.array([one.covariance for one in located])
        fixes = Fixes(
            places[:, :3], places[:, 3], covariances, np.array([one.status for one in located])
        )
        found = self.fitter.estimates([one.result for one in located])
        return replace(found, fixes=fixes, unexplained=fixes.status != Status.LOCATED)

    def _strongest(self, scan: Scan) -> Fit:
        detector, fit = self.fitter.detector, scan.evaluate(NO_PATHS)
        while len(fit.paths) < _FIRST_PATHS and (left := detector.examine(scan, fit)).has_peak:
            fit = scan.descend(np.vstack([fit.paths, left.peak.path]), rough=True)
        return fit

    def _solutions(self, scan: Scan, found: Fit) -> list[Solution]:
        starts = self.matcher.hypotheses(found) if len(found.paths) else []
        solved = [self.solver.solve(scan, start) for start in starts if len(start.routes)]
        return [self.solver.completed(one) for one in solved if len(one.trial.state.routes)]

    def _judged(self, solutions: list[Solution]) -> Located:
        solutions = [one for one in solutions if len(one.trial.state.routes)]
        if not solutions:
            none = np.zeros(0, dtype=np.int64)
            result = Result(NO_PATHS, none + 0j, np.zeros((0, 3, 3)), none, True, 0.0, False)
            return Located(
                result, none, np.full(4, np.nan), np.full((4, 4), np.nan), Status.UNEXPLAINED
            )
        noise = min(one.noise for one in solutions)
        best, *others = sorted(solutions, key=lambda one: one.cost(noise))
        state, fit, covariance = best.trial.state, best.trial.fit, self._covariance(best)
        power = np.abs(fit.gains) ** 2
        has_rival = any(
            np.linalg.norm(one.trial.state.point - state.point) > _ELSEWHERE_M
            and one.cost(noise) < best.cost(noise) + _TIE
            for one in others
        )
        status = Status.LOCATED
        if power[len(state.routes) :].sum() > _FOREIGN * power.sum() or best.outside > _OUTSIDE_M:
            status = Status.UNEXPLAINED
        elif np.linalg.eigvalsh(covariance[:3, :3])[-1] > LOOSE_M**2:
            status = Status.UNFIXED
        elif has_rival:
            status = Status.AMBIGUOUS
        model = self.solver.model
        place = np.append(
            state.point + model.atlas.receiver, wrap(best.advance + state.clock, model.period)
        )
        evidence = best.trial.evidence(best.noise) if status == Status.LOCATED else None
        result = self._result(best, covariance)
        return Located(result, state.routes, place, covariance[:WALLS, :WALLS], status, evidence)

    def _covariance(self, solution: Solution) -> Array:
        """Of all parameters: from the noise, all the tolerances, and the misfit."""
        scan = solution.scan
        trial = solution.trial
        left = solution.left
        settings = self.fitter.settings
        covariance = inverse(
            trial.normal_equations(self.fitter.noise(scan, trial.fit, left.white)[0])[0]
        )
        if settings.is_flawless and not left.excess.any():
            return covariance
        judged = inverse(trial.normal_equations(solution.noise)[0])
        response = judged @ trial.jacobian.T * (2 / solution.noise)
        stated, shown = misfit_covariances(scan, left, settings, response)
        # What the walls' tolerances leave open stays, whatever the noise is.
        by_noise = response @ information(trial.fit.gram, trial.fit.gains) @ response.T
        open_ = judged - by_noise * solution.noise / 2
        return at_least(covariance + stated, open_ + shown * widening(left).max())

    def _result(self, solution: Solution, covariance: Array) -> Result:
        trial, state = solution.trial, solution.trial.state
        spreads = trial.path_covariances(covariance)
        explained = 1 - trial.fit.residual / solution.scan.energy
        paths = trial.fit.paths - [0, 0, state.clock]
        return Result(
            paths, trial.fit.gains, spreads, self._names(solution), False, explained, False
        )

    def _names(self, solution: Solution) -> Array:
        """A prior's path is its façade's strongest route; failing that, a free path within it."""
        atlas, priors, fit = self.solver.model.atlas, self.fitter.priors, solution.trial.fit
        routes, names = solution.trial.state.routes, np.full(len(fit.paths), NO_PRIOR)
        facades = np.array(atlas.facades)[routes]
        distances = self.fitter.belief.distances(fit.paths)
        for j, name in enumerate(() if priors.reflector is None else priors.reflector):
            claims = np.append(
                facades == atlas.aliases.get(name, name), np.zeros(len(names) - len(routes), bool)
            )
            if not claims.any():
                claims[len(routes) :] = distances[len(routes) :, j] < USUAL
            if (claims := claims & (names == NO_PRIOR)).any():
                names[np.where(claims, np.abs(fit.gains), -1).argmax()] = j
        return names
