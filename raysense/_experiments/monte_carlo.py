"""One chunk of a Monte Carlo run: every method at every SNR on some trials."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from raysense._estimators.estimates import Estimates
from raysense._estimators.registry import GRIDLESS, run_estimator
from raysense._experiments.scoring import RATES, Scores, detection, from_squares, score
from raysense._experiments.trials import Simulation, Trials
from raysense._geometry import Array, rotation, wrap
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
        name, heard = (
            estimator_of(method) or method,
            received(simulation.paths, rotation(orientation)),
        )
        period, foreseen = 1 / simulation.layout.spacing, heard[:, : len(self.gaussians)]
        for snr_db in self.snr_db:
            batch = simulation.scans(signal, orientation, snr_db)
            found = run_estimator(name, batch, self.gaussians, self.settings)
            scores = score(found, simulation.truth, period, foreseen)
            if name in GRIDLESS and self.settings.paths == "auto":
                scores.rates.update(detection(found, simulation.paths, heard))
            yield scores

    def _single_path(self, simulation: Simulation) -> Iterator[Scores]:
        """`map` on each path alone, with the same gain, noise, plate and grids."""
        truth, columns = simulation.truth, [slice(i, i + 1) for i in range(len(self.gaussians))]
        heard = received(truth, rotation(self.orientation))
        signals = [simulation.signal(self.orientation, truth[:, column]) for column in columns]
        for snr_db in self.snr_db:
            batches = (simulation.scans(signal, self.orientation, snr_db) for signal in signals)
            alone = [
                run_estimator("map", batch, self.gaussians[column], self.settings)
                for batch, column in zip(batches, columns, strict=True)
            ]
            fields = ("zenith", "azimuth", "delay", "prior")
            found = Estimates(*(np.hstack([getattr(e, name) for e in alone]) for name in fields))
            yield score(found, truth, 1 / simulation.layout.spacing, heard)

    def _bound(self, simulation: Simulation) -> Iterator[Scores]:
        """A path from behind has no bound, but counts in every method's error. It is charged
        what a blind guess costs: the prior's mean, and the received paths' mean delay.
        """
        truth, count, plate = simulation.truth, len(self.gaussians), rotation(self.orientation)
        paths = truth.beside(simulation.paths[:, count:].strongest(_MOST_NUISANCE_PATHS))
        unit = cramer_rao(paths, plate, simulation.layout, simulation.spherical)[:, :count]
        heard = received(truth, plate)
        mean_delay = (truth.delay * heard).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
        blind = np.dstack(
            [
                truth.zenith - self.gaussians[:, 0],
                wrap(truth.azimuth - self.gaussians[:, 2]),
                truth.delay - mean_delay[:, None],
            ]
        )
        for snr_db in self.snr_db:
            variances = unit * simulation.noise_power(snr_db)[:, None, None]
            squares = np.where(heard[..., None], variances, blind**2)
            yield from_squares(squares, truth.present, heard, {})
