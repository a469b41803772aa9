"""Places in the region whose routes match a scan's strongest paths, at any clock offset."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.fit import Fit
from raysense._estimators.gridless.frame import Frame
from raysense._estimators.gridless.uncertainty import inverse
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, wrap
from raysense._maths.jit import inner, kernel
from raysense._twin.atlas import Atlas
from raysense._twin.geometry import BY_POSITION, Optics, arrivals, seen_from

_BLUR = 0.2  # of a beamwidth or a delay bin: how far a hidden neighbour may pull a found path
_MATCH = 9.0  # the squared distance, in those units, at which a match is worth nothing
_ANCHORS = 3  # strongest paths, one of which must be a route; it then sets the clock
_RIVAL = 0.75  # of the best match, above which another place is worth a full fit
_DISTINCT_M = 1.5  # nearer starts descend to the same place
_PLACES_TRIED = 8  # bounds the work where the paths match many places alike


class Hypothesis(NamedTuple):
    point: Array  # (3,) m from the receiver
    clock: float  # s
    routes: Array  # that the found paths match
    unmatched: Array  # (F, 3) the other found paths
    score: float


@dataclass(frozen=True)
class Matcher:
    atlas: Atlas
    optics: Optics
    frame: Frame
    walls: Array  # (W, 2)

    @cached_property
    def _expected(self) -> Array:
        """The arrivals (E, 4) of every open route at every point of the atlas."""
        points = np.repeat(self.atlas.points, np.diff(self.atlas.first), axis=0)
        return arrivals(self.optics, self.atlas.open_routes, points, self.walls, 0)[0]

    @cached_property
    def _widths(self) -> Array:
        """Of a match in u, v and delay. It allows for the gaps between the atlas's points."""
        layout, gap = self.frame.layout, 1.5 * self.atlas.spacing / SPEED_OF_LIGHT
        beams = np.where([False, self.frame.is_line], np.inf, self.frame.beamwidths)
        cells = np.append(beams, 1 / max(np.ptp(layout.frequencies), 1))
        turn = gap / np.quantile(self._expected[:, 2], 0.1)
        return np.asarray(np.hypot(_BLUR * cells, [turn, turn, gap]))

    def hypotheses(self, found: Fit) -> list[Hypothesis]:
        """The best first."""
        order = np.argsort(-np.abs(found.gains))
        paths, weights = found.paths[order], np.sqrt(np.abs(found.gains[order]))
        arrays = self._expected, self.atlas.first, paths, weights, 1 / self._widths
        scores, clocks = _scores(*arrays, self.frame.layout.period)
        places = np.flatnonzero(scores > _RIVAL**2 * scores.max())
        places = places[np.argsort(-scores[places])]
        refined: list[Hypothesis] = []
        while len(places) and len(refined) < _PLACES_TRIED:
            point = self.atlas.points[places[0]]
            refined.append(self._refined(point, clocks[places[0]], paths, weights))
            apart = np.linalg.norm(self.atlas.points[places] - point, axis=1)
            places = places[apart > max(2 * _DISTINCT_M, 5 * self.atlas.spacing)]
        kept: list[Hypothesis] = []
        for one in sorted(refined, key=lambda one: -one.score):
            is_new = all(np.linalg.norm(one.point - other.point) > _DISTINCT_M for other in kept)
            if is_new and (not kept or one.score > _RIVAL * kept[0].score):
                kept.append(one)
        return kept

    def _refined(self, start: Array, clock: float, paths: Array, weights: Array) -> Hypothesis:
        """Match the paths to the routes around a point, triangulate, and match again."""
        point, period = start, self.frame.layout.period
        for is_last in (False, True):
            routes, shares, outside = self.atlas.around(point)
            rows = seen_from(self.optics, routes, point, self.walls)[0]
            offsets = paths[:, None] - rows[:, :3]
            offsets[..., 2] = wrap(offsets[..., 2] - clock, period)
            distances = ((offsets / self._widths) ** 2).sum(axis=2) + _MATCH * (rows[:, 3] <= 0)
            nearest = (distances + 1 - shares).argmin(axis=1)
            worth = np.maximum(1 - distances[np.arange(len(paths)), nearest] / _MATCH, 0)
            if not is_last and worth.any():
                spreads = self._widths / np.sqrt(4 * worth[worth > 0])[:, None]
                observed, reach = paths[worth > 0], 4 * self.atlas.spacing + 1
                point, clock, _ = triangulate(
                    self.optics,
                    routes[nearest[worth > 0]],
                    observed,
                    spreads,
                    (start, clock),
                    reach,
                    self.walls,
                    period,
                    2,
                )
        score = float(worth @ weights) / (1 + max(outside - 3 * self.atlas.spacing, 0))
        return Hypothesis(
            point, clock, np.unique(routes[nearest[worth > 0]]), paths[worth == 0], score
        )


def triangulate(
    optics: Optics,
    routes: Array,
    observed: Array,
    spreads: Array,
    start: tuple[Array, float],
    reach: float,
    walls: Array,
    period: float,
    steps: int,
) -> tuple[Array, float, Array]:
    """The point and clock offset that best give the `observed` rows (n, 3), and their covariance.

    A Gaussian of `reach` metres about the start holds whatever the paths leave open.
    """
    point, clock = start
    prior = np.diag([reach**-2] * 3 + [period**-2])
    for _ in range(steps):
        rows, slopes = seen_from(optics, routes, point, walls, BY_POSITION)
        offsets = observed - rows[:, :3]
        offsets[:, 2] = wrap(offsets[:, 2] - clock, period)
        by_clock = np.broadcast_to([[0.0], [0.0], [1.0]], (len(routes), 3, 1))
        jacobian = (np.dstack([slopes, by_clock]) / spreads[..., None]).reshape(-1, 4)
        covariance = inverse(jacobian.T @ jacobian + prior)
        move = covariance @ (
            jacobian.T @ (offsets / spreads).ravel() - prior[:, :3] @ (point - start[0])
        )
        point, clock = point + move[:3], clock + move[3]
    return point, clock, covariance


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
