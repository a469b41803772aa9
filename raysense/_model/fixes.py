"""Where the transmitters of some scans are."""

from dataclasses import dataclass
from enum import IntEnum

from raysense._maths.geometry import Array

MISPLACED_M = 2.0
"""How far off a fix is plainly wrong, in a square or a street."""


class Status(IntEnum):
    LOCATED = 0
    UNFIXED = 1  # the scan has too few paths to fix a position
    AMBIGUOUS = 2  # another place fits about as well
    UNEXPLAINED = 3  # no place in the region explains the scan's paths
    UNCHECKED = 4  # the method has no way to tell
    COASTING = 5  # the scan holds nothing, so a track goes on without it


@dataclass(frozen=True)
class Fixes:
    """One row a scan; NaN for what a method cannot give."""

    position: Array  # (n, 3) m, in the scene's frame
    clock: Array  # (n,) s by which the scan's delays are too long
    covariance: Array  # (n, 4, 4) of those four
    status: Array  # (n,)
    motion: Array  # (n, 3, 2) vx and vy (m/s) and the offset (Hz), with their standard errors
