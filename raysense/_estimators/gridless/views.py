"""A scan and `refined`'s fit of it, as spectra to look at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.estimate import Batch
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.model import Model
from raysense._fit.optimiser import evaluate
from raysense._maths.geometry import Array
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._search.grids import delays_of, directions_of
from raysense._search.spectra import delay_profile, direction_spectrum

_POINTS = 161  # along u and v, at least
_STEPS_A_BIN = 8  # so that the curve looks smooth
_DELAYS_SHOWN = 48  # the strongest, over which a direction's highest energy is taken


class Spectra(NamedTuple):
    by_direction: Array  # (U, V)
    by_delay: Array  # (D,)


@dataclass(frozen=True)
class View:
    """All in the aperture's frame, which is the plate's unless the stops lie on one line."""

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
    batch = Batch.of(scans, priors, settings)
    result, scan, detector = batch.refine()[0], batch.observation(0), batch.detector
    layout, paths = detector.aperture.layout, result.paths.copy()
    grid, delays = directions_of(detector.aperture, _POINTS), delays_of(layout, _STEPS_A_BIN)

    def spectra(samples: Array) -> Spectra:
        strongest = np.argsort(-delay_profile(detector.delays, samples))[:_DELAYS_SHOWN]
        tried = detector.delays.step * strongest
        energies = [direction_spectrum(grid, scan.band.offset, samples, delay) for delay in tried]
        return Spectra(np.max(energies, axis=0), delay_profile(delays, samples))

    paths[:, 2] = paths[:, 2] % layout.period if layout.is_on_grid else paths[:, 2]
    return View(
        batch.prior.plate,
        grid.u,
        grid.v,
        delays.step * np.arange(len(delays.spread) if layout.shape[1] > 1 else 0),
        delays.step * _STEPS_A_BIN,
        spectra(scan.samples),
        spectra(evaluate(scan, Model(batch.geometry, FreePaths(result.paths))).left),
        paths,
        np.abs(result.gains) ** 2 * scans.samples[0].size,
        np.append(priors.path, 0)[result.names],
        result.explained,
    )
