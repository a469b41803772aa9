"""An estimator as a value, and the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass

from raysense._base import limits
from raysense._base.errors import InputError, warn
from raysense._estimators.gridless.estimate import estimate_nomp, estimate_refined
from raysense._estimators.paper.grid import check_grid
from raysense._estimators.paper.map_rule import (
    estimate_exhaustively,
    estimate_map,
    estimate_off_grid,
)
from raysense._estimators.paper.somp import estimate_somp
from raysense._model.estimates import Estimates
from raysense._model.layout import Layout
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings


@dataclass(frozen=True)
class Estimator:
    """A function that is given scans, priors and settings and nothing else, and its needs."""

    name: str
    run: Callable[[Scans, Priors, EstimatorSettings], Estimates]
    on_grid: bool = False  # it searches a grid of plane waves, for as many paths as priors
    needs_lines: bool = False
    most_paths: int = limits.PATHS
    is_own: bool = False  # a user's function, whose answers may depend on anything at all

    def check(
        self, layout: Layout, paths: int, settings: EstimatorSettings, origin: object
    ) -> None:
        """Refuse what it cannot do."""
        if self.needs_lines:
            self._check_lines(layout, paths, origin)
        elif self.on_grid and layout.shape[0] <= 2 * paths:
            raise InputError(
                f"{origin}: {self.name} cannot find {paths} paths with {layout.shape[0]} stops. "
                "Use more positions than twice the paths, or the method refined."
            )
        if not (self.on_grid or self.is_own) and paths > settings.max_paths:
            raise InputError(
                f"{origin}: estimator.max_paths = {settings.max_paths} is fewer than the {paths} "
                "priors. Raise it."
            )
        if paths > self.most_paths:
            raise InputError(
                f"{origin}: {self.name} is for at most {self.most_paths} paths. Use map."
            )
        if self.on_grid:
            check_grid(layout, settings, origin)

    def _check_lines(self, layout: Layout, paths: int, origin: object) -> None:
        lines, stops = layout.lines, layout.shape[0]
        if not (lines and lines.is_uniform):
            raise InputError(
                f"{origin}: {self.name} needs two lines of evenly spaced stops, along x and along "
                "z, and there are none. Use the method refined."
            )
        if lines.per_scan <= paths:
            raise InputError(
                f"{origin}: {self.name} cannot find {paths} paths with "
                f"{lines.per_scan} positions a scan. Use more positions than paths, or the "
                "method refined."
            )
        if stops > lines.stops.size:
            unused = stops - len(set(lines.stops.flat))
            warn(
                f"{origin}: {self.name} takes two lines of {lines.per_scan} stops, and leaves out "
                f"the other {unused}. The method refined uses them all."
            )


REFINED = Estimator("refined", estimate_refined)
NOMP = Estimator("nomp", estimate_nomp)
MAP = Estimator("map", estimate_map, on_grid=True, needs_lines=True)
MAP_OFF_GRID = Estimator("map-off-grid", estimate_off_grid, on_grid=True, needs_lines=True)
MAP_EXHAUSTIVE = Estimator(  # it tries (L!)² candidates: half a million at L = 6
    "map-exhaustive", estimate_exhaustively, on_grid=True, needs_lines=True, most_paths=6
)
SOMP = Estimator("somp", estimate_somp, on_grid=True)

ESTIMATORS = {one.name: one for one in (REFINED, NOMP, MAP, MAP_OFF_GRID, MAP_EXHAUSTIVE, SOMP)}
