"""The method `twin`: the place in the region whose images best explain each scan."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._estimators.gridless.angle_prior import USUAL
from raysense._estimators.gridless.estimate import Batch
from raysense._estimators.gridless.results import Result
from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import WallMap, Walls
from raysense._fit.covariance import path_covariances, robust_covariance
from raysense._fit.geometry import NO_PATHS
from raysense._fit.model import Model
from raysense._fit.optimiser import Fit, evaluate
from raysense._locating.candidates import Candidate, Matcher
from raysense._locating.mapping import Evidence, evidence_of
from raysense._locating.scene_model import SceneModel
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array, wrap
from raysense._model.estimates import NO_PRIOR, Estimates
from raysense._model.fixes import Fixes, Status
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._search.residual import Residual
from raysense._search.search import Search

LOOSE_M = 0.8
"""The standard error past which a position counts as not fixed: 2 m is then only 2.5σ."""

_ELSEWHERE_M = 1.5  # from the best place, at which another one is a rival
_TIE = 10.0  # log-odds within which a rival makes a scan ambiguous
_MOST_FREE = 0.4  # of the paths' energy, that free paths may hold in a scan that is explained
_OUTSIDE_M = 2.0  # from the region, which a wrong map alone does not explain
_FIRST_PATHS = 7  # that are found for matching; more cost time and change little
_SEEN = -np.log(0.05)  # an image source's penalty: noise alone earns it one time in twenty


@dataclass(frozen=True)
class Located:
    """Of one scan."""

    result: Result
    sources: Array  # of the result's first paths; the rest are free
    place: Array  # (4,) position in the scene's frame, and clock offset
    covariance: Array  # (4, 4)
    status: Status
    evidence: Evidence | None = None


def estimate_twin(
    scans: Scans, priors: Priors, settings: EstimatorSettings, visibility: Visibility
) -> Estimates:
    """Priors only say which paths to report. The fit knows the image sources, and nothing else."""
    locator = Locator.of(scans, priors, settings, visibility, visibility.walls(settings))
    return locator.estimates([locator.locate(n) for n in range(len(scans))])


@dataclass(frozen=True)
class Locator:
    batch: Batch
    scene: SceneModel
    matcher: Matcher

    @classmethod
    def of(
        cls,
        scans: Scans,
        priors: Priors,
        settings: EstimatorSettings,
        visibility: Visibility,
        walls: WallMap,
    ) -> "Locator":
        batch = Batch.of(scans, priors, settings)
        aperture, spherical = batch.detector.aperture, batch.geometry.spherical
        scene = SceneModel.of(visibility, walls, aperture, scans.plate, spherical)
        return cls(batch, scene, Matcher(scene))

    def locate(self, n: int) -> Located:
        search = Search(self.batch.observation(n), self.batch.detector, self._penalties)
        nothing = search.fit(Model(self.batch.geometry, FreePaths(NO_PATHS)))
        strongest = search.grow(nothing, _FIRST_PATHS).fit
        candidates = self.matcher.candidates(strongest) if len(strongest) else []
        fits = self._fits(search, candidates)
        if fits:
            best = fits[self._scores(search, fits).argmin()].fit.model
            if len(best.geometry.free):  # one may have taken an image source's place at the start
                again = best[Position].value, best.geometry.clock, best[Walls].sources, NO_PATHS
                fits += self._fits(search, [Candidate(*again)])
        return self._judged(search, fits)

    def estimates(self, located: list[Located]) -> Estimates:
        places = np.array([one.place for one in located])
        covariances = np.array([one.covariance for one in located])
        fixes = Fixes(
            places[:, :3], places[:, 3], covariances, np.array([one.status for one in located])
        )
        found = self.batch.estimates([one.result for one in located])
        return replace(found, fixes=fixes, unexplained=fixes.status != Status.LOCATED)

    def _penalties(self, model: Model) -> Array:
        """An image source costs more, the fewer of the points around the transmitter see it."""
        free = np.full(len(model.geometry.free), self.batch.detector.threshold)
        if Walls not in model.blocks:
            return free
        chances = self.scene.visibility.chances(model[Position].value)[model[Walls].sources]
        return np.append(_SEEN - np.log(chances), free)

    def _fits(self, search: Search, candidates: list[Candidate]) -> list[Residual]:
        """Those in which some image source is left."""
        fits = (self._fitted(search, one) for one in candidates if len(one.sources))
        return [one for one in fits if len(one.fit.model[Walls].sources)]

    def _fitted(self, search: Search, start: Candidate) -> Residual:
        """With the image sources that are surely visible, then any that may be, then free paths."""

        def pruned(model: Model) -> Model:
            return search.prune(search.examine(evaluate(search.observation, model)))

        sources, shares = self.scene.audible(start.point)
        sources = np.union1d(start.sources, sources[shares > 0.5])
        model = self.scene.at(start.point, start.clock, sources)
        now = search.fit(pruned(search.with_paths(model, start.unmatched)))
        model, walls = now.fit.model, now.fit.model[Walls]
        sources = np.union1d(walls.sources, self.scene.audible(model[Position].value)[0])
        model = pruned(model.with_blocks(Walls.of(walls.map, sources, walls.errors)))
        now = search.fit(model, now.level)
        grown = search.grow(now, self.batch.most, capped=False)
        if grown is now and not now.excess.any():
            return now
        return search.fit(search.prune(grown), grown.level)

    def _scores(self, search: Search, found: list[Residual]) -> Array:
        level = min(one.level for one in found)
        outside = [self.scene.visibility.outside(one.fit.model[Position].value) for one in found]
        return np.array([search.score(one.fit, level) for one in found]) + np.square(outside)

    def _judged(self, search: Search, found: list[Residual]) -> Located:
        if not found:
            none = np.zeros(0, dtype=np.int64)
            result = Result(NO_PATHS, none + 0j, np.zeros((0, 3, 3)), none, True, 0.0, False)
            return Located(
                result, none, np.full(4, np.nan), np.full((4, 4), np.nan), Status.UNEXPLAINED
            )
        visibility, scores = self.scene.visibility, self._scores(search, found)
        points = np.array([one.fit.model[Position].value for one in found])
        at = int(scores.argmin())
        best, fit, model = found[at], found[at].fit, found[at].fit.model
        noise = self.batch.noise(fit, best.white)[0]
        covariance = robust_covariance(fit, noise, best.level, self.batch.settings, best.widening)
        own = np.r_[model.columns[Position], model.columns[Clock]]
        spread, sources = covariance[own][:, own], model[Walls].sources
        power = np.abs(fit.gains) ** 2
        is_elsewhere = np.linalg.norm(points - points[at], axis=1) > _ELSEWHERE_M
        status, is_outside = Status.LOCATED, visibility.outside(points[at]) > _OUTSIDE_M
        if power[len(sources) :].sum() > _MOST_FREE * power.sum() or is_outside:
            status = Status.UNEXPLAINED
        elif np.linalg.eigvalsh(spread[:3, :3])[-1] > LOOSE_M**2:
            status = Status.UNFIXED
        elif (is_elsewhere & (scores < scores[at] + _TIE)).any():
            status = Status.AMBIGUOUS
        clock = wrap(model.geometry.clock, self.batch.scans.layout.period)
        return Located(
            Result.of(fit, path_covariances(model, covariance), self._names(fit), False),
            sources,
            np.append(points[at] + visibility.receiver, clock),
            spread,
            status,
            evidence_of(fit, best.level) if status == Status.LOCATED else None,
        )

    def _names(self, fit: Fit) -> Array:
        """A prior's path is its façade's strongest image source, or else a free path within it."""
        priors, sources = self.batch.priors, fit.model[Walls].sources
        names, distances = np.full(len(fit), NO_PRIOR), self.batch.prior.distances(fit.paths)
        for j, name in enumerate(() if priors.reflector is None else priors.reflector):
            claims = np.zeros(len(fit), dtype=bool)
            claims[: len(sources)] = self.scene.visibility.of_reflector(name)[sources]
            if not claims.any():
                claims[len(sources) :] = distances[len(sources) :, j] < USUAL
            if (claims := claims & (names == NO_PRIOR)).any():
                names[np.where(claims, np.abs(fit.gains), -1).argmax()] = j
        return names
