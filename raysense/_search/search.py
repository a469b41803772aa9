"""How many paths a scan holds: a model grows by the residual's peaks, and is pruned again."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.blocks.motion import Dopplers
from raysense._fit.model import Model
from raysense._fit.observation import Observation
from raysense._fit.optimiser import Fit, optimise
from raysense._fit.response import Response
from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._model.layout import Layout
from raysense._search.detector import Detector
from raysense._search.residual import Peak, Residual

_FAR = 5  # apertures
_RIDGE = 1e-7  # two image sources may coincide, and each drop then updates a huge inverse


def with_free_paths(model: Model, measured: ArrayLike, layout: Layout) -> Model:
    """With further ones, from rows of u, v and a delay that holds the clock's offset.

    A model with `Dopplers` takes those from a fourth column.
    """
    paths, blocks = np.array(measured)[:, :3], []
    if Dopplers in model.blocks:
        dopplers = model[Dopplers]
        blocks = [dopplers.of(np.append(dopplers.value, np.array(measured)[:, 3]))]
    paths[:, 2] -= model.geometry.clock
    if len(layout.frequencies) == 1:  # the delay then gives only the curvature, so start flat
        paths[:, 2] = _FAR * np.ptp(layout.points) / SPEED_OF_LIGHT
    elif layout.is_on_grid:
        paths[:, 2] %= layout.period
    return model.with_blocks(FreePaths(np.concatenate([model.geometry.free, paths])), *blocks)


@dataclass(frozen=True)
class Search:
    """Of one scan, for any model that has a block of `FreePaths`."""

    observation: Observation
    detector: Detector
    response: Response | None = None  # by which the scan was equalised

    def fit(self, model: Model, noise: float = 0.0, rough: bool = False) -> Residual:
        return self.examine(optimise(self.observation, model, noise=noise, rough=rough))

    def examine(self, fit: Fit) -> Residual:
        return Residual(self.detector, fit)

    def with_noise(self, noise: float) -> "Search":
        """Which takes the noise power for at least so much."""
        noise = max(noise, self.observation.noise)
        return replace(self, observation=self.observation._replace(noise=noise))

    def with_paths(self, model: Model, measured: ArrayLike) -> Model:
        return with_free_paths(model, measured, self.detector.aperture.layout)

    def grow(
        self,
        now: Residual,
        most: int,
        capped: bool = True,
        admits: Callable[[Residual, Peak], bool] = lambda *_: True,
    ) -> Residual:
        """With a free path for each significant peak, fitted roughly, until there are `most`."""
        while len(now.fit) < most:
            peaks = now.peaks if capped else now.search(capped)
            paths = [p.path for p in peaks if now.is_significant(p) and admits(now, p)]
            if not paths:
                break
            model = self.with_paths(now.fit.model, paths[: most - len(now.fit)])
            more = self.fit(model, now.level if model.prior_cost else 0.0, rough=True)
            if now.fit.residual - more.fit.residual < now.white:
                break  # so strongly curved a wave is unlike the peak, which would only come again
            now = more
        return now

    def prune(self, now: Residual, penalties: Array, capped: bool = True) -> Model:
        """Without the paths that earn less than their `penalties` (L,), dropped one at a time.

        A path earns the energy that the others' gains cannot take over, in units of the noise.
        """
        fit, kept = now.fit, np.ones(len(now.fit), dtype=bool)
        bars = penalties * (now.levels if capped else now.final_levels)
        if (fit.own_energies >= bars).all():
            return fit.model
        weights = np.linalg.inv(fit.gram + _RIDGE * fit.left.size * np.eye(len(fit)))
        gains = weights @ (fit.gram @ fit.gains)
        for _ in range(len(fit)):
            surplus = np.abs(gains) ** 2 / np.where(kept, weights.diagonal().real, 1) - bars
            worst = np.where(kept, surplus, np.inf).argmin()
            if surplus[worst] >= 0:
                break
            column = weights[:, worst] / weights[worst, worst]
            gains = gains - column * gains[worst]
            weights = weights - np.outer(column, weights[worst])
            kept[worst] = False
        return fit.model if kept.all() else fit.model.kept(kept)
