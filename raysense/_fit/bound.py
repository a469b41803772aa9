"""The Cramér–Rao bound of free paths, for many realisations at once."""

from collections.abc import Iterator

import numpy as np

from raysense._fit.blocks.free_paths import by_path
from raysense._fit.geometry import free_delays
from raysense._fit.information import Jacobian, information_of
from raysense._maths.geometry import Array, tangents
from raysense._maths.jit import kernel
from raysense._maths.linear import inverse
from raysense._model.band import Band
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._signal.synthesis import centre_gains, in_plate_frame

_MOST_NUISANCE_PATHS = 32  # the strongest; diffuse scattering makes thousands
_MOST_ENTRIES = 2**21  # of the Jacobians and matrices that are held at once


def cramer_rao(
    paths: Paths,
    plate: Array,
    layout: Layout,
    spherical: bool = False,
    dopplers: Array | None = None,
) -> Array:
    """Least variances (n, P, 3) of zenith, azimuth and delay, at unit noise power.

    Every received path's angles, delay and gain are unknown, and so is its Doppler if `dopplers`
    (n, P) gives them. Other paths get infinity.
    """
    rows = np.dstack([in_plate_frame(paths, plate)[..., ::2], paths.delay])
    rows = rows if dopplers is None else np.dstack([rows, dopplers])
    gains, points = centre_gains(paths, plate, layout), layout.origin_and_points
    heard, covariances = gains != 0, np.zeros((*gains.shape, 3, 3))
    for at in alike(heard, len(points)):
        count, matrices = at[0].shape[1], free_information(layout, spherical, rows[at], gains[at])
        covariances[at] = by_path(inverse(matrices)[:, : 3 * count, : 3 * count])
    variances = angle_variances(covariances, paths.zenith, paths.azimuth, plate)
    return np.where(heard[..., None], np.abs(variances), np.inf)  # rounding can negate a huge one


def counted(paths: Paths, foreseen: int) -> Array:
    """The columns (n, Q) of the paths that a bound takes into account."""
    others = foreseen + paths[:, foreseen:].by_strength[:, :_MOST_NUISANCE_PATHS]
    return np.hstack([np.tile(np.arange(foreseen), (len(paths), 1)), others])


def alike(heard: Array, points: int) -> Iterator[tuple[Array, Array]]:
    """Rows and columns (m, L) of the `heard` paths (n, P), for realisations with as many."""
    counts = heard.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        pieces = len(rows) * count * (points + 8 * count) // _MOST_ENTRIES + 1
        for piece in np.array_split(rows, min(pieces, len(rows))):
            realisation, path = np.nonzero(heard[piece])
            yield piece[realisation].reshape(-1, count), path.reshape(-1, count)


def free_information(
    layout: Layout, spherical: bool, rows: Array, gains: Array, has_clock: bool = False
) -> Array:
    """`fisher` for many models of `FreePaths` (n, L, 3).

    A fourth column of the `rows` adds `Dopplers`, and `has_clock` a `Clock` after all those.
    """
    (scans, count, width), points = rows.shape, layout.origin_and_points
    delays, slopes = free_delays(points, rows[..., :3].reshape(-1, 3).copy(), spherical)
    delays, slopes = (array.reshape(scans, -1, len(points)) for array in (delays, slopes))
    path = np.arange(3 * count) // 3
    if width > 3:
        by_doppler = np.append(0, layout.moments) / -layout.centre
        delays, path = delays + rows[..., 3:] * by_doppler, np.append(path, np.arange(count))
        slopes = np.hstack([slopes, np.broadcast_to(by_doppler, delays.shape)])
    unknown = np.arange(len(path))
    if has_clock:
        path, unknown = np.append(path, np.arange(count)), np.append(unknown, [len(path)] * count)
        slopes = np.hstack([slopes, np.ones_like(delays)])
    return 2 * _informations(layout.band, delays, slopes, path, unknown, gains)


@np.errstate(invalid="ignore", over="ignore")  # paths that cannot be told apart have no bound
def angle_variances(covariance: Array, zenith: Array, azimuth: Array, plate: Array) -> Array:
    """Variances (..., 3) of zenith, azimuth and delay from covariances of u, v and delay."""
    (a, b), (c, d) = np.moveaxis(plate.T[::2] @ tangents(zenith, azimuth), (-2, -1), (0, 1))
    uu, uv, vv = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    area = np.maximum((a * d - b * c) ** 2, 1e-30)  # zero at grazing incidence
    of_zenith = (d * d * uu - 2 * b * d * uv + b * b * vv) / area
    of_azimuth = (c * c * uu - 2 * a * c * uv + a * a * vv) / area
    return np.stack([of_zenith, of_azimuth, covariance[..., 2, 2]], axis=-1)


@kernel
def _informations(
    band: Band, delays: Array, slopes: Array, path: Array, unknown: Array, gains: Array
) -> Array:
    unknowns = unknown[-1] + 1
    size = unknowns + 2 * gains.shape[1]
    matrices = np.empty((len(gains), size, size))
    for n in range(len(gains)):
        jacobian = Jacobian(path, unknown, slopes[n])
        matrix = information_of(band, delays[n], gains[n], jacobian, unknowns)
        for a in range(size):
            for b in range(size):
                matrices[n, a, b] = matrix[a, b]
    return matrices
