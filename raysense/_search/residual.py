"""What a fit leaves of a scan: the noise, which need not be white, and the next paths.

Errors of the hardware and diffuse scattering leave energy at some delays only, spread over the
stops. So a path is judged against what is left *at its own delay*, as RIMAX does.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysense._fit.optimiser import Fit
from raysense._maths.geometry import Array
from raysense._maths.jit import kernel
from raysense._search.detector import Detector
from raysense._search.grids import Delays
from raysense._search.spectra import delay_profile, direction_spectrum

WORST_RIPPLE = 0.15**2
"""The share of the signal's power, 1 dB and 6°, past which a misfit is not put down to hardware."""

GRID_LOSS = 0.65
"""The least share of a path's energy that shows on the grids: 1 dB in delay, and 1 in direction."""

LEAST_RIPPLE = 3e-4
"""The same, at least, where a misfit shows: a wave's amplitude changes by 2% across a plate."""

SLIGHT_MISFIT = 0.02
"""The same, under which the instrument's response could not change a fit much."""

_FEWEST_FREE = 6  # stops left over at a delay; with fewer, Fisher's test would pass no path at all
_DELAYS_TRIED = 4  # the strongest; one more is that which stands out most from its neighbours
_ASIDE = 4  # steps of delay, two bins, at which a path has faded and a diffuse tail has not
_FEWEST_FREQUENCIES = 8  # with fewer, no delay is free of signal to show the white noise


class Peak(NamedTuple):
    path: tuple[float, ...]  # u, v, the delay as measured, and its Doppler if that is sought
    energy: float  # that it would take out
    level: float  # the noise power to judge it by


class Residual:
    def __init__(self, detector: Detector, fit: Fit) -> None:
        self.detector, self.fit = detector, fit
        self.profile = delay_profile(detector.delays, fit.left)
        # Each path's step of delay; and by step, the model's power and the stops left over.
        self.bins, self.signal, self.free, white = _by_delay(
            detector.delays,
            self.profile,
            fit.model.rays.delays,
            fit.gains,
            fit.left.shape,
            fit.residual,
            detector.most_white,
        )
        self.white = max(white, fit.observation.noise)

    @cached_property
    def excess(self) -> Array:
        """The power (L,) at each path's delay that is more than white noise would leave."""
        energy = self.profile[self.bins]
        is_coloured = energy > self.white * self.detector.most_white
        return np.asarray(is_coloured * (energy / self.free[self.bins].clip(1) - self.white))

    @property
    def is_coloured(self) -> bool:
        """Whether more is left at some path's delay than the noise and the tolerances explain."""
        return bool((self.excess > 2 * self.detector.ripple * self.signal[self.bins]).any())

    @cached_property
    def levels(self) -> Array:
        """The noise power (L,) to judge each of the fit's paths by, while more may come."""
        return np.array([self._level(d, 0.0, capped=True) for d in self.bins.tolist()])

    @property
    def final_levels(self) -> Array:
        """The same, once all that is left counts as noise."""
        return np.array([self._level(d, 0.0, capped=False) for d in self.bins.tolist()])

    @cached_property
    def level(self) -> float:
        """The noise power to judge the fit as a whole by. Its strong paths count most."""
        power = np.abs(self.fit.gains) ** 2
        return float(power @ self.levels / power.sum()) if power.any() else self.white

    @property
    def widening(self) -> Array:
        """The factor (L,) on the variance that shows at each path's delay; 0 where that is white.

        The fit has taken its share of the residual, and few stops measure the rest only roughly.
        """
        stops = len(self.fit.left)
        free = np.maximum(self.free[self.bins], stops / 4)
        return np.asarray((self.excess > 0) * stops / free * (1 + 4 / free))

    @property
    def shows_noise(self) -> bool:
        """Whether `white` is the receiver's noise. With few frequencies it may be echoes."""
        return self.fit.left.shape[1] >= _FEWEST_FREQUENCIES

    @property
    def leaves_noise(self) -> bool:
        """Whether nothing but the receiver's noise is left at the paths' delays."""
        return not self.excess.any() and (self.shows_noise or self.misfit < SLIGHT_MISFIT)

    @cached_property
    def misfit(self) -> float:
        """What is left at the paths' delays, less the receiver's noise, over what is fitted."""
        noise, power = (
            self.white if self.shows_noise else self.fit.observation.known,
            np.abs(self.fit.gains) ** 2,
        )
        left = self.profile[self.bins]
        held = delay_profile(self.detector.delays, self.fit.observation.samples)[self.bins] - left
        beyond = power @ (left - len(self.fit.left) * noise)
        return float(beyond / max(power @ held, power @ left / 100, 1e-300))

    def noise_at(self, delays: Array) -> Array:
        """The power of all that is left, at a stop and at these delays."""
        steps = np.rint(delays / self.detector.delays.step).astype(int) % len(self.profile)
        return np.maximum(self.profile[steps] / len(self.fit.left), self.white)

    def cost(self, white: float) -> float:
        """Minus the log-likelihood, if the noise at each delay is unknown but at least `white`.

        So a weak echo counts for as much as it stands out, whatever is left of a strong path.
        """
        power, size = self.profile / (len(self.fit.left) * white), self.fit.left.size
        beyond = np.log(np.maximum(power, 1)) * self.detector.independent
        return size * float(np.mean(np.minimum(power, 1) + beyond))

    @cached_property
    def peaks(self) -> list[Peak]:
        return self.search(capped=True)

    @property
    def has_peak(self) -> bool:
        return self.is_significant(self.peaks[0])

    def is_significant(self, peak: Peak) -> bool:
        return peak.energy > self.detector.threshold * peak.level

    def search(self, capped: bool) -> list[Peak]:
        """The significant peaks at distinct delays, strongest first; or else the likeliest one.

        A peak with under half of another's energy may be what that one leaves, and has to wait.
        """
        detector, stops = self.detector, len(self.fit.left)
        floor = (stops + GRID_LOSS * detector.threshold) * self.white
        noise = stops * (self.white + WORST_RIPPLE * self.signal)
        steps, is_clear = _promising(self.profile, detector.delays.spread, floor, noise)
        found: list[Peak] = []
        others: list[Peak] = []
        for rank, (d, clear) in enumerate(zip(steps.tolist(), is_clear.tolist(), strict=True)):
            # Past the two strongest, only the last is of a kind that may yet hold a first peak.
            is_worth = rank in (0, 1, len(steps) - 1)
            if found:
                is_worth = clear and self.profile[d] > found[0].energy / 2
            if is_worth:
                peak = self._peak_at(d, capped)
                (found if self.is_significant(peak) else others).append(peak)
        if not found:
            return [max(others, key=lambda peak: peak.energy / peak.level)]
        found.sort(key=lambda peak: -peak.energy)
        return [peak for peak in found if peak.energy >= found[0].energy / 2]

    def _peak_at(self, d: int, capped: bool) -> Peak:
        grid, delay = self.detector.directions, d * self.detector.delays.step
        offset, dopplers = self.fit.observation.band.offset, self.detector.dopplers
        if dopplers is None:
            spectrum = direction_spectrum(grid, offset, self.fit.left, delay)
            a, b = divmod(int((spectrum * self.detector.inside).argmax()), len(grid.v))
            energy = spectrum.item(a, b)
            path: tuple[float, ...] = grid.u.item(a), grid.v.item(b), delay
        elif self.profile[d] > self.white * self.detector.most_white:
            path, energy = dopplers.peak(offset, self.fit.left, delay)
        else:  # so long a search is not worth it where only noise shows
            path, energy = (0.0, 0.0, delay, 0.0), 0.0
        return Peak(path, energy, self._level(d, energy, capped))

    def _level(self, d: int, taken: float, capped: bool) -> float:
        """The white noise that would set the same bar as the energy at a delay, less `taken`, does.

        While paths are being added, that energy may be paths still to come; so it is `capped` at
        what hardware could leave.
        """
        detector, signal, energy = self.detector, self.signal.item(d), self.profile.item(d) - taken
        least = self.white + detector.ripple * signal
        if energy <= self.white * detector.most_white:
            return least
        least = max(least, self.white + LEAST_RIPPLE * signal)
        most, free = self.white + WORST_RIPPLE * signal, self.free.item(d)
        if free < _FEWEST_FREE and (capped or len(self.fit.left) < _FEWEST_FREE + 2):
            return max(least, min(energy / max(free, 1), most))
        # Fisher's test, for an unknown noise.
        level = (
            energy
            * float(np.expm1(detector.coloured_threshold / max(free, 1)))
            / detector.threshold
        )
        return max(least, min(level, most) if capped else level)


@kernel
def _promising(profile: Array, spread: Array, floor: float, noise: Array) -> tuple[Array, Array]:
    """The steps of delay to search, and whether each is clear of the earlier ones' sidelobes.

    They are the strongest, any further ones above the `floor`, and last the one that stands out
    most from its neighbours and the `noise` (D,): a weak path, far from any misfit.
    """
    size, count = len(profile), 0
    steps, is_clear = np.empty(_DELAYS_TRIED + 1, np.int64), np.empty(_DELAYS_TRIED + 1, np.bool_)
    is_open, sidelobes = np.ones(size, np.bool_), np.zeros(size)
    for attempt in range(_DELAYS_TRIED + 1):
        best, highest = -1, -1.0
        for d in range(size):
            if is_open[d] and (profile[d] > floor or not count):
                height = profile[d]
                if attempt == _DELAYS_TRIED:
                    aside = max(profile[(d - _ASIDE) % size], profile[(d + _ASIDE) % size])
                    height /= aside + noise[d]
                if height > highest:
                    best, highest = d, height
        if best < 0:
            break
        steps[count], is_clear[count], count = best, profile[best] > 4 * sidelobes[best], count + 1
        is_open[best] = is_open[best - 1] = is_open[(best + 1) % size] = False
        for d in range(size):
            sidelobes[d] += spread[abs(d - best)] * profile[best]
    return steps[:count], is_clear[:count]


@kernel
def _by_delay(
    grid: Delays,
    profile: Array,
    delays: Array,
    gains: Array,
    shape: tuple[int, ...],
    left: float,
    most_white: float,
) -> tuple[Array, Array, Array, float]:
    """Each path's step of delay, the signal and the free stops at each, and the white noise."""
    (stops, size), steps = shape, len(profile)
    repeats = steps == 2 * len(grid.twiddles)
    bins, signal, free = np.empty(len(gains), np.int64), np.zeros(steps), np.empty(steps)
    for d in range(steps):
        free[d] = stops
    for i in range(len(gains)):
        at = int(np.rint(delays[i, 0] / grid.step))
        bins[i] = at = at % steps if repeats else min(max(at, 0), steps - 1)
        power = size * (gains[i].real ** 2 + gains[i].imag ** 2)
        for d in range(steps):
            share = grid.spread[abs(d - at)]
            signal[d] += share * power
            free[d] -= 1.5 * share  # a gain and two cosines; the envelope overstates the share
    white = left / max(stops * size - 2.5 * len(gains), 1.0)
    for _ in range(4 * (size >= _FEWEST_FREQUENCIES)):  # leave out the delays that stand out
        bar, total, count = white * most_white, 0.0, 0.0
        for d in range(steps):
            if profile[d] <= bar:
                total, count = total + profile[d], count + max(free[d], stops / 2)
        white = min(white, total / count) if count else white
    return bins, signal, free, white
