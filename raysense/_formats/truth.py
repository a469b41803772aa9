"""The truth table: the paths behind simulated scans, with all that scoring needs of them."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._base.errors import InputError
from raysense._formats.estimates import Slots, read_delays
from raysense._formats.paths import TX_COLUMNS
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, require_degrees
from raysense._maths.geometry import Array
from raysense._model.layout import NO_PERIOD_S
from raysense._model.paths import Paths


@dataclass(frozen=True)
class Truth:
    scans: Array  # (n,) the scans' numbers, rising
    paths: Paths
    received: Array  # (n, L) whether a path arrives on the plate's front
    period: float  # s, after which a scan's delays repeat
    has_places: bool = False  # whether its table has the transmitters' too


def truth_table(
    truth: Truth,
    listed: Array,
    by_scan: dict[str, Array],
    by_path: dict[str, Array],
    may_be_silent: bool,
) -> pd.DataFrame:
    """A row for each `listed` path (n, P), with further columns. A scan with none has a row too."""
    paths, rows = truth.paths, listed.copy()
    rows[:, 0] |= ~listed.any(axis=1)
    at = np.nonzero(rows)
    is_path = listed[at]

    def cells(values: Array) -> Array:
        return (
            values[at] & is_path if values.dtype == bool else np.where(is_path, values[at], np.nan)
        )

    columns = {
        "scan": truth.scans[at[0]],
        "path": pd.arrays.IntegerArray(at[1] + 1, ~is_path) if may_be_silent else at[1] + 1,
        "zenith_deg": np.degrees(cells(paths.zenith)),
        "azimuth_deg": np.degrees(cells(paths.azimuth)),
        "delay_s": cells(paths.delay),
        "gain_re": cells(paths.gain.real),
        "gain_im": cells(paths.gain.imag),
        "received": cells(truth.received),
        "delay_period_s": truth.period,
        **{name: values[at[0]] for name, values in by_scan.items()},
        **{name: cells(values) for name, values in by_path.items()},
    }
    return pd.DataFrame(columns)


def read_truth(source: Path | pd.DataFrame) -> Truth:
    """The priors' paths. Only `scan` and the angles are required, and gains are not read."""
    table = read_table(
        source, Schema("truth", ("scan", "zenith_deg", "azimuth_deg"), takes_any=True)
    )
    scans = np.unique(table.integers("scan", 0, 2**53))
    if "prior" in table:
        if not (marked := table.flags("prior")).any():
            raise InputError(f"{table.origin}: no row is marked as a prior's, so none is scored.")
        table = replace(table, cells=table.cells[marked])
    require_degrees(table, "zenith_deg", "azimuth_deg")
    row = np.searchsorted(scans, table.integers("scan", 0, 2**53))
    slots, everywhere = Slots(row, len(scans), table.origin), np.ones(len(table), dtype=bool)
    period = NO_PERIOD_S
    if "delay_period_s" in table:
        periods = table.numbers("delay_period_s")
        period = float(periods[0])
        good = (periods == period) & (periods > 0)
        table.check("delay_period_s", good, "must be one positive period for all rows.")
    paths = Paths(
        slots.fill(np.radians(table.numbers("zenith_deg")), 0),
        slots.fill(np.radians(table.numbers("azimuth_deg")), 0),
        slots.fill(read_delays(table, optional=False), 0),
        slots.fill(everywhere.astype(complex), 0),
    )
    received = table.flags("received") if "received" in table else everywhere
    return Truth(scans, paths, slots.fill(received, False), period, "tx_x_m" in table)


def read_true_positions(source: Path | pd.DataFrame) -> pd.DataFrame:
    """The transmitters of a truth table, by scan; then their level velocities, if it has any."""
    table = read_table(source, Schema("truth", ("scan", *TX_COLUMNS), takes_any=True))
    moving = ["tx_vx_m_s", "tx_vy_m_s"] * ("tx_vx_m_s" in table and "tx_vy_m_s" in table)
    places = pd.DataFrame({name: table.numbers(name) for name in (*TX_COLUMNS, *moving)})
    return places.groupby(table.integers("scan", 0, 2**53)).first()
