"""The paths of many channel realisations, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from raysense._maths.geometry import Array


@dataclass(frozen=True)
class Paths:
    """One row a realisation. The first columns are the priors' paths, in their order.

    A gain of zero marks a path that is absent.
    """

    zenith: Array  # (n, P) rad, receiver frame
    azimuth: Array  # (n, P) rad
    delay: Array  # (n, P) s
    gain: Array  # (n, P) complex, without the carrier phase; of an isotropic, vertical antenna
    gain_h: Array = field(default_factory=lambda: np.zeros(()))  # the same, of a horizontal one

    def __post_init__(self) -> None:
        if not self.gain_h.ndim:
            object.__setattr__(self, "gain_h", np.zeros(self.gain.shape, dtype=complex))

    def __len__(self) -> int:
        return len(self.gain)

    def __getitem__(self, index: slice | Array | tuple[slice, slice | Array]) -> "Paths":
        return Paths(*(array[index] for array in self.arrays))

    @property
    def arrays(self) -> list[Array]:
        return list(vars(self).values())

    @property
    def present(self) -> Array:
        return np.asarray(self.gain != 0)

    def beside(self, other: "Paths") -> "Paths":
        """The same realisations with further paths."""
        return Paths(*map(np.hstack, zip(self.arrays, other.arrays, strict=True)))

    def strongest(self, count: int) -> "Paths":
        """At most `count` paths of each realisation, the strongest first."""
        return self.take(self.by_strength[:, :count])

    @property
    def by_strength(self) -> Array:
        """Each realisation's columns (n, P), the strongest first."""
        return np.argsort(-np.abs(self.gain), axis=1, kind="stable")

    def take(self, columns: Array) -> "Paths":
        """These `columns` (n, Q) of each realisation."""
        return Paths(*(np.take_along_axis(array, columns, axis=1) for array in self.arrays))

    @classmethod
    def stack(cls, parts: Sequence["Paths"]) -> "Paths":
        """All rows of `parts`, padded to the widest."""
        width = max(part.gain.shape[1] for part in parts)
        padded = [
            [np.pad(array, [(0, 0), (0, width - array.shape[1])]) for array in part.arrays]
            for part in parts
        ]
        return cls(*map(np.vstack, zip(*padded, strict=True)))
