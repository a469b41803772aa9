"""Scans as the caller gives them."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked
from raysense._base.errors import InputError
from raysense._formats.scans import ARRAYS, Recording, recording_of
from raysense._io.array_files import read_arrays
from raysense._io.ownership import is_unchanged, read_manifest, sidecar
from raysense._io.tables import is_table
from raysense._io.text import as_path
from raysense._model.settings import Setup
from raysense._model.stops import times_of

MEASURING = ("radio.sides", "radio.dwell_s", "radio.stage_speed_m_s")
"""What the settings may say of the radio that measured some scans."""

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
    recording = recording_of(arrays, origin, conjugate, setup.radio.both_sides)
    if "times_s" not in arrays:
        times = times_of(setup.radio, recording.scans.layout.positions)
        if times is not None:
            recording = replace(
                recording, times=np.broadcast_to(times - times[0], recording.live.shape)
            )
        elif setup.estimator.needs_times:
            raise InputError(
                f"{origin}: estimator.speed_m_s and frequency_offset_hz need the stops' times. Add "
                "the array times_s, or a column time_s to the stops, or set radio.dwell_s."
            )
    return recording


def _as_simulated(file: Path) -> dict[str, ArrayLike]:
    """What the manifest beside a file from `simulate` says of it, for one that does not itself."""
    record = read_manifest(sidecar(file)) or {}
    channel = (
        record.get("settings", {}).get("channel", {}) if record.get("command") == "simulate" else {}
    )
    is_plane = channel.get("wavefront") == "plane" and is_unchanged(file, record)
    return {"plane_waves": 1} if is_plane else {}
