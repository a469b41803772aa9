"""Realisations drawn from the priors themselves, as in the paper's Sec. V."""

import numpy as np
from scipy.special import ndtri

from raysense._maths.geometry import SPEED_OF_LIGHT, Array, angles, direction
from raysense._maths.random import Stream, uniform_rows
from raysense._model.paths import Paths
from raysense._model.priors import Priors, means, spreads

FIRST_DELAY_S = 100e-9
"""The paper's τ₀, which it leaves open: a 30 m path."""

DELAY_BIN_S = 1 / 50e6
"""One bin of the nominal bandwidth, whatever bandwidth the radio uses."""


def draw_synthetic(
    priors: Priors, rows: range, carrier: float, seed: int, stream: Stream = Stream.TRIALS
) -> Paths:
    """Gaussian angles, delays within one bin, 3GPP path loss and uniform phases."""
    uniform = uniform_rows(seed, stream, rows, 4 * len(priors)).reshape(len(rows), -1, 4)
    drawn = means(priors) + spreads(priors) * ndtri(np.maximum(uniform[..., :2], 1e-300))
    zenith, azimuth = angles(direction(drawn[..., 0], drawn[..., 1]))
    delay = FIRST_DELAY_S + DELAY_BIN_S * uniform[..., 2]
    size = 10 ** (-path_loss_db(SPEED_OF_LIGHT * delay, carrier) / 20)
    return Paths(zenith, azimuth, delay, size * np.exp(2j * np.pi * uniform[..., 3]))


def path_loss_db(distance: Array, carrier: float) -> Array:
    """3GPP TR 38.901, Table 7.4.1-1: UMi street canyon, NLOS, for a terminal at 1.5 m."""
    ghz = carrier / 1e9
    line_of_sight = 32.4 + 21 * np.log10(distance) + 20 * np.log10(ghz)
    blocked = 22.4 + 35.3 * np.log10(distance) + 21.3 * np.log10(ghz)
    return np.maximum(line_of_sight, blocked)
