"""Tracing a scenario into a paths table, piece by piece."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._formats.paths import DIRECT, SURFACES, TX_COLUMNS
from raysense._maths.geometry import Array
from raysense._maths.random import Stream
from raysense._parallel.runner import Runner, spans
from raysense._parallel.store import Arrays
from raysense._scene.region import draw_positions, placed
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site, load_site
from raysense._scene.tables import Region
from raysense._scene.whereabouts import Whereabouts
from raysense._tracing.chunks import CHUNK_SIZE, Engine, TraceChunk
from raysense._tracing.probes import SurroundingsChunk, ThirdBounceChunk


@dataclass(frozen=True)
class RandomPositions:
    """Transmitters that are drawn when they are needed."""

    site: Site
    region: Region
    seed: int
    stream: Stream = Stream.PRIORS

    def __getitem__(self, rows: slice) -> Array:
        drawn = draw_positions(self.region, range(rows.start, rows.stop), self.seed, self.stream)
        return placed(drawn, self.region, self.site)


def open_site(scenario: Scenario, runner: Runner, carrier: float | None = None) -> Site:
    site = load_site(scenario, carrier)
    require_outdoors(scenario, site, runner)
    return site


def require_outdoors(scenario: Scenario, site: Site, runner: Runner) -> None:
    if not scenario.receiver.indoor and (roof := runner.one(SurroundingsChunk(site))["roof"]) >= 0:
        raise InputError(
            f"{scenario.origin}: the receiver at {site.receiver.round(1).tolist()} is inside a "
            f"building, under '{site.walls.names[roof]}'. Move it (`raysense scene show` draws "
            "the plan), or set receiver.indoor = true."
        )


def exact_up_to(site: Site, bounces: int, runner: Runner) -> int:
    """Of so many bounces, how many the image method follows at this site."""
    return bounces if bounces < 3 or runner.one(ThirdBounceChunk(site))["practical"] else 2


def warn_of_solver(origin: str) -> None:
    warn(
        f"{origin}: the site is too intricate to follow third bounces exactly. They come from "
        "Sionna's solver, which is slow and may miss some."
    )


def trace_rows(
    site: Site,
    positions: Array | RandomPositions,
    rows: range,
    runner: Runner,
    exact: tuple[int, ...] = (1,),
    solved: tuple[int, ...] = (),
) -> Iterator[pd.DataFrame]:
    """The paths of transmitters `rows`, in pieces of bounded size. See `TraceChunk`."""
    if 0 in exact + solved and DIRECT in site.walls.numbers:
        raise InputError(f"A shape of the scene has the direct path's name, '{DIRECT}'. Rename it.")
    size = CHUNK_SIZE["sionna" if solved else "exact"] // (4 if 3 in exact else 1)
    pieces = [slice(s.start, s.stop) for s in spans(rows.stop, size, rows.start)]
    chunks = (TraceChunk(site, positions[piece], exact, solved) for piece in pieces)
    results = runner.map(chunks, len(pieces), "Tracing", brief=not solved)
    for piece, found in zip(pieces, results, strict=True):
        yield table_of(site, found, positions[piece], piece.start)


def table_of(site: Site, found: Arrays, positions: Array, first: int = 0) -> pd.DataFrame:
    """What a `TraceChunk` found for these `positions`, which are numbered from `first`."""
    walls = np.where(found["triangles"] < 0, -1, site.walls.of_triangle[found["triangles"]])
    return pd.DataFrame(
        {
            "transmitter": found["transmitter"] + first,
            **dict(zip(TX_COLUMNS, positions[found["transmitter"]].T, strict=True)),
            "reflector": _named(walls, site),
            "delay_s": found["delay"],
            "zenith_deg": np.degrees(found["zenith"]),
            "azimuth_deg": np.degrees(found["azimuth"]),
            "gain_re": found["gain"].real,
            "gain_im": found["gain"].imag,
            "surface": pd.Categorical.from_codes(found["surface"], SURFACES),
            "facade": _named(np.where(walls < 0, -1, site.walls.facade[walls]), site),
            "bounces": (walls >= 0).sum(axis=1),
            "gain_h_re": found["gain_h"].real,
            "gain_h_im": found["gain_h"].imag,
        }
    )


def _named(walls: Array, site: Site) -> pd.Categorical:
    """The names of paths with these walls (n, bounces), which run from the receiver on."""
    codes = np.zeros(len(walls), dtype=np.int64)
    for column in walls.T:
        codes = pd.factorize(codes * (len(site.walls.names) + 1) + column + 1, sort=True)[0]
    kinds = np.empty((codes.max(initial=-1) + 1, walls.shape[1]), dtype=np.int64)
    kinds[codes] = walls
    merged, names = pd.factorize(pd.Index(list(map(site.walls.path_name, kinds)), dtype="string"))
    return pd.Categorical.from_codes(merged[codes], names)


def trace_scenario(
    scenario: Scenario,
    transmitters: int | Array,
    bounces: range,
    engine: Engine,
    seed: int,
    runner: Runner,
) -> Iterator[pd.DataFrame]:
    """The paths of so many random transmitters, or of the given positions."""
    count = transmitters if isinstance(transmitters, int) else len(transmitters)
    limits.require(count, limits.TRANSMITTERS, "transmitters", "Trace them in several runs.")
    region = region_of(scenario) if isinstance(transmitters, int) else None
    site, served, unserved = open_site(scenario, runner), 0, np.ones(0 if region else count, bool)
    positions = RandomPositions(site, region, seed) if region else np.asarray(transmitters)
    whereabouts = Whereabouts.of(site, positions[0 : min(count, CHUNK_SIZE["exact"])])
    reach = exact_up_to(site, bounces[-1], runner) if engine == "exact" else -1
    exact, solved = (*range(bounces[0], reach + 1),), tuple(n for n in bounces if n > reach)
    if exact and solved:
        warn_of_solver(scenario.origin)
    for piece in trace_rows(site, positions, range(count), runner, exact, solved):
        served += len(piece)
        unserved[piece["transmitter"][: 0 if region else None]] = False
        yield piece.assign(transmitters=count)
    if not served:
        raise no_paths(scenario.origin, count, whereabouts)
    if unserved.any():
        warn(
            f"{scenario.origin}: {unserved.sum():,} of the {count:,} positions have no path, so "
            f"no row: transmitter {listing(map(str, np.flatnonzero(unserved)), 5)}."
        )
    whereabouts.warn_if_buried(scenario.origin)


def no_paths(origin: str, count: int, whereabouts: Whereabouts) -> InputError:
    cause = whereabouts.described() or "They may be out of sight."
    return InputError(
        f"{origin}: none of {count:,} transmitters has a specular path to the receiver. "
        f"{cause} See `raysense scene show`."
    )
