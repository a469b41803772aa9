"""Scan files: NumPy `.npz` and MATLAB `.mat`."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing, warn
from raysense._formats.times import about_the_middle, checked_times
from raysense._io.output import atomic
from raysense._maths.geometry import Array
from raysense._model.layout import Layout
from raysense._model.scans import Scans

SCAN_FILES = (".npz", ".mat")
_REQUIRED = ("samples", "positions_m", "frequencies_hz")
ARRAYS = (
    *_REQUIRED,
    "orientation_deg",
    "noise_power",
    "calibration",
    "plane_waves",
    "scan_numbers",
    "times_s",
    "reference",
)

_WIDEST_STEP = 5  # wavelengths; stops that are all further apart were given in another unit

_Require = Callable[[Any, str, str], None]


@dataclass(frozen=True)
class Recording:
    """Scans as they were measured, in which some stops may be dead."""

    origin: str
    scans: Scans  # with zeros at the dead stops
    live: Array  # (n, N)
    numbers: Array | None = None  # (n,) the user's own, if they do not count from 0 as ours do
    times: Array | None = None  # (n, N) s
    plates: Array | None = None  # (n, 3) rad, if the orientation differs from scan to scan

    @property
    def takes_time(self) -> bool:
        """Whether the stops of a scan have times of their own."""
        return self.times is not None and bool((self.times[:, -1] > self.times[:, 0]).all())

    @property
    def middles(self) -> Array:
        """Each scan's time (n,)."""
        assert self.times is not None
        return np.asarray(self.times[:, 0] + self.times[:, -1]) / 2

    def numbered(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that has the column `scan`, with the user's numbers in a last one."""
        return (
            table if self.numbers is None else table.assign(scan_number=self.numbers[table["scan"]])
        )

    def __getitem__(self, rows: slice) -> "Recording":
        by_scan = {
            key: getattr(self, key) for key in ("scans", "live", "numbers", "times", "plates")
        }
        return replace(
            self, **{k: cells[rows] for k, cells in by_scan.items() if cells is not None}
        )

    def batches(self) -> Iterator[tuple[Array, Scans]]:
        """The numbers of scans that share their live stops, times and plate; and those scans."""
        if self.live.all() and self.times is None and self.plates is None:
            yield np.arange(len(self.scans)), self.scans
            return
        if self.live.sum(axis=1).max() < 2:
            raise InputError(f"{self.origin}: no scan has two live stops. Check the export.")
        kinds = self._kinds()
        for numbers in np.split(np.argsort(kinds, kind="stable"), np.bincount(kinds).cumsum()[:-1]):
            if batch := self._batch(numbers):
                yield numbers, batch

    def in_turn(self) -> Iterator[Scans | None]:
        """Each scan by itself; None for one without two live stops."""
        for run in np.split(np.arange(len(self.live)), np.flatnonzero(np.diff(self._kinds())) + 1):
            batch = self._batch(run)
            yield from (batch and batch[n : n + 1] for n in range(len(run)))

    def _kinds(self) -> Array:
        times = None if self.times is None else about_the_middle(self.times)
        rows = np.hstack([one for one in (self.live, times, self.plates) if one is not None])
        return np.unique(rows, axis=0, return_inverse=True)[1]

    def _batch(self, numbers: Array) -> Scans | None:
        n, stops = numbers[0], self.live[numbers[0]]
        if len(np.unique(self.scans.layout.positions[stops], axis=0)) < 2:
            return None
        times = None if self.times is None else about_the_middle(self.times[n])[stops]
        batch = self.scans[numbers].at_stops(
            stops, None if times is None or not np.ptp(times) else times
        )
        return batch if self.plates is None else replace(batch, orientation=self.plates[n])


def write_scans(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as draft, draft.open("wb") as file:
        if path.suffix.lower() == ".mat":
            from scipy.io import savemat

            savemat(file, arrays, oned_as="column")
        else:
            np.savez(file, **arrays)


def arrays_of(scans: Scans) -> dict[str, Array]:
    """The inverse of `recording_of`."""
    times = scans.layout.times
    noise = {} if scans.noise_power is None else {"noise_power": scans.noise_power}
    return {
        "samples": scans.samples,
        "positions_m": scans.layout.positions,
        "frequencies_hz": scans.layout.frequencies,
        "orientation_deg": np.degrees(scans.orientation),
        **noise,
        **({"plane_waves": np.array(1)} if scans.plane_waves else {}),
        **({} if times is None else {"times_s": times - times[0]}),
        **({} if scans.reference is None else {"reference": scans.reference}),
    }


def recording_of(
    arrays: Mapping[str, Any], origin: object, conjugate: bool = False, both_sides: bool = False
) -> Recording:
    """Check a scan file's arrays, calibrate the samples, and find the dead stops."""
    if missing := [name for name in _REQUIRED if name not in arrays]:
        raise InputError(
            f"{origin}: no array {listing(missing)}. It has {listing(map(str, arrays), 12)}."
        )
    for name in (str(name) for name in arrays if name not in ARRAYS):
        meant = [ours for ours in (*ARRAYS[3:6], *ARRAYS[8:]) if name.lower().startswith(ours[:4])]
        if meant and meant[0] not in arrays:
            warn(f"{origin}: left out the array {name}. Did you mean {meant[0]}?")
    values = {name: _numbers(arrays[name], name, origin) for name in ARRAYS if name in arrays}

    def require(good: Any, name: str, problem: str) -> None:
        if not good:
            raise InputError(f"{origin}: {name} {values[name].shape} {problem}")

    positions = _positions(values, require, origin)
    frequencies = _frequencies(values, require, origin)
    samples = _samples(values, (len(positions), len(frequencies)), require)
    require(np.iscomplexobj(arrays["samples"]), "samples", "is real. Save I + jQ as complex.")
    noise = _noise(values, len(samples), require)
    if "calibration" in values:
        calibration = _calibration(values, samples.shape[1:], require)
        with np.errstate(all="ignore"):
            samples, power = samples / calibration, np.abs(calibration) ** -2.0
        if noise is not None and np.isfinite(power).any():
            noise = noise * power[np.isfinite(power)].mean()

    good: Array = np.isfinite(samples) & np.isfinite(positions.sum(axis=1, keepdims=True))
    heard = np.asarray(good.any(axis=(0, 1)))
    live: Array = np.asarray(good[..., heard].all(axis=2)) & (samples[..., heard] != 0).any(axis=2)
    used = np.asarray(live.any(axis=0))
    require(
        len(np.unique(positions[used], axis=0)) > 1,
        "samples",
        "is zero, NaN or infinite at all stops, or all but one. Check the export.",
    )
    _tell_of_the_dead(origin, live, heard)
    layout = Layout(positions[used], frequencies[heard], both_sides)
    _require_metres(layout, require)
    if not live.all() or not heard.all():
        samples = np.where(live[..., None], samples, 0)[:, used][..., heard]
    samples = np.ascontiguousarray(samples.conj() if conjugate else samples)
    is_plane = bool(np.all(values.get("plane_waves", 0)))
    plates = _orientations(values, len(samples), require, origin)
    scans = Scans(samples, layout, plates[0], noise, is_plane)
    if "reference" in values:
        reference = _samples(values, (len(positions), len(frequencies)), require, "reference")
        require(len(reference) == len(samples), "reference", "must have the shape of samples.")
        reference = np.nan_to_num(reference[:, used][..., heard], posinf=0, neginf=0)
        is_heard = np.asarray(reference.any(axis=2))[live[:, used]].all()
        require(is_heard, "reference", "is zero or NaN at a live stop. Make its samples NaN too.")
        scans = replace(scans, reference=reference.conj() if conjugate else reference).in_phase()
    times = checked_times(values["times_s"], live.shape, origin) if "times_s" in values else None
    numbers = _scan_numbers(values, len(samples), require, origin)
    times = None if times is None else times[:, used]
    turning = plates if np.ptp(plates, axis=0).any() else None
    return Recording(str(origin), scans, live[:, used], numbers, times, turning)


def _numbers(value: Any, name: str, origin: object) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{origin}: {name} has rows of unequal length. Give an array.") from None
    is_complex = name in ("samples", "calibration", "reference")
    if array.dtype.kind not in ("iufc" if is_complex else "biuf"):
        raise InputError(f"{origin}: {name} holds {array.dtype}. Save it as plain real numbers.")
    if not (is_complex or name == "positions_m" or (good := np.isfinite(array)).all()):
        place = [int(i) for i in np.unravel_index(good.argmin(), array.shape)]
        raise InputError(f"{origin}: {name}{place} is NaN or infinite. Repair or remove it.")
    return array.astype(complex if is_complex else float, copy=False)


def _positions(values: Mapping[str, Array], require: _Require, origin: object) -> Array:
    positions = values["positions_m"]
    require(
        positions.shape[1:] in ((2,), (3,)) and len(positions) > 1,
        "positions_m",
        "must be (N, 2), the plate's x and z, or (N, 3), with y along its normal; N ≥ 2.",
    )
    limits.require(len(positions), limits.STOPS, f"{origin}: stops", "Use fewer.")
    return positions


def _frequencies(values: Mapping[str, Array], require: _Require, origin: object) -> Array:
    frequencies = values["frequencies_hz"].ravel()
    require(
        len(frequencies) and frequencies.min() > 0 and 1e6 <= frequencies.max() <= 1e14,
        "frequencies_hz",
        "must be absolute frequencies in hertz, with the carrier included.",
    )
    limits.require(len(frequencies), limits.SUBCARRIERS, f"{origin}: subcarriers", "Keep fewer.")
    require(len(set(frequencies)) == len(frequencies), "frequencies_hz", "repeats a value.")
    return frequencies


def _samples(
    values: Mapping[str, Array], shape: tuple[int, int], require: _Require, name: str = "samples"
) -> Array:
    samples, (stops, size) = values[name], shape
    if size == 1 and samples.shape[-1:] == (stops,):  # MATLAB drops a last axis of size 1
        samples = samples[..., None]
    require(
        samples.ndim in (2, 3) and samples.shape[-2:] == shape and samples.size,
        name,
        f"must be (scans, {stops}, {size}) or ({stops}, {size}): positions, then subcarriers.",
    )
    return samples.reshape(-1, *shape)


def _calibration(values: Mapping[str, Array], shape: tuple[int, ...], require: _Require) -> Array:
    """A vector may run along either axis, since MATLAB makes a row or a column of any."""
    calibration = values["calibration"]
    if calibration.size == max(calibration.shape, default=1) and shape[0] != shape[1]:
        calibration = calibration.reshape((-1, 1) if calibration.size == shape[0] else (1, -1))
    pairs = zip(calibration.shape[::-1], shape[::-1], strict=False)
    require(
        calibration.ndim <= 2 and all(own in (1, wanted) for own, wanted in pairs),
        "calibration",
        f"must broadcast to {shape}: positions, then subcarriers.",
    )
    return calibration


def _noise(values: Mapping[str, Array], count: int, require: _Require) -> Array | None:
    if "noise_power" not in values:
        return None
    noise = values["noise_power"].ravel()
    require(
        len(noise) in (1, count) and (noise >= 0).all(),
        "noise_power",
        "must be one linear power (not dB), or one a scan.",
    )
    return np.resize(noise, count)


def _scan_numbers(
    values: Mapping[str, Array], count: int, require: _Require, origin: object
) -> Array | None:
    numbers = values.get("scan_numbers", np.arange(count)).ravel()
    is_whole = len(numbers) == count and (numbers == np.rint(numbers)).all()
    require(is_whole, "scan_numbers", "must be one whole number a scan.")
    if (numbers == np.arange(count)).all():
        return None
    warn(f"{origin}: the column scan counts from 0. Your own numbers are in scan_number.")
    return numbers.astype(np.int64)


def _orientations(
    values: Mapping[str, Array], count: int, require: _Require, origin: object
) -> Array:
    degrees = values.get("orientation_deg", np.zeros(3))
    is_good = degrees.size == 3 or degrees.shape == (count, 3)
    require(is_good, "orientation_deg", f"must be the three angles α, β, γ, or ({count}, 3).")
    degrees = degrees.reshape(-1, 3)
    if np.abs(degrees).max() <= np.pi and (degrees != degrees.round(1)).any():
        warn(f"{origin}: orientation_deg is {degrees[0].round(3).tolist()}. Are these radians?")
    return np.radians(degrees)


def _require_metres(layout: Layout, require: _Require) -> None:
    from scipy.spatial import KDTree

    points = np.unique(layout.points, axis=0) / layout.wavelength
    step, across = np.median(KDTree(points).query(points, 2)[0][:, 1]), np.ptp(points, axis=0).max()
    require(
        step < _WIDEST_STEP, "positions_m", f"has steps of {step:.3g} wavelengths. Give metres."
    )
    require(
        0.01 < across <= limits.POSITIONS,
        "positions_m",
        f"is {across:.3g} wavelengths across. Give metres, and frequencies in hertz.",
    )


def _tell_of_the_dead(origin: object, live: Array, heard: Array) -> None:
    if not heard.all():
        warn(f"{origin}: left out {(~heard).sum()} of {len(heard)} frequencies, which are all NaN.")
    if not live.all():
        always, others = ~np.asarray(live.any(axis=0)), ~live[:, live.any(axis=0)]
        further = f", and {others.sum()} more in {others.any(axis=1).sum()} scan(s)" * bool(
            others.any()
        )
        warn(
            f"{origin}: left out {always.sum()} of {len(always)} stops in every scan{further}. "
            "They are dead: all zero, or with a NaN among their samples or coordinates."
        )
