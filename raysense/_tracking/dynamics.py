"""How a tracked state changes from scan to scan: x′ = F·x + b, plus noise of covariance Q.

The level acceleration is white noise. The height wanders about the region's, with the region's own
spread. The clock's offset and the oscillator's are new in every scan, as cheap hardware has them.
"""

from dataclasses import dataclass

import numpy as np

from raysense._fit.model import Gaussian
from raysense._locating.motion import TURNING_S
from raysense._maths.geometry import Array
from raysense._maths.linear import inverse

MOVING, STATE = 5, 7
POSITION, VELOCITY, CLOCK, OFFSET = slice(3), slice(3, 5), 5, 6

WALKING_M_S = 2.0
"""The greatest speed of a tracked transmitter, unless another is stated."""

_CLIMB = 0.05  # of that speed, by which the height changes in a second
_CREEP_M_S = 1e-3  # so that a transmitter which is stated to be still has a covariance too
_ANY_OFFSET_HZ = 1e6


@dataclass(frozen=True)
class Dynamics:
    centre: Array  # (3,) m, of the region
    spread: Array  # (3, 3) its covariance
    speed: float  # m/s, at most
    period: float  # s, of the delays

    @classmethod
    def of(cls, region: Gaussian, speed: float, period: float) -> "Dynamics":
        return cls(region.mean, inverse(region.precision), max(speed, _CREEP_M_S), period)

    @property
    def at_first(self) -> tuple[Array, Array]:
        """The mean and covariance before any scan."""
        covariance = np.diag([0, 0, 0, self.speed, self.speed, self.period, _ANY_OFFSET_HZ]) ** 2
        covariance[POSITION, POSITION] = self.spread
        return np.append(self.centre, np.zeros(STATE - 3)), covariance

    def over(self, seconds: float) -> tuple[Array, Array, Array]:
        """F, b and Q."""
        transition, offset = np.diag([1.0, 1, 1, 1, 1, 0, 0]), np.zeros(STATE)
        noise = np.diag([0, 0, 0, 0, 0, self.period**2, _ANY_OFFSET_HZ**2])
        density, height = (self.speed / TURNING_S) ** 2, self.spread[2, 2]
        for place, pace in ((0, 3), (1, 4)):
            transition[place, pace] = seconds
            noise[place, place], noise[pace, pace] = density * seconds**3 / 3, density * seconds
            noise[place, pace] = noise[pace, place] = density * seconds**2 / 2
        decay = seconds * (_CLIMB * self.speed) ** 2 / (2 * height)
        transition[2, 2], offset[2] = np.exp(-decay), -np.expm1(-decay) * self.centre[2]
        noise[2, 2] = -np.expm1(-2 * decay) * height
        return transition, offset, noise
