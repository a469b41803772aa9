"""One path's samples: exp(−j2πf(delay − lead/c)). The innermost loop of everything."""

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.jit import inner

# Of a sphere's radius, so that a delay near zero cannot bend a wave without limit.
_SHORTEST_M = 1.0


@inner
def lead(projection: float, distance_squared: float, delay: float, spherical: bool) -> float:
    """Seconds by which a path reaches position p before the reference point, from a·p and |p|².

    A reflected wave spreads from the transmitter's mirror image, one path length away.
    """
    if not spherical:
        return projection / SPEED_OF_LIGHT
    bend = 1 / max(SPEED_OF_LIGHT * delay, _SHORTEST_M)
    gained = 2 * projection - bend * distance_squared
    return float(gained / (1 + np.sqrt(max(1 - bend * gained, 0.0))) / SPEED_OF_LIGHT)


@inner
def wave(start: float, slope: float, offset: Array, real: Array, imag: Array) -> None:
    """Fill `real` and `imag` with exp(j2π(start + slope·offset)), to double precision.

    A Taylor series of the quarter angle vectorises, where the library's sine does not.
    """
    for k in range(len(offset)):
        turns = start + slope * offset[k]
        x = (turns - np.rint(turns)) * (np.pi / 2)
        q = x * x
        sin = -1 / 39916800 + q * (1 / 6227020800 - q * (1 / 1307674368000))
        sin = x * (1 + q * (-1 / 6 + q * (1 / 120 + q * (-1 / 5040 + q * (1 / 362880 + q * sin)))))
        cos = -1 / 3628800 + q * (1 / 479001600 + q * (-1 / 87178291200 + q * (1 / 20922789888000)))
        cos = 1 + q * (-1 / 2 + q * (1 / 24 + q * (-1 / 720 + q * (1 / 40320 + q * cos))))
        cos, sin = cos * cos - sin * sin, 2 * sin * cos
        real[k], imag[k] = cos * cos - sin * sin, 2 * sin * cos
