"""Which image source each found path is, and the model moved so that the two agree.

With a wide band, a wall that is off by its tolerance moves an echo by several bins of delay, and no
descent on the samples reaches it. Directions, delays and powers have no such limit. So the
likeliest pair is taken first, and a Kalman update narrows what the next may be.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from raysense._fit.blocks.clock import Clock
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Walls
from raysense._fit.covariance import path_slopes
from raysense._fit.model import Model
from raysense._fit.optimiser import Fit
from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, wrap
from raysense._maths.jit import inner, kernel
from raysense._maths.linear import factor, inverse
from raysense._search.search import with_free_paths

_BLUR = 0.15  # of a beamwidth or a delay bin: how far a hidden neighbour pulls a found path, r.m.s.
_POWER_SPREAD = 1.8  # of a path's log power about the traced one: 8 dB
_POWER_RANGE = 6.0  # of the log powers of other paths: 26 dB
_LINEAR = 0.05  # of the shortest path's length
_RIVAL = 8.0  # log odds behind the best start, within which another is worth a fit to the samples
_DISTINCT = 1 / 8  # nearer starts descend to the same place


class Association(NamedTuple):
    model: Model  # with the image sources that were found, and the other paths free
    score: float  # the log odds against none being an image source's

    @property
    def point(self) -> Array:
        return self.model[Position].value


def associations(
    scene: SceneModel, found: Fit, places: Iterable[tuple[Array, float]], reach: float
) -> list[Association]:
    """The distinct ones that come close to the best, in order, from points and clock offsets.

    Those are off by about `reach` times the distance at which a fix is misplaced.
    """
    misplaced = scene.visibility.misplaced
    tried = filter(None, (_settled(scene, found, *place, reach * misplaced) for place in places))
    chosen: list[Association] = []
    for one in sorted(tried, key=lambda one: -one.score):
        apart = (np.linalg.norm(one.point - other.point) for other in chosen)
        is_rival = not chosen or one.score > chosen[0].score - _RIVAL
        if is_rival and min(apart, default=np.inf) > _DISTINCT * misplaced:
            chosen.append(one)
    return chosen


def _settled(
    scene: SceneModel, found: Fit, point: Array, clock: float, reach: float
) -> Association | None:
    """Associated, and once more from where that leads if the angles are not linear so far."""
    for _ in range(2):
        start = scene.at(point, clock, scene.audible(point)[0])
        if not (len(start) and len(found)):
            return None
        precision, own = start.prior.precision.copy(), start.columns_of(Position, Clock)
        precision[own, own] += (np.array([1, 1, 1, SPEED_OF_LIGHT / 2]) / reach) ** 2
        best = _associated(scene, start, inverse(precision), found)
        moved = np.linalg.norm(best.point - point)
        point, clock = best.point, best.model.geometry.clock
        if moved < _LINEAR * SPEED_OF_LIGHT * start.paths[:, 2].min():
            break
    return best if len(best.model[Walls].sources) else None


def _associated(scene: SceneModel, model: Model, covariance: Array, found: Fit) -> Association:
    """`model` holds the image sources that may be there, and `covariance` is of its unknowns."""
    layout, sources = scene.aperture.layout, model[Walls].sources
    chances = scene.visibility.chances(model[Position].value)[sources]
    traced = np.log(scene.visibility.losses[sources] / model.paths[:, 2] ** 2)
    measured = np.column_stack([found.paths, np.log(np.abs(found.gains) ** 2 + 1e-300)])
    measured[:, 2] += found.model.geometry.clock
    traced += measured[:, 3].max() - (traced + np.log(chances)).max()
    expected = np.column_stack([model.paths, traced])
    offsets = measured[:, None] - expected
    offsets[..., 2] = wrap(offsets[..., 2] - model.geometry.clock, layout.period)

    # One more unknown: the factor on all powers.
    slopes = np.zeros((len(sources), 4, model.unknowns + 1))
    slopes[:, :3, :-1], slopes[:, 3, -1] = path_slopes(model)[0], 1
    slopes[:, 2, model.columns[Clock]] = 1
    covariance = np.pad(covariance, (0, 1))
    covariance[-1, -1] = _POWER_SPREAD**2
    spreads = np.append(_BLUR * scene.cells, _POWER_SPREAD)
    # Against a path being a source's stands that about half of them are anywhere at all.
    ranges = [np.sqrt(np.pi), np.sqrt(np.pi), np.ptp(model.paths[:, 2]), _POWER_RANGE]
    narrowing = np.maximum(ranges / spreads / np.sqrt(2 * np.pi), 1).prod()
    odds = np.log(chances / (1 - chances) * narrowing / max(len(found) / 2, 1))
    pairs, step, score = _pairs(offsets / spreads, slopes / spreads[:, None], covariance, odds)

    # A source that would be among the found paths, but is not, counts against the place.
    kept = np.isin(np.arange(len(sources)), pairs)
    stands_out = expit(traced + step[-1] - measured[:, 3].min())
    score += np.log1p(-chances * np.where(kept, 1, stands_out)).sum()
    model, free = model.moved(step[:-1]).kept(kept), measured[pairs < 0, :3]
    return Association(with_free_paths(model, free, layout), score)


@kernel
def _pairs(
    offsets: Array, slopes: Array, covariance: Array, odds: Array
) -> tuple[Array, Array, float]:
    """Each path's source or −1, the unknowns' step, and the sum of the pairs' log odds.

    `offsets` (F, R, 4) of the paths from the sources, and the sources' `slopes` (R, 4, U), are in
    units of a path's own spread. `offsets` and the sources' own log `odds` are used up.
    """
    pairs, step, score = np.full(len(offsets), -1), np.zeros(len(covariance)), 0.0
    joint = np.zeros(slopes.shape)  # the covariance of each source's four with the unknowns
    for r in range(len(slopes)):
        for a in range(4):
            for p in range(len(step)):
                joint[r, a, p] = _dot(slopes[r, a], covariance[p])
    for _ in range(len(pairs)):
        worth, path, source = _likeliest(offsets, slopes, joint, odds, pairs)
        if worth <= 0:
            break
        pairs[path], odds[source], score = source, -np.inf, score + worth
        for a in range(4):  # one after another, which needs no inverse
            along, miss = joint[source, a].copy(), offsets[path, source, a]
            _update(along, miss, 1 + _dot(along, slopes[source, a]), offsets, slopes, joint, step)
    return pairs, step, score


@kernel
def _likeliest(
    offsets: Array, slopes: Array, joint: Array, odds: Array, pairs: Array
) -> tuple[float, int, int]:
    """The highest log odds of any path that is still free and any source; and those two."""
    best, path, source = 0.0, -1, -1
    spread, white = np.zeros((4, 4)), np.empty(4)
    for r in range(len(odds)):
        for a in range(4):
            for b in range(a + 1):
                spread[a, b] = (a == b) + _dot(joint[r, a], slopes[r, b])
        lower = factor(spread, 0.0)
        for f in range(len(pairs)):
            worth = odds[r] - np.log(lower[0, 0] * lower[1, 1] * lower[2, 2] * lower[3, 3])
            for a in range(4):
                white[a] = (offsets[f, r, a] - _dot(lower[a, :a], white)) / lower[a, a]
                worth -= white[a] ** 2 / 2
            if pairs[f] < 0 and worth > best:
                best, path, source = worth, f, r
    return best, path, source


@inner
def _update(
    along: Array,
    miss: float,
    variance: float,
    offsets: Array,
    slopes: Array,
    joint: Array,
    step: Array,
) -> None:
    """For one measurement, whose covariance with the unknowns is `along`."""
    for p in range(len(step)):
        step[p] += along[p] * miss / variance
    for r in range(len(slopes)):
        for a in range(4):
            gain = _dot(slopes[r, a], along) / variance
            for p in range(len(step)):
                joint[r, a, p] -= gain * along[p]
            for f in range(len(offsets)):
                offsets[f, r, a] -= gain * miss


@inner
def _dot(short: Array, other: Array) -> float:
    total = 0.0
    for p in range(len(short)):
        total += short[p] * other[p]
    return total
