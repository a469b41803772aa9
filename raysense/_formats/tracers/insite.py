"""Wireless InSite's `.paths.p2m`: one transmitter's paths to a set of receivers."""

import re
from pathlib import Path

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._formats.tracers.links import (
    DIFFRACTION,
    REFLECTION,
    SCATTERING,
    TRANSMISSION,
    Links,
    complex_gain,
)
from raysense._io.text import read_text
from raysense._maths.geometry import Array

# A small d is a diffraction too, and F and X pass through foliage.
_KINDS = {"R": REFLECTION, "D": DIFFRACTION, "DS": SCATTERING} | dict.fromkeys("TFX", TRANSMISSION)


class _Lines:
    def __init__(self, path: Path) -> None:
        lines = enumerate(read_text(path, limits.DATA_BYTES).split("\n"), 1)
        self._rest = ((n, line) for n, line in lines if line.strip() and line.lstrip()[0] != "#")
        self._path, self._number = path, 0

    def text(self, what: str) -> str:
        self._number, line = next(self._rest, (0, ""))
        if not line:
            raise InputError(f"{self._path}: it ends where {what} should follow. Copy it again.")
        return line

    def numbers(self, what: str, *counts: int) -> Array:
        try:
            values = np.array(self.text(what).split(), dtype=float)
        except InputError:
            raise
        except ValueError:
            values = np.zeros(0)
        if len(values) not in counts or not np.isfinite(values).all():
            raise self._unexpected(what)
        return values

    def interactions(self, count: int) -> Array:
        """How many of each kind, from a line such as Tx-R-D-Rx."""
        what = "the path's interactions"
        letters = self.text(what).strip().upper().split("-")[1:-1]
        if len(letters) != count or not set(letters) <= _KINDS.keys():
            raise self._unexpected(f"{what}, {count} of {', '.join(_KINDS)}")
        return np.bincount(np.array([_KINDS[one] for one in letters], dtype=int), minlength=4)

    def require_end(self) -> None:
        self._number, line = next(self._rest, (0, ""))
        if line:
            raise self._unexpected("the end of the file")

    def _unexpected(self, what: str) -> InputError:
        return InputError(
            f"{self._path}, line {self._number}: expected {what}. Give the propagation paths "
            "(.paths.p2m) as Wireless InSite wrote them."
        )


def read_insite(path: Path) -> Links:
    """Powers are in dBm, so gains count from a transmitter of 1 mW. Older files have no phases."""
    lines, receivers, ends, rows, kinds = _Lines(path), [], [], [], []
    for link in range(int(lines.numbers("the number of receivers", 1)[0])):
        receiver, count = lines.numbers("a receiver and its number of paths", 2).astype(int)
        if count:
            lines.numbers("the receiver's power, delay and spread", 3)
        points = np.full((2, 3), np.nan)
        for _ in range(count):
            row = lines.numbers("a path's 8 or 9 numbers", 8, 9)
            rows.append([link, *(row if len(row) == 9 else np.insert(row, 3, np.nan))[1:]])
            kinds.append(lines.interactions(max(int(row[1]), 0)))
            points = np.array([lines.numbers("a point", 3) for _ in range(max(int(row[1]), 0) + 2)])
        receivers.append(receiver)
        ends.append(points[[0, -1]])
    lines.require_end()
    table = np.array(rows).reshape(-1, 9)
    named = re.search(r"\.t(\d+)_\d+\.", path.name)
    return Links(
        str(path),
        np.column_stack([np.full(len(receivers), int(named[1]) if named else 1), receivers]),
        np.array(ends),
        table[:, 0].astype(int),
        table[:, 5:].reshape(-1, 2, 2)[:, ::-1],  # the arrival stands first
        table[:, 4],
        complex_gain(table[:, 2], np.radians(np.nan_to_num(table[:, 3]))),
        np.array(kinds).reshape(-1, 4),
        -1 if np.isfinite(table[:, 3]).any() else 0,
    )
