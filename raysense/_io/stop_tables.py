"""Tables of an antenna's stops."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base.errors import InputError
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, Table, bare_coordinates, is_table
from raysense._io.text import native_name
from raysense._maths.geometry import Array

_AXES = ("x_m", "y_m", "z_m")


def _in_metres(table: Table) -> Table:
    cells = table.cells.copy()
    for axis in "xyz":
        for unit, size in (("mm", 1e-3), ("cm", 1e-2)):
            if (name := f"{axis}_{unit}") in table and f"{axis}_m" not in table:
                cells[f"{axis}_m"] = size * table.numbers(name, optional=True)
                del cells[name]
    if "y_m" in cells and "z_m" not in cells:
        raise InputError(
            f"{table.origin}: it has y but no z. The plate's plane is x and z, and y is its "
            "normal. Rename the column that runs up the plate to z."
        )
    return replace(table, cells=cells)


STOPS = Schema(
    "stops",
    ("x_m",),
    (*_AXES[1:], *(f"{axis}_{unit}" for axis in "xyz" for unit in ("mm", "cm"))),
    rename=bare_coordinates,
    prepare=_in_metres,
)


def positions_in(table: Table, optional: bool = False) -> Array:
    """(N, 3) if it has a y, and else (N, 2). With x alone, the stops lie on one line."""
    names = _AXES if "y_m" in table else _AXES[::2]
    zeros = np.zeros(len(table))
    return np.column_stack([table.numbers(n, optional) if n in table else zeros for n in names])


def read_stops(path: Path) -> list[list[float]]:
    return list(positions_in(read_table(path, STOPS)).tolist())


def with_stops_beside(values: Any, folder: Path) -> Any:
    """A settings file's tables, with any file of stops that they name made relative to `folder`."""
    if isinstance(values, list):
        return [with_stops_beside(item, folder) for item in values]
    if not isinstance(values, dict):
        return values
    return {
        key: str(folder / native_name(value))
        if key.lower() == "layout" and isinstance(value, str) and is_table(Path(value))
        else with_stops_beside(value, folder)
        for key, value in values.items()
    }
