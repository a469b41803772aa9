"""A batch of scans: all that an estimator is given, besides the priors."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar, cast

import numpy as np

from raysense._maths.geometry import Array, rotation
from raysense._model.layout import Layout

T = TypeVar("T")

MOST_SCANS = 250
"""In a batch, however small they are, so that a run's trials spread over its workers."""


def batch_size(layout: Layout) -> int:
    """How many scans to work on at once: about 8 MB of samples."""
    return min(max(2**19 // (layout.shape[0] * max(layout.shape)), 1), MOST_SCANS)


@dataclass(frozen=True)
class Scans:
    samples: Array  # (n, N, K) complex128
    layout: Layout
    orientation: Array  # (3,) rad
    noise_power: Array | None = None  # (n,), if known
    plane_waves: bool = False  # whether they are known to be simulated without curvature
    reference: Array | None = None  # (n, N, K) from a fixed antenna, until `in_phase` uses it

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice | Array) -> "Scans":
        noise = None if self.noise_power is None else self.noise_power[rows]
        reference = None if self.reference is None else self.reference[rows]
        return replace(self, samples=self.samples[rows], noise_power=noise, reference=reference)

    def at_stops(self, stops: Array, times: Array | None = None) -> "Scans":
        layout = replace(self.layout, positions=self.layout.positions[stops], times=times)
        return replace(self, samples=np.ascontiguousarray(self.samples[:, stops]), layout=layout)

    def in_phase(self) -> "Scans":
        """Without the phase that the `reference` shows at each stop, if there is one.

        A fixed antenna in a still channel hears one spectrum throughout, turned by the oscillator.
        """
        if self.reference is None:
            return self
        turns = np.linalg.svd(self.reference, full_matrices=False)[0][..., :1]
        phases = np.angle(turns * turns[:, :1].conj())
        return replace(self, samples=self.samples * np.exp(-1j * phases), reference=None)

    def normalised(self) -> tuple["Scans", Array]:
        """The scans with a peak of 1, so that no power overflows, and their former peaks (n,)."""
        peak = np.abs(self.samples).max(axis=(1, 2))
        noise = None if self.noise_power is None else self.noise_power / peak / peak
        return replace(self, samples=self.samples / peak[:, None, None], noise_power=noise), peak

    def shared(self, derive: Callable[..., T], *arguments: Hashable) -> T:
        """`derive(self, *arguments)`, worked out once for all the methods that ask for it."""
        if (derive, arguments) not in self._derived:
            self._derived[derive, arguments] = derive(self, *arguments)
        return cast(T, self._derived[derive, arguments])

    @cached_property
    def _derived(self) -> dict[Hashable, object]:
        return {}

    @cached_property
    def plate(self) -> Array:
        return rotation(self.orientation)

    @cached_property
    def energy(self) -> Array:
        parts = self.samples.reshape(len(self), -1).view(float)
        return np.einsum("ns,ns->n", parts, parts)
