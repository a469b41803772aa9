"""What a fit leaves of a scan: the noise, which need not be white, and the next path.

Errors of the hardware and diffuse scattering leave energy at some delays only, spread over the
stops. So a path is judged against what is left *at its own delay*, as RIMAX does.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.fit import Fit, Scan
from raysense._estimators.gridless.frame import Frame
from raysense._estimators.gridless.grids import (
    Delays,
    Directions,
    Thresholds,
    delays_of,
    directions_of,
    thresholds_of,
)
from raysense._estimators.gridless.spectra import delay_profile, direction_spectrum
from raysense._maths.geometry import Array
from raysense._maths.jit import kernel
from raysense._model.settings import Tolerances

WORST_RIPPLE = 0.15**2
"""The share of the signal's power, 1 dB and 6°, past which a misfit is not put down to hardware."""

FEWEST_FREE = 6
"""Stops that a fit must leave over at some delay, for the noise there to be measurable."""

# Where a misfit shows, the model is not trusted to better than this: a wave's amplitude alone
# changes by a percent or two across a plate.
_LEAST_RIPPLE = 3e-4
_CHANCE = 4.0  # standard deviations by which the energy at one delay may exceed white noise's
_DELAYS_TRIED = 3  # the two strongest, and the one that stands out most from its neighbours
_ASIDE = 4  # steps of delay, two bins, at which a path has faded and a diffuse tail has not
_HINT = 0.6  # of the threshold, that a further delay must hold beyond the noise to be searched
_FEWEST_FREQUENCIES = 8  # with fewer, no delay is free of signal to show the white noise


def most_of_white(stops: int) -> float:
    """The most energy that white noise of unit power leaves at one delay."""
    return float(stops + _CHANCE * stops**0.5 + _CHANCE)


class Peak(NamedTuple):
    path: Array  # (3,) u, v, delay
    energy: float  # that it would take out
    level: float  # the noise power to judge it by


@dataclass(frozen=True)
class Detector:
    """All that follows from the layout and the tolerances."""

    frame: Frame
    directions: Directions
    delays: Delays
    thresholds: Thresholds
    stated: float  # the share of the signal's power that the tolerances allow as misfit
    tries: int  # delays at which directions are searched
    inside: Array  # (U, V) 1 for the directions that exist, or nearly, and else 0

    @classmethod
    def of(cls, frame: Frame, tolerances: Tolerances) -> "Detector":
        layout, grid = frame.layout, directions_of(frame)
        phase, drift = np.radians([tolerances.phase_error_deg, tolerances.phase_drift_deg])
        stated = tolerances.gain_error**2 + phase**2
        stated += (2 * np.pi * tolerances.position_error_m / layout.wavelength) ** 2
        stated += drift**2 * layout.shape[0] / 2  # a random walk gathers into a few smooth shapes
        inside = (grid.u[:, None] ** 2 + grid.v**2 <= 1.1).astype(float)
        # A wide band smears a path over the delays at which it reaches the stops.
        delays, tries = delays_of(layout), _DELAYS_TRIED + 2 * int(grid.band.max() > 0)
        tries = min(tries, (len(delays.spread) + 1) // 2)
        return cls(frame, grid, delays, thresholds_of(layout), stated, tries, inside)

    def examine(self, scan: Scan, fit: Fit, favour: Array | None = None) -> "Residual":
        return Residual(self, scan, fit, self.inside if favour is None else favour)


class Residual:
    """`favour` (U, V) weighs directions against each other, where their energies are much alike."""

    def __init__(self, detector: Detector, scan: Scan, fit: Fit, favour: Array) -> None:
        self._detector, self._scan, self._favour, self.fit = detector, scan, favour, fit
        self.parts = scan.left(fit)
        self.profile = delay_profile(detector.delays, self.parts)
        # By delay: the model's power at a stop, and the stops that the fit leaves over.
        self.bins, self.signal, self.free, self.white = _by_delay(
            detector.delays,
            self.profile,
            fit.paths,
            fit.gains,
            self.parts.shape,
            fit.residual,
            most_of_white(len(self.parts)),
        )
        self.white = max(self.white, scan.noise)
        self._usual = self.white * most_of_white(len(self.parts))
        # The power at each path's delay that is more than white noise would leave.
        self.excess = np.array([self._excess(d, self.profile[d]) for d in self.bins])

    def levels(self, capped: bool = True) -> Array:
        """The noise power (L,) to judge each of the fit's paths by."""
        return np.array([self._level(d, self.profile[d], capped) for d in self.bins])

    @cached_property
    def peak(self) -> Peak:
        return self.next_path(capped=True)

    def next_path(self, capped: bool) -> Peak:
        """The likeliest further path, from the delays that hold the most energy."""
        detector, profile, peaks = self._detector, self.profile.copy(), []
        grid = detector.directions
        offset = self._scan.sampling.offset
        bar = detector.thresholds.white
        for attempt in range(detector.tries):
            if attempt == detector.tries - 1:  # a weak path, far from any misfit or diffuse tail
                around = np.maximum(np.roll(self.profile, _ASIDE), np.roll(self.profile, -_ASIDE))
                profile /= around + len(self.parts) * (self.white + WORST_RIPPLE * self.signal)
            d = int(profile.argmax())
            if attempt and self.profile[d] < (len(self.parts) + _HINT * bar) * self.white:
                break
            profile[d] = profile[d - 1] = profile[(d + 1) % len(profile)] = -1
            delay = d * detector.delays.step
            spectrum = direction_spectrum(grid, offset, self.parts, delay)
            a, b = divmod(int((spectrum * self._favour).argmax()), len(grid.v))
            energy = float(spectrum[a, b])
            level = self._level(d, self.profile[d] - energy, capped)
            peaks.append(Peak(np.array([grid.u[a], grid.v[b], delay]), energy, level))
            if attempt and peaks[0].energy > bar * peaks[0].level:
                break
        real = [peak for peak in peaks if peak.energy > bar * peak.level]
        return (
            max(real, key=lambda p: p.energy)
            if real
            else max(peaks, key=lambda p: p.energy / p.level)
        )

    @property
    def has_peak(self) -> bool:
        return self.peak.energy > self._detector.thresholds.white * self.peak.level

    def _excess(self, d: int, energy: float) -> float:
        if energy <= self._usual:
            return 0.0
        return float(energy / max(self.free[d], 1) - self.white)

    def _level(self, d: int, energy: float, capped: bool) -> float:
        """The white noise that would set the same bar as the `energy` left at a delay does.

        While paths are being added, that energy may be paths still to come; so it is `capped` at
        what hardware could leave.
        """
        detector, free = self._detector, self.free[d]
        least = self.white + detector.stated * self.signal[d]
        if not self._excess(d, energy):
            return float(least)
        least = max(least, self.white + _LEAST_RIPPLE * self.signal[d])
        most = self.white + WORST_RIPPLE * self.signal[d]
        if free < FEWEST_FREE:
            return float(max(least, min(energy / max(free, 1), most)))
        white, coloured = detector.thresholds
        level = energy * np.expm1(coloured / free) / white  # Fisher's test, for an unknown noise
        return float(max(least, min(level, most) if capped else level))


@kernel
def _by_delay(
    delays: Delays,
    profile: Array,
    paths: Array,
    gains: Array,
    shape: tuple[int, ...],
    left: float,
    usual: float,
) -> tuple[Array, Array, Array, float]:
    """Each path's step of delay, the signal and the free stops at each, and the white noise."""
    (stops, _, size), steps = shape, len(profile)
    repeats = steps == 2 * len(delays.twiddles)
    bins, signal, free = np.empty(len(paths), np.int64), np.zeros(steps), np.empty(steps)
    for d in range(steps):
        free[d] = stops
    for i in range(len(paths)):
        at = int(np.rint(paths[i, 2] / delays.step))
        bins[i] = at = at % steps if repeats else min(max(at, 0), steps - 1)
        for d in range(steps):
            share = delays.spread[abs(d - at)]
            signal[d] += share * size * abs(gains[i]) ** 2
            free[d] -= 1.5 * share  # a gain and two cosines; the envelope overstates the share
    white = left / max(stops * size - 2.5 * len(paths), 1.0)
    for _ in range(4 * (size >= _FEWEST_FREQUENCIES)):  # leave out the delays that stand out
        bar, total, count = white * usual, 0.0, 0.0
        for d in range(steps):
            if profile[d] <= bar:
                total, count = total + profile[d], count + max(free[d], stops / 2)
        white = min(white, total / count) if count else white
    return bins, signal, free, white
