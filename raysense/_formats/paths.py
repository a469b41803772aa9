"""The paths table, and tables of transmitters' positions."""

from pathlib import Path

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._geometry import Array
from raysense._io.tables import read_table, require_degrees

SURFACES = ("wall", "ground", "ceiling")
TX_COLUMNS = ("tx_x_m", "tx_y_m", "tx_z_m")

_NUMBERS = ("delay_s", "zenith_deg", "azimuth_deg", "gain_re", "gain_im")
_REQUIRED = ("transmitter", "reflector", *_NUMBERS)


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
