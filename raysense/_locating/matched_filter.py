"""A matched filter over the region: at each place, beams towards its strongest image sources.

It needs no path to be found first, so it holds in the near field, with one frequency and amid
echoes. The clock is set by taking the scan's strongest delay for each image source's in turn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.jit import inner, kernel
from raysense._model.layout import Layout
from raysense._signal.steering import phasor

_SOURCES = 7  # at a place: in a room, the direct path and six single bounces
_STEPS_A_BIN = 8  # of delay; the nearest step then loses under 1% of a path
_ANCHOR = 0.15  # of the energy at the strongest delay, that a beam must hold to set the clock
_KEPT, _TRIED, _ZOOMS = 48, 24, 4  # the best places; new ones around each; halvings of the reach


class Places(NamedTuple):
    """The best first."""

    points: Array  # (n, 3) m from the receiver
    clocks: Array  # (n,) s
    heights: Array  # (n,)


class Responses(NamedTuple):
    """Each stop's samples by delay. Lengths stand for delays, in metres."""

    table: Array  # (D, N), about the band's middle
    step: float
    wavelength: float  # of that frequency
    strongest: float
    window: Array  # (W,) about that length, in which a path's peak at the stops' middle may lie
    least: float  # the amplitude of a beam that may set the clock


@dataclass(frozen=True)
class MatchedFilter:
    scene: SceneModel

    def places(self, samples: Array, count: int) -> Places:
        """At most so many distinct peaks. Each is sought ever more finely about a traced point."""
        visibility, responses = (
            self.scene.visibility,
            responses_of(self.scene.aperture.layout, samples),
        )
        points, parents = visibility.points, np.arange(len(visibility.points))
        scores, clocks = self._scores(responses, points, parents)
        steps = np.random.default_rng(0).uniform(-1, 1, (_ZOOMS, _TRIED, 3))
        steps[:, 0] = 0
        parents = distinct(points, scores, 2 * visibility.spacing, _KEPT)
        points, each = points[parents], np.arange(len(parents))
        for zoom, step in enumerate(steps):
            tried = points[:, None] + step * 3 * visibility.spacing / 2**zoom
            tried = visibility.nearest(tried.reshape(-1, 3))
            scores, clocks = self._scores(responses, tried, np.repeat(parents, _TRIED))
            best = _TRIED * each + scores.reshape(-1, _TRIED).argmax(axis=1)
            points, scores, clocks = tried[best], scores[best], clocks[best]
        best = distinct(points, scores, visibility.misplaced / 2, count)
        return Places(points[best], clocks[best] / SPEED_OF_LIGHT, scores[best])

    def _scores(self, responses: Responses, points: Array, parents: Array) -> tuple[Array, Array]:
        geometry, sources = self.scene.geometry, self._sources[parents]
        stops = geometry.origin + geometry.points @ geometry.axes.T
        amplitudes = np.append(np.sqrt(self.scene.visibility.losses), 0)[sources]
        images = self.scene.images(sources, points[:, None])
        amplitudes /= np.linalg.norm(images - stops[0], axis=2) + 1e-9
        amplitudes /= np.linalg.norm(amplitudes, axis=1, keepdims=True) + 1e-300
        return _scores(responses, stops.T.copy(), images, amplitudes)

    @cached_property
    def _sources(self) -> Array:
        """At each traced point, the audible ones (P, _SOURCES) that are strongest; −1 for none."""
        entries, powers = self.scene.strongest(_SOURCES)
        return np.where(powers > 0, self.scene.visibility.visible[entries], -1)


def responses_of(layout: Layout, samples: Array) -> Responses:
    slots, fine = layout.delay_grid
    size = _STEPS_A_BIN * 2 ** int(np.ceil(np.log2(slots.max() + 1)))
    spectra = np.zeros((size, len(samples)), np.complex64)
    middle = slots.max() // 2
    np.add.at(spectra, slots - middle, samples.T)
    table, step = np.fft.ifft(spectra, axis=0), SPEED_OF_LIGHT * fine / layout.spacing / size
    profile = (np.abs(table[: size // fine]) ** 2).sum(axis=1)
    half_bin, reach = _STEPS_A_BIN * step / 2, np.linalg.norm(layout.points, axis=1).max()
    window = half_bin * np.arange(-np.rint(reach / half_bin), np.rint(reach / half_bin) + 1)
    least = np.sqrt(_ANCHOR * len(samples) * profile.max()) * (len(slots) > 1)
    wavelength = SPEED_OF_LIGHT / (layout.frequencies.min() + middle * layout.spacing / fine)
    return Responses(table, step, wavelength, step * profile.argmax(), window, float(least))


def distinct(points: Array, scores: Array, apart: float, count: int) -> Array:
    """The indices of the best points that lie so far from any better one."""
    left = np.argsort(-scores)[: 32 * count]
    chosen: list[int] = []
    while len(left) and len(chosen) < count:
        chosen.append(left[0])
        left = left[np.linalg.norm(points[left] - points[left[0]], axis=1) > apart]
    return np.array(chosen)


@kernel
def _scores(
    responses: Responses, stops: Array, images: Array, amplitudes: Array
) -> tuple[Array, Array]:
    """For each place (n,), its beams' sum, weighted by their `amplitudes` (n, S); and its clock.

    `stops` (3, 1 + N) begins with their middle.
    """
    scores, clocks = np.zeros(len(images)), np.zeros(len(images))
    lengths = np.empty((images.shape[1], stops.shape[1]))
    weights = np.empty((images.shape[1], 2, stops.shape[1]))
    for n in range(len(images)):
        count = 0
        for s in range(images.shape[1]):
            if amplitudes[n, s] > 0:
                _aim(images[n, s], stops, responses.wavelength, lengths[s], weights[s])
                count += 1
        for anchor in range(count):
            highest = clock = 0.0
            for shift in responses.window:
                tried = responses.strongest + shift - lengths[anchor, 0]
                beam = _beam(responses, lengths[anchor], weights[anchor], tried)
                if beam > highest:
                    highest, clock = beam, tried
            if highest < responses.least and anchor:
                continue
            score = 0.0
            for s in range(count):
                score += amplitudes[n, s] * _beam(responses, lengths[s], weights[s], clock)
            if score > scores[n]:
                scores[n], clocks[n] = score, clock
    return scores, clocks


@inner
def _aim(image: Array, stops: Array, wavelength: float, lengths: Array, weights: Array) -> None:
    for m in range(len(lengths)):
        x, y, z = image[0] - stops[0, m], image[1] - stops[1, m], image[2] - stops[2, m]
        lengths[m] = np.sqrt(x * x + y * y + z * z)
        weights[0, m], weights[1, m] = phasor(lengths[m] / wavelength)


@inner
def _beam(responses: Responses, lengths: Array, weights: Array, clock: float) -> float:
    total, last, scale = 0j, len(responses.table) - 1, 1 / responses.step
    for m in range(1, len(lengths)):
        row = np.int64(np.rint((lengths[m] + clock) * scale)) & last
        total += responses.table[row, m - 1] * complex(weights[0, m], weights[1, m])
    return np.sqrt(total.real**2 + total.imag**2)
