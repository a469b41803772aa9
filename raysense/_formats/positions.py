"""The table of located transmitters, and their true positions."""

from pathlib import Path

import numpy as np
import pandas as pd

from raysense._formats.paths import TX_COLUMNS
from raysense._io.table_files import read_table
from raysense._io.tables import Schema
from raysense._maths.geometry import Array
from raysense._model.fixes import Fixes, Status


def position_table(fixes: Fixes) -> pd.DataFrame:
    spreads = np.sqrt(fixes.covariance.diagonal(0, 1, 2))
    columns = {
        "scan": np.arange(len(spreads)),
        **dict(zip(("x_m", "y_m", "z_m"), fixes.position.T, strict=True)),
        **dict(zip(("x_se_m", "y_se_m", "z_se_m"), spreads.T, strict=False)),
        "clock_offset_s": fixes.clock,
        "unexplained": fixes.status != Status.LOCATED,
        "status": [Status(status).name.lower() for status in fixes.status],
        "clock_offset_se_s": spreads[:, 3],
        "xy_correlation": fixes.covariance[:, 0, 1] / (spreads[:, 0] * spreads[:, 1]),
    }
    return pd.DataFrame(columns)


def motion_columns(motion: Array, times: Array) -> dict[str, Array]:
    """For scans with `times` (n,). What was not fitted is empty."""
    columns = {"time_s": times}
    for i, (name, unit) in enumerate((("vx", "m_s"), ("vy", "m_s"), ("frequency_offset", "hz"))):
        columns |= {f"{name}_{unit}": motion[:, i, 0], f"{name}_se_{unit}": motion[:, i, 1]}
    return columns


def read_true_positions(source: Path | pd.DataFrame) -> pd.DataFrame:
    """The transmitters of a truth table, by scan."""
    table = read_table(source, Schema("truth", ("scan", *TX_COLUMNS), takes_any=True))
    places = pd.DataFrame({name: table.numbers(name) for name in TX_COLUMNS})
    return places.groupby(table.integers("scan", 0, 2**53)).first()
