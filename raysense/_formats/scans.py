"""Scan files: NumPy `.npz` and MATLAB `.mat`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from raysense import _limits
from raysense._errors import InputError, listing, warn
from raysense._geometry import Array
from raysense._io.array_files import read_arrays
from raysense._io.output import atomic
from raysense._model.layout import Layout
from raysense._model.scans import Scans

SCAN_FILES = (".npz", ".mat")

_REQUIRED = ("samples", "positions_m", "frequencies_hz", "orientation_deg")
_NAMES = (*_REQUIRED, "noise_power")


def read_scans(path: Path) -> Scans:
    return scans_of(read_arrays(path, _NAMES), path)


def write_scans(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)


def arrays_of(scans: Scans) -> dict[str, Array]:
    """The inverse of `scans_of`."""
    noise = {} if scans.noise_power is None else {"noise_power": scans.noise_power}
    return {
        "samples": scans.samples,
        "positions_m": scans.layout.positions,
        "frequencies_hz": scans.layout.frequencies,
        "orientation_deg": np.degrees(scans.orientation),
        **noise,
    }


def scans_of(arrays: Mapping[str, Any], origin: object) -> Scans:
    """Check a scan file's arrays."""
    if missing := [name for name in _REQUIRED if name not in arrays]:
        raise InputError(
            f"{origin}: no array {listing(missing)}. It has {listing(map(str, arrays), 12)}."
        )
    values = {name: _finite(arrays[name], name, origin) for name in _NAMES if name in arrays}

    def require(good: Any, name: str, problem: str) -> None:
        if not good:
            raise InputError(f"{origin}: {name} {values[name].shape} {problem}")

    positions, frequencies = values["positions_m"], values["frequencies_hz"].ravel()
    stops = len(positions) if positions.ndim else 0
    require(
        positions.shape == (stops, 2) and stops >= 4 and stops % 2 == 0,
        "positions_m",
        "must be (2M, 2), M ≥ 2: plate x and z, the X scan first.",
    )
    _limits.require(stops // 2, _limits.POSITIONS, f"{origin}: positions a scan", "Use fewer.")
    require(
        len(frequencies) and frequencies.min() >= 1e6 and frequencies.max() <= 1e14,
        "frequencies_hz",
        "must be absolute frequencies in hertz, with the carrier included.",
    )
    _limits.require(len(frequencies), _limits.SUBCARRIERS, f"{origin}: subcarriers", "Keep fewer.")
    require(len(set(frequencies)) == len(frequencies), "frequencies_hz", "repeats a value.")
    layout = Layout(positions, frequencies)
    off_grid = np.abs((frequencies - frequencies.min()) / layout.spacing - layout.bins).max()
    require(
        off_grid < 0.05 and layout.bins.max() < 2 * _limits.SUBCARRIERS,
        "frequencies_hz",
        f"must lie on one uniform grid (gaps are fine) of at most {2 * _limits.SUBCARRIERS:,} "
        "places. Save them in double precision.",
    )
    across = (positions - layout.crossing).reshape(2, -1, 2)[[0, 1], :, [1, 0]]
    length = np.ptp(layout.along, axis=1) / layout.wavelength
    require(
        np.abs(across).max() < layout.wavelength / 8 and length.min() > 0.01,
        "positions_m",
        "must be two lines: the first half along x, the second along z.",
    )
    step = length.max() / (layout.per_scan - 1)
    require(step < 5, "positions_m", f"has steps of {step:.3g} wavelengths. Give metres.")
    if step > 0.51:
        warn(f"{origin}: positions_m steps by {step:.2f} wavelengths; past 0.5, directions alias.")

    samples = values["samples"]
    require(
        samples.ndim in (2, 3) and samples.shape[-2:] == (stops, len(frequencies)) and samples.size,
        "samples",
        f"must be (scans, {stops}, {len(frequencies)}) or ({stops}, {len(frequencies)}): "
        "positions, then subcarriers.",
    )
    samples = np.ascontiguousarray(samples.reshape(-1, stops, len(frequencies)))
    require(np.iscomplexobj(arrays["samples"]), "samples", "is real. Save I + jQ as complex.")
    peak = np.abs(samples).max(axis=(1, 2))
    require(peak.all(), "samples", f"is all zero in scan {peak.argmin()}. Remove that scan.")

    orientation = values["orientation_deg"].ravel()
    require(len(orientation) == 3, "orientation_deg", "must be the three angles α, β, γ.")
    if np.abs(orientation).max() <= np.pi and (orientation != orientation.round(1)).any():
        warn(f"{origin}: orientation_deg is {orientation.round(3).tolist()}. Are these radians?")
    noise = values["noise_power"].ravel() if "noise_power" in values else None
    if noise is not None:
        require(
            len(noise) in (1, len(samples)) and (noise >= 0).all(),
            "noise_power",
            "must be one linear power (not dB), or one a scan.",
        )
        noise = np.resize(noise, len(samples))
    return Scans(samples, layout, np.radians(orientation), noise)


def _finite(value: Any, name: str, origin: object) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{origin}: {name} has rows of unequal length. Give an array.") from None
    if array.dtype.kind not in ("iufc" if name == "samples" else "iuf"):
        raise InputError(f"{origin}: {name} holds {array.dtype}. Save it as plain real numbers.")
    if not (good := np.isfinite(array)).all():
        place = [int(i) for i in np.unravel_index(good.argmin(), array.shape)]
        raise InputError(f"{origin}: {name}{place} is NaN or infinite. Repair or remove it.")
    return array.astype(complex if name == "samples" else float, copy=False)
