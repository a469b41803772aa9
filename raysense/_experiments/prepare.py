"""Stage 2: a point's site, priors, plate and realisations, each handed to the next."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from raysense._errors import InputError, warn
from raysense._experiments.plan import Point
from raysense._experiments.scenarios import PathScenario, PriorScenario
from raysense._experiments.simulate import Solving, Trials
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.plate import Plate
from raysense._model.priors import Priors, as_believed, with_spread
from raysense._model.scans import batch_size
from raysense._parallel.fingerprint import fingerprint
from raysense._parallel.runner import Runner, spans
from raysense._plate.orientation import design_plate
from raysense._priors.survey import Draw, draw, fit
from raysense._priors.tables import NamedPaths
from raysense._random import Stream, generator
from raysense._scene.site import Site
from raysense._settings import Setup
from raysense._signal.synthetic import draw_synthetic
from raysense._tracing.trace import exact_up_to, open_site, warn_of_solver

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
        paths_at, solving = self._realisations(point, survey, count, seed)
        size = batch_size(Layout.of(point.setup.radio))
        rows = spans(count, min(size, _SOLVED_A_CHUNK) if solving else size)

        def trials_at(rows: range) -> Trials:
            part = solving and replace(solving, positions=solving.positions[rows.start : rows.stop])
            return Trials(rows, seed, paths_at(rows), len(priors), point.setup, part)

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
        if isinstance(scenario, PathScenario):
            priors, drawn = self._once(
                ("survey", id(scenario), count, seed),
                lambda: fit(self._halves(scenario, seed)[0].draw().first(count)),
            )
            return Survey(priors, None, drawn)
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

        matters = (setup.radio, setup.antenna) if settings.criterion == "crb" else None
        return self._once(("plate", origin, priors, settings, matters, seed), make)

    def _realisations(
        self, point: Point, survey: Survey, count: int, seed: int
    ) -> tuple[Callable[[range], Paths], Solving | None]:
        """Fresh realisations, which neither priors nor plate have seen. Tracing happens now."""
        scenario, channel, carrier = (
            point.scenario,
            point.setup.channel,
            point.setup.radio.carrier_hz,
        )
        if isinstance(scenario, PriorScenario):
            if channel.further_bounces or channel.missing_paths or not channel.is_specular:
                raise InputError(
                    f"{scenario.origin}: channel.other_paths, direct_path, missing_paths, bounces, "
                    "diffraction and scattering need a traced scenario. Leave them out."
                )
            return lambda rows: draw_synthetic(survey.priors, rows, carrier, seed), None
        if isinstance(scenario, PathScenario):
            assert survey.drawn is not None
            named = replace(self._halves(scenario, seed)[1], walls=survey.drawn.walls)
            paths = _from_table(named, point.setup, count)
            return lambda rows: paths[np.array(rows) % len(paths)], None
        assert survey.site is not None and survey.drawn is not None
        site = survey.site.scattering(channel.scattering)
        exact = exact_up_to(survey.site, channel.bounces, self._runner)
        if exact < channel.bounces:
            warn_of_solver(scenario.origin)
        others = tuple(bounces for bounces in channel.further_bounces if bounces <= exact)
        options = (survey.drawn.walls, Stream.TRIALS, others, channel.missing_paths)
        drawn = self._once(
            ("trials", site, scenario.transmitters, count, seed, options),
            lambda: draw(scenario, site, count, seed, self._runner, *options),
        )
        needs_solver = exact < channel.bounces or not channel.is_specular
        solving = Solving(site, drawn.positions, exact) if needs_solver else None
        return lambda rows: drawn.realizations[rows.start : rows.stop], solving

    def _halves(self, scenario: PathScenario, seed: int) -> tuple[NamedPaths, NamedPaths]:
        """A table's transmitters for the priors, and those for the trials."""
        return self._once(
            ("halves", id(scenario), seed),
            lambda: scenario.named.halves(generator(seed, Stream.HALVES)),
        )

    def _once(self, key: object, make: Callable[[], T]) -> T:
        digest = fingerprint(key)
        if digest not in self._made:
            self._made[digest] = make()
        made: T = self._made[digest]
        return made


def _from_table(named: NamedPaths, setup: Setup, trials: int) -> Paths:
    channel, table, origin = setup.channel, named.table, named.origin
    if not channel.is_specular:
        raise InputError(
            f"{origin}: channel.diffraction and scattering need a scene to trace. "
            "channel.other_paths = true takes in all that the table has."
        )
    if table["delay_s"].isna().any():
        raise InputError(f"{origin}: some paths have no delay_s, so no scan can be made of them.")
    had = set(table["bounces"]) if "bounces" in table else set()
    if not channel.other_paths and (lacking := sorted({*channel.further_bounces} - had)):
        raise InputError(
            f"{origin}: channel.direct_path or bounces asks for paths of {lacking[0]} bounces, and "
            "the table marks none. Trace them, or take all that it has with channel.other_paths."
        )
    if not setup.antenna.is_ideal and "gain_h_re" not in table:
        warn(
            f"{origin}: the paths have one gain each, so the antenna takes their field for "
            "vertical."
        )
    others = channel.other_paths or channel.further_bounces or False
    paths = named.draw(None, others, channel.missing_paths).realizations
    if len(paths) < trials:
        warn(
            f"{origin}: half of its transmitters give the priors, and the other {len(paths):,} "
            f"serve {trials:,} trials in turn, with fresh noise. Confidence limits do not show "
            "how few they are."
        )
    return paths
