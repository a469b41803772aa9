"""A scan as the images of one point, fitted by Gauss–Newton with free gains.

The parameters are the position, the clock offset, a shift and a turn for each façade on the routes,
the u, v and delay of each free path, and last the gains' real and imaginary parts.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysense._estimators.gridless.fit import Fit, Scan
from raysense._estimators.gridless.uncertainty import inverse
from raysense._maths.geometry import Array
from raysense._signal.gram import PER_PATH, information
from raysense._twin.atlas import Atlas
from raysense._twin.geometry import BY_WALLS_TOO, Optics, seen_from
from raysense._twin.walls import Evidence, WallBelief

CLOCK, WALLS = 3, 4
"""Where the clock offset stands among the parameters, and where the walls' begin."""

_MOST_STEPS = 12  # bounds the work on a wrong start
_CONVERGED = 0.05  # log-likelihood that another step must promise


@dataclass(frozen=True)
class State:
    point: Array  # (3,) m from the receiver
    clock: float  # s, beyond what the scan was advanced by
    walls: Array  # (W, 2)
    routes: Array  # (R,)
    free: Array  # (F, 3) paths that the scene lacks


@dataclass(frozen=True)
class Model:
    atlas: Atlas
    optics: Optics
    belief: WallBelief
    period: float  # s

    @cached_property
    def region(self) -> tuple[Array, Array]:
        """The centre and precision of a Gaussian that is wide enough to pull no real fix."""
        points = self.atlas.points
        return points.mean(axis=0), np.diag((np.ptp(points, axis=0) + 1) ** -2.0)

    def at(self, scan: Scan, state: State) -> "Trial":
        rows, slopes = seen_from(self.optics, state.routes, state.point, state.walls, BY_WALLS_TOO)
        paths = np.vstack([rows[:, :3] + [0, 0, state.clock], state.free])
        return Trial(self, state, scan.evaluate(paths), slopes)

    def descend(self, scan: Scan, state: State, noise: float | None = None) -> "Trial":
        """The optimum near a state. By default the `noise` power is what the fit leaves."""
        now = self.at(scan, state)
        for _ in range(_MOST_STEPS):
            level = noise or max(scan.noise, now.fit.residual / (scan.parts.size / 2))
            matrix, slope = now.normal_equations(level)
            move = inverse(matrix) @ slope
            if move @ slope / 2 < _CONVERGED:
                break
            trials = (self.at(scan, now.moved(size * move)) for size in (1, 0.3, 0.05))
            better = next((one for one in trials if one.cost(level) < now.cost(level)), None)
            if better is None:
                break
            now = better
        return now


class Trial:
    """A state, with the best gains for it."""

    def __init__(self, model: Model, state: State, fit: Fit, slopes: Array) -> None:
        self.state, self.fit, self._slopes = state, fit, slopes
        planes = model.atlas.routes[state.routes]
        self._walls = np.append(model.atlas.planes.wall, -1)[planes]  # (R, 2)
        self._used = np.unique(self._walls[self._walls >= 0])
        self.entries = (2 * self._used[:, None] + np.arange(2)).ravel()
        # The prior of the position, the clock and the walls, and their offsets from its mean.
        count, (centre, precision) = WALLS + len(self.entries), model.region
        self._precision = np.zeros((count, count))
        self._precision[:3, :3], self._precision[CLOCK, CLOCK] = precision, model.period**-2
        self._precision[WALLS:, WALLS:] = inverse(
            model.belief.covariance[np.ix_(self.entries, self.entries)]
        )
        moved = (state.walls - model.belief.mean).ravel()[self.entries]
        self._offsets = np.concatenate([state.point - centre, [0], moved])

    def cost(self, noise: float) -> float:
        """Minus the log posterior, up to a constant."""
        return float(
            self.fit.residual / noise + self._offsets @ self._precision @ self._offsets / 2
        )

    @cached_property
    def jacobian(self) -> Array:
        """Of every path's five parameters by the model's, (5L, n)."""
        routes, count, first_free = len(self.state.routes), len(self.fit.paths), len(self._offsets)
        first_gain = first_free + self.state.free.size
        jacobian = np.zeros((count, PER_PATH, first_gain + 2 * count))
        jacobian[:routes, :3, :3], jacobian[:routes, 2, CLOCK] = self._slopes[..., :3], 1
        for j in range(2):
            rows = np.flatnonzero(self._walls[:, j] >= 0)
            columns = WALLS + 2 * np.searchsorted(self._used, self._walls[rows, j])
            for part in range(2):
                jacobian[rows, :3, columns + part] += self._slopes[rows, :, 3 + 2 * j + part]
        free = np.arange(self.state.free.size)
        jacobian[routes + free // 3, free % 3, first_free + free] = 1
        gains = np.arange(2 * count)
        jacobian[gains // 2, 3 + gains % 2, first_gain + gains] = 1
        return jacobian.reshape(PER_PATH * count, jacobian.shape[2])

    def likelihood(self, noise: float) -> tuple[Array, Array]:
        """The scan's own information and gradient."""
        weighted = self.jacobian.T * (2 / noise)
        return weighted @ information(
            self.fit.gram, self.fit.gains
        ) @ self.jacobian, weighted @ self.fit.slope

    def normal_equations(self, noise: float) -> tuple[Array, Array]:
        (matrix, slope), count = self.likelihood(noise), len(self._offsets)
        matrix[:count, :count] += self._precision
        slope[:count] -= self._precision @ self._offsets
        return matrix, slope

    def path_covariances(self, covariance: Array) -> Array:
        """Of each path's u, v and delay (L, 3, 3). The delay is without the clock's offset."""
        slopes = self.jacobian.reshape(len(self.fit.paths), PER_PATH, len(covariance))[:, :3].copy()
        slopes[:, 2, CLOCK] -= 1
        return np.asarray(slopes @ covariance @ slopes.transpose(0, 2, 1))

    def moved(self, move: Array) -> State:
        state, first_free = self.state, len(self._offsets)
        walls = state.walls.copy()
        walls[self._used] += move[WALLS:first_free].reshape(-1, 2)
        free = state.free + move[first_free : first_free + state.free.size].reshape(-1, 3)
        return replace(
            state,
            point=state.point + move[:3],
            clock=state.clock + move[CLOCK],
            walls=walls,
            free=free,
        )

    def evidence(self, noise: float) -> Evidence:
        """What the scan says of its walls, whatever its other parameters are."""
        matrix, slope = self.likelihood(noise)
        matrix[:WALLS, :WALLS] += self._precision[:WALLS, :WALLS]
        own = np.zeros(len(slope), dtype=bool)
        own[WALLS : len(self._offsets)] = True
        through = matrix[own][:, ~own] @ inverse(matrix[~own][:, ~own])
        reduced = matrix[own][:, own] - through @ matrix[~own][:, own]
        pull = slope[own] - through @ slope[~own] + reduced @ self.state.walls.ravel()[self.entries]
        return Evidence(self.entries, reduced, pull)
