"""Free paths that each have a Doppler, as far as the order of the stops can tell it."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.motion import Dopplers
from raysense._fit.geometry import NO_PATHS, Geometry
from raysense._fit.model import Model
from raysense._fit.observation import Observation
from raysense._fit.optimiser import evaluate
from raysense._model.settings import Motion
from raysense._search.detector import Detector
from raysense._search.dopplers import STEPS_A_BIN, doppler_reach
from raysense._search.residual import Residual
from raysense._search.search import Search

_GOOD_ORDER = 0.18  # cycles a stop; there and back tells about a quarter, and a steady scan none
_FEW = 5  # paths, up to which each is detected afresh whenever one is added
_DECISIVE = 10.0  # log-likelihood, beyond the paths' own penalties


@dataclass(frozen=True)
class DopplerSearch:
    detector: Detector
    empty: Model
    reach: float  # Hz, that the order of the stops tells
    stated: float  # Hz, that the settings allow; 0 if they state no motion

    @classmethod
    def of(cls, still: Detector, geometry: Geometry, motion: Motion) -> "DopplerSearch":
        layout = still.aperture.layout
        reach = doppler_reach(layout, still.directions)
        stated = motion.speed_m_s / layout.wavelength + 3 * motion.frequency_offset_hz
        most = min(stated or reach, reach) + 1 / (STEPS_A_BIN * layout.duration)
        dopplers = Dopplers(np.zeros(0), carrier=layout.centre, spread=most)
        empty = Model(geometry, FreePaths(NO_PATHS), dopplers)
        return cls(still.with_dopplers(most), empty, reach, stated)

    @property
    def is_told_apart(self) -> bool:
        """Whether a Doppler that it finds is more than one of many which fit alike."""
        return self.reach >= min(
            self.stated or np.inf, _GOOD_ORDER / self.detector.aperture.layout.gap
        )

    def best(self, observation: Observation, most: int) -> Residual:
        search = Search(observation, self.detector)
        now = search.fit(self.empty)
        while len(now.fit) < min(_FEW, most) and now.has_peak:
            now = search.fit(search.with_paths(now.fit.model, [now.peaks[0].path]))
            now = _detected_afresh(search, now) if len(now.fit) > 2 and now.has_peak else now
        now = search.fit(search.grow(now, most).fit.model)
        penalties = np.full(len(now.fit), self.detector.threshold)
        model = search.prune(now, penalties, capped=False)
        return now if model is now.fit.model else search.fit(model)

    def is_better(self, moving: Residual, still: Residual) -> bool:
        white = min(moving.white, still.white)
        costs = [one.cost(white) + len(one.fit) * one.detector.threshold for one in (moving, still)]
        return costs[0] + _DECISIVE < costs[1]


def _detected_afresh(search: Search, now: Residual) -> Residual:
    """Each path in turn, since the sidelobes of the others may have misled it."""
    for _ in range(len(now.fit)):
        others = now.fit.model.kept(np.arange(len(now.fit)) > 0)
        peak = search.examine(evaluate(search.observation, others)).peaks[0]
        trial = search.fit(search.with_paths(others, [peak.path]))
        if trial.fit.residual > now.fit.residual + now.white:
            first = [*now.fit.paths[0], now.fit.model[Dopplers].value[0]]
            trial = search.fit(search.with_paths(others, [first]))
        now = trial
    return now
