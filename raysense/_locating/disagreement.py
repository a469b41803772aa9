"""How far a fit's image sources disagree with each other, beyond what the noise explains."""

from dataclasses import replace

import numpy as np

from raysense._fit.blocks.deviations import Deviations
from raysense._fit.covariance import marginal_likelihood
from raysense._fit.model import Gaussian, Model
from raysense._maths.geometry import Array
from raysense._search.residual import Residual

_SCALES = np.geomspace(1e-3, 0.2, 24)  # cells, by which the strongest path may stray
_TAILS = 3.0  # of Student's t, so that one path off a cabinet does not drag the rest
_ROUNDS = 4


def with_deviations(now: Residual, cells: Array) -> Model:
    """The model with each path free to stray, by a share of the resolution `cells` (3,).

    A weaker path strays further. The common scale is averaged by its evidence, and each path's
    own follows by expectation–maximisation.
    """
    nothing = np.zeros((len(now.fit.model.geometry.mirrors), 3))
    size = np.abs(now.fit.gains[: len(nothing)])
    units = np.outer(np.sqrt(size.max() / size), cells).ravel()
    fit = replace(now.fit, model=now.fit.model.with_blocks(Deviations(nothing)))
    matrix, pull = marginal_likelihood(fit, now.level, Deviations)
    matrix, pull = matrix * units * units[:, None], pull * units

    values, vectors = np.linalg.eigh(matrix)
    ratios = np.outer(_SCALES**2, values.clip(0))
    evidence = (np.outer(_SCALES, pull @ vectors) ** 2 / (1 + ratios) - np.log1p(ratios)).sum(1) / 2
    common = np.average(_SCALES**2, weights=np.exp(evidence - evidence.max()))
    variances = np.full(nothing.size, common)
    for _ in range(_ROUNDS):
        posterior = np.linalg.inv(matrix + np.diag(1 / variances))
        squares = ((posterior @ pull) ** 2 + posterior.diagonal()).reshape(-1, 3).sum(axis=1)
        variances = np.repeat((_TAILS * common + squares) / (_TAILS + 3), 3)
    prior = Gaussian.around(nothing.ravel(), np.sqrt(variances) * units)
    return now.fit.model.with_blocks(Deviations(nothing, prior))
