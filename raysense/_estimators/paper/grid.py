"""The grid of direction cosines on which `map` and `somp` search."""

import math

import numpy as np

from raysense._base import limits
from raysense._base.errors import warn
from raysense._maths.geometry import Array
from raysense._maths.jit import inner
from raysense._model.layout import Layout
from raysense._model.settings import EstimatorSettings

_STEPS_A_WAVELENGTH = 100 / 8  # the paper's 101 points, for its 16 half-wavelength steps
_TOO_COARSE = 0.7  # of that density; at half of it, `map`'s RMSE is already six times as high


def search_grid(layout: Layout, settings: EstimatorSettings) -> Array:
    """The stated grid over [−1, 1], or else one with as many points a beam as the paper's."""
    points = settings.grid if settings.states_grid else max(settings.grid, _matched(layout))
    return np.linspace(-1, 1, points)


def check_grid(layout: Layout, settings: EstimatorSettings, origin: object) -> None:
    if settings.states_grid and settings.grid < _TOO_COARSE * _matched(layout):
        warn(
            f"{origin}: estimator.grid = {settings.grid} is too coarse for an aperture of "
            f"{layout.aperture:.3g} wavelengths, and will spoil map and somp. Leave it out, or use "
            f"{_matched(layout)} or more."
        )


def _matched(layout: Layout) -> int:
    """An odd number of points, so that 0 is one of them."""
    steps = round(_STEPS_A_WAVELENGTH * layout.aperture)
    return min(2 * math.ceil(steps / 2) + 1, limits.GRID_POINTS)


@inner
def argmax(values: Array) -> int:
    """The first of the highest. Numba's own also looks for NaN, and is slow to compile."""
    top, highest = 0, values[0]
    for i in range(len(values)):
        if values[i] > highest:
            top, highest = i, values[i]
    return top
