"""A method: a row of the results, and how its errors come about."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import partial

import pandas as pd

from raysense._estimators.registry import (
    MAP,
    MAP_EXHAUSTIVE,
    MAP_OFF_GRID,
    NOMP,
    REFINED,
    SOMP,
    Estimator,
)
from raysense._experiments.scoring import ANSWERS, DETECTION, HONESTY, LIMIT, LOCATING, PAIRING
from raysense._locating.estimate import METHODS, estimate_place
from raysense._locating.triangulation import estimate_triangulated
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._tracking.track import Track


@dataclass(frozen=True)
class Method:
    name: str
    estimator: Estimator | None  # None for the bound, which estimates nothing
    tilted: bool = True  # else the plate is left at (0, 0, 0)
    alone: bool = False  # whether it is given each path in a scan of its own
    # For a method that knows the site. It then stands in the place of the estimator's own function.
    with_site: Callable[[Scans, Priors, EstimatorSettings, Visibility], Estimates] | None = None
    needs_site: bool = False
    # For a method that follows a walk: the rows that it takes of the track.
    follows: Callable[[Track], Array] | None = None
    reports: tuple[str, ...] = ()  # columns of the results that not every method has

    @property
    def is_bound(self) -> bool:
        return self.estimator is None

    @property
    def is_own(self) -> bool:
        return self.estimator is not None and self.estimator.is_own


def own_method(estimator: Estimator) -> Method:
    """A user's estimator. It reports coverage and flags if its answers have those columns."""
    return Method(estimator.name, estimator, reports=HONESTY + DETECTION + ANSWERS + LOCATING)


def _locating(name: str, function: Callable[..., Estimates]) -> Method:
    """It has the needs of `refined`, on which it builds."""
    reports = HONESTY + DETECTION + LOCATING
    return Method(
        name, replace(REFINED, name=name), with_site=function, needs_site=True, reports=reports
    )


def _tracking(name: str, rows: Callable[[Track], Array]) -> Method:
    return Method(
        name, replace(REFINED, name=name), needs_site=True, follows=rows, reports=LOCATING
    )


BUILT_IN = {
    method.name: method
    for method in (
        Method("map", MAP, reports=PAIRING),
        Method("map-off-grid", MAP_OFF_GRID, reports=PAIRING),
        Method("map-untilted", MAP, tilted=False, reports=PAIRING),
        Method("somp", SOMP),
        Method("somp-untilted", SOMP, tilted=False),
        Method("single-path", MAP, alone=True),
        Method("map-exhaustive", MAP_EXHAUSTIVE, reports=PAIRING),
        Method("refined", REFINED, reports=HONESTY + DETECTION + LIMIT),
        Method("nomp", NOMP, reports=HONESTY + DETECTION + LIMIT),
        Method("crb", None),
        *(_locating(name, partial(estimate_place, name)) for name in METHODS),
        _locating("triangulated", estimate_triangulated),
        Method("twin-crb", None, needs_site=True),
        _tracking("track", Track.smoothed),
        _tracking("track-causal", Track.live),
    )
}


def has_bound(names: Iterable[str]) -> bool:
    return any(BUILT_IN[name].is_bound for name in names if name in BUILT_IN)


def default_metrics(table: pd.DataFrame) -> tuple[str, ...]:
    """Beside the bound, which only received paths have, errors are those of the same paths.

    Positions are shown if a method gives nothing else, or a user's method gives them.
    """
    names, columns = table["method"].unique(), table.groupby("method").count()
    angles = "aoa_rmse_received_deg" if has_bound(names) else "aoa_rmse_deg"
    if "position_median_m" not in table:
        return (angles,)
    places, has_angles = columns["position_median_m"] > 0, columns["aoa_rmse_deg"] > 0
    is_shown = (places & ~(has_angles & columns.index.isin(BUILT_IN))).any()
    return (*[angles] * bool(has_angles.any()), *["position_median_m"] * bool(is_shown))
