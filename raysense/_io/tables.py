"""Tables as people save them: CSV in any dialect, or Parquet."""

import csv
import io
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._errors import InputError, listing
from raysense._geometry import Array
from raysense._io.text import as_path, read_text, require_file

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
FORMULA_START = r"[=+\-@\t\r]"
"""How a cell starts that a spreadsheet would run. We write an apostrophe before such text."""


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


def is_table(path: Path) -> bool:
    return path.suffix.lower() in (".csv", ".tsv", ".txt", ".parquet")


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    required: Sequence[str],
    what: str,
    may_be_empty: bool = False,
    hints: Sequence[str] = (),
) -> Table:
    """A table with the `required` columns. A DataFrame is called `what` in messages.

    `hints` are further columns by which a file's header may be known.
    """
    if isinstance(source, pd.DataFrame):
        table = _table_of(source, required, what)
    else:
        table = _read_file(as_path(source, what, "a table's file or a DataFrame"), required, hints)
    if not (len(table) or may_be_empty):
        raise InputError(f"{table.origin}: the table has a header but no rows. Add at least one.")
    return table


def _read_file(path: Path, required: Sequence[str], hints: Sequence[str]) -> Table:
    if path.suffix.lower() == ".parquet":
        require_file(path, _limits.DATA_BYTES)
        try:
            return _table_of(pd.read_parquet(path), required, str(path))
        except InputError:
            raise
        except (ValueError, OSError):
            raise InputError(f"{path}: not a readable Parquet file. Write it again.") from None
    text = read_text(path, _limits.DATA_BYTES)
    line, delimiter, names = _find_header(path, text, [*required, *hints])
    _require_columns(str(path), names, required)
    cells = _read_cells(path, text, line, delimiter, names)
    decimal = _comma_is_decimal(cells, required, delimiter, "." in text.split("\n", line + 1)[-1])
    return Table(str(path), cells, "line", decimal)


def _table_of(frame: pd.DataFrame, required: Sequence[str], origin: str) -> Table:
    names = [_canonical(str(name)) for name in frame.columns]
    _require_columns(origin, names, required)
    cells = frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1))
    return Table(origin, cells)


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


def _canonical(name: str) -> str:
    """'Zenith mean (°)' becomes 'zenith_mean_deg'."""
    name = unicodedata.normalize("NFKC", name).lower().replace("°", " deg")
    return re.sub(r"(_deg(rees)?)+$", "_deg", re.sub(r"[\W_]+", "_", name).strip("_"))


def _to_float(cell: str) -> float:
    try:
        return np.nan if "_" in cell else float(cell)
    except ValueError:
        return np.nan


def _find_header(path: Path, text: str, required: Sequence[str]) -> tuple[int, str, list[str]]:
    """The line (from 0), the delimiter and the names of the row that best fits `required`."""
    best: tuple[int, int, str, list[str]] = (0, 0, ",", [])
    for number, line in enumerate(text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN]):
        for delimiter in _DELIMITERS + " ":
            row = next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True), [])
            names = [_canonical(name) for name in row]
            found = len(set(names) & set(required))
            if found > best[0]:
                best = (found, number, delimiter, names)
    if not best[0]:
        raise InputError(f"{path}: no header row found. Add one that names {listing(required)}.")
    return best[1:]


def _require_columns(origin: str, names: list[str], required: Sequence[str]) -> None:
    if missing := [name for name in required if name not in names]:
        raise InputError(
            f"{origin}: no column {listing(missing)}. "
            f"The header has {listing(filter(None, names), 12)}; rename or add columns."
        )
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{origin}: column {listing(twice)} stands twice. Remove one.")


def _read_cells(path: Path, text: str, line: int, delimiter: str, names: list[str]) -> pd.DataFrame:
    spare = 8  # columns past the header, which must be empty
    body = "".join(text.split("\n", line + 1)[line + 1 :])
    labels = [name or f" {i}" for i, name in enumerate([*names, *[""] * spare])]
    try:
        cells = pd.read_csv(
            io.BytesIO((delimiter.join(f'"{name}"' for name in labels) + "\n" + body).encode()),
            sep=delimiter,
            header=0,
            names=labels,
            dtype=dict.fromkeys(("reflector", "surface", "building"), "string"),
            skip_blank_lines=False,
            skipinitialspace=True,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
    except (ValueError, OverflowError):
        cells = None
    if cells is None or not isinstance(cells.index, pd.RangeIndex):
        raise InputError(
            f"{path}: the rows below line {line + 1} do not fit its header. "
            "Look for an unclosed quote or a row with too many cells."
        )
    cells.index += line + 2
    cells = cells.dropna(how="all")
    if len(cells) and not pd.api.types.is_numeric_dtype(cells.iloc[:, 0]):
        cells = cells[~cells.iloc[:, 0].astype("string").str.startswith("#", na=False)]
    named = max(i for i, name in enumerate(names) if name) + 1
    overflow = cells.iloc[:, named:].notna().any(axis=1)
    if overflow.any():
        raise InputError(
            f"{path}, line {overflow.idxmax()}: more cells than the header has names. "
            "If the commas are decimal marks, separate the columns with semicolons."
        )
    return cells[[name for name in names if name]]


def _comma_is_decimal(
    cells: pd.DataFrame, columns: Sequence[str], delimiter: str, any_point: bool
) -> bool:
    """True if no number has a decimal point, and the commas cannot all mark thousands."""
    commas = []
    for name in (name for name in columns if name not in ("reflector", "building")):
        column = cells[name].dropna()
        if column.dtype.kind in "iuf":
            if any_point and (column != np.rint(column)).any():
                return False
            continue
        text = column.astype("string")
        if text.str.contains(".", regex=False).any():
            return False
        commas.append(text[text.str.contains(",", regex=False)])
    thousands = r"\W*[1-9]\d{0,2}(,\d{3})+\D*"
    return delimiter == ";" or any(not text.str.fullmatch(thousands).all() for text in commas)
