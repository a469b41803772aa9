"""The paths table: tracing into it, and reading it back."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._errors import InputError
from raysense._geometry import Array
from raysense._io.tables import read_table, require_degrees
from raysense._parallel.runner import Runner, spans
from raysense._random import Stream
from raysense._scene.region import draw_positions
from raysense._scene.scenario import Region, Scenario
from raysense._scene.site import Site, load_site
from raysense._tracing.chunks import CHUNK_SIZE, SURFACES, Engine, SurroundingsChunk, TraceChunk

_NUMBERS = ("delay_s", "zenith_deg", "azimuth_deg", "gain_re", "gain_im")
_REQUIRED = ("transmitter", "reflector", *_NUMBERS)
TX_COLUMNS = ("tx_x_m", "tx_y_m", "tx_z_m")


@dataclass(frozen=True)
class RandomPositions:
    """Transmitters that are drawn when they are needed."""

    region: Region
    seed: int
    stream: Stream = Stream.PRIORS

    def __getitem__(self, rows: slice) -> Array:
        return draw_positions(self.region, range(rows.start, rows.stop), self.seed, self.stream)


def open_site(scenario: Scenario, runner: Runner, carrier: float | None = None) -> Site:
    site = load_site(scenario, carrier)
    require_outdoors(scenario, site, runner)
    return site


def require_outdoors(scenario: Scenario, site: Site, runner: Runner) -> None:
    if not scenario.receiver.indoor and (roof := runner.one(SurroundingsChunk(site))["roof"]) >= 0:
        raise InputError(
            f"{scenario._origin}: the receiver at {site.receiver.round(1).tolist()} is inside a "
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
        wall, used = pd.factorize(found["wall"], sort=True)
        names = pd.Index([site.walls.names[i] for i in used], dtype="string")
        yield pd.DataFrame(
            {
                "transmitter": found["transmitter"] + piece.start,
                **dict(zip(TX_COLUMNS, positions[piece][found["transmitter"]].T, strict=True)),
                "reflector": pd.Categorical.from_codes(wall, names),
                "delay_s": found["delay"],
                "zenith_deg": np.degrees(found["zenith"]),
                "azimuth_deg": np.degrees(found["azimuth"]),
                "gain_re": found["gain"].real,
                "gain_im": found["gain"].imag,
                "surface": pd.Categorical.from_codes(found["surface"], SURFACES),
            }
        )


def trace_scenario(
    scenario: Scenario, transmitters: int | Array, engine: Engine, seed: int, runner: Runner
) -> Iterator[pd.DataFrame]:
    """The paths of so many random transmitters, or of the given positions."""
    positions: Array | RandomPositions
    if isinstance(transmitters, int):
        count, positions = transmitters, RandomPositions(scenario._region(), seed)
    else:
        count, positions = len(transmitters), transmitters
    _limits.require(count, _limits.TRANSMITTERS, "transmitters", "Trace them in several runs.")
    site, total = open_site(scenario, runner), 0
    for piece in trace_rows(site, positions, range(count), runner, engine):
        total += len(piece)
        yield piece
    if not total:
        raise no_paths(scenario._origin, count)


def no_paths(origin: str, count: int) -> InputError:
    return InputError(
        f"{origin}: none of {count:,} transmitters has a single-bounce path to the receiver. They "
        "may be inside buildings, under the ground or out of sight: see `raysense scene show`."
    )


def read_positions(source: Path | pd.DataFrame) -> Array:
    names = ("x_m", "y_m", "z_m")
    table = read_table(source, names, "positions")
    values = np.column_stack([table.numbers(name) for name in names])
    for name, column in zip(names, values.T, strict=True):
        table.check(name, np.abs(column) <= 1e8, "is too far away. Give metres.")
    return values


def read_paths(paths: Path | pd.DataFrame) -> pd.DataFrame:
    """A checked paths table, from a file or a DataFrame."""
    table = read_table(paths, _REQUIRED, "paths")
    frame = pd.DataFrame({name: table.numbers(name) for name in _NUMBERS})
    frame["transmitter"] = table.integers("transmitter", 0, _limits.TRANSMITTERS)
    frame["reflector"] = table.text("reflector").to_numpy()
    table.check("reflector", (frame["reflector"] != "").to_numpy(), "names no reflector. Name one.")
    table.check("delay_s", frame["delay_s"].between(0, 1).to_numpy(), "must be seconds, 0 to 1.")
    require_degrees(table, "zenith_deg", "azimuth_deg")
    twice = frame.duplicated(["transmitter", "reflector"]).to_numpy()
    table.check("reflector", ~twice, "stands twice for one transmitter. Keep one path a wall.")
    if "surface" in table:
        frame["surface"] = table.text("surface").str.lower().to_numpy()
        table.check("surface", frame["surface"].isin(SURFACES).to_numpy(), f"is not in {SURFACES}.")
    else:
        is_ground = frame["reflector"].str.contains(r"(?i)(?:^|[^a-z])ground(?:$|[^a-z])")
        frame["surface"] = np.where(is_ground, "ground", "wall")
    return frame
