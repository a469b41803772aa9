"""One chunk of a run: some trials simulated, then estimated and scored by each method.

Every method is given the scans of each SNR, as a user's is, and forms its covariances from those.
Sharing them across SNRs would be quicker, but only by knowing the signal and the noise apart.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import repeat

import numpy as np

from raysense._base.errors import InputError, warn
from raysense._experiments.link import Link, Prediction
from raysense._experiments.methods import Method
from raysense._experiments.scoring import (
    LINK,
    RATES,
    Scores,
    TrialErrors,
    answers,
    as_array,
    bound_scores,
    detection,
    no_scores,
    pairing_held,
    score,
    with_positions,
    with_velocities,
)
from raysense._experiments.simulate import Simulation, Trials
from raysense._fit.bound import counted, cramer_rao
from raysense._locating.bound import position_bound
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array, rotation
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors, select
from raysense._model.settings import EstimatorSettings
from raysense._parallel.store import Arrays
from raysense._signal.synthesis import in_plate_frame, received


@dataclass(frozen=True)
class MonteCarloChunk:
    trials: Trials
    methods: tuple[Method, ...]
    snr_db: tuple[float, ...]
    priors: Priors  # as the receiver believes them
    orientation: Array  # (3,) rad
    settings: EstimatorSettings
    visibility: Visibility | None = None  # of the site as its map has it
    has_link: bool = False  # whether the channel's NMSE and the rates are scored

    @property
    def is_repeatable(self) -> bool:
        """A user's function may read any file or call any code, so no key could tell a change."""
        return not any(method.is_own for method in self.methods)

    def run(self) -> Arrays:
        """By method and SNR: `errors` (8, n) as `TrialErrors`, and `rates` (RATES, 2)."""
        return self.scored(Simulation(self.trials))

    def blank(self) -> tuple[Array, Array]:
        shape = len(self.methods), len(self.snr_db)
        errors = np.empty((*shape, len(TrialErrors._fields), len(self.trials.rows)), "f4")
        return errors, np.zeros((*shape, len(RATES), 2))

    def scored(self, simulation: Simulation) -> Arrays:
        errors, rates = self.blank()
        predictions: dict[bool, dict[tuple[int, int], Prediction]] = {True: {}, False: {}}
        by_method = (
            zip(self._bound(simulation, method), repeat(None))
            if method.is_bound
            else self._scores(simulation, method)
            for method in self.methods
        )
        for s, at_snr in enumerate(zip(*by_method, strict=True)):  # so that they share its scans
            for m, (method, (scores, found)) in enumerate(zip(self.methods, at_snr, strict=True)):
                errors[m, s], rates[m, s] = scores.errors, as_array(scores.rates, method.reports)
                if found and self.has_link and found.timed and found.has_paths:
                    scans = simulation.scans(self.orientation * method.tilted, self.snr_db[s])
                    spherical = simulation.spherical and self._is_spherical(method)
                    predictions[method.tilted][m, s] = Prediction.of(found, scans, spherical)
        for tilted, made in ((key, made) for key, made in predictions.items() if made):
            link = Link(simulation, rotation(self.orientation * tilted))
            for at, sums in zip(made, link.scores([*made.values()]), strict=True):
                rates[at] += as_array(sums, LINK)
        return {"errors": errors, "rates": rates}

    def _is_spherical(self, method: Method) -> bool:
        if "wavefront" not in self.settings.model_fields_set:
            return method.needs_site
        is_on_grid = method.estimator and method.estimator.on_grid
        return self.settings.wavefront == "spherical" and not is_on_grid

    def _scores(self, simulation: Simulation, method: Method) -> Iterator[tuple[Scores, Estimates]]:
        orientation = self.orientation * method.tilted
        layout = simulation.layout
        truth = simulation.truth
        heard = received(simulation.heard(rotation(orientation)), rotation(orientation), layout)
        foreseen, auto = heard[:, : self.trials.foreseen], self.settings.paths == "auto"
        cosines = in_plate_frame(truth, rotation(orientation))[..., ::2]
        for snr_db in self.snr_db:
            found, scores = self._estimates(simulation, method, orientation, snr_db), None
            if found.has_paths:
                scores = score(found, truth, layout.period, foreseen)
                scores.rates.update(answers(found, heard.sum(axis=1) if auto else len(self.priors)))
                scores.rates.update(detection(found, simulation.paths, heard) if auto else {})
            scores = scores or no_scores(len(truth))
            if found.candidates is not None and len(self.priors) == self.trials.foreseen:
                held = pairing_held(found.candidates, cosines, foreseen, 1 / layout.aperture)
                scores.rates.update(held)
            if found.fixes and np.isnan(self.trials.transmitters).any():
                _refuse_positions(method, found)
            elif found.fixes:
                scores = with_positions(scores, found.fixes, self.trials.transmitters)
                if layout.times is not None:
                    scores = with_velocities(scores, found.fixes, simulation.movement.velocity)
            yield scores, found

    def _estimates(
        self, simulation: Simulation, method: Method, orientation: Array, snr_db: float
    ) -> Estimates:
        assert method.estimator is not None
        if method.with_site and self.visibility:
            scans = simulation.scans(orientation, snr_db)
            return method.with_site(scans, self.priors, self.settings, self.visibility)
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
        columns = ((one.zenith, one.azimuth, one.delay, one.prior) for one in alone)
        zenith, azimuth, delay, prior = map(np.hstack, zip(*columns, strict=True))
        return Estimates(zenith, azimuth, delay, prior)

    def _bound(self, simulation: Simulation, method: Method) -> Iterator[Scores]:
        """The bound of the foreseen paths that are received; the others are nuisance."""
        truth, count, plate = simulation.truth, self.trials.foreseen, rotation(self.orientation)
        heard = simulation.heard(plate)
        columns = counted(heard, count)
        paths, dopplers = heard.take(columns), np.take_along_axis(simulation.dopplers, columns, 1)
        layout, spherical = simulation.layout, simulation.spherical
        channel = self.trials.setup.channel
        audible = received(heard[:, :count], plate, layout)
        noises = map(simulation.noise_power, self.snr_db)
        if not method.needs_site:
            is_moving = layout.times is not None and (
                channel.needs_times or self.settings.needs_times
            )
            unit = cramer_rao(paths, plate, layout, spherical, dopplers if is_moving else None)
            for noise in noises:
                yield bound_scores(unit[:, :count] * noise[:, None, None], truth.present, audible)
            return
        assert self.visibility
        place = self.visibility, paths, self.trials.transmitters, plate, layout, self.settings
        motion = channel, simulation.movement.velocity, dopplers
        for noise in noises:
            by_path, by_axis = position_bound(*place, noise, spherical, *motion)
            errors = bound_scores(by_path[:, :count], truth.present, audible).errors
            position, velocity = (np.sqrt(part.sum(axis=1)) for part in np.hsplit(by_axis, [3]))
            yield Scores(errors._replace(position=position, velocity=velocity), {})


def _refuse_positions(method: Method, found: Estimates) -> None:
    problem = f"method '{method.name}': it gives positions, and this scenario has no transmitters"
    if not found.has_paths:
        raise InputError(f"{problem}. Give a scenario with a scene.")
    warn(f"{problem}. Only its paths are scored.")
