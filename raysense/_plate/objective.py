"""The paper's objective f and its front-side constraint C1, with their gradients."""

from functools import cache

import numpy as np

from raysense._maths.geometry import Array
from raysense._plate.moments import Projections


@cache
def pairs(count: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(count, 1)
    return first, second


def gaps(projections: Projections) -> tuple[Array, Array]:
    """The mean and variance (pairs, 2) of two paths' difference along X and along Z."""
    i, j = pairs(len(projections.mean))
    mean, variance = projections.mean[:, ::2], projections.variance[:, ::2]
    return mean[i] - mean[j], variance[i] + variance[j]


def cantelli(mean: Array, variance: Array) -> Array:
    """The bound on the chance that a quantity has the opposite sign to its mean."""
    return variance / (variance + mean**2)


def behind_bounds(projections: Projections) -> Array:
    """Proposition 2: bounds (L,) on the chance of a path from behind; 1 if its mean is there."""
    return cantelli(np.maximum(projections.mean[:, 1], 0), projections.variance[:, 1])


def separation(projections: Projections) -> tuple[float, Array]:
    """f, minus the summed logarithms of Proposition 1's bounds; and its gradient (3,)."""
    i, j = pairs(len(projections.mean))
    gap, variance = gaps(projections)
    d_mean = projections.mean_gradient[..., ::2]
    d_variance = projections.variance_gradient[..., ::2]
    d_gap, d_sum = d_mean[:, i] - d_mean[:, j], d_variance[:, i] + d_variance[:, j]
    gradient = (2 * gap * d_gap - gap**2 / variance * d_sum) / (variance + gap**2)
    return float(np.log1p(gap**2 / variance).sum()), gradient.sum(axis=(1, 2))


def front_side(projections: Projections, epsilon: float) -> tuple[Array, Array]:
    """C1's margins (L,), which must not be negative, and their gradients (L, 3)."""
    weight, std = np.sqrt((1 - epsilon) / epsilon), np.sqrt(projections.variance[:, 1])
    d_std = projections.variance_gradient[..., 1] / (2 * std)
    gradient = projections.mean_gradient[..., 1] - weight * d_std
    return projections.mean[:, 1] - weight * std, gradient.T
