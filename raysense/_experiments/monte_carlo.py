"""One chunk of a run: some trials simulated, then estimated and scored by each method."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raysense._experiments.methods import Method
from raysense._experiments.scoring import DETECTION, RATES, Scores, detection, from_squares, score
from raysense._experiments.simulate import Simulation, Trials
from raysense._geometry import Array, rotation, wrap
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors, select
from raysense._parallel.store import Arrays
from raysense._settings import EstimatorSettings
from raysense._signal.fisher import cramer_rao
from raysense._signal.synthesis import received

_MOST_NUISANCE_PATHS = 16


@dataclass(frozen=True)
class MonteCarloChunk:
    trials: Trials
    methods: tuple[Method, ...]
    snr_db: tuple[float, ...]
    priors: Priors  # as the receiver believes them
    orientation: Array  # (3,) rad
    settings: EstimatorSettings

    def run(self) -> Arrays:
        """By method and SNR: `errors` (2, n) of AoA and delay, and `rates` (RATES, 2)."""
        simulation = Simulation(self.trials)
        errors = np.empty((len(self.methods), len(self.snr_db), 2, len(self.trials.rows)), "f4")
        rates = np.zeros((len(self.methods), len(self.snr_db), len(RATES), 2))
        for m, method in enumerate(self.methods):
            by_snr = (
                self._bound(simulation) if method.is_bound else self._scores(simulation, method)
            )
            for s, scores in enumerate(by_snr):
                errors[m, s] = np.sqrt([scores.aoa, scores.toa])
                for name, sums in scores.rates.items():
                    rates[m, s, RATES.index(name)] = sums
        return {"errors": errors, "rates": rates}

    def _scores(self, simulation: Simulation, method: Method) -> Iterator[Scores]:
        orientation = self.orientation * method.tilted
        heard = received(simulation.paths, rotation(orientation))
        period, foreseen = 1 / simulation.layout.spacing, heard[:, : len(self.priors)]
        for snr_db in self.snr_db:
            found = self._estimates(simulation, method, orientation, snr_db)
            scores = score(found, simulation.truth, period, foreseen)
            if self.settings.paths == "auto" and DETECTION[0] in method.reports:
                scores.rates.update(detection(found, simulation.paths, heard))
            yield scores

    def _estimates(
        self, simulation: Simulation, method: Method, orientation: Array, snr_db: float
    ) -> Estimates:
        assert method.estimator is not None
        run = method.estimator.run
        if not method.alone:
            return run(simulation.scans(orientation, snr_db), self.priors, self.settings)
        # Each path has the same gain, noise, plate and grids as it has among the others.
        alone = [
            run(
                simulation.scans(orientation, snr_db, only=i),
                select(self.priors, slice(i, i + 1)),
                self.settings,
            )
            for i in range(len(self.priors))
        ]
        fields = ("zenith", "azimuth", "delay", "prior")
        return Estimates(*(np.hstack([getattr(e, name) for e in alone]) for name in fields))

    def _bound(self, simulation: Simulation) -> Iterator[Scores]:
        """A path from behind has no bound, but counts in every method's error. It is charged
        what a blind guess costs: the prior's mean, and the received paths' mean delay.
        """
        truth, count, plate = simulation.truth, len(self.priors), rotation(self.orientation)
        paths = truth.beside(simulation.paths[:, count:].strongest(_MOST_NUISANCE_PATHS))
        unit = cramer_rao(paths, plate, simulation.layout, simulation.spherical)[:, :count]
        heard = received(truth, plate)
        mean_delay = (truth.delay * heard).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
        blind = np.dstack(
            [
                truth.zenith - self.priors.zenith_mean,
                wrap(truth.azimuth - self.priors.azimuth_mean),
                truth.delay - mean_delay[:, None],
            ]
        )
        for snr_db in self.snr_db:
            variances = unit * simulation.noise_power(snr_db)[:, None, None]
            squares = np.where(heard[..., None], variances, blind**2)
            yield from_squares(squares, truth.present, heard, {})
