"""One chunk of a Monte Carlo run: every method at every SNR on some trials."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from raysense._estimators.estimates import Estimates
from raysense._estimators.registry import GRIDLESS, run_estimator
from raysense._experiments.scoring import RATES, Scores, detection, from_squares, score
from raysense._experiments.trials import Simulation, Trials
from raysense._geometry import Array, rotation
from raysense._parallel.store import Arrays
from raysense._scan.fisher import cramer_rao
from raysense._scan.signal import received
from raysense._settings import EstimatorSettings

_MOST_NUISANCE_PATHS = 16


def estimator_of(method: str) -> str | None:
    """The estimator that a method runs; the bound runs none."""
    return {"crb": None, "single-path": "map"}.get(method, method.removesuffix("-untilted"))


@dataclass(frozen=True)
class MonteCarloChunk:
    trials: Trials
    methods: tuple[str, ...]
    snr_db: tuple[float, ...]
    gaussians: Array  # (L, 4), as the receiver believes them
    orientation: Array  # (3,) rad
    settings: EstimatorSettings

    def run(self) -> Arrays:
        """By method and SNR: `errors` (2, n) of AoA and delay, and `rates` (RATES, 2)."""
        simulation = Simulation(self.trials)
        signal = cache(lambda tilted: simulation.signal(self.orientation * tilted))
        errors = np.empty((len(self.methods), len(self.snr_db), 2, len(self.trials.rows)), "f4")
        rates = np.zeros((len(self.methods), len(self.snr_db), len(RATES), 2))
        for m, method in enumerate(self.methods):
            if method == "crb":
                by_snr = self._bound(simulation)
            elif method == "single-path":
                by_snr = self._single_path(simulation)
            else:
                tilted = not method.endswith("-untilted")
                by_snr = self._estimate(
                    simulation, method, signal(tilted), self.orientation * tilted
                )
            for s, scores in enumerate(by_snr):
                errors[m, s] = np.sqrt([scores.aoa, scores.toa])
                for name, sums in scores.rates.items():
                    rates[m, s, RATES.index(name)] = sums
        return {"errors": errors, "rates": rates}

    def _estimate(
        self, simulation: Simulation, method: str, signal: Array, orientation: Array
    ) -> Iterator[Scores]:
        name = estimator_of(method) or method
        for snr_db in self.snr_db:
            batch = simulation.scans(signal, orientation, snr_db)
            found = run_estimator(name, batch, self.gaussians, self.settings)
            scores = score(found, simulation.truth, 1 / simulation.layout.spacing)
            if name in GRIDLESS and self.settings.paths == "auto":
                heard = received(simulation.paths, batch.plate)
                scores.rates.update(detection(found, simulation.paths, heard))
            yield scores

    def _single_path(self, simulation: Simulation) -> Iterator[Scores]:
        """`map` on each path alone, with the same gain, noise, plate and grids."""
        truth, columns = simulation.truth, [slice(i, i + 1) for i in range(len(self.gaussians))]
        signals = [simulation.signal(self.orientation, truth[:, column]) for column in columns]
        for snr_db in self.snr_db:
            batches = (simulation.scans(signal, self.orientation, snr_db) for signal in signals)
            alone = [
                run_estimator("map", batch, self.gaussians[column], self.settings)
                for batch, column in zip(batches, columns, strict=True)
            ]
            fields = ("zenith", "azimuth", "delay", "prior")
            found = Estimates(*(np.hstack([getattr(e, name) for e in alone]) for name in fields))
            yield score(found, truth, 1 / simulation.layout.spacing)

    def _bound(self, simulation: Simulation) -> Iterator[Scores]:
        """Of a path behind the plate, only its prior is known: its variance stands in."""
        paths, count = simulation.paths, len(self.gaussians)
        others = paths[:, count:].strongest(_MOST_NUISANCE_PATHS)
        plate, layout = rotation(self.orientation), simulation.layout
        unit = cramer_rao(simulation.truth.beside(others), plate, layout, simulation.spherical)
        unit, truth = unit[:, :count], simulation.truth
        mean_delay = (truth.delay * truth.present).sum(axis=1) / truth.present.sum(axis=1)
        unheard = np.empty_like(unit)
        unheard[..., :2] = self.gaussians[:, 1::2] ** 2
        unheard[..., 2] = (truth.delay - mean_delay[:, None]) ** 2
        for snr_db in self.snr_db:
            variances = unit * simulation.noise_power(snr_db)[:, None, None]
            yield from_squares(np.where(np.isfinite(unit), variances, unheard), truth.present, {})
