"""Which paths a place should have, and how strong: what a fit pays for departing from that.

An image source is heard if it is visible and nothing that the map lacks is in its way. Its power p
is about what the tracer found, b, times one factor for the whole scan. The gain's density is
1 / (πb·(1 + p/b)²): a spread of 8 dB with heavy tails, so a wrong material costs little.
"""

from dataclasses import dataclass

import numpy as np

from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Walls
from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import Array
from raysense._search.detector import FALSE_ALARMS
from raysense._search.residual import Residual

_SEEN = -np.log(0.05)  # the least penalty: noise alone earns it one time in twenty
_FREE_POWER = 0.02  # as a rule, beside that of the strongest path which the place should have
_FROM_BEHIND = 0.01  # the chance that an antenna which hears the front alone has such a path
_CANCELLED, _TOO_STRONG = 0.05, 4  # a path's own share of its energy; times its expected power


@dataclass(frozen=True)
class PathPrior:
    """Of one fit."""

    penalties: Array  # (L,) the log-likelihood that each of its paths must earn
    cost: float  # minus the log prior of its paths, and of those that it lacks
    missed: Array  # for each of the site's image sources, how surely it should be there but is not

    @classmethod
    def of(cls, scene: SceneModel, now: Residual) -> "PathPrior":
        fit, visibility, threshold = now.fit, scene.visibility, now.detector.threshold
        point, sources = fit.model[Position].value, fit.model[Walls].sources
        count, rows = len(sources), scene.arrivals(slice(None), point)
        chances = visibility.chances(point) * np.where(scene.hears(rows), 1, _FROM_BEHIND)
        power, earned = np.abs(fit.gains) ** 2 + 1e-300, fit.own_energies / now.final_levels
        traced, weights = visibility.losses / rows[:, 2] ** 2, np.sqrt(fit.own_energies[:count])
        traced *= np.exp(
            np.average(np.log(power[:count] / traced[sources]), weights=weights + 1e-300)
        )
        expected = np.full(len(fit), _FREE_POWER * (traced * chances).max())
        expected[:count] = traced[sources]

        # Laplace's approximation: the gain's density, times the area that the scan leaves it.
        costs = np.log1p(earned * expected / power) + 2 * np.log1p(power / expected)
        costs[:count] -= np.log(chances[sources])
        costs[count:] += threshold + np.log(FALSE_ALARMS)  # the cells in which it might have been
        snrs = traced * fit.left.size / now.noise_at(rows[:, 2] + fit.model.geometry.clock)
        missed = chances * snrs / (snrs + np.log1p(snrs) + _SEEN)
        penalties = np.full(len(fit), threshold)
        penalties[:count] = np.maximum(costs[:count] + np.log1p(-missed[sources]), _SEEN)
        missed[sources] = 0

        # Two paths that cancel only mend a misfit. Once one has gone, the other earns far more.
        cancels = fit.own_energies < _CANCELLED * power * fit.left.size
        cancels &= (power > _TOO_STRONG * expected) & (now.misfit > 0)
        penalties = np.maximum(penalties, 2 * earned * cancels)
        return cls(penalties, float(costs.sum() - np.log1p(-missed).sum()), missed)
