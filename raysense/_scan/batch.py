"""A batch of scans: all that an estimator is given, besides the priors."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._geometry import Array, rotation
from raysense._scan.layout import Layout


@dataclass(frozen=True)
class Batch:
    samples: Array  # (n, 2M, K) complex128
    layout: Layout
    orientation: Array  # (3,) rad
    noise_power: Array | None = None  # (n,), if known

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice) -> "Batch":
        noise = None if self.noise_power is None else self.noise_power[rows]
        return Batch(self.samples[rows], self.layout, self.orientation, noise)

    @cached_property
    def plate(self) -> Array:
        return rotation(self.orientation)

    @cached_property
    def energy(self) -> Array:
        parts = self.samples.reshape(len(self), -1).view(float)
        return np.einsum("ns,ns->n", parts, parts)
