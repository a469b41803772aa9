"""Transmitters that stand where no path can start."""

from dataclasses import dataclass

import numpy as np

from raysense._base.errors import warn
from raysense._maths.geometry import Array
from raysense._scene.site import Site

_SUNK_M = 0.01  # so that one that stands on the ground is not under it
_WORTH_TELLING = 0.005  # a smaller share would print as 0%


def buried_and_roofed(site: Site, positions: Array) -> tuple[Array, Array]:
    """Masks (n,). Neither counts if it holds for the receiver too, as in a tunnel or a room."""
    points = np.vstack([positions, site.receiver])
    buried = points[:, 2] < site.terrain.heights(points[:, :2]) - _SUNK_M
    roofed = (points[:, 2] < site.terrain.tops(points[:, :2])) & ~buried
    return buried[:-1] & ~buried[-1], roofed[:-1] & ~roofed[-1]


@dataclass(frozen=True)
class Whereabouts:
    """Shares of some transmitters."""

    buried: float = 0.0
    roofed: float = 0.0  # under a roof, when the receiver is not

    @classmethod
    def of(cls, site: Site, positions: Array) -> "Whereabouts":
        return cls(*(float(mask.mean()) for mask in buried_and_roofed(site, positions)))

    def described(self) -> str:
        places = (
            ("under the ground", self.buried),
            ("inside a building or under a roof", self.roofed),
        )
        told = [f"{share:.0%} are {place}" for place, share in places if share >= _WORTH_TELLING]
        return f"Of the transmitters, {' and '.join(told)}." if told else ""

    def warn_if_buried(self, origin: str) -> None:
        if self.buried >= _WORTH_TELLING:
            warn(
                f"{origin}: {self.buried:.0%} of the transmitters are under the ground. "
                "Raise them, or set transmitters.above_ground = true to count height_m from the "
                "terrain."
            )
