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
from raysense._io.text import native_name, natural, read_text
from raysense._maths.geometry import Array

_SWEEP = re.compile(r".*\.(s\d+p|ts)", re.IGNORECASE)
_SAME = 1e-9  # of a frequency


def _our_name(name: str) -> str:
    return "file" if name in ("filename", "file_name") else bare_coordinates(name)


_STOPS = replace(
    STOPS,
    optional=(*STOPS.optional, "file", "scan", "parameter", "time_s"),
    text=("file", "parameter"),
    rename=_our_name,
)


def read_sweeps(source: Path) -> dict[str, Array]:
    """A scan file's arrays, from the table of stops or from the folder that holds it."""
    file = _table_in(source) if source.is_dir() else source
    table, folder = read_table(file, _STOPS), file.parent
    everything = sorted(folder.iterdir(), key=natural)
    named = [one for one in everything if one.name.lower().split(".")[0] == "calibration"]
    through = next((one for one in named if _SWEEP.fullmatch(one.name)), None)
    if unused := [one.name for one in named if one != through]:
        warn(
            f"{folder}: left out {listing(unused)}. A calibration is one Touchstone file, with a "
            "name such as calibration.s2p."
        )
    present = [one for one in everything if _SWEEP.fullmatch(one.name) and one not in named]
    files = _files(table, folder, present)
    names = list(table.text("parameter")) if "parameter" in table else [""] * len(table)
    frequencies, sweeps = _read(files[0])[0], []
    for one, name in zip(files, names, strict=True):
        own, matrices = _read(one)
        if own.shape != frequencies.shape or not np.allclose(own, frequencies, _SAME, 0):
            raise InputError(
                f"{one}: its frequencies are not those of {files[0].name}. Sweep every stop alike."
            )
        sweeps.append(_parameter(one, matrices, name))
    if through:
        divisors = {name: _through(through, frequencies, name) for name in dict.fromkeys(names)}
        with np.errstate(all="ignore"):
            sweeps = [sweep / divisors[name] for sweep, name in zip(sweeps, names, strict=True)]

    # A stop that a scan lacks stays NaN, and is then left out of that scan.
    rows = pd.DataFrame(positions_in(table))
    given = table.integers("scan", 0, 2**53) if "scan" in table else np.zeros(len(table), dtype=int)
    numbers, scan = np.unique(given, return_inverse=True)
    rows["visit"] = rows.groupby([*rows.columns, scan]).cumcount()
    stop = rows.groupby(list(rows.columns), sort=False).ngroup().to_numpy()
    samples = np.full((scan.max() + 1, stop.max() + 1, len(frequencies)), np.nan, dtype=complex)
    samples[scan, stop] = sweeps
    positions = rows.drop_duplicates().to_numpy(float)[:, :-1]
    arrays = {"samples": samples, "positions_m": positions, "frequencies_hz": frequencies}
    if "time_s" in table:
        times = np.full(samples.shape[:2], np.nan)
        times[scan, stop] = table.numbers("time_s")
        arrays["times_s"] = pd.DataFrame(times).ffill(axis=1).bfill(axis=1).to_numpy()
    return arrays | {"scan_numbers": numbers}


def _table_in(folder: Path) -> Path:
    tables = [one for one in sorted(folder.iterdir()) if is_table(one)]
    tables = [one for one in tables if one.name.lower().split(".")[0] != "calibration"]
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


def _through(file: Path, frequencies: Array, name: str) -> Array:
    """The calibration's values of this parameter, at the sweeps' frequencies."""
    own, matrices = _read(file)
    order = np.argsort(own)
    at = order[np.searchsorted(own[order], frequencies * (1 - _SAME)).clip(0, len(own) - 1)]
    if not (is_there := np.isclose(own[at], frequencies, _SAME, 0)).all():
        raise InputError(
            f"{file}: it lacks {(~is_there).sum()} of the sweeps' frequencies, such as "
            f"{frequencies[is_there.argmin()]:.10g} Hz. Measure the through again, swept alike."
        )
    if matrices.shape[1] == 2 and not re.fullmatch("(S[12]{2})?", name.upper()):
        warn(f"{file}: it has two ports, so its S21 stands for {name}.")
        name = ""
    return _parameter(file, matrices[at], name)


def _read(file: Path) -> tuple[Array, Array]:
    """The frequencies (K,), and the S-parameters (K, ports, ports)."""
    # Not scikit-rf's Network, which first tries to unpickle whatever it is given.
    from skrf.io.touchstone import Touchstone

    text = read_text(file, limits.MARKUP_BYTES)
    stream = io.StringIO(text)
    stream.name = file.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            frequencies, matrices = Touchstone(stream).get_sparameter_arrays()
    except Exception:  # the reader has no error type of its own
        frequencies = ()
    if not len(frequencies):
        raise _unreadable(file, text)
    if not re.search(r"^\s*#", text, re.MULTILINE):
        _question_defaults(file, text, matrices.shape[1])
    return np.asarray(frequencies, dtype=float), matrices


def _data_lines(text: str) -> list[tuple[int, str]]:
    lines = (
        (number, line.partition("!")[0].strip()) for number, line in enumerate(text.split("\n"), 1)
    )
    return [(number, line) for number, line in lines if line and line[0] not in "#["]


def _unreadable(file: Path, text: str) -> InputError:
    if commas := [number for number, line in _data_lines(text) if "," in line]:
        return InputError(
            f"{file}, line {commas[0]}: Touchstone files have no comma. Export it again with "
            "decimal points, and spaces between the numbers."
        )
    return InputError(f"{file}: not a readable Touchstone file. Export it from the analyser again.")


def _question_defaults(file: Path, text: str, ports: int) -> None:
    """Without an option line, the standard has gigahertz, magnitudes and degrees."""
    numbers = np.array(" ".join(line for _, line in _data_lines(text)).split(), dtype=float)
    width = 1 + 2 * ports**2
    if (numbers[: len(numbers) // width * width].reshape(-1, width)[:, 1::2] < 0).any():
        raise InputError(
            f"{file}: it has no option line, so it should hold magnitudes, but some are negative. "
            "Add a line such as '# GHz S RI R 50' for real and imaginary parts, or DB for decibels."
        )
    warn(
        f"{file.parent}: sweeps without an option line are read as gigahertz, magnitudes and "
        "degrees. If they are not, add one such as '# Hz S RI R 50'."
    )


def _parameter(file: Path, matrices: Array, name: str) -> Array:
    """By default S21, or S11 if there is one port."""
    ports = matrices.shape[1]
    named = re.fullmatch(r"S([1-9])([1-9])", name.upper() or ("S21" if ports > 1 else "S11"))
    if not named or max(map(int, named.groups())) > ports:
        raise InputError(f"{file}: it has {ports} port(s), and no {name}. Name one such as S21.")
    return np.asarray(matrices[:, int(named[1]) - 1, int(named[2]) - 1])
