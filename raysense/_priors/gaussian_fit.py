"""Gaussians fitted to the arrivals of each path, and how well they fit."""

import numpy as np
from scipy.special import ndtr

from raysense._maths.geometry import Array, circular_mean, wrap
from raysense._model.paths import Paths
from raysense._model.priors import Priors, means, spreads

BAD_FIT = 0.1
"""A Gaussian fits badly if its distribution function is further than this from the sample's."""

LEAST_STD = np.radians(0.01)
"""For transmitters that leave an angle fixed."""


def fit_gaussians(paths: Paths) -> Priors:
    """One prior a column of `paths`, with the correlation of its zenith and azimuth."""
    zenith_mean, azimuth_mean = paths.zenith.mean(axis=0), circular_mean(paths.azimuth)
    down, around = paths.zenith - zenith_mean, wrap(paths.azimuth - azimuth_mean)
    zenith_std, azimuth_std = (np.maximum(d.std(axis=0, ddof=1), LEAST_STD) for d in (down, around))
    correlation = (down * around).sum(axis=0) / (len(paths) - 1) / (zenith_std * azimuth_std)
    numbers = np.arange(1, len(zenith_mean) + 1)
    return Priors(numbers, zenith_mean, zenith_std, azimuth_mean, azimuth_std, correlation.round(6))


def distribution_gaps(paths: Paths, priors: Priors) -> Array:
    """Kolmogorov's distance (L, 2) of each zenith and azimuth from its Gaussian.

    It is 0 for an angle that the transmitters leave fixed.
    """
    samples = np.stack([paths.zenith, paths.azimuth], axis=-1)
    scores = np.sort(wrap(samples - means(priors)) / spreads(priors), axis=0)
    steps = (np.arange(len(scores)) + 0.5) / len(scores)
    return np.abs(ndtr(scores) - steps[:, None, None]).max(axis=0) * (np.ptp(scores, axis=0) > 1)
