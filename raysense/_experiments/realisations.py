"""The true paths of a point's trials: drawn from priors, taken from a table, or traced."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from raysense._base.errors import InputError, warn
from raysense._experiments.simulate import Solving, Steps
from raysense._formats.paths import with_bounces
from raysense._maths.geometry import Array
from raysense._maths.random import Stream, generator
from raysense._model.paths import Paths
from raysense._model.priors import Priors
from raysense._model.settings import ChannelSettings, Setup, Tolerances
from raysense._model.walk import Walk
from raysense._parallel.runner import Runner, spans
from raysense._priors.survey import at_places, draw
from raysense._priors.tables import NamedPaths
from raysense._scene.departures import wall_errors, with_cars, with_receiver_moved, with_walls_moved
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._scene.walks import random_walk
from raysense._signal.synthesis import mean_path_power
from raysense._signal.synthetic import draw_synthetic
from raysense._tracing.trace import exact_up_to, warn_of_solver


@dataclass(frozen=True)
class Block:
    """Trials that share a site."""

    rows: range
    at: Callable[[range], tuple[Paths, Array]]  # the paths of some of them, and their transmitters
    solving: Solving | None = None
    steps: Steps | None = None  # if they are a walk
    yield_: float | None = None  # the share of the region's transmitters that they are drawn from


def from_priors(priors: Priors, setup: Setup, trials: int, seed: int, origin: str) -> list[Block]:
    channel, carrier = setup.channel, setup.radio.carrier_hz
    is_traced = channel.further_bounces or channel.missing_paths or channel.has_wrong_map
    if is_traced or not channel.is_specular:
        raise InputError(
            f"{origin}: channel.other_paths, direct_path, missing_paths, bounces, diffraction, "
            "scattering and a wrong map need a traced scenario. Leave them out."
        )
    return [
        Block(range(trials), lambda rows: _nowhere(draw_synthetic(priors, rows, carrier, seed)))
    ]


def from_table(named: NamedPaths, setup: Setup, trials: int) -> list[Block]:
    channel, table, origin = setup.channel, named.table, named.origin
    if channel.has_wrong_map or not channel.is_specular:
        raise InputError(
            f"{origin}: channel.diffraction, scattering and a wrong map need a scene to trace. "
            "channel.other_paths = true takes in all that the table has."
        )
    if table["delay_s"].isna().any():
        raise InputError(f"{origin}: some paths have no delay_s, so no scan can be made of them.")
    had = {count for count in channel.further_bounces if with_bounces(table, [count]).any()}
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
    drawn = named.draw(None, others, channel.missing_paths)
    paths = drawn.realizations
    if len(paths) < trials:
        warn(
            f"{origin}: half of its transmitters give the priors, and the other {len(paths):,} "
            f"serve {trials:,} trials in turn, with fresh noise. Confidence limits do not show "
            "how few they are."
        )

    def at(rows: range) -> tuple[Paths, Array]:
        return paths[np.array(rows) % len(paths)], drawn.positions[np.array(rows) % len(paths)]

    return [Block(range(trials), at)]


def from_site(
    scenario: Scenario,
    site: Site,
    walls: Sequence[str],
    channel: ChannelSettings,
    trials: int,
    seed: int,
    runner: Runner,
    walk: Walk | None = None,
) -> list[Block]:
    """If the map is wrong, each block has a true site of its own. A `walk` is one block."""
    exact = exact_up_to(site, channel.bounces, runner)
    if exact < channel.bounces:
        warn_of_solver(scenario.origin)
    others = tuple(bounces for bounces in channel.further_bounces if bounces <= exact)
    is_whole = exact == channel.bounces and channel.is_specular
    is_split = (channel.has_wrong_map or channel.scan_interval_s) and not walk
    blocks = []
    for number, rows in enumerate(spans(trials, channel.trials_a_map if is_split else trials)):
        real = true_site(scenario, site, channel, seed, number)[0].scattering(channel.scattering)
        own = int(generator(seed, Stream.TRIALS, number).integers(2**63)) if number else seed
        solving, way = Solving(real, exact, is_whole), walk
        if not way:
            given = runner, walls, Stream.TRIALS, others, channel.missing_paths
            drawn = draw(scenario, real, len(rows), own, *given)
            if channel.scan_interval_s:
                pace = channel.scan_interval_s, channel.speed_m_s
                way = random_walk(drawn.positions, len(rows), *pace)
        if way:
            paths = at_places(scenario, real, way.points, walls, others, runner)
            steps = Steps.of(way, mean_path_power(paths, len(walls)))
            blocks.append(Block(rows, _rows_of(paths, way.points, rows.start), solving, steps))
        else:
            at = _rows_of(drawn.realizations, drawn.positions, rows.start)
            is_needed = channel.moves or not is_whole
            blocks.append(Block(rows, at, solving if is_needed else None, yield_=drawn.yield_))
    return blocks


def true_site(
    scenario: Scenario, site: Site, channel: ChannelSettings, seed: int, number: int
) -> tuple[Site, Array]:
    """The site of one block of trials, and its façades' shifts and turns (W, 2) from the map's."""
    if not channel.has_wrong_map:
        return site, np.zeros((len(site.walls.names), 2))
    rng = generator(seed, Stream.WALLS, number)
    errors = wall_errors(site, channel.wall_error_m, channel.wall_error_deg, rng)
    site = with_cars(with_walls_moved(site, errors), region_of(scenario), channel.parked_cars, rng)
    spreads = np.repeat([channel.receiver_error_m, np.radians(channel.receiver_error_deg)], 3)
    return with_receiver_moved(site, spreads * rng.standard_normal(6)), errors


def traced_part(channel: ChannelSettings) -> dict[str, object]:
    """The settings that bear on `from_site`."""
    later = {
        *Tolerances.model_fields,
        "frequency_offset_hz",
        "coherent",
        "wavefront",
        "clock_offset_s",
        "drop_probability",
        "unforeseen_paths",
    }
    return channel.model_dump(exclude=later)


def _rows_of(paths: Paths, positions: Array, first: int) -> Callable[[range], tuple[Paths, Array]]:
    def at(rows: range) -> tuple[Paths, Array]:
        part = slice(rows.start - first, rows.stop - first)
        return paths[part], positions[part]

    return at


def _nowhere(paths: Paths) -> tuple[Paths, Array]:
    return paths, np.full((len(paths), 3), np.nan)
