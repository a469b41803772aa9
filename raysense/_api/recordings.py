"""Scans as the caller gives them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked
from raysense._base.errors import InputError
from raysense._formats.scans import ARRAYS, Recording, recording_of
from raysense._io.array_files import read_arrays
from raysense._io.ownership import is_unchanged, read_manifest, sidecar
from raysense._io.tables import is_table
from raysense._io.text import as_path
from raysense._model.settings import Setup

ScansLike: TypeAlias = PathLike | Mapping[str, ArrayLike]


def recording_from(scans: ScansLike, setup: Setup, conjugate: bool) -> Recording:
    """The setting `plate.orientation_deg` wins over the scans' own."""
    origin: object = "scans"
    if isinstance(scans, Mapping):
        arrays = dict(scans)
    else:
        origin = path = as_path(scans, "scans", "a scan file, or a mapping of its arrays")
        if os.path.isdir(path) or is_table(path):  # noqa: PTH112 - false for any bad name
            from raysense._formats.touchstone import read_sweeps

            arrays = dict(read_sweeps(path))
        elif path.suffix.lower()[:2] == ".s" and path.suffix.lower()[-1] == "p":
            raise InputError(
                f"{path}: this is one stop's sweep. Give its folder, with a stops.csv."
            )
        else:
            arrays = _as_simulated(path) | read_arrays(path, ARRAYS)
    if setup.plate.orientation_deg:
        arrays["orientation_deg"] = setup.plate.orientation_deg
    conjugate = checked(conjugate=conjugate).conjugate
    return recording_of(arrays, origin, conjugate, setup.radio.both_sides)


def _as_simulated(file: Path) -> dict[str, ArrayLike]:
    """What the manifest beside a file from `simulate` says of it, for one that does not itself."""
    record = read_manifest(sidecar(file)) or {}
    channel = (
        record.get("settings", {}).get("channel", {}) if record.get("command") == "simulate" else {}
    )
    is_plane = channel.get("wavefront") == "plane" and is_unchanged(file, record)
    return {"plane_waves": 1} if is_plane else {}
