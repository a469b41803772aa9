"""Wireless InSite's `.paths.p2m`: one transmitter's paths to a set of receivers."""

import re
from pathlib import Path

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._formats.tracers.links import Links, complex_gain
from raysense._io.text import read_text
from raysense._maths.geometry import Array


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
    lines, receivers, ends, rows = _Lines(path), [], [], []
    for link in range(int(lines.numbers("the number of receivers", 1)[0])):
        receiver, count = lines.numbers("a receiver and its number of paths", 2).astype(int)
        if count:
            lines.numbers("the receiver's power, delay and spread", 3)
        points = np.full((2, 3), np.nan)
        for _ in range(count):
            row = lines.numbers("a path's 8 or 9 numbers", 8, 9)
            rows.append([link, *(row if len(row) == 9 else np.insert(row, 3, 0))[1:]])
            lines.text("the path's interactions")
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
        complex_gain(table[:, 2], np.radians(table[:, 3])),
        table[:, 1].astype(int),
    )
