"""Tables of an antenna's stops."""

from pathlib import Path
from typing import Any

import numpy as np

from raysense._base.errors import InputError
from raysense._io.table_files import read_table
from raysense._io.tables import SMALL_LENGTHS, Schema, Table, bare_coordinates, in_metres, is_table
from raysense._io.text import native_name
from raysense._maths.geometry import Array

_AXES = ("x_m", "y_m", "z_m")


def _on_the_plate(table: Table) -> Table:
    table = in_metres(table)
    if "y_m" in table and "z_m" not in table:
        raise InputError(
            f"{table.origin}: it has y but no z. The plate's plane is x and z, and y is its "
            "normal. Rename the column that runs up the plate to z."
        )
    return table


STOPS = Schema(
    "stops",
    ("x_m",),
    (*_AXES[1:], *SMALL_LENGTHS),
    rename=bare_coordinates,
    prepare=_on_the_plate,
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

    def beside(layout: Any) -> Any:
        if isinstance(layout, list):  # of a sweep
            return list(map(beside, layout))
        is_file = isinstance(layout, str) and is_table(Path(layout))
        return str(folder / native_name(layout)) if is_file else layout

    return {
        key: beside(value) if key.lower().endswith("layout") else with_stops_beside(value, folder)
        for key, value in values.items()
    }
