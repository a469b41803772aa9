"""A table's cells, checked as they are taken out, with errors that name the line and column."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._base.errors import InputError, listing
from raysense._maths.geometry import Array

FORMULA_START = r"[=+\-@\t\r]"
"""How a cell starts that a spreadsheet would run. We write an apostrophe before such text."""

_SMALL_UNITS = {"mm": 1e-3, "cm": 1e-2}
SMALL_LENGTHS = tuple(f"{axis}_{unit}" for axis in "xyz" for unit in _SMALL_UNITS)


@dataclass(frozen=True)
class Schema:
    """The columns of one kind of table, by their canonical names."""

    what: str  # the name of a DataFrame of this kind, in messages
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    text: tuple[str, ...] = ()  # those that hold names, however like numbers they look
    rename: Callable[[str], str] = str  # from the other names that people give them
    prepare: "Callable[[Table], Table] | None" = None  # makes missing columns out of others
    takes_any: bool = False  # whether further columns are passed over without a word
    may_be_empty: bool = False


def bare_coordinates(name: str) -> str:
    """`x` is `x_m`: a length without a unit is in metres."""
    return f"{name}_m" if name in ("x", "y", "z") else name


@dataclass(frozen=True)
class Table:
    """Cells under canonical column names, indexed by the line or row that held them."""

    origin: str
    cells: pd.DataFrame
    unit: str = "row"
    comma_is_decimal: bool = False

    def __contains__(self, column: str) -> bool:
        return column in self.cells

    def __len__(self) -> int:
        return len(self.cells)

    def require(self, *columns: str, header: list[str] | None = None) -> None:
        if missing := [name for name in columns if name not in self]:
            raise InputError(
                f"{self.origin}: no column {listing(missing)}. "
                f"The header has {listing(header or self.cells, 12)}; rename or add columns."
            )

    def check(self, column: str, good: Array, problem: str) -> None:
        """Raise for the first row that is not `good`."""
        if not good.all():
            row = int(np.argmin(good))
            value = self.cells[column].iloc[row]
            shown = "an empty or NaN cell" if pd.isna(value) else f"'{str(value)[:40]}'"
            where = f"{self.origin}, {self.unit} {self.cells.index[row]}, column {column}"
            raise InputError(f"{where}: {shown} {problem}")

    def numbers(self, column: str, optional: bool = False) -> Array:
        """Finite floats. Empty cells are NaN if `optional`, and else an error."""
        cells = self.cells[column]
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=float, na_value=np.nan)
        else:
            values = self._parse(column)
        good = np.isfinite(values) | (optional & cells.isna().to_numpy())
        self.check(column, good, "is not a finite number. Correct it, or remove the row.")
        return values

    def integers(self, column: str, lowest: int, highest: int) -> Array:
        values = self.numbers(column)
        good = (values == np.rint(values)) & (values >= lowest) & (values <= highest)
        self.check(column, good, f"must be a whole number from {lowest} to {highest:,}.")
        return values.astype(np.int64)

    def flags(self, column: str) -> Array:
        words = self.text(column).str.lower().str.removesuffix(".0")
        self.check(column, words.isin(["true", "false", "1", "0"]).to_numpy(), "must be 1 or 0.")
        return np.asarray(words.isin(["true", "1"]))

    def text(self, column: str) -> pd.Series:
        cells = self.cells[column].astype("string").fillna("").str.strip()
        return cells.str.replace(f"^'({FORMULA_START})", r"\1", regex=True)

    def _parse(self, column: str) -> Array:
        text = self.cells[column].astype("string").fillna("").str.normalize("NFKC")
        text = text.str.replace("[−–]", "-", regex=True).str.strip().str.lstrip("'")
        unit = "(°|o|deg|degrees)" if column.endswith("_deg") else column.rpartition("_")[2]
        text = text.str.replace(rf"(\d) ?{unit}$", r"\1", regex=True)
        comma = text.str.contains(",", regex=False).to_numpy(dtype=bool)
        if not self.comma_is_decimal:
            self.check(
                column,
                ~comma,
                "is ambiguous: the comma may mark decimals or thousands. "
                "Use one decimal mark in the whole file, and no thousands separator.",
            )
        return np.array([_to_float(cell) for cell in text.str.replace(",", ".", regex=False)])


def in_metres(table: Table) -> Table:
    """With `x_m` made of `x_mm` or `x_cm`, and so for y and z."""
    cells = table.cells.copy()
    for name in SMALL_LENGTHS:
        axis, unit = name.split("_")
        if name in table and f"{axis}_m" not in cells:
            cells[f"{axis}_m"] = _SMALL_UNITS[unit] * table.numbers(name, optional=True)
            del cells[name]
    return replace(table, cells=cells)


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".xlsm")


def require_degrees(table: Table, zenith_column: str, azimuth_column: str) -> None:
    """Refuse directions that are out of range, or all so small that they must be radians."""
    zenith, azimuth = table.numbers(zenith_column), table.numbers(azimuth_column)
    if not len(table):
        return
    table.check(
        zenith_column,
        (zenith >= 0) & (zenith <= 180),
        "must be from 0 to 180. It is measured from straight up: zenith = 90 − elevation.",
    )
    table.check(azimuth_column, np.abs(azimuth) <= 360, "must be from −360 to 360.")
    table.check(
        zenith_column,
        np.array([zenith.max() > np.pi + 0.01 or np.abs(azimuth).max() > 2 * np.pi + 0.01]),
        "and all other angles look like radians. Convert them to degrees.",
    )


def _to_float(cell: str) -> float:
    try:
        return np.nan if "_" in cell else float(cell)
    except ValueError:
        return np.nan
