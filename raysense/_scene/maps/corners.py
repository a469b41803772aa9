"""A table of buildings' corners, in local metres."""

from pathlib import Path

import numpy as np
import pandas as pd

from raysense._io.table_files import read_table
from raysense._io.tables import Schema, bare_coordinates
from raysense._maths.geometry import Array
from raysense._scene.account import Account
from raysense._scene.maps.footprints import Footprint, polygon

_CORNERS = Schema(
    "corners",
    required=("building", "height_m", "x_m", "y_m"),
    optional=("corner",),
    text=("building",),
    rename=lambda name: {"height": "height_m", "name": "building"}.get(
        name, bare_coordinates(name)
    ),
)


def read_corners(path: Path, account: Account) -> list[Footprint]:
    """One row a corner. A blank name or height is the one above it, as under a merged cell."""
    table = read_table(path, _CORNERS)
    corners = np.column_stack([table.numbers("x_m"), table.numbers("y_m")])
    stated = table.text("building").replace("", None)
    names = stated.ffill()
    table.check("building", names.notna().to_numpy(), "names no building. Name it.")
    heights = pd.Series(table.numbers("height_m", optional=True), names.index)
    height = heights.groupby(names, sort=False).ffill().to_numpy()
    table.check("height_m", height > 0, "must be above zero, in a building's first row at least.")
    account.tally("read {} blank name(s) as the one above", count=stated.isna().sum(), quiet=True)

    found = []
    for name, rows in names.groupby(names, sort=False).indices.items():
        if "corner" in table:
            rings = [rows[np.argsort(table.numbers("corner")[rows], kind="stable")]]
        else:
            rings = _namesakes(rows)
        for ring in rings:
            if np.ptp(height[ring]):
                account.tally("gave {} building(s) the greatest of their heights", str(name))
            found.append(
                Footprint(str(name), polygon(corners[ring]), {"height": height[ring].max()})
            )
    return found


def _namesakes(rows: Array) -> list[Array]:
    """A name that comes back further down, with a whole ring each time, is another building's."""
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return runs if min(map(len, runs)) >= 3 else [rows]
