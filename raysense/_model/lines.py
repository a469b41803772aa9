"""The paper's two scans, along the plate's x and z, as they lie among any stops."""

from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array

_ASIDE = 1 / 8  # wavelengths by which a stop may lie off its line,
_UNEVEN = 1 / 20  # and off its place along an evenly spaced one
_FEWEST = 4  # stops in a line that is found among others; any curve has three


@dataclass(frozen=True)
class Lines:
    stops: Array  # (2, M) indices into the layout, the X scan first
    along: Array  # (2, M) m from the crossing, each along its own line
    crossing: Array  # (3,) m
    wavelength: float  # m
    is_whole: bool  # whether these are all the stops, in their order

    @property
    def per_scan(self) -> int:
        return int(self.stops.shape[1])

    @property
    def steps(self) -> Array:
        """Each scan's mean step (2,) in metres, with its sign."""
        return (self.along[:, -1] - self.along[:, 0]) / (self.per_scan - 1)

    @property
    def aperture(self) -> float:
        """M steps of the longer scan, in wavelengths. Its inverse is the beamwidth in u or v."""
        length = np.ptp(self.along, axis=1).max() * self.per_scan / (self.per_scan - 1)
        return float(length / self.wavelength)

    @property
    def is_uniform(self) -> bool:
        ideal = self.along[:, :1] + self.steps[:, None] * np.arange(self.per_scan)
        return bool(np.abs(self.along - ideal).max() < _UNEVEN * self.wavelength)


def find_lines(points: Array, wavelength: float) -> Lines | None:
    """The two halves of the stops (N, 3), if they are the scans; or else the longest even runs."""
    halves = None
    if len(points) % 2 == 0:
        halves = _lines_of(points, np.arange(len(points)).reshape(2, -1), wavelength)
    if halves and halves.is_uniform:
        return halves
    runs = [_longest_run(points, axis, wavelength) for axis in (0, 2)]
    count = min(map(len, runs))
    stops = np.array([run[(len(run) - count) // 2 :][:count] for run in runs])
    found = _lines_of(points, stops, wavelength) if count >= _FEWEST else None
    is_all = found and len(np.unique(points[stops.ravel()], axis=0)) >= len(points) - 1
    return found if is_all else halves or found


def _lines_of(points: Array, stops: Array, wavelength: float) -> Lines | None:
    if stops.shape[1] < 2:
        return None
    x_scan, z_scan = scans = points[stops]
    crossing = np.array([z_scan[:, 0].mean(), scans[..., 1].mean(), x_scan[:, 2].mean()])
    x_scan, z_scan = scans - crossing
    along, aside = np.stack([x_scan[:, 0], z_scan[:, 2]]), np.stack([x_scan[:, 1:], z_scan[:, :2]])
    if (
        np.abs(aside).max() >= _ASIDE * wavelength
        or np.ptp(along, axis=1).min() <= wavelength / 100
    ):
        return None
    is_whole = np.array_equal(stops.ravel(), np.arange(len(points)))
    return Lines(stops, along, crossing, wavelength, is_whole)


def _longest_run(points: Array, axis: int, wavelength: float) -> Array:
    """The most evenly spaced stops in a row along `axis`; of equal rows, the middle one."""
    across, tolerance = points[:, 2 - axis], _UNEVEN * wavelength
    order, best = np.argsort(across, kind="stable"), np.zeros(0, dtype=np.int64)
    rows = np.split(order, np.flatnonzero(np.diff(across[order]) > tolerance) + 1)
    for row in sorted(rows, key=lambda row: abs(across[row[0]] - across.mean())):
        row = row[np.argsort(points[row, axis], kind="stable")]
        row = row[np.diff(points[row, axis], prepend=-np.inf) > tolerance]  # once each
        if len(row) > max(len(best), 1):
            gaps = np.diff(points[row, axis])
            breaks = np.abs(gaps - np.sort(gaps)[(len(gaps) - 1) // 2]) > 2 * tolerance
            best = max([best, *np.split(row, np.flatnonzero(breaks) + 1)], key=len)
    return best
