"""What `twin` is measured against: triangulation from `refined`, and the bound on the position."""

from dataclasses import replace

import numpy as np

from raysense._estimators.gridless.estimate import estimate_refined
from raysense._estimators.gridless.fit import Fit
from raysense._estimators.gridless.frame import Frame
from raysense._estimators.gridless.uncertainty import inverse
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, direction, wrap
from raysense._model.estimates import Estimates
from raysense._model.fixes import Fixes, Status
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._signal.fisher import angle_variances
from raysense._signal.gram import PER_PATH, inner_products
from raysense._signal.synthesis import centre_gains
from raysense._twin.atlas import Atlas
from raysense._twin.estimate import LOOSE_M
from raysense._twin.geometry import BY_WALLS_TOO, Optics, seen_from
from raysense._twin.hypotheses import triangulate
from raysense._twin.model import Model, State, Trial
from raysense._twin.walls import WallBelief

_STEPS = 8  # of Gauss–Newton, from the region's centre
_SAME = 5.0  # tolerances within which a true path is a route's
_ROUNDING_M = 0.01  # between a traced image and the atlas's, on a true map


def estimate_triangulated(
    scans: Scans, priors: Priors, settings: EstimatorSettings, atlas: Atlas
) -> Estimates:
    """`refined`'s named paths, followed back through their walls as the map has them."""
    found = estimate_refined(scans, priors, settings.updated({"paths": "priors"}))
    frame = Frame.of(scans.layout)
    assert found.errors is not None and found.gain is not None and priors.reflector is not None
    optics = Optics.of(atlas, frame, scans.plate, False)
    walls = np.zeros((len(atlas.wall_names), 2))
    reach, facades = np.bincount(atlas.open_routes), np.array(atlas.facades)
    routes = np.array(
        [(reach * (facades == atlas.aliases.get(name, name))).argmax() for name in priors.reflector]
    )
    rows = _rows(found.zenith, found.azimuth, found.delay, scans.plate, frame)
    centre, size = atlas.points.mean(axis=0), np.ptp(atlas.points, axis=0).max() + 1
    angle, period = np.linalg.norm(found.errors[..., :2], axis=2) / 2**0.5, scans.layout.period
    tolerances = np.tile([settings.wall_error_m, np.radians(settings.wall_error_deg)], 2)
    by_walls = np.linalg.norm(
        seen_from(optics, routes, centre, walls, BY_WALLS_TOO)[1][..., 3:] * tolerances, axis=2
    )
    spreads = np.hypot(
        np.dstack([angle, angle, np.nan_to_num(found.errors[..., 2], nan=1)]), by_walls
    )
    places, covariances = np.full((len(scans), 4), np.nan), np.full((len(scans), 4, 4), np.nan)
    for n in np.flatnonzero((found.gain != 0).any(axis=1)):
        own = found.gain[n] != 0
        observed = np.nan_to_num(rows[n, own])
        clock = observed[0, 2] - seen_from(optics, routes[own], centre, walls)[0][0, 2]
        point, clock, covariances[n] = triangulate(
            optics,
            routes[own],
            observed,
            spreads[n, own],
            (centre, clock),
            size,
            walls,
            period,
            _STEPS,
        )
        places[n] = *(point + atlas.receiver), wrap(clock, period)
    is_fixed = (
        np.linalg.eigvalsh(np.nan_to_num(covariances[:, :3, :3], nan=1e6))[:, -1] <= LOOSE_M**2
    )
    status = np.where(is_fixed, Status.LOCATED, Status.UNFIXED)
    return replace(
        found, fixes=Fixes(places[:, :3], places[:, 3], covariances, status), unexplained=~is_fixed
    )


def position_bound(
    atlas: Atlas,
    paths: Paths,
    transmitters: Array,
    plate: Array,
    layout: Layout,
    settings: EstimatorSettings,
    noise: Array,
) -> tuple[Array, Array]:
    """Least variances of each path's angles and delay (n, P, 3), and of the position (n, 3).

    The clock and all gains are unknown, and the walls are known to their stated tolerances. A path
    that no route gives has angles and a delay of its own.
    """
    frame, walls = Frame.of(layout), WallBelief.stated(len(atlas.wall_names), settings)
    optics = Optics.of(atlas, frame, plate, False)
    model, sampling = Model(atlas, optics, walls, layout.period), frame.layout.sampling()
    rows = _rows(paths.zenith, paths.azimuth, paths.delay, plate, frame)
    gains = centre_gains(paths, plate, layout)
    images = direction(paths.zenith, paths.azimuth) @ plate @ frame.axes
    gains = gains * np.exp(2j * np.pi * layout.centre * (paths.delay - rows[..., 2]))
    by_path, by_axis = np.full((*gains.shape, 3), np.inf), np.full((len(paths), 3), np.inf)
    for n, point in enumerate(transmitters - atlas.receiver):
        heard, routes = np.flatnonzero(gains[n]), atlas.around(point)[0]
        expected, slopes = seen_from(optics, routes, point, walls.mean, BY_WALLS_TOO)
        length = SPEED_OF_LIGHT * rows[n, heard, 2:]
        apart = np.linalg.norm(
            (images[n, heard] * length)[:, None]
            - expected[:, [0, 3, 1]] * SPEED_OF_LIGHT * expected[:, 2:3],
            axis=2,
        )
        slack = _ROUNDING_M + _SAME * (
            settings.wall_error_m + length[:, 0] * np.radians(settings.wall_error_deg)
        )
        nearest, is_route = apart.argmin(axis=1), apart.min(axis=1) < slack
        order = np.append(heard[is_route], heard[~is_route])
        own = np.ascontiguousarray(rows[n, order])
        gram = inner_products(sampling, own, np.zeros((0, 2, layout.shape[1])))[0]
        fit = Fit(
            own, gains[n, order], 0.0, gram, np.zeros(len(own)), np.zeros(PER_PATH * len(own))
        )
        state = State(point, 0.0, walls.mean, routes[nearest[is_route]], own[is_route.sum() :])
        trial = Trial(model, state, fit, slopes[nearest[is_route]])
        covariance = inverse(trial.normal_equations(noise[n])[0])
        spread = trial.path_covariances(covariance)
        by_path[n, order] = angle_variances(
            spread, paths.zenith[n, order], paths.azimuth[n, order], plate @ frame.axes
        )
        by_axis[n] = covariance.diagonal()[:3]
    return by_path, by_axis


def _rows(zenith: Array, azimuth: Array, delay: Array, plate: Array, frame: Frame) -> Array:
    """Plane waves' u, v and delay (..., 3) in the fit's frame."""
    heading = direction(zenith, azimuth) @ plate
    own = heading @ frame.axes
    return np.stack(
        [own[..., 0], own[..., 2], delay - heading @ frame.origin / SPEED_OF_LIGHT], axis=-1
    )
