"""Tracing a scenario into a paths table, piece by piece."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._errors import InputError
from raysense._formats.paths import SURFACES, TX_COLUMNS
from raysense._geometry import Array
from raysense._parallel.runner import Runner, spans
from raysense._random import Stream
from raysense._scene.region import draw_positions, placed
from raysense._scene.scenario import Region, Scenario, region_of
from raysense._scene.site import Site, load_site
from raysense._scene.whereabouts import Whereabouts
from raysense._tracing.chunks import CHUNK_SIZE, Engine, SurroundingsChunk, TraceChunk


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


def trace_rows(
    site: Site,
    positions: Array | RandomPositions,
    rows: range,
    runner: Runner,
    engine: Engine = "exact",
) -> Iterator[pd.DataFrame]:
    """The paths of transmitters `rows`, in pieces of bounded size."""
    pieces = [slice(s.start, s.stop) for s in spans(rows.stop, CHUNK_SIZE[engine], rows.start)]
    chunks = (TraceChunk(site, positions[piece], engine) for piece in pieces)
    results = runner.map(chunks, len(pieces), "Tracing", brief=engine == "exact")
    for piece, found in zip(pieces, results, strict=True):
        wall = found["wall"]
        yield pd.DataFrame(
            {
                "transmitter": found["transmitter"] + piece.start,
                **dict(zip(TX_COLUMNS, positions[piece][found["transmitter"]].T, strict=True)),
                "reflector": _named(wall, site),
                "delay_s": found["delay"],
                "zenith_deg": np.degrees(found["zenith"]),
                "azimuth_deg": np.degrees(found["azimuth"]),
                "gain_re": found["gain"].real,
                "gain_im": found["gain"].imag,
                "surface": pd.Categorical.from_codes(found["surface"], SURFACES),
                "facade": _named(site.walls.facade[wall], site),
            }
        )


def _named(walls: Array, site: Site) -> pd.Categorical:
    codes, used = pd.factorize(walls, sort=True)
    return pd.Categorical.from_codes(
        codes, pd.Index([site.walls.names[i] for i in used], dtype="string")
    )


def trace_scenario(
    scenario: Scenario, transmitters: int | Array, engine: Engine, seed: int, runner: Runner
) -> Iterator[pd.DataFrame]:
    """The paths of so many random transmitters, or of the given positions."""
    count = transmitters if isinstance(transmitters, int) else len(transmitters)
    _limits.require(count, _limits.TRANSMITTERS, "transmitters", "Trace them in several runs.")
    region = region_of(scenario) if isinstance(transmitters, int) else None
    site, total = open_site(scenario, runner), 0
    positions = RandomPositions(site, region, seed) if region else np.asarray(transmitters)
    whereabouts = Whereabouts.of(site, positions[0 : min(count, CHUNK_SIZE["exact"])])
    for piece in trace_rows(site, positions, range(count), runner, engine):
        total += len(piece)
        yield piece.assign(transmitters=count)
    if not total:
        raise no_paths(scenario.origin, count, whereabouts)
    whereabouts.warn_if_buried(scenario.origin)


def no_paths(origin: str, count: int, whereabouts: Whereabouts) -> InputError:
    cause = whereabouts.described() or "They may be out of sight."
    return InputError(
        f"{origin}: none of {count:,} transmitters has a single-bounce path to the receiver. "
        f"{cause} See `raysense scene show`."
    )
