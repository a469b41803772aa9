"""Tables as people save them: CSV in any dialect, Excel workbooks, or Parquet."""

import csv
import io
import os
import re
import unicodedata
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._io.tables import Schema, Table
from raysense._io.text import as_path, read_text, require_file
from raysense._io.workbooks import read_sheets

_DELIMITERS = ",;\t| "
_HEADER_WITHIN = 50  # lines
_SPARE = 8  # columns past the header, which must be empty
_NUMBER = re.compile(r"\s*[-−+]?[\d.,]*\d")
_TOTALS = r"((grand|sub) ?)?(totals?|sum|summe|gesamt|mean|average|count)\W*"
_SPREADSHEET_ERROR = r"#(N/A|NV|REF|DIV/0|VALUE|NAME|NUM|NULL|SPILL|CALC|#+)[!?]?\s*"


@dataclass(frozen=True)
class _Header:
    names: list[str]
    delimiter: str
    first: int  # its lines, from 0
    last: int


def read_table(source: str | os.PathLike[str] | pd.DataFrame, schema: Schema) -> Table:
    if isinstance(source, pd.DataFrame):
        table = _table_of(source, schema, schema.what)
    else:
        table = _read_file(as_path(source, schema.what, "a table's file or a DataFrame"), schema)
    header = list(table.cells)
    if schema.prepare and len(table):
        table = schema.prepare(table)
    if not (len(table) or schema.may_be_empty):
        raise InputError(f"{table.origin}: the table has a header but no rows. Add at least one.")
    table.require(*schema.required, header=header)
    unused = [name for name in table.cells if name not in schema.required + schema.optional]
    if unused and not (schema.takes_any or isinstance(source, pd.DataFrame)):
        warn(f"{table.origin}: left out {len(unused)} unknown column(s): {listing(unused, 8)}.")
    return table


def column_names(source: Path | pd.DataFrame, schema: Schema) -> set[str]:
    """The canonical names in the header that best fits the schema. `read_table` tells of faults."""
    if isinstance(source, pd.DataFrame):
        return {_canonical(str(name), schema) for name in source.columns}
    with warnings.catch_warnings(action="ignore"), suppress(ValueError, OSError):
        if source.suffix.lower() == ".parquet":
            from pyarrow.parquet import read_schema

            require_file(source, limits.DATA_BYTES)
            return {_canonical(name, schema) for name in read_schema(source).names}
        is_workbook = source.suffix.lower() in (".xlsx", ".xlsm")
        texts = (
            read_sheets(source).values() if is_workbook else [read_text(source, limits.DATA_BYTES)]
        )
        headers = [_find_header(text, schema, _DELIMITERS) for text in texts]
        if best := max(headers, key=lambda header: _fit(header, schema), default=None):
            return set(best.names)
    return set()


def _read_file(path: Path, schema: Schema) -> Table:
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        require_file(path, limits.DATA_BYTES)
        try:
            frame = pd.read_parquet(path)
        except (ValueError, OSError):
            raise InputError(f"{path}: not a readable Parquet file. Write it again.") from None
        return _table_of(frame, schema, str(path))
    if suffix in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: raysense does not read {suffix} files. Save it as .xlsx or CSV.")
    if suffix not in (".xlsx", ".xlsm"):
        text = read_text(path, limits.DATA_BYTES)
        return _parse(str(path), text, _find_header(text, schema, _DELIMITERS), schema)
    sheets = read_sheets(path)
    headers = {name: _find_header(text, schema, ",") for name, text in sheets.items()}
    chosen = max(sheets, key=lambda name: _fit(headers[name], schema), default="")
    if others := [name for name in sheets if name != chosen]:
        warn(
            f"{path}: read the sheet '{chosen}', and left out {len(others)}: {listing(others, 5)}."
        )
    return replace(
        _parse(str(path), sheets.get(chosen, ""), headers.get(chosen), schema), unit="row"
    )


def _table_of(frame: pd.DataFrame, schema: Schema, origin: str) -> Table:
    names = [_canonical(str(name), schema) for name in frame.columns]
    _require_distinct(origin, names)
    return Table(origin, frame.set_axis(names, axis=1).set_axis(pd.RangeIndex(1, len(frame) + 1)))


def _canonical(name: str, schema: Schema) -> str:
    return schema.rename(_words(name))


def _words(name: str) -> str:
    """'Zenith mean (°)' becomes 'zenith_mean_deg'."""
    name = unicodedata.normalize("NFKC", name).lower().replace("°", " deg")
    name = re.sub(r"[\W_]+", "_", f"_{name}").rstrip("_")
    return re.sub(r"(_deg(rees)?)+$", "_deg", name).lstrip("_")


def _require_distinct(origin: str, names: list[str]) -> None:
    if twice := sorted({name for name in names if name and names.count(name) > 1}):
        raise InputError(f"{origin}: column {listing(twice)} stands twice. Remove one.")


def _fit(header: _Header | None, schema: Schema) -> int:
    names = {re.sub(r"_[mc]m$", "_m", name) for name in (header.names if header else ())}
    return 2 * len(names & set(schema.required)) + len(names & set(schema.optional))


def _find_header(text: str, schema: Schema, delimiters: str) -> _Header | None:
    """The row that best fits the schema. A row of words below it may finish its names."""
    lines, found = text.split("\n", _HEADER_WITHIN)[:_HEADER_WITHIN], []
    for delimiter in delimiters:
        rows = [
            next(csv.reader([line[:20_000]], delimiter=delimiter, skipinitialspace=True), [])
            for line in lines
        ]
        for number, (row, below) in enumerate(zip(rows, [*rows[1:], []], strict=True)):
            options = [(row, number)]
            if any(below) and sum(map(bool, row)) > 1 and not any(map(_NUMBER.match, below)):
                options.insert(0, (_stacked(row, below), number + 1))
            for cells, last in options:
                found.append(
                    _Header([_canonical(c, schema) for c in cells], delimiter, number, last)
                )
    best = max(found, key=lambda header: (_fit(header, schema), -header.first), default=None)
    return best if _fit(best, schema) else None


def _stacked(above: list[str], below: list[str]) -> list[str]:
    """Two header rows as one. A blank above a word continues a merged cell to its left."""
    pairs = list(zip_longest(above, below, fillvalue=""))
    filled = pd.Series([top or None for top, _ in pairs], dtype=object).ffill().fillna("")
    return [
        top if _adds_nothing(top, under) else f"{left} {under}"
        for left, (top, under) in zip(filled, pairs, strict=True)
    ]


def _adds_nothing(name: str, under: str) -> bool:
    """Whether the cell under a column's name is blank, a dash, or the name's own end."""
    end = _words(under)
    return not end or _words(name) == end or _words(name).endswith(f"_{end}")


def _parse(origin: str, text: str, header: _Header | None, schema: Schema) -> Table:
    if header is None:
        names = listing(schema.required) or f"some of {listing(schema.optional)}"
        raise InputError(f"{origin}: no header row found. Add one that names {names}.")
    _require_distinct(origin, header.names)
    *above, body = [*text.split("\n", header.last + 1), ""][: header.last + 2]
    rows_above = [
        line
        for line in above[: header.first]
        if sum(bool(_NUMBER.fullmatch(cell)) for cell in line.split(header.delimiter)) > 1
    ]
    if rows_above:
        warn(
            f"{origin}: left out {len(rows_above)} row(s) of numbers above the header in line "
            f"{header.first + 1}."
        )
    cells = _read_cells(origin, body, header, schema)
    numeric = [name for name in schema.required if name in cells and name not in schema.text] or [
        name for name in cells if name not in schema.text
    ]
    return Table(
        origin, cells, "line", _comma_is_decimal(cells, numeric, header.delimiter, "." in body)
    )


def _read_cells(origin: str, body: str, header: _Header, schema: Schema) -> pd.DataFrame:
    names, delimiter = header.names, header.delimiter
    labels = [name or f" {i}" for i, name in enumerate([*names, *[""] * _SPARE])]
    try:
        cells = pd.read_csv(
            io.BytesIO((delimiter.join(f'"{name}"' for name in labels) + "\n" + body).encode()),
            sep=delimiter,
            header=0,
            names=labels,
            dtype=dict.fromkeys(schema.text, "string"),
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
            f"{origin}: the rows below line {header.last + 1} do not fit its header. "
            "Look for an unclosed quote or a row with too many cells."
        )
    cells.index += header.last + 2
    cells = _without_totals(origin, _without_comments(origin, cells.dropna(how="all"), schema))
    named = max(i for i, name in enumerate(names) if name) + 1
    overflow = cells.iloc[:, named:].notna().any(axis=1)
    if overflow.any():
        raise InputError(
            f"{origin}, line {overflow.idxmax()}: more cells than the header has names. "
            "If the commas are decimal marks, separate the columns with semicolons."
        )
    return cells[[name for name in names if name]]


def _without_comments(origin: str, cells: pd.DataFrame, schema: Schema) -> pd.DataFrame:
    """A row that starts with # is a comment, unless that is a name or a spreadsheet's error."""
    if not len(cells) or pd.api.types.is_numeric_dtype(cells.iloc[:, 0]):
        return cells
    first = cells.iloc[:, 0].astype("string").fillna("")
    marked = cells[first.str.startswith("#")]
    has_values = [any(_NUMBER.match(str(cell)) for cell in row[1:]) for row in marked.to_numpy()]
    is_name = np.array(has_values, dtype=bool) & (cells.columns[0] in schema.text)
    is_error = first[marked.index].str.fullmatch(_SPREADSHEET_ERROR).to_numpy(bool) & (
        marked.notna().sum(axis=1).to_numpy() > 1
    )
    comments = marked.index[~(is_name | is_error)]
    if len(comments):
        warn(
            f"{origin}: left out {len(comments)} comment(s) that start with #, in line "
            f"{listing(map(str, comments), 5)}."
        )
    return cells.drop(comments)


def _without_totals(origin: str, cells: pd.DataFrame) -> pd.DataFrame:
    """Last rows that a spreadsheet's user has summed. A name that stands twice is a name."""
    while len(cells) > 1:
        label = cells.iloc[-1].dropna()
        is_once = (cells[label.index[0]] == label.iloc[0]).sum() == 1
        if not (is_once and re.fullmatch(_TOTALS, str(label.iloc[0]).strip(), re.IGNORECASE)):
            break
        warn(f"{origin}: left out the row '{label.iloc[0]}' in line {cells.index[-1]}.")
        cells = cells.iloc[:-1]
    return cells


def _comma_is_decimal(
    cells: pd.DataFrame, columns: Sequence[str], delimiter: str, any_point: bool
) -> bool:
    """True if no number has a decimal point, and the commas cannot all mark thousands."""
    commas = []
    for name in columns:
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
