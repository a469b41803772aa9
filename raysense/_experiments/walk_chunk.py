"""One chunk of a run along a walk, which a track follows and may steer the plate along."""

from dataclasses import dataclass, replace

from raysense._experiments.loop import Loop, Steering
from raysense._experiments.monte_carlo import MonteCarloChunk
from raysense._experiments.scoring import as_array, no_scores, with_positions, with_velocities
from raysense._experiments.simulate import Simulation
from raysense._parallel.store import Arrays
from raysense._tracking.track import fixes_of


@dataclass(frozen=True)
class WalkChunk:
    """The other methods are given each scan alone, with the priors that the loop had for it."""

    whole: MonteCarloChunk
    steering: Steering

    @property
    def is_repeatable(self) -> bool:
        return self.whole.is_repeatable

    def run(self) -> Arrays:
        whole, simulation = self.whole, Simulation(self.whole.trials)
        errors, rates = whole.blank()
        alone = [m for m, method in enumerate(whole.methods) if not method.follows]
        others = replace(whole, methods=tuple(whole.methods[m] for m in alone))
        for s, snr_db in enumerate(whole.snr_db):
            loop = Loop(self.steering, is_smoothed=True)
            for n, (one, priors, orientation) in enumerate(loop.shots(simulation, snr_db)):
                chosen = replace(others, priors=priors, orientation=orientation)
                part = replace(chosen, trials=one.trials, snr_db=(snr_db,)).scored(one)
                errors[alone, s, :, n] = part["errors"][:, 0, :, 0]
                rates[alone, s] += part["rates"][:, 0]
            for m, method in enumerate(whole.methods):
                if method.follows:
                    fixes, places = fixes_of(method.follows(loop.track)), whole.trials.transmitters
                    scores = with_positions(no_scores(len(places)), fixes, places)
                    scores = with_velocities(scores, fixes, simulation.movement.velocity)
                    errors[m, s], rates[m, s] = (
                        scores.errors,
                        as_array(scores.rates, method.reports),
                    )
        return {"errors": errors, "rates": rates}
