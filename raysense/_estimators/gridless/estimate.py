"""The gridless estimators: `refined`, and the baseline `nomp`."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv

from raysense._estimators.gridless.angle_prior import USUAL, AnglePrior
from raysense._estimators.gridless.local_search import LocalSearch
from raysense._estimators.gridless.moves import Moves
from raysense._estimators.gridless.moving import DopplerSearch
from raysense._estimators.gridless.nomp import pursue
from raysense._estimators.gridless.results import Result, estimates_of, one_for_each_prior
from raysense._estimators.gridless.screen import settled
from raysense._estimators.gridless.spurious import without_spurious
from raysense._estimators.paper.map_rule import pair_by_priors
from raysense._fit.aperture import Aperture
from raysense._fit.blocks.free_paths import FreePaths, by_path
from raysense._fit.blocks.motion import Dopplers
from raysense._fit.covariance import fisher, robust_covariance
from raysense._fit.geometry import Geometry
from raysense._fit.model import Model
from raysense._fit.observation import Observation
from raysense._fit.optimiser import Fit, optimise
from raysense._maths.geometry import Array, heading_of
from raysense._maths.linear import inverse
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._search.calibration import without_echoes, without_ringing
from raysense._search.detector import Detector
from raysense._search.residual import Residual
from raysense._search.search import Search

FAR = 2 * USUAL
"""The squared distance from its prior, about 7σ, past which a named path raises the flag."""

_MISFIT = 0.2  # of the paths' power: twice what diffuse echoes leave in a room, with 1 GHz
_FALSE_EXCESS = 1e-5  # the chance that a scan leaves more than the known noise power
_MAP_RESOLVES = 3  # stops a scan that MUSIC needs for each path, to give a start worth having


def estimate_refined(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """The most probable paths, however many the scan holds. On two lines it starts from `map`'s."""
    batch = Batch.of(scans, priors, settings)
    return batch.estimates(batch.refine())


def estimate_nomp(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    """Newtonized OMP in angle and delay jointly. Priors give only the count and the names."""
    batch = Batch.of(scans, priors, settings)
    least = len(priors) * batch.prior.all_present
    searches = (batch.local_search(batch.search(n)) for n in range(len(scans)))
    return batch.estimates(
        [batch.result(pursue(one, least, least or batch.most)) for one in searches]
    )


@dataclass(frozen=True)
class Batch:
    """Some scans, with all that their searches share."""

    scans: Scans
    priors: Priors
    settings: EstimatorSettings
    detector: Detector
    geometry: Geometry
    moves: Moves
    prior: AnglePrior
    most: int

    @classmethod
    def of(cls, scans: Scans, priors: Priors, settings: EstimatorSettings) -> "Batch":
        aperture = Aperture.of(scans.layout)
        return cls(
            scans,
            priors,
            settings,
            Detector.of(aperture, settings),
            aperture.geometry(settings.wavefront == "spherical"),
            Moves(aperture),
            AnglePrior.of(priors, scans.plate, aperture, settings.paths == "priors"),
            # A path has five real unknowns, and should take no more than half of the samples'.
            max(min(settings.max_paths, scans.samples[0].size // 5), len(priors), 1),
        )

    def observation(self, n: int) -> Observation:
        noise = 0.0 if self.scans.noise_power is None else float(self.scans.noise_power[n])
        return Observation.of(self.scans.layout.band, self.scans.samples[n], noise)

    def search(self, n: int) -> Search:
        return Search(self.observation(n), self.detector)

    def local_search(self, search: Search) -> LocalSearch:
        return LocalSearch(search, self.geometry, self.moves, self.prior, self.most)

    @cached_property
    def moving(self) -> DopplerSearch:
        return DopplerSearch.of(self.detector, self.geometry, self.settings)

    def refine(self) -> list[Result]:
        if self.scans.layout.times is not None and self.settings.needs_times:
            scans = map(self.observation, range(len(self.scans)))
            return [self.result(self.moving.best(scan, self.most)) for scan in scans]
        fits = [
            optimise(self.observation(n), Model(self.geometry, FreePaths(start)))
            for n, start in enumerate(self._starts())
        ]
        results: dict[int, Result] = {}
        if len(fits[0]) and self.settings.is_flawless:
            results = self._plain(fits, *settled(self.detector, self.moves, self.prior, fits))
        return [results.get(n) or self._searched(fit) for n, fit in enumerate(fits)]

    def result(self, found: Residual) -> Result:
        fit, noise = found.fit, self.noise(found.fit, found.white)
        covariance = robust_covariance(fit, noise, noise, self.settings, found.widening)
        names, away = self.prior.names(fit.paths, fit.gains, self.scans.layout.period)
        is_misfit = found.misfit > _MISFIT + 2 * self.detector.ripple
        is_short = found.has_peak and found.peaks[0].energy > _MISFIT * fit.own_energies.max(
            initial=0
        )
        is_flagged = bool(is_misfit or is_short or not len(fit) or (away > FAR).any())
        at_limit = len(fit) >= self.most and found.has_peak
        own = fit.model.columns[FreePaths]
        result = Result.of(fit, by_path(covariance[own, own]), names, is_flagged, at_limit)
        if Dopplers not in fit.model.blocks:
            return result
        if not self.moving.is_told_apart:
            return replace(result, unexplained=True)
        errors = np.sqrt(covariance.diagonal()[fit.model.columns[Dopplers]])
        return replace(result, dopplers=np.column_stack([fit.model[Dopplers].value, errors]))

    def estimates(self, results: list[Result]) -> Estimates:
        """In the receiver's frame; with `all_present`, one for each prior."""
        aperture, spherical = self.detector.aperture, self.geometry.spherical
        found = estimates_of(results, aperture, self.prior, spherical)
        return one_for_each_prior(found, self.priors) if self.prior.all_present else found

    def noise(self, fit: Fit, white: float) -> float:
        """The white noise to state errors by: the known one, unless plainly more is left."""
        known = fit.observation.known
        freedom = max(fit.observation.samples.size - len(fit) - fit.model.unknowns / 2, 1)
        is_as_known = white * freedom < known * gammainccinv(freedom, _FALSE_EXCESS)
        return max(known, fit.observation.noise) if is_as_known else white

    def _starts(self) -> Array:
        """`map`'s paths (n, L, 3) in the aperture's frame, or none if it has nothing to offer."""
        scans, aperture, lines = self.scans, self.detector.aperture, self.scans.layout.lines
        crossed = lines and lines.is_uniform and aperture.arms is not None
        if not (lines and crossed and 0 < _MAP_RESOLVES * len(self.priors) <= lines.per_scan):
            return np.zeros((len(scans), 0, 3))
        u, v, delay = pair_by_priors(scans, self.priors)
        return aperture.from_reference(heading_of(u, v), np.nan_to_num(delay))

    def _plain(self, fits: list[Fit], is_plain: Array, white: Array) -> dict[int, Result]:
        """The results of the scans that need no search."""
        if not (plain := np.flatnonzero(is_plain).tolist()):
            return {}
        band, size = self.scans.layout.band, fits[0].model.unknowns
        matrices = np.array([fisher(band, fits[n].model, fits[n].gains) for n in plain])
        units = by_path(inverse(matrices)[:, :size, :size])
        results, names = {}, np.arange(len(self.priors))
        for n, unit in zip(plain, units, strict=True):
            results[n] = Result.of(fits[n], self.noise(fits[n], white[n]) * unit, names, False)
        return results

    def _searched(self, start: Fit) -> Result:
        raw = Search(start.observation, self.detector)
        found, kept = self._best(raw, start)
        if self.scans.layout.times is not None:
            moving = self.moving.best(start.observation, self.most)
            if self.moving.is_better(moving, kept):
                return self.result(moving)
        if equalised := without_ringing(raw, kept):
            found, kept = self._best(equalised[0], equalised[1].fit)
            search, now = without_echoes(raw, kept)  # the paths that it hid sharpen the response
            found, kept = self._best(search, now.fit)
        result = self.result(kept)
        # If most of those that filled the fit were spurious, more room would only admit others.
        was_full = len(found.fit) >= self.most and found.has_peak
        return replace(result, at_limit=was_full and 2 * len(result.paths) > self.most)

    def _best(self, search: Search, start: Fit) -> tuple[Residual, Residual]:
        """With its spurious paths, and without."""
        local = self.local_search(search)
        found = local.best(start)
        return found, without_spurious(local, found)
