"""Where the antenna stops and which subcarriers it measures."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysense._geometry import SPEED_OF_LIGHT, Array
from raysense._settings import Radio


class Sampling(NamedTuple):
    """A layout as compiled code takes it."""

    x: Array  # (2M,) m
    z: Array  # (2M,) m
    centre: float  # Hz
    offset: Array  # (K,) Hz from the centre
    spherical: bool  # whether a path's wavefront is a sphere whose radius is its length


@dataclass(frozen=True)
class Layout:
    positions: Array  # (2M, 2) m: plate x and z, the X scan first
    frequencies: Array  # (K,) Hz, on a uniform grid that may have gaps

    @classmethod
    def of(cls, radio: Radio) -> "Layout":
        """The paper's two scans, both starting at the plate's reference point."""
        step = radio.step_wavelengths * SPEED_OF_LIGHT / radio.carrier_hz
        positions = np.kron(np.eye(2), np.arange(radio.positions)[:, None] * step)
        index = np.arange(radio.subcarriers) - (radio.subcarriers - 1) / 2
        return cls(positions, radio.carrier_hz + index * radio.bandwidth_hz / radio.subcarriers)

    @property
    def per_scan(self) -> int:
        return len(self.positions) // 2

    @cached_property
    def centre(self) -> float:
        return float(self.frequencies.mean())

    @property
    def wavelength(self) -> float:
        return SPEED_OF_LIGHT / self.centre

    @cached_property
    def spacing(self) -> float:
        """δ in Hz; delays repeat every 1/δ. Arbitrary for one subcarrier."""
        gaps = np.diff(np.sort(self.frequencies))
        return float(gaps.sum() / np.rint(gaps / gaps.min()).sum()) if len(gaps) else 1e6

    @cached_property
    def bins(self) -> Array:
        """Each subcarrier's place (K,) on the grid, from 0."""
        return np.rint((self.frequencies - self.frequencies.min()) / self.spacing).astype(np.int64)

    @cached_property
    def crossing(self) -> Array:
        """The x and z at which the two scan lines cross."""
        x_scan, z_scan = self.positions.reshape(2, -1, 2)
        return np.array([z_scan[:, 0].mean(), x_scan[:, 1].mean()])

    @cached_property
    def along(self) -> Array:
        """Each scan's positions (2, M) along its line, in metres from the crossing."""
        x_scan, z_scan = (self.positions - self.crossing).reshape(2, -1, 2)
        return np.stack([x_scan[:, 0], z_scan[:, 1]])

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
        return bool(np.abs(self.along - ideal).max() < self.wavelength / 20)

    def steering(self, grid: Array) -> Array:
        """Each scan's response (2, M, G) at the centre frequency to direction cosines `grid`."""
        return np.exp(2j * np.pi / self.wavelength * self.along[..., None] * grid)

    def sampling(self, spherical: bool = False) -> Sampling:
        x, z = np.array(self.positions.T, dtype=float, order="C")
        return Sampling(x, z, self.centre, self.frequencies - self.centre, spherical)
