"""The paths table, and tables of transmitters' positions."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._formats.estimates import read_delays
from raysense._io.table_files import column_names, read_table
from raysense._io.tables import (
    SMALL_LENGTHS,
    Schema,
    Table,
    bare_coordinates,
    in_metres,
    require_degrees,
)
from raysense._maths.geometry import SPEED_OF_LIGHT, Array

SURFACES = ("wall", "ground", "ceiling", "none", "other")
INTERACTIONS = ("bounces", "diffractions", "scatterings", "transmissions")
TX_COLUMNS = ("tx_x_m", "tx_y_m", "tx_z_m")
DIRECT, THEN = "direct", " > "
"""The direct path's name, and what joins the walls in the name of a longer one."""

_ANGLES, _GAINS = ("zenith_deg", "azimuth_deg"), ("gain_re", "gain_im", "gain_h_re", "gain_h_im")
_NAMES = ("reflector", "surface", "facade")
_PATHS = Schema(
    "paths",
    required=("transmitter", *_ANGLES),
    optional=("delay_s", *_GAINS, *TX_COLUMNS, *_NAMES, *INTERACTIONS, "transmitters"),
    text=_NAMES,
)
_ESTIMATES = Schema("estimates", ("scan", *_ANGLES), takes_any=True)
_LEVEL_M, _LEVEL_SHARE = 0.1, 0.003  # of a path's length: for tracers that round their angles
POSITIONS = Schema(
    "positions", ("x_m", "y_m", "z_m"), SMALL_LENGTHS, rename=bare_coordinates, prepare=in_metres
)


def read_positions(source: Path | pd.DataFrame) -> Array:
    table, names = read_table(source, POSITIONS), POSITIONS.required
    values = np.column_stack([table.numbers(name) for name in names])
    for name, column in zip(names, values.T, strict=True):
        table.check(name, np.abs(column) <= 1e8, "is too far away. Give metres.")
    return values


def parts_of(name: str) -> list[str]:
    """The walls in a path's name, from the transmitter on."""
    return [] if name == DIRECT else name.split(THEN)


def holds_paths(source: Path | pd.DataFrame) -> bool:
    """Whether a table's columns are those of paths or estimates, rather than of priors."""
    return "zenith_deg" in (names := _columns(source)) and bool({"transmitter", "scan"} & names)


def read_paths(source: Path | pd.DataFrame) -> pd.DataFrame:
    """A checked paths table with all its columns, but for names and numbers that it cannot have.

    Estimates are read as paths too, with a scan for a transmitter.
    """
    if {"scan", "transmitter"} & _columns(source) == {"scan"}:
        return _estimated_paths(read_table(source, _ESTIMATES))
    table = read_table(source, _PATHS)
    table.require("delay_s", *_GAINS[: 4 if {*_GAINS[2:]} & {*table.cells} else 2])
    require_degrees(table, *_ANGLES)
    numbers = [name for name in ("delay_s", *_ANGLES, *_GAINS) if name in table]
    frame = pd.DataFrame({name: table.numbers(name) for name in numbers})
    frame.insert(0, "transmitter", table.integers("transmitter", 0, limits.TRANSMITTERS))
    table.check("delay_s", frame["delay_s"].between(0, 1).to_numpy(), "must be seconds, 0 to 1.")
    if "reflector" in table and (table.text("reflector") != "").any():
        for name in ("reflector", "facade"):
            column = name if name in table else "reflector"
            frame[name] = table.text(column).to_numpy()
            table.check(column, (frame[name] != "").to_numpy(), f"names no {name}. Name one.")
        twice = frame.duplicated(["transmitter", "reflector", *numbers[:3]]).to_numpy()
        table.check("reflector", ~twice, "repeats an earlier path of its transmitter. Remove one.")
        code, names = pd.factorize(frame["reflector"])
        frame["bounces"] = np.array([len(parts_of(name)) for name in names])[code]
    for name in (name for name in INTERACTIONS if name in table):
        given = table.cells[name].notna().to_numpy()
        counts = replace(table, cells=table.cells[given]).integers(name, 0, 1000)
        frame[name] = counts if given.all() else pd.Series(counts, np.flatnonzero(given), "Int64")
    for name in (name for name in TX_COLUMNS if name in table):
        frame[name] = table.numbers(name, optional=True)
    # Transmitters without any path have no row, so the table has to say how many there were.
    stated = (
        "transmitters" in table and table.integers("transmitters", 1, limits.TRANSMITTERS).max()
    )
    frame["transmitters"] = max(stated, frame["transmitter"].max() + 1)
    frame["surface"] = _surfaces(table, frame)
    return frame


def surfaces_by_height(paths: pd.DataFrame, height: Array | None = None) -> Array:
    """Each path's surface, given its transmitter's `height` over the receiver, or NaN.

    Walls leave a transmitter's image at its own height; a floor puts it lower and a ceiling higher.
    An unknown height is that of the image which is nearest to the receiver's level.
    """
    length = SPEED_OF_LIGHT * paths["delay_s"].to_numpy()
    level = pd.Series(length * np.cos(np.radians(paths["zenith_deg"].to_numpy())))
    nearest = level.abs().groupby(paths["transmitter"].to_numpy()).transform("idxmin")
    own = level.to_numpy()[nearest]
    off = level.to_numpy() - (own if height is None else np.where(np.isnan(height), own, height))
    margin = _LEVEL_M + _LEVEL_SHARE * length
    is_other = (paths.filter(INTERACTIONS[1:]).fillna(0) > 0).any(axis=1).to_numpy()
    kinds = [is_other, with_bounces(paths, [0]), off < -margin, off > margin]
    return np.select(kinds, ["other", "none", "ground", "ceiling"], "wall")


def with_bounces(paths: pd.DataFrame, counts: Collection[int]) -> Array:
    """Mask of the paths known to have one of these numbers of bounces, and nothing else."""
    if "bounces" not in paths:
        return np.zeros(len(paths), dtype=bool)
    is_specular = paths["surface"] != "other" if "surface" in paths else True
    return np.asarray(paths["bounces"].isin(counts) & is_specular, dtype=bool)


def _columns(source: Path | pd.DataFrame) -> set[str]:
    return column_names(source, replace(_PATHS, optional=(*_PATHS.optional, "scan")))


def _surfaces(table: Table, frame: pd.DataFrame) -> Array:
    if "surface" in table:
        stated = table.text("surface").str.lower()
        table.check("surface", stated.isin(SURFACES).to_numpy(), f"is not in {SURFACES}.")
        return np.asarray(stated)
    if "reflector" not in frame:
        return surfaces_by_height(frame)
    is_ground = frame["reflector"].str.contains(r"(?i)(?:^|[^a-z])ground(?:$|[^a-z])")
    return np.select([frame["bounces"] == 0, is_ground], ["none", "ground"], "wall")


def _estimated_paths(table: Table) -> pd.DataFrame:
    """Their delays may be missing or count from any clock, so every path is taken for a wall's."""
    require_degrees(table, *_ANGLES)
    scan, scans = pd.factorize(table.integers("scan", 0, 2**53), sort=True)
    frame = pd.DataFrame({"transmitter": scan, **{name: table.numbers(name) for name in _ANGLES}})
    frame["delay_s"] = read_delays(table, optional=True)
    for name in _GAINS[:2]:
        frame[name] = np.nan_to_num(table.numbers(name, optional=True)) if name in table else 1.0
    detected = (frame["gain_re"] != 0) | (frame["gain_im"] != 0)
    if not detected.any():
        raise InputError(f"{table.origin}: no path was detected in any scan. Check the scans.")
    return frame[detected].reset_index(drop=True).assign(transmitters=len(scans), surface="wall")
