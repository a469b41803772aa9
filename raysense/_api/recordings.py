"""Scans as the caller gives them."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked
from raysense._base.errors import InputError
from raysense._formats.scans import ARRAYS, Recording, recording_of
from raysense._io.array_files import Rows, read_arrays
from raysense._io.ownership import is_unchanged, read_manifest, sidecar
from raysense._io.tables import is_table
from raysense._io.text import as_path
from raysense._model.settings import Setup
from raysense._model.stops import times_of

MEASURING = ("radio.sides", "radio.dwell_s", "radio.stage_speed_m_s")
"""What the settings may say of the radio that measured some scans."""

ScansLike: TypeAlias = PathLike | Mapping[str, ArrayLike]

_LONG = ("samples", "reference")


def recording_from(scans: ScansLike, setup: Setup, conjugate: bool) -> Recording:
    recording = checked_recording(*arrays_from(scans), setup, conjugate)
    if setup.estimator.needs_times and not recording.takes_time:
        raise InputError(
            f"{recording.origin}: estimator.speed_m_s and frequency_offset_hz need the stops' "
            "times. Add the array times_s, or a column time_s to the stops, or set radio.dwell_s."
        )
    return recording


def recordings_from(scans: ScansLike, setup: Setup, conjugate: bool) -> Iterator[Recording]:
    """The same in pieces, so that a long `.npz` file need not fit in memory."""
    arrays, origin = arrays_from(scans, _LONG)
    long = {name: rows for name, rows in arrays.items() if isinstance(rows, Rows)}
    if "samples" not in long:
        whole = arrays | {name: rows.whole() for name, rows in long.items()}
        yield checked_recording(whole, origin, setup, conjugate)
        return
    count, first = long["samples"].shape[0], 0
    by_scan = {
        name: np.asarray(arrays[name])
        for name in ("noise_power", "orientation_deg", "scan_numbers", "times_s")
        if name in arrays and np.shape(arrays[name])[:1] == (count,)
    }
    for pieces in zip(*(rows.pieces() for rows in long.values()), strict=True):
        own = slice(first, first := first + len(pieces[0]))
        part = dict(zip(long, pieces, strict=True)) | {
            k: cells[own] for k, cells in by_scan.items()
        }
        place = f"{origin}, from scan {own.start}" if own.start else origin
        yield checked_recording(arrays | part, place, setup, conjugate)


def arrays_from(scans: ScansLike, long: Collection[str] = ()) -> tuple[dict[str, Any], object]:
    """With their origin. Those of the names `long` may stay in their file, as `Rows`."""
    if isinstance(scans, Mapping):
        return dict(scans), "scans"
    path = as_path(scans, "scans", "a scan file, or a mapping of its arrays")
    if os.path.isdir(path) or is_table(path):  # noqa: PTH112 - false for any bad name
        from raysense._formats.touchstone import read_sweeps

        return dict(read_sweeps(path)), path
    if path.suffix.lower()[:2] == ".s" and path.suffix.lower()[-1] == "p":
        raise InputError(f"{path}: this is one stop's sweep. Give its folder, with a stops.csv.")
    return _as_simulated(path) | read_arrays(path, ARRAYS, long), path


def checked_recording(
    arrays: dict[str, Any], origin: object, setup: Setup, conjugate: bool
) -> Recording:
    """The setting `plate.orientation_deg` wins over the scans' own. The radio's times do not."""
    if setup.plate.orientation_deg:
        arrays = arrays | {"orientation_deg": setup.plate.orientation_deg}
    conjugate = checked(conjugate=conjugate).conjugate
    recording = recording_of(arrays, origin, conjugate, setup.radio.both_sides)
    times = times_of(setup.radio, recording.scans.layout.positions)
    if times is None or recording.takes_time:
        return recording
    middles = -times[0] if recording.times is None else recording.times
    return replace(recording, times=np.broadcast_to(middles + times, recording.live.shape))


def _as_simulated(file: Path) -> dict[str, ArrayLike]:
    """What the manifest beside a file from `simulate` says of it, for one that does not itself."""
    record = read_manifest(sidecar(file)) or {}
    channel = (
        record.get("settings", {}).get("channel", {}) if record.get("command") == "simulate" else {}
    )
    is_plane = channel.get("wavefront") == "plane" and is_unchanged(file, record)
    return {"plane_waves": 1} if is_plane else {}
