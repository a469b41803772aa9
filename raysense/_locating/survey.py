"""What many scans tell of the receiver's pose, and of a map that is further off than stated."""

import numpy as np

from raysense._base.errors import listing
from raysense._fit.blocks.pose import POSE
from raysense._fit.blocks.walls import SiteMap
from raysense._maths.geometry import Array, orientation_of, rotation
from raysense._maths.linear import inverse
from raysense._model.settings import EstimatorSettings
from raysense._scene.scenario import Scenario
from raysense._scene.site import Site

_UNSURVEYED = {"receiver_error_m": 0.3, "receiver_error_deg": 3}  # by tape and compass
_PARTS = ("x", "y", "z", "facing", "tilt about y", "tilt about x")
_UNITS = np.repeat([1, np.degrees(1)], 3)
_TOLD = 0.5  # of the tolerance: the standard error that the scans alone must reach
_NOTABLE, _SURE = 1.5, 3.0  # tolerances and standard errors


def for_survey(settings: EstimatorSettings) -> EstimatorSettings:
    """A pose whose tolerances are not stated is taken to be rough."""
    return settings.updated(
        {k: v for k, v in _UNSURVEYED.items() if k not in settings.model_fields_set}
    )


def surveyed(scenario: Scenario, site: Site, fitted: SiteMap) -> Scenario:
    """The scenario with the fitted pose, and with the largest errors that remain as tolerances."""
    heading, roll, pitch = np.degrees(orientation_of(rotation(fitted.mean[3:POSE]) @ site.axes))
    errors = _errors(fitted).reshape(2, 3).max(axis=1)
    metres, degrees = (float(f"{error:.2g}") for error in errors.round(6))
    receiver = {
        "position_m": (site.receiver + fitted.mean[:3]).round(4),
        "facing_deg": round((heading + 90) % 360, 3),
        "pitch_deg": round(pitch, 3),
        "roll_deg": round(roll, 3),
    }
    tolerances = {"receiver_error_m": metres, "receiver_error_deg": degrees}
    return scenario.updated({"receiver": receiver, "estimator": tolerances})


def changes(fitted: SiteMap, parts: Array) -> list[str]:
    moves, errors = fitted.mean[:POSE] * _UNITS, _errors(fitted)
    return [f"{_PARTS[i]} {moves[i]:+.2f} ± {errors[i]:.2f}{' m' if i < 3 else '°'}" for i in parts]


def untold(stated: SiteMap, fitted: SiteMap) -> str:
    """A sentence on the parts of the pose that the scans do not tell without the map's help."""
    own = inverse(fitted.covariance) - inverse(stated.covariance)
    # Walls may now lie a hundred tolerances off. What is exact stays so.
    alone = inverse(own + inverse(stated.covariance) / 100**2).diagonal()
    parts = [i for i in stated.uncertain if alone[i] > _TOLD**2 * stated.covariance[i, i]]
    if not parts:
        return ""
    return (
        f"The scans cannot tell the receiver's {listing((_PARTS[i] for i in parts), POSE)}: they "
        "would be the same if the walls moved with it. So that rests on the map's tolerances."
    )


def suspicions(stated: SiteMap, fitted: SiteMap, names: tuple[str, ...]) -> list[str]:
    """Sentences on a pose that is plainly off; and, given their `names`, on walls that are."""
    sizes = np.abs(fitted.mean)
    tolerances = sizes / np.sqrt(stated.covariance.diagonal())
    is_sure = sizes > _SURE * np.sqrt(fitted.covariance.diagonal())
    said = []
    if (parts := np.flatnonzero((is_sure & (tolerances > _NOTABLE))[:POSE])).size:
        moves = listing(changes(fitted, parts), POSE)
        said.append(
            f"the scans put the receiver off its stated pose: {moves}. "
            "--survey writes the scenario with the pose that they show."
        )
    far = (is_sure & (tolerances > _SURE))[POSE:].reshape(-1, 2).any(axis=1)
    if names and far.any():
        said.append(
            f"the scans move {listing(np.array(names)[far])} by over {_SURE:g} tolerances. If the "
            "walls move alike, it is the receiver that is off: try --survey."
        )
    return said


def _errors(fitted: SiteMap) -> Array:
    return np.asarray(np.sqrt(fitted.covariance.diagonal()[:POSE]) * _UNITS)
