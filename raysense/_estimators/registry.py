"""Estimators by name."""

from raysense._errors import InputError, suggest
from raysense._estimators.estimates import Estimates
from raysense._geometry import Array
from raysense._scan.batch import Batch
from raysense._settings import EstimatorSettings

GRIDLESS = ("refined", "nomp")
ESTIMATORS = (*GRIDLESS, "map", "map-exhaustive", "somp")

_MOST_EXHAUSTIVE = 6


def run_estimator(
    name: str, batch: Batch, gaussians: Array, settings: EstimatorSettings
) -> Estimates:
    """Every estimator takes scans, the priors' Gaussians (L, 4) and settings, and nothing else."""
    if name in GRIDLESS:
        from raysense._estimators.gridless import estimate_nomp, estimate_refined

        return (estimate_refined if name == "refined" else estimate_nomp)(
            batch, gaussians, settings
        )
    if name == "somp":
        from raysense._estimators.somp import estimate_somp

        return estimate_somp(batch, gaussians, settings)
    from raysense._estimators.map_rule import estimate_map

    return estimate_map(batch, gaussians, settings, exhaustive=name == "map-exhaustive")


def check_estimator(name: str, positions: int, paths: int, uniform: bool, origin: object) -> None:
    """Refuse what the named estimator cannot do."""
    if name not in ESTIMATORS:
        raise InputError(f"{origin}: no method '{name}' for scans. {suggest(name, ESTIMATORS)}")
    if name in GRIDLESS:
        return
    if positions <= paths:
        raise InputError(
            f"{origin}: {name} cannot find {paths} paths with {positions} positions a scan. "
            "Use more positions than paths, or the method refined."
        )
    if name != "somp" and not uniform:
        raise InputError(
            f"{origin}: {name} needs evenly spaced positions_m. Use the method refined."
        )
    if name == "map-exhaustive" and paths > _MOST_EXHAUSTIVE:
        raise InputError(f"{origin}: {name} is for at most {_MOST_EXHAUSTIVE} paths. Use map.")
