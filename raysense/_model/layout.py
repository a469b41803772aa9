"""Where the antenna stops, which frequencies it measures, and from where it hears."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._model.band import Band
from raysense._model.lines import Lines, find_lines
from raysense._model.settings import Radio
from raysense._model.stops import stops_of, times_of

NO_PERIOD_S = 1.0
"""The period of delays that do not repeat: so long that none wraps."""

_ON_GRID = 0.05  # of a step; at the end of the delays' period that is 18° of phase
_PACE_M_S = 5.0  # a wavelength a stop
_MOST_BINS = 2**15  # twice the most subcarriers; bounds the FFTs of a sweep with gaps


@dataclass(frozen=True)
class Layout:
    positions: Array  # (N, 2) m: plate x and z; or (N, 3): x, y and z
    frequencies: Array  # (K,) Hz
    both_sides: bool = False  # whether the antenna also hears paths from behind the plate
    times: Array | None = None  # (N,) s from the middle of the scan, rising

    @classmethod
    def of(cls, radio: Radio) -> "Layout":
        index = np.arange(radio.subcarriers) - (radio.subcarriers - 1) / 2
        frequencies = radio.carrier_hz + index * radio.bandwidth_hz / radio.subcarriers
        stops = stops_of(radio)
        return cls(stops, frequencies, radio.both_sides, times_of(radio, stops))

    @property
    def shape(self) -> tuple[int, int]:
        """Of one scan's samples."""
        return len(self.positions), len(self.frequencies)

    @cached_property
    def points(self) -> Array:
        """The stops (N, 3) in the plate's frame."""
        flat = self.positions.shape[1] == 2
        return np.insert(self.positions, 1, 0, axis=1) if flat else self.positions

    @cached_property
    def origin_and_points(self) -> Array:
        """(1 + N, 3): the places at which the fit counts a path's delays."""
        return np.vstack([np.zeros(3), self.points])

    @cached_property
    def moments(self) -> Array:
        """The `times`. Without any, the stops' order stands in for them, at a nominal pace."""
        order = np.arange(len(self.positions)) - (len(self.positions) - 1) / 2
        return order * self.wavelength / _PACE_M_S if self.times is None else self.times

    @cached_property
    def gap(self) -> float:
        """Seconds from one of those moments to the next, as a rule."""
        gaps = np.diff(self.moments)
        return float(np.median(gaps[gaps > 0]))

    @property
    def duration(self) -> float:
        return float(np.ptp(self.moments) + self.gap)

    @property
    def travel(self) -> float:
        """Metres from the first stop through all the others, in their order."""
        return float(np.linalg.norm(np.diff(self.points, axis=0), axis=1).sum())

    @cached_property
    def centre(self) -> float:
        return float(self.frequencies.mean())

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.centre

    @cached_property
    def spacing(self) -> float:
        """δ in Hz: the step of the frequencies' grid, or else their usual gap."""
        gaps = np.diff(np.sort(self.frequencies))
        return self._grid_step or max(float(np.median(gaps)), gaps.sum() / _MOST_BINS)

    @property
    def is_on_grid(self) -> bool:
        """Whether the frequencies lie on one uniform grid, which may have gaps."""
        return self._grid_step is not None

    @property
    def period(self) -> float:
        """Seconds after which delays repeat."""
        return 1 / self.spacing if self.is_on_grid else NO_PERIOD_S

    @cached_property
    def delay_grid(self) -> tuple[Array, int]:
        """Each frequency's place (K,) on a grid for FFTs, and that grid's places in one δ.

        Off a grid they are rounded to δ/16, which turns a delay of 1/δ by at most 11°.
        """
        fine = 1 if self.is_on_grid else 16
        places = (self.frequencies - self.frequencies.min()) * fine / self.spacing
        return np.rint(places).astype(np.int64), fine

    @cached_property
    def lines(self) -> Lines | None:
        """The paper's two scans, if the stops hold them."""
        return find_lines(self.points, self.wavelength)

    @cached_property
    def aperture(self) -> float:
        """The stops' greater extent and one step, in wavelengths. Its inverse is the beamwidth."""
        if self.lines and self.lines.is_whole:
            return self.lines.aperture
        return float(np.ptp(self.points, axis=0).max() / self.wavelength + 0.5)

    @cached_property
    def band(self) -> Band:
        return Band.of(self.frequencies)

    @cached_property
    def _grid_step(self) -> float | None:
        gaps = np.diff(np.sort(self.frequencies))
        if not len(gaps):
            return 1e6
        step = float(gaps.sum() / np.rint(gaps / gaps.min()).sum())
        places = (self.frequencies - self.frequencies.min()) / step
        fits = np.abs(places - np.rint(places)).max() < _ON_GRID and places.max() < _MOST_BINS
        return step if fits else None
