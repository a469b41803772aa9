"""A network analyser's sweeps: a Touchstone file for each stop, and a table of the stops."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._io.stop_tables import STOPS, positions_in
from raysense._io.table_files import read_table
from raysense._io.tables import Table, bare_coordinates, is_table
from raysense._io.text import native_name, read_text
from raysense._maths.geometry import Array

_SWEEP = re.compile(r".*\.(s\d+p|ts)", re.IGNORECASE)


def _our_name(name: str) -> str:
    return "file" if name in ("filename", "file_name") else bare_coordinates(name)


_STOPS = replace(
    STOPS,
    optional=(*STOPS.optional, "file", "scan", "parameter"),
    text=("file", "parameter"),
    rename=_our_name,
)


def read_sweeps(source: Path) -> dict[str, Array]:
    """A scan file's arrays, from the table of stops or from the folder that holds it."""
    file = _table_in(source) if source.is_dir() else source
    table, folder = read_table(file, _STOPS), file.parent
    present = sorted((one for one in folder.iterdir() if _SWEEP.fullmatch(one.name)), key=_natural)
    through = [one for one in present if one.stem.lower() == "calibration"][:1]
    files = _files(table, folder, [one for one in present if one not in through])
    names = table.text("parameter") if "parameter" in table else [""] * len(table)
    sweeps = [_read(*pair) for pair in zip([*files, *through], [*names, ""], strict=False)]
    frequencies = sweeps[0][0]
    for one, (own, _) in zip([*files, *through], sweeps, strict=True):
        if own.shape != frequencies.shape or not np.allclose(own, frequencies, 1e-9, 0):
            raise InputError(
                f"{one}: its frequencies are not those of {files[0].name}. Sweep every stop alike."
            )

    # A stop that a scan lacks stays NaN, and is then left out of that scan.
    rows = pd.DataFrame(positions_in(table))
    scan = np.zeros(len(table), dtype=int)
    if "scan" in table:
        scan = pd.factorize(table.integers("scan", 0, 2**53), sort=True)[0]
    rows["visit"] = rows.groupby([*rows.columns, scan]).cumcount()
    stop = rows.groupby(list(rows.columns), sort=False).ngroup().to_numpy()
    samples = np.full((scan.max() + 1, stop.max() + 1, len(frequencies)), np.nan, dtype=complex)
    samples[scan, stop] = [values for _, values in sweeps[: len(files)]]
    positions = rows.drop_duplicates().to_numpy(float)[:, :-1]
    arrays = {"samples": samples, "positions_m": positions, "frequencies_hz": frequencies}
    return arrays | ({"calibration": sweeps[-1][1][None]} if through else {})


def _table_in(folder: Path) -> Path:
    tables = [one for one in sorted(folder.iterdir()) if is_table(one)]
    named = [one for one in tables if one.stem.lower() in ("stops", "positions")] or tables
    if len(named) != 1:
        raise InputError(
            f"{folder}: a folder of Touchstone files needs one table of stops, and this has "
            f"{listing((one.name for one in named), 5) or 'none'}. Save it as stops.csv, with the "
            "columns file, x_m and z_m."
        )
    return named[0]


def _files(table: Table, folder: Path, present: list[Path]) -> list[Path]:
    if "file" not in table:
        if len(present) != len(table):
            raise InputError(
                f"{table.origin}: it has {len(table)} stops, and its folder {len(present)} "
                "Touchstone files. Add a column file that names each stop's."
            )
        warn(
            f"{table.origin}: it has no column file, so its rows are taken for {present[0].name} "
            f"to {present[-1].name}, in the order of their numbers."
        )
        return present
    known = {name.lower(): one for one in present for name in (one.stem, one.name)}
    files = [known.get(name.lower(), folder / native_name(name)) for name in table.text("file")]
    table.check(
        "file", np.array([one.is_file() for one in files]), "is not in the folder. Correct it."
    )
    if unused := [one.name for one in present if one not in set(files)]:
        warn(
            f"{table.origin}: left out {len(unused)} file(s) that it does not name: "
            f"{listing(unused, 4)}."
        )
    return files


def _natural(file: Path) -> list[tuple[str, int]]:
    return [(text, int(number or 0)) for text, number in re.findall(r"(\D*)(\d{0,18})", file.name)]


def _read(file: Path, parameter: str) -> tuple[Array, Array]:
    """The frequencies, and the named S-parameter: by default S21, or S11 if there is one port."""
    # Not scikit-rf's Network, which first tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    text = io.StringIO(read_text(file, limits.MARKUP_BYTES))
    text.name = file.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, matrices = Touchstone(text).get_sparameter_arrays()
        ports = matrices.shape[1]
    except Exception:  # the reader has no error type of its own
        ports = 0
    if not ports or not len(frequencies):
        raise InputError(
            f"{file}: not a readable Touchstone file. Export it from the analyser again."
        )
    named = re.fullmatch(r"S([1-9])([1-9])", parameter.upper() or ("S21" if ports > 1 else "S11"))
    if not named or max(map(int, named.groups())) > ports:
        raise InputError(
            f"{file}: it has {ports} port(s), and no {parameter}. Name one such as S21."
        )
    return np.asarray(frequencies, dtype=float), matrices[:, int(named[1]) - 1, int(named[2]) - 1]
