"""The table of positions: ours as it is written, and anyone's as it is read for scoring."""

import numpy as np
import pandas as pd

from raysense._io.tables import Table
from raysense._maths.geometry import Array
from raysense._model.fixes import Fixes, Status

PLACE = ("x_m", "y_m", "z_m")


def position_table(fixes: Fixes) -> pd.DataFrame:
    spreads = np.sqrt(fixes.covariance.diagonal(0, 1, 2))
    columns = {
        "scan": np.arange(len(spreads)),
        **dict(zip(PLACE, fixes.position.T, strict=True)),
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


def read_fixes(table: Table, scan: Array, count: int) -> Fixes:
    """Of `count` scans, from anyone's table. A position that is not flagged counts as located."""

    def by_scan(*names: str) -> Array:
        cells = np.full((count, len(names)), np.nan)
        for own, name in zip(cells.T, names, strict=True):
            if name in table:
                values = table.numbers(name, optional=True)
                own[scan[~np.isnan(values)]] = values[~np.isnan(values)]
                is_same = np.isnan(values) | (own[scan] == values)
                table.check(name, is_same, "differs within its scan. Give each scan one position.")
        return cells

    position, covariance = by_scan(*PLACE), np.full((count, 4, 4), np.nan)
    covariance[:, range(3), range(3)] = by_scan("x_se_m", "y_se_m", "z_se_m") ** 2
    is_flagged = np.isnan(position.sum(axis=1))
    if "unexplained" in table:
        is_flagged[scan[table.flags("unexplained")]] = True
    motion = by_scan("vx_m_s", "vx_se_m_s", "vy_m_s", "vy_se_m_s", "", "").reshape(-1, 3, 2)
    status = np.where(is_flagged, Status.UNEXPLAINED, Status.LOCATED)
    return Fixes(position, np.zeros(count), covariance, status, motion)
