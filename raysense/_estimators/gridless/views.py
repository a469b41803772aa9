"""A scan and `refined`'s fit of it, as spectra to look at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.estimate import Fitter, starts_for
from raysense._estimators.gridless.grids import delays_of, directions_of
from raysense._estimators.gridless.spectra import delay_profile, direction_spectrum
from raysense._maths.geometry import Array
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings

_POINTS = 161  # along u and v, at least
_STEPS_A_BIN = 8  # so that the curve looks smooth
_DELAYS_SHOWN = 48  # the strongest, over which a direction's highest energy is taken


class Spectra(NamedTuple):
    by_direction: Array  # (U, V)
    by_delay: Array  # (D,)


@dataclass(frozen=True)
class View:
    """All in the fit's frame, which is the plate's unless the stops lie on one line."""

    plate: Array  # (3, 3)
    u: Array
    v: Array
    delays: Array  # (D,) s
    resolution: float  # s
    scan: Spectra
    left: Spectra
    paths: Array  # (L, 3): u, v, delay
    energies: Array  # (L,)
    numbers: Array  # (L,) of their priors, or 0
    explained: float


def view_of(scans: Scans, priors: Priors, settings: EstimatorSettings) -> View:
    """Of the first scan."""
    fitter = Fitter.of(scans, priors, settings)
    result = fitter.refine(starts_for(fitter))[0]
    scan = fitter.scan(0)
    frame = fitter.detector.frame
    grid, delays = directions_of(frame, _POINTS), delays_of(frame.layout, _STEPS_A_BIN)

    def spectra(parts: Array) -> Spectra:
        strongest = np.argsort(-delay_profile(fitter.detector.delays, parts))[:_DELAYS_SHOWN]
        tried = (fitter.detector.delays.step * d for d in strongest)
        energies = [direction_spectrum(grid, scan.sampling.offset, parts, delay) for delay in tried]
        return Spectra(np.max(energies, axis=0), delay_profile(delays, parts))

    layout, paths = frame.layout, result.paths.copy()
    paths[:, 2] = paths[:, 2] % layout.period if layout.is_on_grid else paths[:, 2]
    return View(
        fitter.belief.plate,
        grid.u,
        grid.v,
        delays.step * np.arange(len(delays.spread) if layout.shape[1] > 1 else 0),
        delays.step * _STEPS_A_BIN,
        spectra(scan.parts),
        spectra(scan.left(scan.evaluate(result.paths))),
        paths,
        np.abs(result.gains) ** 2 * scans.samples[0].size,
        np.append(priors.path, 0)[result.names],
        result.explained,
    )
