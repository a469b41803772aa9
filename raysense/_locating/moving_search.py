"""The search for the place of a scan whose phase is not kept, or whose transmitter moves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysense._fit.blocks.position import Position
from raysense._fit.model import Model
from raysense._fit.observation import Observation
from raysense._fit.optimiser import Fit, evaluate, optimise
from raysense._locating.hypotheses import Hypothesis, PlaceFitter, Ranking
from raysense._locating.motion import Freedom
from raysense._locating.phase_blind import PhaseBlindFilter, Start
from raysense._maths.geometry import Array
from raysense._search.detector import Detector
from raysense._search.search import Search

_FEW_PLACES, _MANY_PLACES = 2, 8  # at which the motion is sought: at first, and if none convinces
_STARTS, _HOPELESS = 3, 1.5  # of those, that are fitted in full; times the best one's residual
_LEAST = 3  # thresholds of one path: one each for the place, the motion, and their fine fit
_SIGNIFICANT = 12.0  # log-likelihood, that three idle unknowns gain in one scan of 40,000


@dataclass(frozen=True)
class MovingSearch:
    filter: PhaseBlindFilter
    freedom: Freedom
    still: Detector

    def ranked(self, scan: Observation) -> Ranking:
        starts = self.filter.starts(scan.samples, self.freedom, _MANY_PLACES)
        found = PlaceFitter(self.filter.scene, Search(scan, self._detector)).ranked([])
        for some in (starts[:_FEW_PLACES], starts[_FEW_PLACES:]):
            found = self._with(found, [fit for one in some for fit in self._rough_fits(scan, one)])
            if found and found.best.is_complete:
                break
        return found if found and self._stands_out(found.best) else found.fitter.ranked([])

    def would_explain(self, best: Hypothesis) -> bool:
        """Whether its image sources fit significantly better with this freedom, however slight."""
        scan, still = best.residual.fit.observation, best.residual.fit
        if len(still.model.geometry.free):  # they may only be patches over the motion
            is_image = np.arange(len(still)) < len(still.model.geometry.mirrors)
            still = optimise(
                scan, still.model.kept(is_image), noise=best.residual.level, rough=True
            )
        blocks = self.freedom.blocks(np.zeros(2), 0.0, np.zeros(0))
        model = still.model.with_blocks(*(b for b in blocks if type(b) not in still.model.blocks))
        moving = Search(scan, self.still).fit(model, best.residual.level, rough=True)
        level = float(np.average(moving.final_levels, weights=np.abs(moving.fit.gains) ** 2))
        level /= 1 if moving.leaves_noise else self.still.independent
        return still.cost(level) - moving.fit.cost(level) > _SIGNIFICANT

    def _stands_out(self, best: Hypothesis) -> bool:
        """So many places and motions are tried that the best of them finds paths in mere noise."""
        fit = best.residual.fit
        earned = (fit.observation.energy - fit.residual) / best.residual.white
        unknowns = len(fit) + (not self.freedom.coherent) * len(fit.left)
        return earned > _LEAST * self._detector.threshold + unknowns

    @cached_property
    def _detector(self) -> Detector:
        return self.still.with_dopplers(self.freedom.doppler) if self.freedom.speed else self.still

    def _rough_fits(self, scan: Observation, start: Start) -> Iterator[Fit]:
        """Each to the scan without its oscillator's phases."""
        still = self.filter.scene.at(start.point, start.clock, start.sources)
        by_place = still[Position].jacobian(still.geometry, still.rays).slope[:, 0].reshape(-1, 3)
        slopes = -scan.band.centre * by_place[:, :2]
        for velocity, offset, phases in self.freedom.likeliest(start.gains, start.phases, slopes):
            model = still.with_blocks(*self.freedom.blocks(velocity, offset, np.zeros(0)))
            own = turned(scan, phases)
            if not self.freedom.coherent:
                held = own.samples - evaluate(own, model).left
                own = turned(own, np.angle(np.vecdot(held, own.samples)))
            yield optimise(own, model, rough=True)

    def _with(self, found: Ranking, starts: list[Fit]) -> Ranking:
        """Each start has samples of its own, which differ only in their phases."""
        scene, tried = self.filter.scene, list[Model]()
        starts = sorted(starts, key=lambda start: start.residual)
        for start in starts[:_STARTS]:
            is_new = not any(self._is_same(start.model, other) for other in tried)
            if is_new and start.residual <= _HOPELESS * starts[0].residual:
                fitter = PlaceFitter(scene, Search(start.observation, self._detector))
                found = fitter.ranked([start.model], found)
                tried += [start.model, *(one.model for one in found.hypotheses)]
        if not found:
            return found
        search = Search(found.best.residual.fit.observation, self._detector)
        return replace(found, fitter=PlaceFitter(scene, search))

    def _is_same(self, one: Model, other: Model) -> bool:
        """Whether two fits have one place, and a like travel during the scan."""
        apart = np.linalg.norm(one.geometry.transmitter - other.geometry.transmitter, axis=1)
        travels = [np.diff(model.geometry.transmitter[1:], axis=0) for model in (one, other)]
        is_alike = (
            np.abs(travels[0] - travels[1]).max(initial=0) < self.freedom.layout.wavelength / 8
        )
        return bool(apart.max() < self.filter.scene.visibility.misplaced / 2 and is_alike)


def turned(scan: Observation, phases: Array) -> Observation:
    return scan._replace(samples=scan.samples * np.exp(-1j * phases)[:, None])
