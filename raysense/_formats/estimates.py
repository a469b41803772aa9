"""The estimates table: ours as it is written, and anyone's as it is read for scoring."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing, wrong_type
from raysense._formats.positions import PLACE, read_fixes
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, Table, require_degrees
from raysense._maths.geometry import Array
from raysense._model.estimates import NO_PRIOR, Estimates
from raysense._model.priors import NO_PRIORS, Priors

_REQUIRED = ("scan", "zenith_deg", "azimuth_deg")
_ERRORS = ("zenith_se_deg", "azimuth_se_deg", "delay_se_s")
_LONGEST_DELAY_S = 0.01  # 3,000 km; anything longer is in another unit


def estimate_columns(found: Estimates, centre: float, scale: Array) -> dict[str, Array]:
    """A row for each path. `path` is a row of the priors, and `scale` (n,) multiplies the gains."""
    at = np.nonzero(np.isfinite(found.zenith))
    columns = {
        "scan": at[0],
        "path": found.prior[at],
        "zenith_deg": np.degrees(found.zenith[at]),
        "azimuth_deg": np.degrees(found.azimuth[at]),
        "delay_s": found.delay[at],
    }
    if found.errors is not None:
        zenith, azimuth, delay = found.errors[at].T
        columns |= dict(zip(_ERRORS, (np.degrees(zenith), np.degrees(azimuth), delay), strict=True))
    if found.gain is not None:
        turns = centre * np.nan_to_num(found.delay[at])
        gain = found.gain[at] * scale[at[0]] * np.exp(2j * np.pi * turns)
        columns |= {"gain_re": gain.real, "gain_im": gain.imag, "detected": gain != 0}
    if found.unexplained is not None:
        columns["unexplained"] = found.unexplained[at[0]]
    if found.explained is not None:
        columns["explained"] = found.explained[at[0]]
    if found.cone is not None:
        columns |= dict(zip(("cone_deg", "cone_se_deg"), np.degrees(found.cone[at]).T, strict=True))
        unknown = ("zenith_deg", "azimuth_deg", *_ERRORS[:2])
        columns |= {name: np.full(len(at[0]), np.nan) for name in unknown if name in columns}
    if found.doppler is not None:
        columns |= dict(zip(("doppler_hz", "doppler_se_hz"), found.doppler[at].T, strict=True))
    return columns


def read_estimates(source: object, name: str) -> Table:
    """A file, a DataFrame or a mapping of columns, with a row a path or a position, or none."""
    wanted = f"a DataFrame or a mapping with the columns {listing(_REQUIRED)}"
    if isinstance(source, Mapping):
        source = _frame_of(source, name)
    if not isinstance(source, pd.DataFrame | Path):
        raise wrong_type(name, source, wanted)

    schema = Schema(name, ("scan",), (*_REQUIRED[1:], *PLACE), takes_any=True, may_be_empty=True)
    table = read_table(source, schema)
    if any(column in table for column in PLACE):
        table.require(*PLACE)
    if "x_m" not in table or any(column in table for column in _REQUIRED[1:]):
        table.require(*_REQUIRED)
    return table


def estimates_of(table: Table, scan: Array, count: int, priors: Priors = NO_PRIORS) -> Estimates:
    """The estimates of `count` scans, from a table whose rows belong to the scans `scan`.

    Beside positions, a row may be without angles, and so may the whole table.
    """
    if "x_m" not in table:
        return _paths_of(table, scan, count, priors)
    fixes = read_fixes(table, scan, count)
    if "zenith_deg" not in table:
        nothing = np.full((count, 1), np.nan)
        numbers = np.full((count, 1), NO_PRIOR)
        return Estimates(nothing, nothing, nothing, numbers, fixes=fixes, has_paths=False)
    rows = np.isfinite(table.numbers("zenith_deg", optional=True))
    found = _paths_of(replace(table, cells=table.cells[rows]), scan[rows], count, priors)
    return replace(found, fixes=fixes)


def _paths_of(table: Table, scan: Array, count: int, priors: Priors) -> Estimates:
    require_degrees(table, "zenith_deg", "azimuth_deg")
    slots = Slots(scan, count, table.origin)
    delay = read_delays(table, optional=True)
    errors = unexplained = None
    if all(name in table for name in _ERRORS[:2]):
        stated = [
            table.numbers(name, optional=True) if name in table else np.full(len(table), np.nan)
            for name in _ERRORS
        ]
        errors = np.dstack([slots.fill(v) for v in (*np.radians(stated[:2]), stated[2])])
    if "unexplained" in table:
        unexplained = np.bincount(scan[table.flags("unexplained")], minlength=count) > 0
    numbers = table.numbers("path", optional=True) if "path" in table else np.zeros(len(table))
    return Estimates(
        slots.fill(np.radians(table.numbers("zenith_deg"))),
        slots.fill(np.radians(table.numbers("azimuth_deg"))),
        slots.fill(delay),
        slots.fill(pd.Index(priors.path).get_indexer(numbers), NO_PRIOR),
        errors=errors,
        unexplained=unexplained,
        timed="delay_s" in table,
    )


def read_delays(table: Table, optional: bool) -> Array:
    """NaN where there is none."""
    if "delay_s" not in table:
        return np.full(len(table), np.nan)
    delay = table.numbers("delay_s", optional)
    table.check("delay_s", ~(np.abs(delay) > _LONGEST_DELAY_S), "is too long. Give seconds.")
    return delay


class Slots:
    """The places of a table's rows in arrays with one row a scan and one column a path."""

    def __init__(self, scan: Array, count: int, origin: str) -> None:
        self._at = scan, pd.Series(scan).groupby(scan).cumcount().to_numpy()
        self._shape = count, int(self._at[1].max(initial=0)) + 1
        what = f"{origin}: paths in one scan"
        limits.require(self._shape[1], limits.ESTIMATES_A_SCAN, what, "Check the column scan.")

    def fill(self, values: Array, empty: float = np.nan) -> Array:
        array = np.full(self._shape, empty, dtype=values.dtype)
        array[self._at] = values
        return array


def _frame_of(columns: Mapping[object, object], name: str) -> pd.DataFrame:
    shapes = "ragged"
    try:
        arrays = {key: np.asarray(column) for key, column in columns.items()}
        shapes = listing(f"{key} {array.shape}" for key, array in arrays.items())
        flat = any(array.ndim for array in arrays.values())
        return pd.DataFrame(arrays, index=None if flat else [0])
    except (ValueError, TypeError):
        raise InputError(
            f"{name}: its columns are {shapes}. Give flat ones of one length, with an entry for "
            "each path of each scan."
        ) from None
