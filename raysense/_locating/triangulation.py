"""The baseline `triangulated`: `refined`'s named paths, followed back through their walls."""

from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from raysense._estimators.gridless.estimate import estimate_refined
from raysense._fit.aperture import Aperture
from raysense._fit.blocks.pose import Pose
from raysense._fit.blocks.walls import Walls
from raysense._fit.covariance import path_covariances
from raysense._locating.scene_model import SceneModel
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, direction, wrap
from raysense._maths.linear import inverse
from raysense._model.estimates import Estimates
from raysense._model.fixes import Fixes, Status
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings

_IN_METRES = np.array([1, 1, 1, SPEED_OF_LIGHT])  # a position and a clock offset


def estimate_triangulated(
    scans: Scans, priors: Priors, settings: EstimatorSettings, visibility: Visibility
) -> Estimates:
    """The walls stay where the map has them, and their tolerances only weigh the paths."""
    found = estimate_refined(scans, priors, settings.updated({"paths": "priors"}))
    assert found.errors is not None and found.gain is not None and priors.reflector is not None
    aperture = Aperture.of(scans.layout)
    scene = SceneModel.of(visibility, visibility.site_map(settings), aperture, scans.plate, False)
    reach = np.bincount(visibility.visible)
    sources = np.array(
        [(reach * visibility.of_reflector(name)).argmax() for name in priors.reflector]
    )
    rows = aperture.from_reference(
        direction(found.zenith, found.azimuth) @ scans.plate, found.delay
    )
    angle = np.linalg.norm(found.errors[..., :2], axis=2) / 2**0.5
    own_errors = np.dstack([angle, angle, np.nan_to_num(found.errors[..., 2], nan=1)])
    spreads = np.hypot(own_errors, _by_map(scene, sources))
    places, covariances = np.full((len(scans), 4), np.nan), np.full((len(scans), 4, 4), np.nan)
    for n in np.flatnonzero((found.gain != 0).any(axis=1)):
        own = found.gain[n] != 0
        observed = np.nan_to_num(rows[n, own])
        places[n], covariances[n] = _triangulate(scene, sources[own], observed, spreads[n, own])
    widest = np.linalg.eigvalsh(np.nan_to_num(covariances[:, :3, :3], nan=1e6))[:, -1]
    status = np.where(widest <= visibility.loose**2, Status.LOCATED, Status.UNFIXED)
    clocks = wrap(places[:, 3], scans.layout.period)
    motion = np.full((len(scans), 3, 2), np.nan)
    fixes = Fixes(places[:, :3] + visibility.receiver, clocks, covariances, status, motion)
    return replace(found, fixes=fixes, unexplained=status != Status.LOCATED)


def _by_map(scene: SceneModel, sources: Array) -> Array:
    """The spreads (L, 3) of u, v and delay that the map's tolerances give, in mid-region."""
    model = scene.at(scene.visibility.points.mean(axis=0), 0.0, sources)
    own, covariance = model.columns_of(Pose, Walls), np.zeros((model.unknowns, model.unknowns))
    covariance[own[:, None], own] = inverse(model.prior.precision[own][:, own])
    return np.sqrt(path_covariances(model, covariance).diagonal(0, 1, 2))


def _triangulate(
    scene: SceneModel, sources: Array, observed: Array, spreads: Array
) -> tuple[Array, Array]:
    """The point and clock offset (4,) that best give the `observed` rows, and their covariance.

    A Gaussian as wide as the region holds whatever the paths leave open.
    """
    centre, period = scene.visibility.points.mean(axis=0), scene.aperture.layout.period
    start = np.append(centre, observed[0, 2] - scene.arrivals(sources, centre)[0, 2]) * _IN_METRES
    widths = np.append([scene.visibility.size.max() + 1] * 3, period) * _IN_METRES

    def misfits(place: Array) -> Array:
        offsets = observed - scene.arrivals(sources, place[:3])[:, :3]
        offsets[:, 2] = wrap(offsets[:, 2] - place[3] / SPEED_OF_LIGHT, period)
        return np.append(offsets / spreads, (place - start) / widths)

    best = least_squares(misfits, start, method="lm", ftol=1e-4)
    return best.x / _IN_METRES, inverse(best.jac.T @ best.jac) / np.outer(_IN_METRES, _IN_METRES)
