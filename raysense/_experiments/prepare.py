"""Stage 2: a point's site, priors, plate and realisations, each handed to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from raysense._base.errors import InputError, warn
from raysense._experiments.plan import Point
from raysense._experiments.realisations import (
    Block,
    from_priors,
    from_site,
    from_table,
    traced_part,
)
from raysense._experiments.scenarios import HEARING, PathScenario, PriorScenario
from raysense._experiments.simulate import Trials
from raysense._locating.visibility import Visibility, visibility_of
from raysense._maths.random import Stream, generator
from raysense._model.layout import Layout
from raysense._model.plate import Plate
from raysense._model.priors import Priors, as_believed, with_spread
from raysense._model.scans import batch_size
from raysense._model.settings import Setup
from raysense._parallel.fingerprint import fingerprint
from raysense._parallel.runner import Runner, spans
from raysense._plate.orientation import design_plate
from raysense._priors.survey import Draw, draw, fit
from raysense._priors.tables import NamedPaths
from raysense._scene.scenario import Scenario
from raysense._scene.site import Site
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
        layout, channel = Layout.of(point.setup.radio), point.setup.channel
        if layout.times is None and (channel.needs_times or channel.moves):
            warn(
                f"{point.scenario.origin}: the scans take no time, so the channel's motion and "
                "offset do nothing. Set radio.dwell_s."
            )
        size = batch_size(layout)
        chunks: dict[range, Block] = {}
        for block in self._realisations(point, survey, count, seed):
            most = min(size, _SOLVED_A_CHUNK) if block.solving else size
            chunks |= dict.fromkeys(spans(block.rows.stop, most, block.rows.start), block)

        def trials_at(rows: range) -> Trials:
            block = chunks[rows]
            return Trials(rows, seed, *block.at(rows), len(priors), point.setup, block.solving)

        return Prepared(point, priors, plate, list(chunks), trials_at)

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
        carrier, sides, count = setup.radio.carrier_hz, setup.radio.sides, setup.priors.realizations
        if isinstance(scenario, PathScenario):
            priors, drawn = self._once(
                ("survey", id(scenario), _hearing(setup), count, seed),
                lambda: fit(self._halves(scenario, setup, seed)[0].draw().first(count)),
            )
            return Survey(priors, None, drawn)
        site = self._once(
            ("site", scenario.scene, scenario.receiver, carrier),
            lambda: open_site(scenario, self._runner, carrier),
        )
        hearing = scenario.updated({"radio.sides": sides})
        priors, drawn = self._once(
            ("survey", site, scenario.transmitters, scenario.paths, sides, count, seed),
            lambda: fit(draw(hearing, site, count, seed, self._runner)),
        )
        return Survey(priors, site, drawn)

    def plate(self, point: Point, priors: Priors, survey: Survey, seed: int) -> Plate:
        """The plate for the believed `priors`, at the smallest feasible ε if the set one is not."""
        origin, setup, settings = point.scenario.origin, point.setup, point.setup.plate

        def make() -> Plate:
            traced = survey.drawn.realizations if survey.drawn else None
            plate = design_plate(priors, setup, seed, origin, traced, relax=True)
            if settings.is_designed and plate.epsilon != settings.epsilon:
                warn(
                    f"{origin}: no plate meets the front-side constraint at "
                    f"ε = {settings.epsilon:g}; using the smallest that works, {plate.epsilon:g}."
                )
            return plate

        matters = (setup.radio, setup.antenna) if settings.criterion == "crb" else setup.radio.sides
        return self._once(("plate", origin, priors, settings, matters, seed), make)

    def visibility(self, point: Point, seed: int) -> Visibility:
        scenario, site = point.scenario, self.survey(point, seed).site
        assert isinstance(scenario, Scenario) and site
        key = ("visibility", site, scenario.transmitters, scenario.paths)
        return self._once(key, lambda: visibility_of(scenario, site, self._runner))

    def _realisations(self, point: Point, survey: Survey, count: int, seed: int) -> list[Block]:
        """Fresh realisations, which neither priors nor plate have seen. Tracing happens now."""
        scenario, setup = point.scenario, point.setup
        if isinstance(scenario, PriorScenario):
            return from_priors(survey.priors, setup, count, seed, scenario.origin)
        assert survey.drawn is not None
        walls, site, channel = survey.drawn.walls, survey.site, setup.channel
        if isinstance(scenario, PathScenario):
            half = self._halves(scenario, setup, seed)[1]
            return from_table(replace(half, walls=walls), setup, count)
        assert site is not None
        return self._once(
            ("trials", site, scenario.transmitters, walls, count, seed, traced_part(channel)),
            lambda: from_site(scenario, site, walls, channel, count, seed, self._runner),
        )

    def _halves(
        self, scenario: PathScenario, setup: Setup, seed: int
    ) -> tuple[NamedPaths, NamedPaths]:
        """A table's transmitters for the priors, and those for the trials."""
        radio = _hearing(setup)
        return self._once(
            ("halves", id(scenario), radio, seed),
            lambda: scenario.updated({"radio": radio}).named.halves(generator(seed, Stream.HALVES)),
        )

    def _once(self, key: object, make: Callable[[], T]) -> T:
        digest = fingerprint(key)
        if digest not in self._made:
            self._made[digest] = make()
        made: T = self._made[digest]
        return made


def _hearing(setup: Setup) -> dict[str, Any]:
    return setup.radio.model_dump(include=HEARING, exclude_unset=True)
