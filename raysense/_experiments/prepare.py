"""Stage 2: a point's site, priors, plate and realisations, each handed to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from raysense._base.errors import InputError, warn
from raysense._experiments.loop import Steering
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
from raysense._model.walk import Walk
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
    yield_: float | None  # the share of the region that the trials are drawn from

    def trials(self) -> Iterator[Trials]:
        return map(self.trials_at, self.rows)


class Preparer:
    """Makes each site, survey, plate and set of realisations once, however many points need it."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._made: dict[str, Any] = {}

    def prepare(self, point: Point, count: int, seed: int, walk: Walk | None = None) -> Prepared:
        priors, plate = self.priors_and_plate(point, seed)
        _check_timing(point, walk)
        blocks = self._realisations(point, self.survey(point, seed), count, seed, walk)
        size, chunks = batch_size(Layout.of(point.setup.radio)), dict[range, Block]()
        for block in blocks:
            most = min(size, _SOLVED_A_CHUNK) if block.solving else size
            most = len(block.rows) if block.steps and not walk else most  # it is followed whole
            chunks |= dict.fromkeys(spans(block.rows.stop, most, block.rows.start), block)

        def trials_at(rows: range) -> Trials:
            block = chunks[rows]
            part = slice(rows.start - block.rows.start, rows.stop - block.rows.start)
            rest = block.solving, block.steps and block.steps[part]
            return Trials(rows, seed, *block.at(rows), len(priors), point.setup, *rest)

        return Prepared(point, priors, plate, list(chunks), trials_at, blocks[0].yield_)

    def priors_and_plate(self, point: Point, seed: int) -> tuple[Priors, Plate]:
        """As the receiver believes the first."""
        survey = self.survey(point, seed)
        priors = as_believed(survey.priors, point.setup.priors)
        return priors, self.plate(point, priors, survey, seed)

    def site(self, point: Point) -> Site:
        scenario, carrier = point.scenario, point.setup.radio.carrier_hz
        assert isinstance(scenario, Scenario)
        key = ("site", scenario.scene, scenario.receiver, carrier)
        return self._once(key, lambda: open_site(scenario, self._runner, carrier))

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
        sides, count = setup.radio.sides, setup.priors.realizations
        if isinstance(scenario, PathScenario):
            priors, drawn = self._once(
                ("survey", id(scenario), _hearing(setup), count, seed),
                lambda: fit(self._halves(scenario, setup, seed)[0].draw().first(count)),
            )
            return Survey(priors, None, drawn)
        site = self.site(point)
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
        stated = settings.model_dump(exclude={"control"})
        return self._once(("plate", origin, priors, stated, matters, seed), make)

    def visibility(self, point: Point) -> Visibility:
        scenario, site = point.scenario, self.site(point)
        assert isinstance(scenario, Scenario)
        key = ("visibility", site, scenario.transmitters, scenario.paths)
        return self._once(key, lambda: visibility_of(scenario, site, self._runner))

    def steering(self, prepared: Prepared) -> Steering:
        point = prepared.point
        assert isinstance(point.scenario, Scenario)
        chosen = prepared.priors, prepared.plate, point.scenario.paths
        return Steering(self.visibility(point), point.setup, *chosen)

    def _realisations(
        self, point: Point, survey: Survey, count: int, seed: int, walk: Walk | None
    ) -> list[Block]:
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
            ("trials", site, scenario.transmitters, walls, count, seed, traced_part(channel), walk),
            lambda: from_site(scenario, site, walls, channel, count, seed, self._runner, walk),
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


def _check_timing(point: Point, walk: Walk | None) -> None:
    origin, setup, channel = point.scenario.origin, point.setup, point.setup.channel
    layout, is_walked = Layout.of(setup.radio), bool(walk or channel.scan_interval_s)
    if is_walked and not isinstance(point.scenario, Scenario):
        raise InputError(f"{origin}: a walk needs a scene to trace. Give a scenario.")
    if setup.radio.noise_power and isinstance(point.scenario, PriorScenario):
        raise InputError(f"{origin}: radio.power_dbm needs traced gains. Give a scenario or paths.")
    gaps = np.diff(walk.times) if walk and walk.times is not None else np.zeros(0)
    gaps = gaps if walk or not is_walked else np.array([channel.scan_interval_s])
    if setup.plate.is_adaptive and not (len(gaps) or (walk and walk.times is not None)):
        raise InputError(
            f'{origin}: plate.control = "adaptive" needs a walk in time. Give positions with '
            "time_s, or set channel.scan_interval_s and speed_m_s."
        )
    if layout.times is not None and (gaps < np.ptp(layout.times)).any():
        raise InputError(
            f"{origin}: a scan takes {np.ptp(layout.times):.3g} s, and two are {gaps.min():.3g} s "
            "apart. Lower radio.dwell_s, or scan less often."
        )
    if walk and (channel.speed_m_s or channel.scan_interval_s):
        warn(f"{origin}: channel.speed_m_s and scan_interval_s have no effect with positions.")
    is_idle = channel.frequency_offset_hz or channel.sway_m or (channel.speed_m_s and not is_walked)
    if layout.times is None and is_idle:
        warn(
            f"{origin}: the scans take no time, so the channel's motion and offset do nothing. Set "
            "radio.dwell_s."
        )


def _hearing(setup: Setup) -> dict[str, Any]:
    return setup.radio.model_dump(include=HEARING, exclude_unset=True)
