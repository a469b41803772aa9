"""The places of a transmitter's scans, in order."""

from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array


@dataclass(frozen=True)
class Walk:
    points: Array  # (n, 3) m, in the scene's frame
    times: Array | None = None  # (n,) s at the middle of each scan, rising
    snr_db: Array | None = None  # (n,) in the place of the run's; NaN where that holds

    def __len__(self) -> int:
        return len(self.points)

    def rates(self) -> Array:
        """Velocity and acceleration (n, 2, 3), of the parabola through a row and its neighbours."""
        rates = np.zeros((len(self), 2, 3))
        if self.times is not None and len(self) > 1:
            gaps = np.diff(self.times)[:, None]
            paces = np.diff(self.points, axis=0) / gaps
            rates[:, 0] = np.gradient(self.points, self.times, axis=0)
            rates[1:-1, 1] = 2 * np.diff(paces, axis=0) / (gaps[1:] + gaps[:-1])
        return rates
