"""The unknowns of a scan that takes time, and their first values at a given place."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from raysense._fit.blocks.motion import Acceleration, Dopplers, Offset, StopPhases, Velocity
from raysense._fit.model import Block, Gaussian
from raysense._maths.geometry import Array, wrap
from raysense._model.layout import Layout
from raysense._model.settings import Motion
from raysense._search.dopplers import STEPS_A_BIN

TURNING_S = 2.0
"""In so long, a transmitter's velocity changes by about its greatest speed, if it changes."""

_UNSTATED = 0.4  # cycles a stop, up to which a Doppler or an offset that was not stated is sought
_ANY_PHASE = 2.0  # rad; a prior that only settles what the gains' own phases leave open
_ANCHORS = 3  # strongest paths, one of whose peaks must be its own; it then sets the offset
_ALIAS = 0.85  # of the best velocity's score, from which another is tried too
_ROUGHER = 2  # steps of frequency, while places are only ranked
_MOST_SPEEDS, _MOST_STEPS = 100, 2**14  # on either side of nought; in a spectrum


@dataclass(frozen=True)
class Freedom:
    """What may change during the scans of one layout."""

    layout: Layout
    speed: float  # m/s, at most
    offset: float  # Hz, as a standard deviation
    coherent: bool
    velocity: Gaussian | None = None  # as a track predicts it, which then may bend too

    @classmethod
    def stated(cls, layout: Layout, *motions: Motion) -> "Freedom":
        """Whatever any of these settings allows. Without times, only the phases can change."""
        is_timed, coherent = layout.times is not None, all(one.coherent for one in motions)
        speed = is_timed * max(one.speed_m_s for one in motions)
        offset = is_timed * coherent * max(one.frequency_offset_hz for one in motions)
        return cls(layout, speed, offset, coherent)

    def __bool__(self) -> bool:
        return bool(self.speed or self.offset or not self.coherent)

    @cached_property
    def widened(self) -> "Freedom":
        """With a speed and an offset, if they were not stated."""
        if self.speed and (self.offset or not self.coherent):
            return self
        most = _UNSTATED / self.layout.gap
        speed, offset = self.speed or most * self.layout.wavelength, self.offset or most
        return Freedom(self.layout, speed, offset * self.coherent, self.coherent)

    @property
    def doppler(self) -> float:
        return self.speed / self.layout.wavelength

    def blocks(self, velocity: Array, offset: float, dopplers: Array) -> list[Block]:
        """For samples from which that `offset`, or most of each stop's phase, is taken out."""
        carrier, stops = self.layout.centre, self.layout.shape[0]
        blocks: list[Block] = []
        if self.speed:
            blocks.append(Velocity(velocity, self.velocity or _about_nought(2, self.speed)))
            if self.velocity:
                blocks.append(Acceleration(np.zeros(2), _about_nought(2, self.speed / TURNING_S)))
            blocks.append(Dopplers(dopplers, carrier=carrier, spread=self.doppler).of(dopplers))
        if self.offset:
            prior = _about_nought(1, self.offset)
            blocks.append(Offset(np.array([offset]), prior, removed=offset, carrier=carrier))
        if not self.coherent:
            prior = _about_nought(stops, _ANY_PHASE)
            blocks.append(StopPhases(np.zeros(stops), prior, carrier=carrier))
        return blocks

    def undoing(self, gains: Array) -> Array:
        """The turns that best line up each row of `gains` (n, L, N), strongest first, by itself.

        A velocity would tie the rows' Dopplers together, but is far dearer to find.
        """
        if not (self.speed or self.offset):
            return np.ones_like(gains[:, :1])
        turns = np.ones_like(gains[:, :1]) if self.coherent else _unit(gains[:, :1]).conj()
        rough = self._spectrum[1][:, ::_ROUGHER]
        spectra = np.abs((gains * turns).reshape(-1, len(rough)) @ rough).reshape(
            *gains.shape[:2], -1
        )
        peaks = (spectra if self.speed else (spectra**2).sum(axis=1, keepdims=True)).argmax(axis=2)
        return np.asarray(turns * rough.T[peaks])

    def likeliest(
        self, gains: Array, phases: Array, slopes: Array
    ) -> Iterator[tuple[Array, float, Array]]:
        """Velocities (2,), offsets and the oscillator's phases (N,) that line the paths up.

        `gains` (L, N) are as for `undoing`, and `phases` (N,) those of a still scan. The
        paths' Dopplers are `slopes` (L, 2) times the velocity.
        """
        times = self.layout.moments
        if self.coherent:
            for velocity, offset in self._lined_up(gains, slopes):
                yield velocity, offset, 2 * np.pi * offset * times
            return
        if not self.speed:
            yield np.zeros(2), 0.0, phases
            return
        # Beside the strongest path, the others keep their phase.
        for velocity, _ in self._lined_up(gains * _unit(gains[0]).conj(), slopes - slopes[0]):
            still = gains * np.exp(-2j * np.pi * np.outer(slopes @ velocity, times))
            yield velocity, 0.0, np.angle(np.linalg.svd(still, full_matrices=False)[2][0])

    def _lined_up(self, gains: Array, slopes: Array) -> Iterator[tuple[Array, float]]:
        """The best; and an alias, if there is one, as there may be between two opposite walls."""
        (step, turns), velocities = self._spectrum, self._velocities
        spectra = np.abs(gains @ turns) ** 2 / (np.linalg.norm(gains, axis=1)[:, None] + 1e-30)
        size = spectra.shape[1]
        steps = np.rint(slopes @ velocities.T / step).astype(np.int32) % size
        offsets = np.zeros((1, len(velocities)), np.int32)
        if self.offset:
            offsets = (spectra[:_ANCHORS].argmax(axis=1)[:, None] - steps[:_ANCHORS]) % size
        rows = zip(np.tile(spectra, 2), steps, strict=True)
        scores = np.sum([row.take(own + offsets) for row, own in rows], axis=0)
        heights, anchors = scores.max(axis=0), scores.argmax(axis=0)
        first = heights.argmax()
        apart = np.linalg.norm(velocities - velocities[first], axis=1)
        rivals = heights * (apart > self.layout.wavelength / (4 * self.layout.gap))
        for best in (first, rivals.argmax())[: 1 + (rivals.max() > _ALIAS * heights[first])]:
            yield velocities[best], step * float(wrap(offsets[anchors[best], best], size))

    @cached_property
    def _spectrum(self) -> tuple[float, Array]:
        """A step of frequency, and the turns (N, F) of so many steps, which wrap around."""
        layout, span = self.layout, 2 * (4 * self.offset + 2 * self.doppler)
        if np.allclose(np.diff(layout.moments), layout.gap, rtol=0.02, atol=0):
            span = 1 / layout.gap  # after which the spectrum repeats
        size = min(int(np.ceil(2 * STEPS_A_BIN * layout.duration * span)), _MOST_STEPS)
        hz = span * np.fft.fftfreq(size)
        return span / size, np.exp(-2j * np.pi * np.outer(layout.moments, hz)).astype("c8")

    @cached_property
    def _velocities(self) -> Array:
        step = self.layout.wavelength / (STEPS_A_BIN * self.layout.duration)
        count = min(int(np.ceil(self.speed / step)), _MOST_SPEEDS)
        axis = np.linspace(-self.speed, self.speed, 2 * count + 1)
        grid = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2)
        return np.asarray(grid[np.hypot(*grid.T) <= self.speed + step])


def _about_nought(size: int, spread: float) -> Gaussian:
    return Gaussian.around(np.zeros(size), np.full(size, spread))


def _unit(values: Array) -> Array:
    return np.asarray(values / (np.abs(values) + np.float32(1e-30)))
