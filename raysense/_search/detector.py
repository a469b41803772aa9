"""The grids on which a layout's scans are searched, and the thresholds that a path must pass."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammainccinv

from raysense._fit.aperture import Aperture
from raysense._maths.geometry import Array
from raysense._model.layout import Layout
from raysense._model.settings import Tolerances
from raysense._search.dopplers import DopplerGrid
from raysense._search.grids import Delays, Directions, delays_of, directions_of, extent

FALSE_ALARMS = 1e-3
"""A scan, roughly, from white noise. The thresholds follow from it."""

_COLOURED_ALARMS = 0.03  # a delay bin that holds a misfit; few do, and weak paths lie there too
_OFF_GRID = 30  # a continuous search tries about this many times the resolution cells


@dataclass(frozen=True)
class Detector:
    aperture: Aperture
    directions: Directions
    delays: Delays
    inside: Array  # (U, V) 1 for the directions that exist, or nearly, and else 0
    threshold: float  # log-likelihood that a path must gain in white noise
    coloured_threshold: float  # and where the noise at its delay is unknown
    most_white: float  # the most energy that white noise of unit power leaves at any delay
    ripple: float  # the share of the signal's power that the tolerances allow as misfit
    independent: float  # the share of the stops that a diffuse field does not tie to the others
    dopplers: DopplerGrid | None = None

    @classmethod
    def of(cls, aperture: Aperture, tolerances: Tolerances) -> "Detector":
        """Noise alone peaks near the logarithm of the number of cells."""
        layout, grid = aperture.layout, directions_of(aperture)
        stops, (places, fine) = layout.shape[0], layout.delay_grid
        cells, bins = _OFF_GRID * (2 * extent(layout) + 1).prod(), places.max() // fine + 1
        phase, drift = np.radians([tolerances.phase_error_deg, tolerances.phase_drift_deg])
        ripple = tolerances.gain_error**2 + phase**2
        ripple += (2 * np.pi * tolerances.position_error_m / layout.wavelength) ** 2
        ripple += drift**2 * stops / 2  # a random walk gathers into a few smooth shapes
        return cls(
            aperture,
            grid,
            delays_of(layout),
            (grid.u[:, None] ** 2 + grid.v**2 <= 1.1).astype(np.float32),
            float(np.log(cells * bins / FALSE_ALARMS)),
            float(np.log(cells / _COLOURED_ALARMS)),
            float(gammainccinv(stops, FALSE_ALARMS / bins)),
            float(ripple),
            _independent(layout),
        )

    def with_dopplers(self, most: float) -> "Detector":
        """For paths that may have a Doppler of up to so many hertz."""
        grid = DopplerGrid.of(self.aperture.layout, self.directions, self.inside, most)
        more = float(np.log(len(grid.hz)))
        raised = self.threshold + more, self.coloured_threshold + more
        return replace(self, threshold=raised[0], coloured_threshold=raised[1], dopplers=grid)


def _independent(layout: Layout) -> float:
    """Waves from all around correlate two stops by sin(kd)/kd; this is tr(C)² / tr(C²), over N."""
    some = layout.points[:: len(layout.points) // 64 + 1]
    apart = np.linalg.norm(some[:, None] - layout.points, axis=2) / layout.wavelength
    return float(len(some) / (np.sinc(2 * apart) ** 2).sum())
