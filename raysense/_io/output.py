"""Atomic writes, and tables whose text stays text."""

import glob
import json
import math
import os
import re
import stat
import uuid
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raysense._base.errors import InputError
from raysense._io.inputs import note_output
from raysense._io.text import as_utf8

if TYPE_CHECKING:
    import pandas as pd


TABLES = (".csv", ".parquet")
PLACES = (*TABLES, ".geojson")
"""For tables with a latitude and a longitude."""

MAKER = "raysense"
"""Stands in the metadata of our figures, by which we know them again."""

# Programs choose their reader by these suffixes, and would fail on CSV text under them.
_OTHER_FORMATS = (
    *(".xlsx", ".xls", ".xlsm", ".ods", ".json", ".geojson", ".toml", ".yaml", ".xml", ".html"),
    *(".mat", ".npz", ".npy", ".pkl", ".h5", ".feather", ".png", ".pdf"),
)


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder}: a file is in the way. Choose another output.") from None
    except (PermissionError, FileNotFoundError):
        raise InputError(f"{folder}: cannot create this folder. Choose another output.") from None


def check_output(path: Path, suffixes: tuple[str, ...]) -> None:
    """Refuse an output file before any work is done for it."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise InputError(f"{path}: the output must be a file ending in {' or '.join(suffixes)}.")
    require_writable(path)


def require_writable(path: Path) -> None:
    note_output(path)
    make_folder(path.parent)
    if not os.access(path.parent, os.W_OK | os.X_OK):
        raise _unwritable(path.parent)
    if path.is_file() and not path.stat().st_mode & stat.S_IWUSR:  # renaming over it would succeed
        raise InputError(f"{path}: it is read-only. Allow writing to it, or choose another output.")


def _unwritable(folder: Path) -> InputError:
    return InputError(f"{folder}: cannot write in this folder. Choose another output.")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary name that takes the place of `path` if the block succeeds."""
    require_writable(path)
    path = path.resolve() if path.is_symlink() else path  # a link stays one
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:12]}.part")
    try:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        draft.replace(path)
    except PermissionError as error:
        if not draft.exists():
            raise _unwritable(path.parent) from None
        raise InputError(
            f"{path}: it cannot be replaced ({error.strerror}). Close it, or choose another output."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def remove_drafts(path: Path) -> None:
    """Remove what a killed `atomic` left of `path`. No one else may be writing it."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.{'[0-9a-f]' * 12}.part"):
        draft.unlink()


def write_text(path: Path, text: str) -> None:
    with atomic(path) as draft:
        draft.write_text(as_utf8(text), encoding="utf-8", newline="\n")


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=2, ensure_ascii=False) + "\n")


def write_table(path: Path, frame: "pd.DataFrame") -> None:
    """Write a small table: Parquet if the name says so, and else CSV."""
    is_points = path.suffix.lower() == ".geojson" and "latitude_deg" in frame
    if path.suffix.lower() in _OTHER_FORMATS and not is_points:
        check_output(path, TABLES)
    with atomic(path) as draft:
        if is_points:
            _write_points(draft, frame)
        elif path.suffix.lower() == ".parquet":
            frame.to_parquet(draft, index=False)
        else:
            _defused(frame).to_csv(draft, index=False, lineterminator="\n")


def _write_points(path: Path, frame: "pd.DataFrame") -> None:
    """GeoJSON as RFC 7946 has it: a feature a row. What is unknown or infinite is null."""
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write('{"type": "FeatureCollection", "features": [')
        for number, cells in enumerate(frame.itertuples(index=False)):
            row = {
                name: None if isinstance(cell, float) and not math.isfinite(cell) else cell
                for name, cell in zip(frame, cells, strict=True)
            }
            place = [row["longitude_deg"], row["latitude_deg"]]
            point = None if None in place else {"type": "Point", "coordinates": place}
            feature = {"type": "Feature", "geometry": point, "properties": row}
            file.write(("," if number else "") + "\n" + json.dumps(feature))
        file.write("\n]}\n")


def stream_table(path: Path, frames: Iterable["pd.DataFrame"]) -> int:
    """Write a table that need not fit in memory, from at least one piece. Returns its rows."""
    import pyarrow as pa
    from pyarrow import csv, parquet

    as_parquet = path.suffix.lower() == ".parquet"
    with atomic(path) as draft, draft.open("wb") as file, ExitStack() as stack:
        writer, rows = None, 0
        for frame in frames:
            piece = pa.Table.from_pandas(
                frame if as_parquet else _defused(frame), preserve_index=False
            )
            if writer is None:
                schema = pa.schema(
                    field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field
                    for field in piece.schema
                )
                if as_parquet:
                    names = [field.name for field in schema if field.type == pa.string()]
                    writer = parquet.ParquetWriter(file, schema, use_dictionary=names)
                else:
                    file.write((",".join(schema.names) + "\n").encode())
                    options = csv.WriteOptions(include_header=False)
                    writer = csv.CSVWriter(file, schema, write_options=options)
                stack.enter_context(writer)
            writer.write_table(piece.cast(schema))
            rows += len(frame)
    return rows


def _defused(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Put an apostrophe before text that a spreadsheet would run; `Table.text` takes it off."""
    from raysense._io.tables import FORMULA_START

    def defuse(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(FORMULA_START, cell) else cell

    text = [name for name in frame if frame[name].dtype.kind in "OT"]
    return frame.assign(**{name: frame[name].map(defuse) for name in text})
