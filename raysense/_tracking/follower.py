"""Scan after scan: predicted, fitted and filtered; coasted through; or sought afresh."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.motion import Offset
from raysense._fit.geometry import NO_PATHS
from raysense._fit.model import Gaussian, Model
from raysense._fit.observation import Observation
from raysense._fit.optimiser import evaluate
from raysense._locating.estimate import Locator
from raysense._locating.motion import Freedom
from raysense._locating.verdict import PHASE_CENTRE
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse
from raysense._model.fixes import Status
from raysense._model.priors import NO_PRIORS
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._search.search import Search
from raysense._tracking.dynamics import POSITION, VELOCITY, WALKING_M_S, Dynamics
from raysense._tracking.filter import Belief, Filter
from raysense._tracking.sighting import Pursuit, Sighting, is_quiet


class Step(NamedTuple):
    """What is kept of a scan, besides the belief after it."""

    time: float
    status: Status
    counts: tuple[int, int] = (0, 0)  # of image sources, and of free paths
    explained: float = 0.0
    has_offset: bool = False
    common: Array | None = None  # (3, 3) a covariance of the position that does not average away


@dataclass
class Follower:
    visibility: Visibility
    settings: EstimatorSettings
    filter: Filter | None = None
    sighting: Sighting | None = None  # the latest
    locator: Locator | None = None  # of the latest scan's stops and plate
    searches: int = 0  # of the whole region

    def __post_init__(self) -> None:
        if "speed_m_s" not in self.settings.model_fields_set:
            self.settings = self.settings.updated({"speed_m_s": WALKING_M_S})

    def follow(self, scan: Scans | None, time: float, period: float) -> tuple[Step, Belief | None]:
        """The belief comes only after a scan that told something. None is one that is all dead."""
        if not self.filter:
            dynamics = Dynamics.of(self.visibility.region, self.settings.speed_m_s, period)
            self.filter = Filter.of(dynamics, self.visibility.site_map(self.settings), time)
        found = Status.COASTING if scan is None else self._sighted(scan.normalised()[0], time)
        if isinstance(found, Status):
            return Step(time, found), None
        assert scan is not None
        fit, is_timed = found.fit, scan.layout.times is not None
        self.sighting, self.filter = found, self.filter.updated(time, found.evidence(is_timed))
        belief, common = self.filter.belief, None
        if found.is_rough:  # echoes that the scene lacks bend the next scans alike
            antenna = (PHASE_CENTRE * scan.layout.wavelength) ** 2 * np.eye(3)
            common = belief.covariance[POSITION, POSITION] + antenna
        counts = len(fit.model.geometry.mirrors), len(fit.model.geometry.free)
        explained = 1 - fit.residual / fit.observation.energy
        has_offset = is_timed and Offset in fit.model.blocks
        return Step(time, Status.LOCATED, counts, explained, has_offset, common), belief

    def expected(self, time: float) -> Belief | None:
        """The prediction, unless the track is lost: then it might as well be at another place."""
        if not (self.filter and self.sighting):
            return None
        belief = self.filter.belief.predicted(self.filter.dynamics, time)
        is_held = belief.covariance.diagonal()[POSITION].max() < self.visibility.misplaced**2
        return belief if is_held else None

    def _sighted(self, scan: Scans, time: float) -> Sighting | Status:
        locator = self._locator_for(scan)
        noise = 0.0 if scan.noise_power is None else float(scan.noise_power[0])
        samples = Observation.of(locator.batch.scans.layout.band, scan.samples[0], noise)
        search = Search(samples, locator.batch.detector)
        pursuit = self._pursuit(locator, search, time)
        if pursuit and self.sighting and (found := pursuit.as_before(self.sighting.fit)):
            return found
        bare = search.examine(evaluate(samples, Model(locator.batch.geometry, FreePaths(NO_PATHS))))
        if is_quiet(bare) and not bare.has_peak:
            return Status.COASTING
        if pursuit and (found := pursuit.nearby()):
            return found
        self.searches += 1
        verdict = locator.verdict(search)
        if not verdict or verdict.status != Status.LOCATED:
            return verdict.status if verdict else Status.UNEXPLAINED
        freedom = Freedom.stated(scan.layout, self.settings)
        if Offset in verdict.residual.fit.model.blocks and freedom.speed and not freedom.offset:
            self.settings = self.settings.updated({"frequency_offset_hz": freedom.widened.offset})
        return Sighting.of(verdict)

    def _pursuit(self, locator: Locator, search: Search, time: float) -> Pursuit | None:
        if not (self.filter and (belief := self.expected(time))):
            return None
        mean, covariance = self.filter.marginal(belief)
        position, velocity = (
            Gaussian(mean[own], inverse(covariance[own, own])) for own in (POSITION, VELOCITY)
        )
        scene, site_map = locator.places.scene, self.filter.site_map
        scene = replace(
            scene, site_map=site_map, geometry=site_map.pose.fill(scene.geometry), expected=position
        )
        freedom = replace(Freedom.stated(scene.aperture.layout, self.settings), velocity=velocity)
        return Pursuit(locator, search, scene, freedom)

    def _locator_for(self, scan: Scans) -> Locator:
        assert self.filter
        if not (self.locator and _are_alike(self.locator.batch.scans, scan)):
            told = self.settings, self.visibility, self.filter.stated
            self.locator = Locator.of(scan, NO_PRIORS, *told)
        return self.locator


def _are_alike(one: Scans, other: Scans) -> bool:
    arrays = [
        (
            scans.orientation,
            *(getattr(scans.layout, k) for k in ("positions", "frequencies", "times")),
        )
        for scans in (one, other)
    ]
    return all(a is b or np.array_equal(a, b) for a, b in zip(*arrays, strict=True))
