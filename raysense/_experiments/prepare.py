"""Stage 2: a point's site, priors, plate and realisations, each handed to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from raysense._errors import InputError, warn
from raysense._experiments.plan import Point
from raysense._experiments.scenarios import PriorScenario
from raysense._experiments.simulate import Trials
from raysense._model.plate import Plate
from raysense._model.priors import Priors, as_believed, with_spread
from raysense._model.scans import batch_size
from raysense._parallel.fingerprint import fingerprint
from raysense._parallel.runner import Runner, spans
from raysense._plate.orientation import design_plate
from raysense._priors.survey import Draw, draw, fit
from raysense._random import Stream
from raysense._scene.site import Site
from raysense._signal.synthetic import draw_synthetic
from raysense._tracing.trace import open_site

T = TypeVar("T")

_SOLVED_A_CHUNK = 50  # trials; Sionna's solver takes a tenth of a second for each


@dataclass(frozen=True)
class Survey:
    """The true priors, and for a traced scenario the site and the realisations behind them."""

    priors: Priors
    site: Site | None = None
    drawn: Draw | None = None


@dataclass(frozen=True)
class Prepared:
    """All that the trials of one point need."""

    point: Point
    priors: Priors  # as the receiver believes them
    plate: Plate
    rows: list[range]  # the trials of each chunk
    trials_at: Callable[[range], Trials]

    def trials(self) -> Iterator[Trials]:
        return map(self.trials_at, self.rows)


class Preparer:
    """Makes each site, survey, plate and set of realisations once, however many points need it."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._made: dict[str, Any] = {}

    def prepare(self, point: Point, count: int, seed: int) -> Prepared:
        survey = self.survey(point, seed)
        priors = as_believed(survey.priors, point.setup.priors)
        plate = self.plate(point, priors, survey, seed)
        trials_at = self._realisations(point, survey, count, seed)
        size = batch_size(point.setup.radio.positions, point.setup.radio.subcarriers)
        rows = spans(
            count, min(size, _SOLVED_A_CHUNK) if point.setup.channel.needs_solver else size
        )
        return Prepared(point, priors, plate, rows, trials_at)

    def survey(self, point: Point, seed: int) -> Survey:
        scenario, setup, spread = point.scenario, point.setup, point.setup.priors.spread_deg
        if isinstance(scenario, PriorScenario):
            priors = scenario.priors
            return Survey(with_spread(priors, np.radians(spread)) if spread else priors)
        if spread:
            raise InputError(
                f"{scenario.origin}: spread_deg cannot change traced paths. Use a priors file as "
                "the scenario, or priors.spread_scale to change only what the receiver believes."
            )
        carrier, count = setup.radio.carrier_hz, setup.priors.realizations
        site = self._once(
            ("site", scenario.scene, scenario.receiver, carrier),
            lambda: open_site(scenario, self._runner, carrier),
        )
        priors, drawn = self._once(
            ("survey", site, scenario.transmitters, scenario.paths, count, seed),
            lambda: fit(draw(scenario, site, count, seed, self._runner)),
        )
        return Survey(priors, site, drawn)

    def plate(self, point: Point, priors: Priors, survey: Survey, seed: int) -> Plate:
        """The plate for the believed `priors`, at the smallest feasible ε if the set one is not."""
        origin, settings, radio = point.scenario.origin, point.setup.plate, point.setup.radio

        def make() -> Plate:
            traced = survey.drawn.realizations if survey.drawn else None
            plate = design_plate(priors, settings, radio, seed, origin, traced, relax=True)
            if settings.is_designed and plate.epsilon != settings.epsilon:
                warn(
                    f"{origin}: no plate meets the front-side constraint at "
                    f"ε = {settings.epsilon:g}; using the smallest that works, {plate.epsilon:g}."
                )
            return plate

        matters = radio if settings.criterion == "crb" else None
        return self._once(("plate", origin, priors, settings, matters, seed), make)

    def _realisations(
        self, point: Point, survey: Survey, count: int, seed: int
    ) -> Callable[[range], Trials]:
        """Fresh realisations, which neither priors nor plate have seen. Tracing happens now."""
        scenario, channel, radio = point.scenario, point.setup.channel, point.setup.radio
        priors, site = survey.priors, survey.site
        if isinstance(scenario, PriorScenario):
            if channel.other_paths or channel.missing_paths or channel.needs_solver:
                raise InputError(
                    f"{scenario.origin}: channel.other_paths, missing_paths, bounces, "
                    "diffraction and scattering need a traced scenario. Leave them out."
                )

            def synthetic(rows: range) -> Trials:
                paths = draw_synthetic(priors, rows, radio.carrier_hz, seed)
                return Trials(rows, seed, paths, len(priors), radio, channel)

            return synthetic
        assert site is not None and survey.drawn is not None
        options = (survey.drawn.walls, Stream.TRIALS, channel.other_paths, channel.missing_paths)
        drawn = self._once(
            ("trials", site, scenario.transmitters, count, seed, options),
            lambda: draw(scenario, site, count, seed, self._runner, *options),
        )

        def traced(rows: range) -> Trials:
            part = slice(rows.start, rows.stop)
            where = (site, drawn.positions[part]) if channel.needs_solver else None
            return Trials(rows, seed, drawn.realizations[part], len(priors), radio, channel, where)

        return traced

    def _once(self, key: object, make: Callable[[], T]) -> T:
        digest = fingerprint(key)
        if digest not in self._made:
            self._made[digest] = make()
        made: T = self._made[digest]
        return made
