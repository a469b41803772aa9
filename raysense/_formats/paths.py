"""The paths table, and tables of transmitters' positions."""

from pathlib import Path

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._geometry import Array
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, bare_coordinates, require_degrees

SURFACES = ("wall", "ground", "ceiling")
TX_COLUMNS = ("tx_x_m", "tx_y_m", "tx_z_m")

_NUMBERS = ("delay_s", "zenith_deg", "azimuth_deg", "gain_re", "gain_im")
_PATHS = Schema(
    "paths",
    required=("transmitter", "reflector", *_NUMBERS),
    optional=(*TX_COLUMNS, "surface", "facade", "transmitters"),
    text=("reflector", "surface", "facade"),
)
_POSITIONS = Schema("positions", ("x_m", "y_m", "z_m"), rename=bare_coordinates)


def read_positions(source: Path | pd.DataFrame) -> Array:
    table, names = read_table(source, _POSITIONS), _POSITIONS.required
    values = np.column_stack([table.numbers(name) for name in names])
    for name, column in zip(names, values.T, strict=True):
        table.check(name, np.abs(column) <= 1e8, "is too far away. Give metres.")
    return values


def read_paths(paths: Path | pd.DataFrame) -> pd.DataFrame:
    """A checked paths table, from a file or a DataFrame."""
    table = read_table(paths, _PATHS)
    frame = pd.DataFrame({name: table.numbers(name) for name in _NUMBERS})
    frame["transmitter"] = table.integers("transmitter", 0, _limits.TRANSMITTERS)
    frame["reflector"] = table.text("reflector").to_numpy()
    table.check("reflector", (frame["reflector"] != "").to_numpy(), "names no reflector. Name one.")
    table.check("delay_s", frame["delay_s"].between(0, 1).to_numpy(), "must be seconds, 0 to 1.")
    require_degrees(table, "zenith_deg", "azimuth_deg")
    twice = frame.duplicated(["transmitter", "reflector", *_NUMBERS[:3]]).to_numpy()
    table.check("reflector", ~twice, "repeats an earlier path of its transmitter. Remove one.")
    frame["facade"] = table.text("facade" if "facade" in table else "reflector").to_numpy()
    table.check(
        "facade" if "facade" in table else "reflector",
        (frame["facade"] != "").to_numpy(),
        "names no façade. Name one.",
    )
    # Transmitters without any path have no row, so the table has to say how many there were.
    stated = (
        table.integers("transmitters", 1, _limits.TRANSMITTERS).max()
        if "transmitters" in table
        else 0
    )
    frame["transmitters"] = max(stated, frame["transmitter"].max() + 1)
    if "surface" in table:
        frame["surface"] = table.text("surface").str.lower().to_numpy()
        table.check("surface", frame["surface"].isin(SURFACES).to_numpy(), f"is not in {SURFACES}.")
    else:
        is_ground = frame["reflector"].str.contains(r"(?i)(?:^|[^a-z])ground(?:$|[^a-z])")
        frame["surface"] = np.where(is_ground, "ground", "wall")
    return frame
