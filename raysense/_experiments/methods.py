"""A method: a row of the results, and how its errors come about."""

from dataclasses import dataclass

from raysense._estimators.registry import MAP, MAP_EXHAUSTIVE, NOMP, REFINED, SOMP, Estimator
from raysense._experiments.scoring import DETECTION, HONESTY, PAIRING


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


BUILT_IN = {
    method.name: method
    for method in (
        Method("map", MAP, reports=PAIRING),
        Method("map-untilted", MAP, tilted=False, reports=PAIRING),
        Method("somp", SOMP),
        Method("somp-untilted", SOMP, tilted=False),
        Method("single-path", MAP, alone=True),
        Method("map-exhaustive", MAP_EXHAUSTIVE, reports=PAIRING),
        Method("refined", REFINED, reports=HONESTY + DETECTION),
        Method("nomp", NOMP, reports=HONESTY + DETECTION),
        Method("crb", None),
    )
}
