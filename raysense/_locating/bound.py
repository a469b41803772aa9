"""The Cramér–Rao bound on the position: the scene's model's covariance, at the truth."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from raysense._fit.aperture import Aperture
from raysense._fit.blocks.motion import Velocity
from raysense._fit.blocks.position import Position
from raysense._fit.bound import angle_variances
from raysense._fit.covariance import covariance, path_covariances
from raysense._locating.motion import Freedom
from raysense._locating.scene_model import SceneModel
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, heading_of
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.settings import EstimatorSettings, Motion
from raysense._signal.synthesis import centre_gains, in_plate_frame

_SAME = 5.0  # tolerances within which a true path is an image source's
_ROUNDING_M = 0.01  # between a traced image and the fit's, on a true map


def position_bound(
    visibility: Visibility,
    paths: Paths,
    transmitters: Array,
    plate: Array,
    layout: Layout,
    settings: EstimatorSettings,
    noise: Array,
    spherical: bool,
    channel: Motion,
    velocities: Array,
    dopplers: Array,
) -> tuple[Array, Array]:
    """Least variances of each path's angles and delay (n, P, 3), and of x, y, z, vx, vy (n, 5).

    The clock and all gains are unknown, and walls and pose are known to their stated tolerances. A
    path that no image source gives has angles and a delay of its own. Whatever changes in the
    `channel` during a scan is unknown too, stated or not.
    """
    aperture = Aperture.of(layout)
    scene = SceneModel.of(visibility, visibility.site_map(settings), aperture, plate, spherical)
    rows, gains = at_origin(aperture, paths, plate, layout)
    by_path, by_axis = np.full((*gains.shape, 3), np.inf), np.full((len(paths), 5), np.nan)
    freedom = Freedom.stated(aperture.layout, settings, channel)
    for n, point in enumerate(transmitters - visibility.receiver):
        heard = np.flatnonzero(gains[n])
        matched, sources = _matched(scene, point, rows[n, heard], settings)
        free = np.delete(heard, matched)
        model, order = scene.at(point, 0.0, sources, rows[n, free]), np.append(heard[matched], free)
        model = model.with_blocks(*freedom.blocks(velocities[n, :2], 0.0, dopplers[n, free]))
        least = covariance(layout.band, model, gains[n, order], noise[n])
        angles = paths.zenith[n, order], paths.azimuth[n, order]
        by_path[n, order] = angle_variances(
            path_covariances(model, least), *angles, plate @ aperture.axes
        )
        own = model.columns_of(*(kind for kind in (Position, Velocity) if kind in model.blocks))
        by_axis[n, : len(own)] = least.diagonal()[own]
    return by_path, by_axis


def at_origin(
    aperture: Aperture, paths: Paths, plate: Array, layout: Layout
) -> tuple[Array, Array]:
    """Each path's u, v and delay (n, P, 3) at the aperture's origin, and its amplitude there."""
    rows = aperture.from_reference(in_plate_frame(paths, plate), paths.delay)
    turns = np.exp(2j * np.pi * layout.centre * (paths.delay - rows[..., 2]))
    return rows, centre_gains(paths, plate, layout) * turns


def _matched(
    scene: SceneModel, point: Array, rows: Array, settings: EstimatorSettings
) -> tuple[Array, Array]:
    """Which of the true paths (L, 3) are image sources', and those sources."""
    sources = scene.audible(point)[0]
    true, expected = (
        SPEED_OF_LIGHT * some[:, 2:3] * heading_of(some[:, 0], some[:, 1])
        for some in (rows, scene.arrivals(sources, point))
    )
    turn = np.radians(settings.wall_error_deg + settings.receiver_error_deg)
    shift = settings.wall_error_m + settings.receiver_error_m
    slack = _ROUNDING_M + _SAME * (shift + turn * SPEED_OF_LIGHT * rows[:, 2:])
    apart = np.minimum(np.linalg.norm(true[:, None] - expected, axis=2) / slack, 1)
    paths, chosen = linear_sum_assignment(apart)
    is_same = apart[paths, chosen] < 1
    return paths[is_same], sources[chosen[is_same]]
