"""What an estimate is worth to a link: the channel that it predicts over the plate, and the rates.

docs/conventions.md defines them. A *field* is a channel at the points of a grid, in blocks of
`LANES` points as `superposed` gives them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._experiments.scoring import LINK, Sums
from raysense._experiments.simulate import Simulation
from raysense._fit.geometry import free_delays
from raysense._fit.optimiser import project
from raysense._maths.geometry import Array, direction
from raysense._maths.jit import kernel
from raysense._model.band import Band
from raysense._model.estimates import Estimates
from raysense._model.layout import Layout
from raysense._model.scans import Scans
from raysense._signal.atoms import LANES, inner_products, superposed
from raysense._signal.steering import curvature, lead
from raysense._signal.synthesis import centre_gains, in_plate_frame

_STEP, _MOST_POINTS = 0.25, 64  # wavelengths apart, unless a side would then have more points
_FACTORS, _HUGE = 4, 1e200  # so many more, at any SNR that is allowed, leave such a product finite


@dataclass(frozen=True)
class Prediction:
    """Some scans' estimated paths, with the gains that fit those scans best."""

    rows: Array  # (n, P, 3) u, v and delay; NaN for none
    gains: Array  # (n, P)
    clock: Array  # (n,) s, by which the scans' delays are longer
    spherical: bool
    noise: Array  # (n,)

    @classmethod
    def of(cls, found: Estimates, scans: Scans, spherical: bool) -> "Prediction":
        assert scans.noise_power is not None
        cosines = (direction(found.zenith, found.azimuth) @ scans.plate)[..., ::2]
        rows = np.dstack([cosines, found.delay])
        clock = np.nan_to_num(found.fixes.clock) if found.fixes else np.zeros(len(scans))
        gains, layout = np.zeros(rows.shape[:2], dtype=complex), scans.layout
        for n, own in enumerate(np.isfinite(rows).all(axis=2)):
            delays = free_delays(layout.origin_and_points, rows[n, own], spherical)[0] + clock[n]
            gains[n, own] = project(*inner_products(layout.band, delays, scans.samples[n]), 0.0)[0]
        return cls(rows, gains, clock, spherical, scans.noise_power)


@dataclass(frozen=True)
class Link:
    """The true channels of some trials, on one plate."""

    simulation: Simulation
    plate: Array  # (3, 3)

    def scores(self, predictions: Sequence[Prediction]) -> list[Sums]:
        """A trial in which nothing is received has no NMSE, and rates of nought."""
        band, truth, count = self.simulation.layout.band, self._truth, len(self._points) - 1
        values = np.empty((len(predictions), len(truth.rows), len(LINK)))
        for n in range(len(truth.rows)):
            field = _field(band, *self._paths(truth, n))
            energy, rates = np.vdot(field, field), dict[float, Array]()
            for cells, one in zip(values[:, n], predictions, strict=True):
                noise = float(one.noise[n])
                if noise not in rates:
                    rates[noise] = _rates(field, noise)[:count]
                error, best = _compared(band, *self._paths(one, n), field, noise)
                own = rates[noise]
                cells[:] = error / energy if energy else np.nan, own[best], own.max(), own[0]
        sums, counts = np.nansum(values, axis=1), np.isfinite(values).sum(axis=1)
        pairs = (zip(*one, strict=True) for one in zip(sums, counts, strict=True))
        return [dict(zip(LINK, own, strict=True)) for own in pairs]

    def _paths(self, paths: Prediction, n: int) -> tuple[Array, Array]:
        own = paths.gains[n] != 0
        delays = _delays(self._points, paths.rows[n, own], paths.spherical, paths.clock[n])
        return delays, paths.gains[n, own]

    @cached_property
    def _truth(self) -> Prediction:
        """As the receiver's clock has it."""
        simulation, layout = self.simulation, self.simulation.layout
        paths, clock = simulation.heard(self.plate), simulation.trials.setup.channel.clock_offset_s
        rows = np.dstack([in_plate_frame(paths, self.plate)[..., ::2], paths.delay])
        gains = centre_gains(paths, self.plate, layout)
        gains = gains * np.exp(-2j * np.pi * (layout.centre * clock % 1))
        clocks = np.full(len(paths), clock)
        return Prediction(rows, gains, clocks, simulation.spherical, 0 * clocks)

    @cached_property
    def _points(self) -> Array:
        """The origin of the delays; then the reference point, and the rest of the grid."""
        grid = _grid(self.simulation.layout)
        return np.vstack([np.zeros((2, 2)), grid[np.abs(grid).max(axis=1) > 1e-12]])


def _grid(layout: Layout) -> Array:
    low, high = layout.points.min(axis=0)[::2], layout.points.max(axis=0)[::2]
    counts = np.ceil(((high - low) / (_STEP * layout.wavelength)).round(6)).astype(int) + 1
    x, z = np.meshgrid(*map(np.linspace, low, high, np.minimum(counts, _MOST_POINTS)))
    return np.column_stack([x.ravel(), z.ravel()])


def _field(band: Band, delays: Array, gains: Array) -> Array:
    blocks = range(0, delays.shape[1] - 1, LANES)
    return np.array([superposed(band, delays, gains, first) for first in blocks])


@kernel
def _compared(
    band: Band, delays: Array, gains: Array, field: Array, noise: float
) -> tuple[float, int]:
    """The energy of these paths' error from a field, and the point where they promise the most."""
    error, best, highest = 0.0, 0, -1.0
    for block in range(len(field)):
        parts = superposed(band, delays, gains, block * LANES)
        own, true = parts.ravel(), field[block].ravel()
        for i in range(len(own)):
            error += (own[i] - true[i]) ** 2
        rates = _rates(parts.reshape(1, len(parts), 2, LANES), noise)
        for m in range(LANES):
            if rates[m] > highest:
                best, highest = block * LANES + m, rates[m]
    return error, best


@kernel
def _rates(field: Array, noise: float) -> Array:
    """The mean over the subcarriers of log₂(1 + |H|²/noise), at each point.

    A logarithm costs as much as fifty products, so it is taken of as many factors as will fit.
    """
    assert field.shape[3] == LANES
    rates, size = np.zeros(len(field) * LANES), field.shape[1]
    for block in range(len(field)):
        parts, product = field[block], np.ones(LANES)
        for k in range(size):
            for m in range(LANES):
                product[m] *= 1 + (parts[k, 0, m] ** 2 + parts[k, 1, m] ** 2) / noise
            if k + 1 == size or ((k + 1) % _FACTORS == 0 and product.sum() > _HUGE):
                for m in range(LANES):
                    rates[block * LANES + m] += np.log2(product[m]) / size
                    product[m] = 1
    return rates


@kernel
def _delays(points: Array, rows: Array, spherical: bool, clock: float) -> Array:
    """(L, S) of paths (L, 3) at points (S, 2) of the plate's plane."""
    delays = np.empty((len(rows), len(points)))
    for i in range(len(rows)):
        u, v, delay = rows[i, 0], rows[i, 1], rows[i, 2]
        bend = curvature(delay, spherical)
        for m in range(len(points)):
            x, z = points[m, 0], points[m, 1]
            delays[i, m] = clock + delay - lead(x * u + z * v, x * x + z * z, bend)
    return delays
