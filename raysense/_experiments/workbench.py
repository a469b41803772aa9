"""Sites, priors, plates and realisations, each made once however many experiments need them."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from raysense._errors import InputError, warn
from raysense._experiments.subjects import Statistical, Subject, origin_of
from raysense._experiments.trials import Trials
from raysense._parallel.fingerprint import fingerprint
from raysense._parallel.runner import Runner, spans
from raysense._plate.orientation import Plate, design_plate
from raysense._priors.survey import Draw, draw, fit
from raysense._priors.synthetic import draw_synthetic
from raysense._priors.table import Priors, as_believed, with_spread
from raysense._random import Stream
from raysense._scan.batch import batch_size
from raysense._scene.scenario import Scenario
from raysense._scene.site import Site
from raysense._settings import Setup
from raysense._tracing.paths import open_site

T = TypeVar("T")

_SOLVED_A_CHUNK = 50


class Workbench:
    def __init__(self, runner: Runner) -> None:
        self.runner = runner
        self._made: dict[str, Any] = {}

    def site(self, scenario: Scenario, setup: Setup) -> Site:
        carrier = setup.radio.carrier_hz
        key = ("site", scenario.scene, scenario.receiver, carrier)
        return self._once(key, lambda: open_site(scenario, self.runner, carrier))

    def survey(self, subject: Subject, setup: Setup, seed: int) -> tuple[Priors, Draw | None]:
        """The true priors, and for a traced scenario the realisations behind them."""
        spread = setup.priors.spread_deg
        if isinstance(subject, Statistical):
            return with_spread(subject.table, np.radians(spread)) if spread else subject.table, None
        if spread:
            raise InputError(
                f"{subject._origin}: spread_deg cannot change traced paths. Use a priors file as "
                "the scenario, or priors.spread_scale to change only what the receiver believes."
            )
        site, count = self.site(subject, setup), setup.priors.realizations

        return self._once(
            ("survey", site, subject.transmitters, subject.paths, count, seed),
            lambda: fit(draw(subject, site, count, seed, self.runner)),
        )

    def believed(self, subject: Subject, setup: Setup, seed: int) -> Priors:
        return as_believed(self.survey(subject, setup, seed)[0], setup.priors)

    def plate(self, subject: Subject, setup: Setup, seed: int) -> Plate:
        """The plate for the believed priors, at the smallest feasible ε if the set one is not."""
        priors, drawn = self.believed(subject, setup, seed), self.survey(subject, setup, seed)[1]
        origin, settings = origin_of(subject), setup.plate

        def make() -> Plate:
            traced = drawn.realizations if drawn else None
            plate = design_plate(priors, settings, setup.radio, seed, origin, traced, relax=True)
            if plate.epsilon != settings.epsilon:
                warn(
                    f"{origin}: no plate meets the front-side constraint at "
                    f"ε = {settings.epsilon:g}; using the smallest that works, {plate.epsilon:g}."
                )
            return plate

        radio = setup.radio if settings.criterion == "crb" else None
        return self._once(("plate", origin, priors._gaussians, settings, radio, seed), make)

    def trials(self, subject: Subject, setup: Setup, count: int, seed: int) -> Iterator[Trials]:
        """Fresh realisations, which neither priors nor plate have seen, in chunks."""
        priors, surveyed = self.survey(subject, setup, seed)
        channel, radio = setup.channel, setup.radio
        if isinstance(subject, Statistical) or surveyed is None:
            if channel.other_paths or channel.missing_paths or channel.needs_solver:
                raise InputError(
                    f"{origin_of(subject)}: channel.other_paths, missing_paths, bounces, "
                    "diffraction and scattering need a traced scenario. Leave them out."
                )
            for rows in chunk_rows(setup, count):
                paths = draw_synthetic(priors, rows, radio.carrier_hz, seed)
                yield Trials(rows, seed, paths, len(priors), radio, channel)
            return
        site = self.site(subject, setup)
        options = (surveyed.walls, Stream.TRIALS, channel.other_paths, channel.missing_paths)
        drawn = self._once(
            ("trials", site, subject.transmitters, count, seed, options),
            lambda: draw(subject, site, count, seed, self.runner, *options),
        )
        for rows in chunk_rows(setup, count):
            part = slice(rows.start, rows.stop)
            where = (site, drawn.positions[part]) if channel.needs_solver else None
            yield Trials(rows, seed, drawn.realizations[part], len(priors), radio, channel, where)

    def _once(self, key: object, make: Callable[[], T]) -> T:
        digest = fingerprint(key)
        if digest not in self._made:
            self._made[digest] = make()
        made: T = self._made[digest]
        return made


def chunk_rows(setup: Setup, count: int) -> list[range]:
    size = batch_size(setup.radio.positions, setup.radio.subcarriers)
    return spans(count, min(size, _SOLVED_A_CHUNK) if setup.channel.needs_solver else size)
