"""The methods `twin` and `matched-filter`: the place in the region that each scan came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysense._estimators.gridless.angle_prior import USUAL
from raysense._estimators.gridless.estimate import Batch
from raysense._estimators.gridless.results import Result
from raysense._fit.blocks.motion import Offset, Velocity
from raysense._fit.blocks.walls import SiteMap, Walls
from raysense._fit.covariance import path_covariances
from raysense._fit.geometry import arrivals
from raysense._fit.model import Model
from raysense._fit.optimiser import Fit, evaluate
from raysense._locating.hypotheses import Ranking
from raysense._locating.mapping import Evidence, evidence_of
from raysense._locating.matched_filter import Places
from raysense._locating.motion import Freedom
from raysense._locating.moving_search import MovingSearch
from raysense._locating.phase_blind import PhaseBlindFilter
from raysense._locating.place_search import PlaceSearch
from raysense._locating.scene_model import SceneModel
from raysense._locating.verdict import Verdict, judged
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array, wrap
from raysense._model.estimates import NO_PRIOR, Estimates
from raysense._model.fixes import Fixes, Status
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._search.search import Search

_DECISIVE, _PLAINLY = 5.0, 5.0  # log odds of motion that was not stated; its standard errors


@dataclass(frozen=True)
class Located:
    """Of one scan."""

    result: Result
    sources: Array  # of the result's first paths; the rest are free
    place: Array  # (4,) position in the scene's frame, and clock offset
    covariance: Array  # (4, 4)
    status: Status
    motion: Array  # (3, 2) as in `Fixes`
    evidence: Evidence | None = None


@dataclass(frozen=True)
class Locator:
    batch: Batch
    places: PlaceSearch

    @classmethod
    def of(
        cls,
        scans: Scans,
        priors: Priors,
        settings: EstimatorSettings,
        visibility: Visibility,
        site_map: SiteMap,
    ) -> "Locator":
        """Priors only say which paths to report. The fit knows the image sources, and no more."""
        if "wavefront" not in settings.model_fields_set and not scans.plane_waves:
            settings = settings.updated({"wavefront": "spherical"})
        batch = Batch.of(scans, priors, settings)
        aperture, spherical = batch.detector.aperture, batch.geometry.spherical
        scene = SceneModel.of(visibility, site_map, aperture, scans.plate, spherical)
        return cls(batch, PlaceSearch.of(scene, batch.geometry))

    def by_fitting(self, n: int) -> Located:
        search = self.batch.search(n)
        if not (verdict := self.verdict(search)):
            return self._at_peak(search, self.places.peaks(search), Status.UNEXPLAINED)
        fit, level, status = verdict.residual.fit, verdict.level, verdict.status
        located = self.located(fit, verdict.covariance, verdict.place, verdict.spread, status)
        return replace(
            located, evidence=evidence_of(fit, level) if status == Status.LOCATED else None
        )

    def by_matched_filter(self, n: int) -> Located:
        search = self.batch.search(n)
        return self._at_peak(search, self.places.peaks(search), Status.UNCHECKED)

    def estimates(self, located: list[Located]) -> Estimates:
        places = np.array([one.place for one in located])
        covariances = np.array([one.covariance for one in located])
        status, motion = (
            np.array([getattr(one, k) for one in located]) for k in ("status", "motion")
        )
        fixes = Fixes(places[:, :3], places[:, 3], covariances, status, motion)
        found = self.batch.estimates([one.result for one in located])
        return replace(found, fixes=fixes, unexplained=fixes.status != Status.LOCATED)

    @cached_property
    def _moving(self) -> tuple[MovingSearch, MovingSearch]:
        """With the freedom that was stated, and with that which may have been left out."""
        blind = PhaseBlindFilter(self.places.scene)
        stated = Freedom.stated(self.places.scene.aperture.layout, self.batch.settings)
        still = self.batch.detector
        return MovingSearch(blind, stated, still), MovingSearch(blind, stated.widened, still)

    def verdict(self, search: Search) -> Verdict | None:
        """As the scan was stated to be, unless motion or an offset explains it far better."""
        (stated, wider), scan = self._moving, search.observation
        found = stated.ranked(scan) if stated.freedom else self.places.at_a_glance(search)
        verdict, is_doubted = self._judged(found), False
        is_final = bool(verdict and verdict.is_final)
        if wider.freedom is not stated.freedom:
            is_hinted = bool(found) and wider.would_explain(found.best)
            if (is_hinted or not is_final) and _is_better(moving := wider.ranked(scan), found):
                other, is_doubted = self._judged(moving), is_hinted
                if other and other.status == Status.LOCATED and (is_hinted or _has_moved(other)):
                    return other
        if not (is_final or stated.freedom):
            found = self.places.thoroughly(search, self.places.peaks(search), found)
            verdict = self._judged(found)
        is_located = verdict and verdict.status == Status.LOCATED
        if verdict and is_located and is_doubted and wider.would_explain(found.best):
            return replace(verdict, status=Status.UNEXPLAINED)
        return verdict

    def _judged(self, found: Ranking) -> Verdict | None:
        if not found:
            return None
        noise = self.batch.noise(found.best.residual.fit, found.best.residual.white)
        return judged(found, noise, self.batch.settings)

    def _at_peak(self, search: Search, peaks: Places, status: Status) -> Located:
        """With no standard errors; and with the paths that it should have, unless none was seen."""
        scene, place = self.places.scene, np.append(peaks.points[0], peaks.clocks[0])
        model = scene.at(place[:3], place[3])
        model = model if status == Status.UNEXPLAINED else scene.with_audible(model, 0.5)
        unknown = np.full((model.unknowns, model.unknowns), np.nan)
        fit = evaluate(search.observation, model)
        return self.located(fit, unknown, place, unknown[:4, :4], status)

    def located(
        self, fit: Fit, covariance: Array, place: Array, spread: Array, status: Status
    ) -> Located:
        geometry, sides = fit.model.geometry, np.ones(len(fit))
        fronts = arrivals(geometry, geometry.images[:, 0])[:, 3]
        sides[: len(fronts)] = np.where(fronts < 0, -1, 1)
        result = Result.of(fit, path_covariances(fit.model, covariance), self._names(fit), False)
        position = place[:3] + self.places.scene.visibility.receiver
        place = np.append(position, wrap(place[3], self.batch.scans.layout.period))
        sources, motion = fit.model[Walls].sources, _motion(fit.model, covariance)
        return Located(replace(result, sides=sides), sources, place, spread, status, motion)

    def _names(self, fit: Fit) -> Array:
        """A prior's path is its façade's strongest image source, or else a free path within it."""
        priors, sources = self.batch.priors, fit.model[Walls].sources
        names, distances = np.full(len(fit), NO_PRIOR), self.batch.prior.distances(fit.paths)
        for j, name in enumerate(() if priors.reflector is None else priors.reflector):
            claims = np.zeros(len(fit), dtype=bool)
            claims[: len(sources)] = self.places.scene.visibility.of_reflector(name)[sources]
            if not claims.any():
                claims[len(sources) :] = distances[len(sources) :, j] < USUAL
            if (claims := claims & (names == NO_PRIOR)).any():
                names[np.where(claims, np.abs(fit.gains), -1).argmax()] = j
        return names


def _is_better(moving: Ranking, still: Ranking) -> bool:
    if not (moving and still):
        return bool(moving)
    white = min(moving.best.residual.white, still.best.residual.white)
    return moving.best.cost(white) + _DECISIVE < still.best.cost(white)


def _has_moved(verdict: Verdict) -> bool:
    values, errors = _motion(verdict.residual.fit.model, verdict.covariance).T
    return bool((np.abs(values) > _PLAINLY * errors).any())


def _motion(model: Model, covariance: Array) -> Array:
    motion = np.full((3, 2), np.nan)
    for kind, rows in ((Velocity, slice(2)), (Offset, slice(2, 3))):
        if own := model.columns.get(kind):
            motion[rows] = np.column_stack([model.values[own], np.sqrt(covariance.diagonal()[own])])
    return motion


METHODS: dict[str, Callable[[Locator, int], Located]] = {
    "twin": Locator.by_fitting,
    "matched-filter": Locator.by_matched_filter,
}


def estimate_place(
    method: str, scans: Scans, priors: Priors, settings: EstimatorSettings, visibility: Visibility
) -> Estimates:
    locator = Locator.of(scans, priors, settings, visibility, visibility.site_map(settings))
    return locator.estimates([METHODS[method](locator, n) for n in range(len(scans))])
