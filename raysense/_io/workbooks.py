"""Excel workbooks as the CSV text that each sheet would be saved as."""

import csv
import io
import warnings
import zipfile
from pathlib import Path
from typing import Any

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._io.text import require_file


def read_sheets(path: Path) -> dict[str, str]:
    """The sheets that hold anything, by name. Formulas give the values that Excel stored."""
    import openpyxl

    require_file(path, limits.MARKUP_BYTES)
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limits.require(unpacked, limits.MARKUP_BYTES, f"{path}: unpacked bytes", "Save it as CSV.")
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.simplefilter("ignore")  # of styles and extensions, which hold no values
            sheets = openpyxl.load_workbook(file, data_only=True).worksheets
    except (InputError, MemoryError):
        raise
    except Exception:  # the reader has no error type of its own
        raise InputError(
            f"{path}: not a readable .xlsx workbook. Save it again, or as CSV."
        ) from None
    texts = {sheet.title: _as_csv(sheet) for sheet in sheets}
    return {name: text for name, text in texts.items() if text.strip(',"\n')}


def _as_csv(sheet: Any) -> str:
    """A cell that is merged downwards stands in each of its rows."""
    rows = [
        ["" if cell is None else " ".join(str(cell).split()) for cell in row]
        for row in sheet.values
    ]
    for merged in sheet.merged_cells.ranges:
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
