"""Where the transmitters of some scans are."""

from dataclasses import dataclass
from enum import IntEnum

from raysense._maths.geometry import Array


class Status(IntEnum):
    LOCATED = 0
    UNFIXED = 1  # the scan has too few paths to fix a position
    AMBIGUOUS = 2  # another place fits about as well
    UNEXPLAINED = 3  # no place in the region explains the scan's paths


@dataclass(frozen=True)
class Fixes:
    """One row a scan; NaN where a scan has no path at all."""

    position: Array  # (n, 3) m, in the scene's frame
    clock: Array  # (n,) s by which the scan's delays are too long
    covariance: Array  # (n, 4, 4) of those four
    status: Array  # (n,)
