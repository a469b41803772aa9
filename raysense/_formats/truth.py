"""The truth table: the paths behind simulated scans, with all that scoring needs of them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._formats.estimates import Slots, read_delays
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


def truth_table(truth: Truth) -> pd.DataFrame:
    paths = truth.paths
    at = np.nonzero(paths.present)
    columns = {
        "scan": truth.scans[at[0]],
        "path": at[1] + 1,
        "zenith_deg": np.degrees(paths.zenith[at]),
        "azimuth_deg": np.degrees(paths.azimuth[at]),
        "delay_s": paths.delay[at],
        "gain_re": paths.gain[at].real,
        "gain_im": paths.gain[at].imag,
        "received": truth.received[at],
        "delay_period_s": truth.period,
    }
    return pd.DataFrame(columns)


def read_truth(source: Path | pd.DataFrame) -> Truth:
    """Only `scan` and the angles are required. Gains are not read; a missing delay is NaN."""
    table = read_table(
        source, Schema("truth", ("scan", "zenith_deg", "azimuth_deg"), takes_any=True)
    )
    require_degrees(table, "zenith_deg", "azimuth_deg")
    scans, row = np.unique(table.integers("scan", 0, 2**53), return_inverse=True)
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
    return Truth(scans, paths, slots.fill(received, False), period)
