"""How well a direction fits each prior."""

import numpy as np

from raysense._estimators.assignment import assign_each
from raysense._geometry import Array
from raysense._jit import inner, kernel


@inner
def squared_distances(u: float, v: float, plate: Array, gaussians: Array, out: Array) -> None:
    """Fill `out` (L,) with the squared Mahalanobis distance of (u, v) from each prior."""
    front = np.sqrt(max(1 - u * u - v * v, 0.0))
    x = plate[0, 0] * u + plate[0, 1] * front + plate[0, 2] * v
    y = plate[1, 0] * u + plate[1, 1] * front + plate[1, 2] * v
    z = plate[2, 0] * u + plate[2, 1] * front + plate[2, 2] * v
    zenith, azimuth = np.arctan2(np.sqrt(x * x + y * y), z), np.arctan2(y, x)
    for i in range(len(gaussians)):
        around = azimuth - gaussians[i, 2]
        around -= 2 * np.pi * np.rint(around / (2 * np.pi))
        out[i] = ((zenith - gaussians[i, 0]) / gaussians[i, 1]) ** 2 + (
            around / gaussians[i, 3]
        ) ** 2


def surprise(u: Array, v: Array, plate: Array, gaussians: Array) -> Array:
    """Minus the log density (..., L) of each prior at the directions (...)."""
    cosines = np.stack(np.broadcast_arrays(u, v), axis=-1)
    distances = _all_distances(cosines.reshape(-1, 2), plate, gaussians)
    scale = np.log(2 * np.pi * gaussians[:, 1] * gaussians[:, 3])
    return distances.reshape(*cosines.shape[:-1], -1) / 2 + scale


def match_priors(u: Array, v: Array, plate: Array, gaussians: Array) -> Array:
    """The prior (n, L) of each of L directions, for methods that found them without priors."""
    return assign_each(surprise(u, v, plate, gaussians))


@kernel
def _all_distances(cosines: Array, plate: Array, gaussians: Array) -> Array:
    distances = np.empty((len(cosines), len(gaussians)))
    for n in range(len(cosines)):
        squared_distances(cosines[n, 0], cosines[n, 1], plate, gaussians, distances[n])
    return distances
