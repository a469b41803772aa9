"""How well a direction fits each prior."""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array, arrival_angles, direction
from raysense._maths.jit import inner, kernel
from raysense._model.layout import Layout
from raysense._model.priors import Priors, means, spreads
from raysense._model.scans import Scans


class Gaussians(NamedTuple):
    """Priors as compiled code takes them: arrays (L,) in radians."""

    zenith_mean: Array
    zenith_std: Array
    azimuth_mean: Array
    azimuth_std: Array
    side: Array  # of the plate, on which a path of this prior is taken to lie: 1, or −1 for behind


def gaussians_of(priors: Priors, plate: Array, layout: Layout, blur: float = 0.0) -> Gaussians:
    """Widened, if the directions that they are to judge are `blur`red by so many radians.

    Stops in one plane cannot tell a path from its mirror image, so its prior's mean decides.
    """
    down, around = np.hypot(spreads(priors), blur).T.copy()
    zenith, azimuth = means(priors).T.astype(float, order="C")
    is_behind = layout.both_sides & (direction(zenith, azimuth) @ plate[:, 1] < 0)
    return Gaussians(zenith, down, azimuth, around, np.where(is_behind, -1.0, 1.0))


@inner
def squared_distances(u: float, v: float, plate: Array, priors: Gaussians, out: Array) -> None:
    """Fill `out` (L,) with the squared Mahalanobis distance of (u, v) from each prior."""
    zenith = azimuth = side = 0.0
    for i in range(len(out)):
        if priors.side[i] != side:
            side = priors.side[i]
            front = side * np.sqrt(max(1 - u * u - v * v, 0.0))
            x = plate[0, 0] * u + plate[0, 1] * front + plate[0, 2] * v
            y = plate[1, 0] * u + plate[1, 1] * front + plate[1, 2] * v
            z = plate[2, 0] * u + plate[2, 1] * front + plate[2, 2] * v
            zenith, azimuth = np.arctan2(np.sqrt(x * x + y * y), z), np.arctan2(y, x)
        down, around = zenith - priors.zenith_mean[i], azimuth - priors.azimuth_mean[i]
        around -= 2 * np.pi * np.rint(around / (2 * np.pi))
        out[i] = (down / priors.zenith_std[i]) ** 2 + (around / priors.azimuth_std[i]) ** 2


def surprise(u: Array, v: Array, scans: Scans, priors: Priors) -> Array:
    """Minus the log density (..., L) of each prior at the directions (...)."""
    cosines = np.stack(np.broadcast_arrays(u, v), axis=-1)
    gaussians = gaussians_of(priors, scans.plate, scans.layout)
    distances = distances_from(cosines.reshape(-1, 2), scans.plate, gaussians)
    scale = np.log(2 * np.pi * priors.zenith_std * priors.azimuth_std)
    return distances.reshape(*cosines.shape[:-1], -1) / 2 + scale


def named_angles(
    u: Array, v: Array, names: Array, scans: Scans, priors: Priors
) -> tuple[Array, Array]:
    """The zenith and azimuth of paths (n, L), each on the side of the prior that it is named by."""
    side = gaussians_of(priors, scans.plate, scans.layout).side[names]
    return arrival_angles(u, v, scans.plate, side)


@kernel
def distances_from(cosines: Array, plate: Array, priors: Gaussians) -> Array:
    """Squared Mahalanobis distances (n, L) of rows that start with u and v."""
    distances = np.empty((len(cosines), len(priors.zenith_mean)))
    for n in range(len(cosines)):
        squared_distances(cosines[n, 0], cosines[n, 1], plate, priors, distances[n])
    return distances
