"""One scan fitted from a track's prediction, and what it then says of the state and the map."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.motion import Offset, Velocity
from raysense._fit.blocks.pose import Pose
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Walls
from raysense._fit.covariance import marginal_likelihood
from raysense._fit.optimiser import Fit
from raysense._locating.estimate import Locator
from raysense._locating.mapping import Evidence
from raysense._locating.motion import Freedom
from raysense._locating.moving_search import MovingSearch, turned
from raysense._locating.phase_blind import PhaseBlindFilter
from raysense._locating.scene_model import SceneModel
from raysense._locating.verdict import Verdict, judged
from raysense._model.fixes import Status
from raysense._search.detector import FALSE_ALARMS
from raysense._search.residual import Residual
from raysense._search.search import Search
from raysense._tracking.dynamics import CLOCK, OFFSET, STATE

_KEPT = -np.log(FALSE_ALARMS)  # that a path must earn, where there is only one place to seek it
_ROWS = {Position: [0, 1, 2], Velocity: [3, 4], Clock: [CLOCK], Offset: [OFFSET]}


@dataclass(frozen=True)
class Sighting:
    fit: Fit
    level: float  # the noise power to weigh it by
    is_rough: bool = False  # as in a `Verdict`

    @classmethod
    def of(cls, verdict: Verdict) -> "Sighting":
        return cls(verdict.residual.fit, verdict.level, verdict.is_rough)

    def evidence(self, is_timed: bool) -> Evidence:
        """Without the stops' times, a velocity that was fitted has no unit and tells nothing."""
        model = self.fit.model
        kinds = [k for k in _ROWS if k in model.blocks and (is_timed or k in (Position, Clock))]
        entries = model[Walls].map.entries(model[Walls].facades)
        rows = np.concatenate([*(_ROWS[kind] for kind in kinds), STATE + np.arange(len(entries))])
        size = STATE + len(entries)
        information, pull = np.zeros((size, size)), np.zeros(size)
        told = marginal_likelihood(self.fit, self.level, *kinds, Pose, Walls)
        information[rows[:, None], rows], pull[rows] = told
        return Evidence(entries, information, pull)


@dataclass(frozen=True)
class Pursuit:
    """Of one scan, by a scene and a freedom that hold the prediction as their priors."""

    locator: Locator
    search: Search
    scene: SceneModel
    freedom: Freedom

    def as_before(self, last: Fit) -> Sighting | None:
        """From the last fit's paths, clock and oscillator, if they leave nothing but noise."""
        expected, freedom = self.scene.expected, self.freedom
        assert expected
        if not freedom.coherent:
            return None
        offset = last.model[Offset].value.item() if Offset in last.model.blocks else 0.0
        search, offset = self.search, offset * bool(freedom.offset)
        if offset:
            phases = 2 * np.pi * offset * freedom.layout.moments
            search = Search(turned(search.observation, phases), search.detector)
        model = self.scene.at(expected.mean, last.model.geometry.clock, last.model[Walls].sources)
        if freedom.velocity and freedom:
            model = model.with_blocks(*freedom.blocks(freedom.velocity.mean, offset, np.zeros(0)))
        now = search.fit(model)
        if not is_quiet(now):  # a path may have come into view
            now = search.fit(self.scene.with_audible(now.fit.model), now.white, rough=True)
        model = search.prune(now, np.full(len(now.fit), _KEPT))
        if len(model) and model is not now.fit.model:
            now = search.fit(model)
        earned = (now.fit.observation.energy - now.fit.residual) / now.white
        if len(model) and is_quiet(now) and earned > search.detector.threshold + len(model):
            return Sighting(now.fit, self.locator.batch.noise(now.fit, now.white))
        return None

    def nearby(self) -> Sighting | None:
        """From any clock, velocity and phases, near the predicted place."""
        moving = MovingSearch(PhaseBlindFilter(self.scene), self.freedom, self.search.detector)
        if not (found := moving.ranked(self.search.observation)):
            return None
        best, batch = found.best, self.locator.batch
        verdict = judged(found, batch.noise(best.residual.fit, best.residual.white), batch.settings)
        is_open = verdict.status == Status.UNFIXED and best.is_complete
        return Sighting.of(verdict) if is_open or verdict.status == Status.LOCATED else None


def is_quiet(now: Residual) -> bool:
    """Whether no delay holds more than noise."""
    return now.leaves_noise and now.profile.max() <= now.white * now.detector.most_white
