"""The grid of directions and Dopplers on which a scan in time is searched."""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import Array, heading_of
from raysense._model.layout import Layout
from raysense._search.grids import Directions
from raysense._signal.steering import steering

STEPS_A_BIN = 3
"""Of frequency, in the inverse of a scan's duration. A peak between steps loses under 0.5 dB."""

_ALIAS = 0.8  # of a path's amplitude, that another direction and Doppler may hold
_MOST_STEPS = 256  # on either side; bounds the work where a few gaps are long


class DopplerGrid(NamedTuple):
    hz: Array  # (F,)
    cosines: Array  # (Q, 2) u and v
    turns: Array  # (F, N) that undo each Doppler
    weights: Array  # (N, Q) and each direction

    @classmethod
    def of(cls, layout: Layout, grid: Directions, inside: Array, most: float) -> "DopplerGrid":
        """Up to `most` hertz either way, in the directions that `inside` (U, V) marks."""
        step = 1 / (STEPS_A_BIN * layout.duration)
        reach = min(np.ceil(most / step), _MOST_STEPS)
        hz = step * np.arange(-reach, reach + 1)
        u, v = (axis[inside > 0] for axis in np.meshgrid(grid.u, grid.v, indexing="ij"))
        weights = steering(heading_of(u, v), layout.points / layout.wavelength).conj().T
        turns = np.exp(-2j * np.pi * np.outer(hz, layout.moments))
        return cls(hz, np.column_stack([u, v]), turns.astype("c8"), weights.astype("c8"))

    def amplitudes(self, snapshot: Array) -> Array:
        """The beams (F, Q) of one value a stop (N,)."""
        return np.abs((self.turns * snapshot.astype("c8")) @ self.weights)

    def peak(self, offset: Array, samples: Array, delay: float) -> tuple[tuple[float, ...], float]:
        """The strongest path's u, v, delay and Doppler at this delay, and its energy."""
        beams = self.amplitudes(samples @ np.exp(2j * np.pi * delay * offset))
        f, q = divmod(int(beams.argmax()), beams.shape[1])
        return (*self.cosines[q], delay, self.hz[f]), beams.item(f, q) ** 2 / samples.size


def doppler_reach(layout: Layout, grid: Directions) -> float:
    """Up to how many hertz the order of the stops tells a Doppler from a turn of direction."""
    everywhere = np.ones((len(grid.u), len(grid.v)))
    shifts = DopplerGrid.of(layout, grid, everywhere, 1 / layout.gap)
    likeness = shifts.amplitudes(np.ones(layout.shape[0])).max(axis=1) / layout.shape[0]
    apart = shifts.hz * layout.duration > 0.99
    aliases = np.flatnonzero(likeness[apart] > _ALIAS)
    if not len(aliases):
        return float(shifts.hz[-1] / 2)
    return float(shifts.hz[apart][aliases[0]] / 2) if aliases[0] else 0.0
