"""The methods `twin` and `matched-filter`: the place in the region that each scan came from."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from raysense._estimators.gridless.angle_prior import USUAL
from raysense._estimators.gridless.estimate import Batch
from raysense._estimators.gridless.results import Result
from raysense._fit.blocks.walls import SiteMap, Walls
from raysense._fit.covariance import path_covariances
from raysense._fit.geometry import arrivals
from raysense._fit.optimiser import Fit, evaluate
from raysense._locating.hypotheses import Ranking
from raysense._locating.mapping import Evidence, evidence_of
from raysense._locating.matched_filter import Places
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


@dataclass(frozen=True)
class Located:
    """Of one scan."""

    result: Result
    sources: Array  # of the result's first paths; the rest are free
    place: Array  # (4,) position in the scene's frame, and clock offset
    covariance: Array  # (4, 4)
    status: Status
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
        first = self.places.at_a_glance(search)
        verdict = self._judged(first)
        if not (verdict and verdict.is_final):
            peaks = self.places.peaks(search)
            if not (verdict := self._judged(self.places.thoroughly(search, peaks, first))):
                return self._at_peak(search, peaks, Status.UNEXPLAINED)
        fit, level, status = verdict.residual.fit, verdict.level, verdict.status
        located = self._located(fit, verdict.covariance, verdict.place, verdict.spread, status)
        return replace(
            located, evidence=evidence_of(fit, level) if status == Status.LOCATED else None
        )

    def by_matched_filter(self, n: int) -> Located:
        search = self.batch.search(n)
        return self._at_peak(search, self.places.peaks(search), Status.UNCHECKED)

    def estimates(self, located: list[Located]) -> Estimates:
        places = np.array([one.place for one in located])
        covariances = np.array([one.covariance for one in located])
        fixes = Fixes(
            places[:, :3], places[:, 3], covariances, np.array([one.status for one in located])
        )
        found = self.batch.estimates([one.result for one in located])
        return replace(found, fixes=fixes, unexplained=fixes.status != Status.LOCATED)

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
        return self._located(fit, unknown, place, unknown[:4, :4], status)

    def _located(
        self, fit: Fit, covariance: Array, place: Array, spread: Array, status: Status
    ) -> Located:
        geometry, sides = fit.model.geometry, np.ones(len(fit))
        fronts = arrivals(geometry, geometry.images[:, 0])[:, 3]
        sides[: len(fronts)] = np.where(fronts < 0, -1, 1)
        result = Result.of(fit, path_covariances(fit.model, covariance), self._names(fit), False)
        position = place[:3] + self.places.scene.visibility.receiver
        place = np.append(position, wrap(place[3], self.batch.scans.layout.period))
        return Located(
            replace(result, sides=sides), fit.model[Walls].sources, place, spread, status
        )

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


METHODS: dict[str, Callable[[Locator, int], Located]] = {
    "twin": Locator.by_fitting,
    "matched-filter": Locator.by_matched_filter,
}


def estimate_place(
    method: str, scans: Scans, priors: Priors, settings: EstimatorSettings, visibility: Visibility
) -> Estimates:
    locator = Locator.of(scans, priors, settings, visibility, visibility.site_map(settings))
    return locator.estimates([METHODS[method](locator, n) for n in range(len(scans))])
