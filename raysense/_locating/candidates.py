"""Places in the region whose image sources match a scan's strongest paths, at any clock offset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.blocks.pose import POSE
from raysense._fit.optimiser import Fit
from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.jit import inner, kernel

_BLUR = 0.2  # of a beamwidth or a delay bin: how far a hidden neighbour may pull a found path
_MATCH = 3.0**2  # the squared distance, in those units, at which a match is worth nothing
_ANCHORS = 3  # strongest paths, one of which must be an image source's; it then sets the clock
_RIVAL = 0.75  # of the best match: a place that lacks one of four paths is still worth a fit
_DISTINCT = 1.6  # of the region's diagonal, over the number of places: how far apart they are


@dataclass(frozen=True)
class Matcher:
    scene: SceneModel

    def candidates(self, found: Fit, count: int) -> list[tuple[Array, float]]:
        """At most so many points and clock offsets, the best first."""
        if not len(found):
            return []
        visibility, order = self.scene.visibility, np.argsort(-np.abs(found.gains))
        paths, weights = (
            found.paths[order] + [0, 0, found.model.geometry.clock],
            np.sqrt(np.abs(found.gains[order])),
        )
        arrays = self._expected, visibility.first, paths, weights, 1 / self._widths
        scores, clocks = _scores(*arrays, self.scene.aperture.layout.period)
        places = np.flatnonzero(scores > _RIVAL * scores.max())
        places = places[np.argsort(-scores[places])]
        chosen: list[tuple[Array, float]] = []
        while len(places) and len(chosen) < count:
            point = visibility.points[places[0]]
            chosen.append((point, clocks[places[0]]))
            apart = np.linalg.norm(visibility.points[places] - point, axis=1)
            places = places[apart > _DISTINCT / count * np.linalg.norm(visibility.size)]
        return chosen

    @cached_property
    def _expected(self) -> Array:
        """The traced arrivals (E, 4), with 1 last for those that the antenna hears, else 0."""
        rows = self.scene.traced_arrivals
        return np.column_stack([rows[:, :3], self.scene.hears(rows)])

    @cached_property
    def _widths(self) -> Array:
        """Of a match in u, v and delay. It allows for the gaps between the points, and the map."""
        gap = 1.5 * self.scene.visibility.spacing / SPEED_OF_LIGHT
        spreads = np.sqrt(self.scene.site_map.covariance.diagonal())
        walls, attitude = spreads[POSE::2].max(initial=0) / SPEED_OF_LIGHT, spreads[3:POSE].max()
        gap = np.hypot(gap, spreads[:3].max() / SPEED_OF_LIGHT)
        turn = gap / np.quantile(self._expected[:, 2], 0.1)
        blurs = _BLUR * self.scene.cells, [turn, turn, gap], [attitude, attitude, walls]
        return np.asarray(np.linalg.norm(blurs, axis=0))


@inner
def _distance(row: Array, path: Array, clock: float, scales: Array, period: float) -> float:
    late = path[2] - clock - row[2]
    late -= period * np.rint(late / period)
    across = ((path[0] - row[0]) * scales[0]) ** 2 + ((path[1] - row[1]) * scales[1]) ** 2
    return float(across + (late * scales[2]) ** 2 + _MATCH * (row[3] <= 0))


@kernel
def _scores(
    expected: Array, first: Array, paths: Array, weights: Array, scales: Array, period: float
) -> tuple[Array, Array]:
    """Each point's best sum of matches, and the clock offset that gives it."""
    scores, clocks = np.zeros(len(first) - 1), np.zeros(len(first) - 1)
    for point in range(len(scores)):
        for anchor in range(min(_ANCHORS, len(paths))):
            for entry in range(first[point], first[point + 1]):
                across = ((paths[anchor, 0] - expected[entry, 0]) * scales[0]) ** 2
                if across + ((paths[anchor, 1] - expected[entry, 1]) * scales[1]) ** 2 > _MATCH / 2:
                    continue
                clock, score = paths[anchor, 2] - expected[entry, 2], 0.0
                for f in range(len(paths)):
                    least = _MATCH
                    for other in range(first[point], first[point + 1]):
                        least = min(
                            least, _distance(expected[other], paths[f], clock, scales, period)
                        )
                    score += weights[f] * (1 - least / _MATCH)
                if score > scores[point]:
                    scores[point], clocks[point] = score, clock
            if scores[point] > weights[0] + weights[1 % len(paths)]:
                break  # the clock is settled, so a weaker anchor would find the same
    return scores, clocks
