"""A method: a row of the results, and how its errors come about."""

from collections.abc import Iterable
from dataclasses import dataclass

from raysense._estimators.registry import (
    MAP,
    MAP_EXHAUSTIVE,
    MAP_OFF_GRID,
    NOMP,
    REFINED,
    SOMP,
    Estimator,
)
from raysense._experiments.scoring import ANSWERS, DETECTION, HONESTY, LIMIT, PAIRING


@dataclass(frozen=True)
class Method:
    name: str
    estimator: Estimator | None  # None for the bound, which estimates nothing
    tilted: bool = True  # else the plate is left at (0, 0, 0)
    alone: bool = False  # whether it is given each path in a scan of its own
    reports: tuple[str, ...] = ()  # columns of the results that not every method has

    @property
    def is_bound(self) -> bool:
        return self.estimator is None

    @property
    def is_own(self) -> bool:
        return self.estimator is not None and self.estimator.is_own


def own_method(estimator: Estimator) -> Method:
    """A user's estimator. It reports coverage and flags if its answers have those columns."""
    return Method(estimator.name, estimator, reports=HONESTY + DETECTION + ANSWERS)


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
    )
}


def has_bound(names: Iterable[str]) -> bool:
    return any(BUILT_IN[name].is_bound for name in names if name in BUILT_IN)


def default_metrics(names: Iterable[str]) -> tuple[str, ...]:
    """Beside the bound, which only received paths have, errors are those of the same paths."""
    return ("aoa_rmse_received_deg",) if has_bound(names) else ("aoa_rmse_deg",)
