"""One scan, as a model is fitted to it."""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array
from raysense._model.band import Band
from raysense._signal.atoms import add_paths

_FLOOR = 1e-9  # of the mean power: the least noise that rounding lets us believe in


class Observation(NamedTuple):
    band: Band
    samples: Array  # (N, K)
    energy: float
    noise: float  # the least noise power that a fit may assume
    known: float  # the receiver's own, or 0

    @classmethod
    def of(cls, band: Band, samples: Array, noise: float = 0.0) -> "Observation":
        samples = np.ascontiguousarray(samples)
        energy = float(np.vdot(samples, samples).real)
        return cls(band, samples, energy, max(noise, _FLOOR * energy / samples.size, 1e-300), noise)


def with_paths(band: Band, samples: Array, delays: Array, gains: Array) -> Array:
    """A copy of `samples` (N, K), to which paths with these delays (L, 1 + N) are added."""
    samples = samples.copy()
    add_paths(band, delays, gains, samples)
    return samples
