"""The plate that minimises the expected Cramér–Rao bound."""

from functools import partial

import numpy as np

from raysense._fit.bound import cramer_rao
from raysense._maths.geometry import Array, about, orientation_of, rotation
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.settings import AntennaSettings
from raysense._plate.design import local_optima
from raysense._plate.moments import Moments
from raysense._signal.antenna import as_heard
from raysense._signal.synthesis import mean_path_power

SAMPLES = 2000
"""Realisations over which the bound is averaged."""

_SCREENING_SAMPLES = 200  # enough to rank the starts, at a tenth of the cost
_ROLLS = 8  # starts, since the bound has several minima in the roll
_FINALISTS = 2  # that are fitted again on all samples
_IDEAL = AntennaSettings()


def expected_bound(
    paths: Paths, layout: Layout, orientation: Array, antenna: AntennaSettings = _IDEAL
) -> float:
    """The mean over paths and realisations of the joint AoA bound, in rad², at an SNR of 0 dB.

    A path that is lost behind the plate, or all but lost, counts as 1 rad². The noise does not
    depend on the plate or the antenna.
    """
    plate = rotation(orientation)
    variances = cramer_rao(as_heard(paths, antenna, plate), plate, layout)[..., :2].sum(axis=-1)
    noise = mean_path_power(paths, paths.gain.shape[1])[:, None]
    return float(np.minimum(variances * noise, 1).mean())


def best_precision(
    moments: Moments,
    paths: Paths,
    layout: Layout,
    antenna: AntennaSettings,
    epsilon: float,
    rivals: list[Array],
) -> Array:
    """The best feasible plate found, which on `paths` is no worse than any feasible rival."""

    def cost(sample: Paths, orientation: Array) -> float:
        return float(np.log(expected_bound(sample, layout, orientation, antenna)))

    # The bound is least near broadside, and varies with the roll about the normal.
    x, y, z = moments.mean.sum(axis=0)
    broadside = rotation([np.arctan2(-x, y), 0, np.arctan2(z, np.hypot(x, y))])
    rolls = [about(1, 2 * np.pi * turn / _ROLLS) for turn in range(_ROLLS)]
    starts = [*(orientation_of(broadside @ roll) for roll in rolls), *rivals]
    screened = local_optima(partial(cost, paths[:_SCREENING_SAMPLES]), moments, epsilon, starts)
    full = partial(cost, paths[:SAMPLES])
    finalists = sorted([*screened, *rivals[:1]], key=full)[:_FINALISTS]
    return orientation_of(rotation(local_optima(full, moments, epsilon, finalists)[0]))
