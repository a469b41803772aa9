"""Lemma 1: the mean and variance of a path's projection on an axis, in closed form.

For Gaussian x, E[exp(jnx)] = exp(jn·mean − n²·std²/2). The direction's components, and their
products, are sums of such terms in zenith times such terms in azimuth, which are independent.
"""

from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array, rotation, rotation_axes
from raysense._model.priors import Priors, means, spreads


@dataclass(frozen=True)
class Moments:
    """Of each path's direction a, in the receiver's frame."""

    mean: Array  # (L, 3)
    covariance: Array  # (L, 3, 3)
    both_sides: bool  # then a projection on the normal counts from the plate, on either side

    @classmethod
    def of(cls, priors: Priors, both_sides: bool = False) -> "Moments":
        mean, std = means(priors).T, spreads(priors).T
        (zenith, azimuth), (zenith2, azimuth2) = (
            np.exp(1j * n * mean - (n * std) ** 2 / 2) for n in (1, 2)
        )
        first = np.column_stack(
            [zenith.imag * azimuth.real, zenith.imag * azimuth.imag, zenith.real]
        )
        sin2, sin_cos = (1 - zenith2.real) / 2, zenith2.imag / 2
        xx, yy = sin2 * (1 + azimuth2.real) / 2, sin2 * (1 - azimuth2.real) / 2
        xy, xz, yz = sin2 * azimuth2.imag / 2, sin_cos * azimuth.real, sin_cos * azimuth.imag
        second = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, 1 - sin2]]).transpose(2, 0, 1)
        return cls(first, second - first[:, :, None] * first[:, None, :], both_sides)

    def project(self, orientation: Array) -> "Projections":
        axes = rotation(orientation)
        x, y, z = rotation_axes(orientation).T
        zero = np.zeros(3)
        turned = np.array([[zero, -z, y], [z, zero, -x], [-y, x, zero]]).transpose(2, 0, 1) @ axes
        spread, mean = self.covariance @ axes, self.mean @ axes
        sides = np.where(self.both_sides & (mean * [0, 1, 0] < 0), -1, 1)
        return Projections(
            sides * mean,
            np.maximum((spread * axes).sum(axis=1), 1e-16),
            sides * (self.mean @ turned),
            2 * (spread * turned[:, None]).sum(axis=2),
        )


@dataclass(frozen=True)
class Projections:
    """On the plate's X, Y (its normal) and Z, with derivatives by α, β and γ in front."""

    mean: Array  # (L, 3)
    variance: Array  # (L, 3)
    mean_gradient: Array  # (3, L, 3)
    variance_gradient: Array  # (3, L, 3)
