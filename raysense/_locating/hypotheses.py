"""A place fitted to a scan's samples, with the image sources that earn their keep; and its rank."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Walls
from raysense._fit.model import Model
from raysense._fit.optimiser import evaluate
from raysense._locating.path_prior import PathPrior
from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import Array
from raysense._search.residual import Residual
from raysense._search.search import Search

_ELSEWHERE, _SAME_PLACE = 0.75, 0.05  # of the distance at which a fix is misplaced
_FINALISTS, _HOPELESS = 3, 50.0  # their number, and the cost that a better response may make up
_FURTHER_PATHS = 6  # free ones, that a place may add to those which it was given


@dataclass(frozen=True)
class Hypothesis:
    residual: Residual
    prior: PathPrior

    @property
    def model(self) -> Model:
        return self.residual.fit.model

    @property
    def point(self) -> Array:
        return self.model[Position].value

    @property
    def is_complete(self) -> bool:
        """Whether the image sources leave nothing but the receiver's noise."""
        return self.residual.leaves_noise and not len(self.model.geometry.free)

    def cost(self, white: float) -> float:
        """Minus the log posterior, up to a constant."""
        return self.residual.cost(white) + self.model.prior_cost + self.prior.cost


@dataclass(frozen=True)
class Ranking:
    """Of one scan's places, the best first. It is false if there is none."""

    fitter: "PlaceFitter"
    hypotheses: tuple[Hypothesis, ...]
    costs: Array  # beside the best's

    def __bool__(self) -> bool:
        return bool(self.hypotheses)

    @property
    def best(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def is_elsewhere(self) -> Array:
        """Mask of the places that are rivals to the best, and not just errors of it."""
        return np.asarray(self._apart[0] > _ELSEWHERE)

    @property
    def finalists(self) -> list[Hypothesis]:
        """Of those that may yet win, the first few distinct ones, and the best rival."""
        has_hope = self.costs < _HOPELESS
        is_new = ~np.tril(self._apart < _SAME_PLACE, -1).any(axis=1)
        first = np.flatnonzero(has_hope & is_new)[:_FINALISTS]
        rival = np.flatnonzero(has_hope & self.is_elsewhere)[:1]
        return [self.hypotheses[i] for i in np.union1d(first, rival)]

    @cached_property
    def _apart(self) -> Array:
        points = np.array([one.point for one in self.hypotheses])
        apart = np.linalg.norm(points[:, None] - points, axis=2)
        return np.asarray(apart / self.fitter.scene.visibility.misplaced)


@dataclass(frozen=True)
class PlaceFitter:
    scene: SceneModel
    search: Search

    def ranked(self, starts: Iterable[Model], known: Ranking | None = None) -> Ranking:
        """The fits in which some image source is left, among the `known` ones."""
        fits = (one for one in map(self._fitted, starts) if len(one.fit.model[Walls].sources))
        found = [Hypothesis(one, PathPrior.of(self.scene, one)) for one in fits]
        found = [*known.hypotheses, *found] if known else found
        white = min((one.residual.white for one in found), default=0)
        costs = np.array([one.cost(white) for one in found])
        order = np.argsort(costs, kind="stable")
        return Ranking(self, tuple(found[i] for i in order), costs[order] - costs[order[:1]])

    def unheld(self, model: Model, noise: float) -> Residual:
        """The fit that may leave the region."""
        return self.search.fit(model.with_blocks(self.scene.position(model[Position].value)), noise)

    def held(self, now: Residual) -> Residual:
        """From an unheld one, the best within the region."""
        inside = self.scene.held_inside(now.fit.model[Position].value)
        return self.search.fit(now.fit.model.with_blocks(inside), now.level) if inside else now

    def pruned(self, model: Model) -> Model:
        return self._pruned(self.search.examine(evaluate(self.search.observation, model)))

    def _fitted(self, start: Model) -> Residual:
        """With the image sources that are surely visible, then any that may be, then free paths."""
        now = self.search.fit(self.pruned(self.scene.with_audible(start, 0.5)))
        now = self.held(self.unheld(self.pruned(self.scene.with_audible(now.fit.model)), now.level))
        grown = self.search.grow(now, len(now.fit) + _FURTHER_PATHS, capped=False)
        model = self._pruned(grown)
        return now if model is now.fit.model else self.held(self.unheld(model, grown.level))

    def _pruned(self, now: Residual) -> Model:
        if not len(now.fit.model[Walls].sources):
            return now.fit.model
        return self.search.prune(now, PathPrior.of(self.scene, now).penalties, capped=False)
