"""An estimator as a value, and the built-in ones."""

from collections.abc import Callable
from dataclasses import dataclass

from raysense import _limits
from raysense._errors import InputError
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
from raysense._settings import EstimatorSettings


@dataclass(frozen=True)
class Estimator:
    """A function that is given scans, priors and settings and nothing else, and its needs."""

    name: str
    run: Callable[[Scans, Priors, EstimatorSettings], Estimates]
    on_grid: bool = False  # it searches a grid of plane waves, for as many paths as priors
    needs_even_stops: bool = False
    most_paths: int = _limits.PATHS
    is_own: bool = False  # a user's function, whose answers may depend on anything at all

    def check(
        self, layout: Layout, paths: int, settings: EstimatorSettings, origin: object
    ) -> None:
        """Refuse what it cannot do."""
        if self.on_grid and layout.per_scan <= paths:
            raise InputError(
                f"{origin}: {self.name} cannot find {paths} paths with {layout.per_scan} "
                "positions a scan. Use more positions than paths, or the method refined."
            )
        if self.needs_even_stops and not layout.is_uniform:
            raise InputError(
                f"{origin}: {self.name} needs evenly spaced positions_m. Use the method refined."
            )
        if paths > self.most_paths:
            raise InputError(
                f"{origin}: {self.name} is for at most {self.most_paths} paths. Use map."
            )
        if self.on_grid:
            check_grid(layout, settings, origin)


REFINED = Estimator("refined", estimate_refined)
NOMP = Estimator("nomp", estimate_nomp)
MAP = Estimator("map", estimate_map, on_grid=True, needs_even_stops=True)
MAP_OFF_GRID = Estimator("map-off-grid", estimate_off_grid, on_grid=True, needs_even_stops=True)
MAP_EXHAUSTIVE = Estimator(  # it tries (L!)² candidates: half a million at L = 6
    "map-exhaustive", estimate_exhaustively, on_grid=True, needs_even_stops=True, most_paths=6
)
SOMP = Estimator("somp", estimate_somp, on_grid=True)

ESTIMATORS = {one.name: one for one in (REFINED, NOMP, MAP, MAP_OFF_GRID, MAP_EXHAUSTIVE, SOMP)}
