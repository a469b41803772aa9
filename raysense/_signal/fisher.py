"""Fisher information and Cramér–Rao bounds."""

import numpy as np

from raysense._maths.geometry import Array, tangents
from raysense._maths.jit import kernel
from raysense._model.layout import Layout, Sampling
from raysense._model.paths import Paths
from raysense._signal.cholesky import factor, inverse_column
from raysense._signal.gram import PER_PATH, information, inner_products
from raysense._signal.synthesis import centre_gains, in_plate_frame, received


def angle_information(paths: Paths, plate: Array, layout: Layout) -> Array:
    """The paper's Sec. III-A matrix (n, 2L, 2L) at unit noise power: gains and delays are known.

    Rows go by path: zenith, then azimuth.
    """
    sampling, count = layout.sampling(), paths.gain.shape[1]
    nothing = np.zeros((0, 2, len(layout.frequencies)))
    full = np.array(
        [
            information(inner_products(sampling, rows, nothing)[0], gains)
            for rows, gains in zip(*_parameters(paths, plate, layout), strict=True)
        ]
    )
    by_cosines = full.reshape(-1, count, PER_PATH, count, PER_PATH)[:, :, :2, :, :2]
    jacobian = _cosines_by_angles(paths.zenith, paths.azimuth, plate)
    by_angles = np.einsum("nipa,nipjq,njqb->niajb", jacobian, by_cosines, jacobian)
    return 2 * by_angles.reshape(-1, 2 * count, 2 * count)


def cramer_rao(paths: Paths, plate: Array, layout: Layout, spherical: bool = False) -> Array:
    """Least variances (n, P, 3) of zenith, azimuth and delay, at unit noise power.

    Every received path's angles, delay and gain are unknown. Other paths get infinity.
    """
    covariance = _covariances(layout.sampling(spherical), *_parameters(paths, plate, layout))
    variances = angle_variances(covariance, paths.zenith, paths.azimuth, plate)
    return np.where(received(paths, plate)[..., None], variances, np.inf)


@np.errstate(invalid="ignore", over="ignore")  # paths that cannot be told apart have no bound
def angle_variances(covariance: Array, zenith: Array, azimuth: Array, plate: Array) -> Array:
    """Variances (..., 3) of zenith, azimuth and delay from covariances of u, v and delay."""
    (a, b), (c, d) = np.moveaxis(_cosines_by_angles(zenith, azimuth, plate), (-2, -1), (0, 1))
    uu, uv, vv = covariance[..., 0, 0], covariance[..., 0, 1], covariance[..., 1, 1]
    area = np.maximum((a * d - b * c) ** 2, 1e-30)  # zero at grazing incidence
    of_zenith = (d * d * uu - 2 * b * d * uv + b * b * vv) / area
    of_azimuth = (c * c * uu - 2 * a * c * uv + a * a * vv) / area
    return np.stack([of_zenith, of_azimuth, covariance[..., 2, 2]], axis=-1)


@kernel
def path_covariances(matrix: Array) -> Array:
    """Each path's covariance (L, 3, 3) of u, v and delay at unit noise, from `information`."""
    lower = factor(matrix, 0.0)
    blocks = np.empty((len(matrix) // PER_PATH, 3, 3))
    for i in range(len(blocks)):
        for p in range(3):
            column = inverse_column(lower, PER_PATH * i + p)
            for q in range(3):
                blocks[i, p, q] = column[PER_PATH * i + q] / 2
    return blocks


def _cosines_by_angles(zenith: Array, azimuth: Array, plate: Array) -> Array:
    return plate.T[::2] @ tangents(zenith, azimuth)


def _parameters(paths: Paths, plate: Array, layout: Layout) -> tuple[Array, Array]:
    rows = np.dstack([in_plate_frame(paths, plate)[..., ::2], paths.delay])
    return np.ascontiguousarray(rows), np.ascontiguousarray(centre_gains(paths, plate, layout))


@kernel
def _covariances(sampling: Sampling, rows: Array, gains: Array) -> Array:
    covariance = np.zeros((gains.shape[0], gains.shape[1], 3, 3))
    nothing = np.zeros((0, 2, len(sampling.offset)))
    for n in range(len(gains)):
        heard = np.nonzero(gains[n])[0]
        gram, _ = inner_products(sampling, rows[n][heard], nothing)
        blocks = path_covariances(information(gram, gains[n][heard]))
        for i in range(len(heard)):
            for p in range(3):
                for q in range(3):
                    covariance[n, heard[i], p, q] = blocks[i, p, q]
    return covariance
