"""The phase of a path at a stop p and a frequency f: exp(−j2πf(delay − a·p/c)).

`steering` is the NumPy form, for plane waves at one frequency. `lead` and `phasor` are the compiled
one, and `raysense.tensorflow` has the third.
"""

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.jit import inlined

SHORTEST_M = 0.01
"""Of a wavefront's radius, so that a delay near zero cannot bend it without limit."""


def steering(headings: Array, stops: Array) -> Array:
    """The response (..., G, N) to directions (..., G, D) of stops (..., N, D) in wavelengths.

    D counts the axes that matter: one along a line, or two in the plate's plane.
    """
    return phasors(2 * np.pi * (headings @ stops.mT))


def phasors(phase: Array) -> Array:
    """exp(j·phase) in the precision given. NumPy's own has no fast single-precision form."""
    return np.asarray(np.cos(phase) + 1j * np.sin(phase))


@inlined
def curvature(delay: float, spherical: bool) -> float:
    """In 1/m. A reflected wave spreads from the transmitter's image, one path length away."""
    return spherical / max(SPEED_OF_LIGHT * delay, SHORTEST_M)


@inlined
def lead(projection: float, distance_squared: float, bend: float) -> float:
    """Seconds by which a wave of curvature `bend` reaches p before the origin, by a·p and |p|²."""
    gained = 2 * projection - bend * distance_squared
    return float(gained / (1 + np.sqrt(max(1 - bend * gained, 0.0))) / SPEED_OF_LIGHT)


@inlined
def phasor(turns: float) -> tuple[float, float]:
    """The real and imaginary parts of exp(j2π·turns), to double precision.

    A Taylor series of the quarter angle vectorises, where the library's sine does not.
    """
    x = (turns - np.rint(turns)) * (np.pi / 2)
    q = x * x
    sin = -1 / 39916800 + q * (1 / 6227020800 - q * (1 / 1307674368000))
    sin = x * (1 + q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 + q * sin)))))
    cos = -1 / 3628800 + q * (1 / 479001600 + q * (-1 / 87178291200 + q * (1 / 20922789888000)))
    cos = 1 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 + q * cos))))
    cos, sin = cos * cos - sin * sin, 2 * sin * cos
    return cos * cos - sin * sin, 2 * sin * cos
