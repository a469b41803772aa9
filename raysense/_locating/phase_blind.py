"""Places ranked without knowing the motion, or the oscillator's phases.

The delay profile, which no phase can touch, screens the places and sets each one's clock. At the
rest the image sources' gains are parted by delay, stop by stop. Whatever turn from stop to stop the
freedom allows is then granted to each, and the place that explains the most energy is the best.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft

from raysense._fit.geometry import arrivals
from raysense._locating.matched_filter import Responses, distinct, responses_of
from raysense._locating.motion import Freedom
from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import SPEED_OF_LIGHT, Array
from raysense._maths.linear import inverse
from raysense._signal.steering import phasors

_SOURCES = 8  # the strongest at a place
_FLOOR = 0.02  # of a scan's signal, that the gaps between the places and the map's errors leave
_SCREENED = 400  # places that the delay profile lets pass
_NEAR = 24  # places about a prediction, out to twice its errors
_KEPT, _TRIED, _ZOOMS = 12, 8, 2  # the best places; new ones around each; halvings of the reach
_ROUNDS = 6  # of each of two stages, towards a scan's own phases
_MOST_ENTRIES = 2**22  # of the places' profiles


class Start(NamedTuple):
    point: Array  # (3,) m from the receiver
    clock: float  # s
    sources: Array  # (L,)
    gains: Array  # (L, N) at each stop, less the turn that their directions give
    phases: Array  # (N,) rad that they share, if the scan is not coherent


@dataclass(frozen=True)
class PhaseBlindFilter:
    scene: SceneModel

    def starts(self, samples: Array, freedom: Freedom, count: int) -> list[Start]:
        """At most so many distinct ones, the best first."""
        responses = responses_of(freedom.layout, samples)
        parents, clocks = self._screened(responses)
        points = self._places[0][parents]
        scores = self._scores(responses, freedom, parents, points, clocks)[0]
        best = distinct(points, scores, self._cell, _KEPT)
        steps = np.random.default_rng(0).uniform(-1, 1, (_ZOOMS, _TRIED, 4)) * self._cell
        steps[:, 0] = 0
        parents, places = parents[best], np.column_stack([points, SPEED_OF_LIGHT * clocks])[best]
        for zoom, step in enumerate(steps):
            tried = (places[:, None] + step / 2**zoom).reshape(-1, 4)
            given = np.repeat(parents, _TRIED), tried[:, :3], tried[:, 3] / SPEED_OF_LIGHT
            scores, gains, phases = self._scores(responses, freedom, *given)
            best = _TRIED * np.arange(len(parents)) + scores.reshape(-1, _TRIED).argmax(axis=1)
            places, scores, gains, phases = (one[best] for one in (tried, scores, gains, phases))
        sources, heard = self._places[1][parents], self._places[3][parents] > 0
        return [
            Start(
                places[i, :3],
                places[i, 3] / SPEED_OF_LIGHT,
                sources[i, heard[i]],
                gains[i, heard[i]],
                phases[i],
            )
            for i in distinct(places[:, :3], scores, self._cell, count)
        ]

    def _screened(self, responses: Responses) -> tuple[Array, Array]:
        """The points whose delay profiles are most like the scan's, and their clocks."""
        profile = (np.abs(responses.table) ** 2).sum(axis=1)
        spectrum = fft.rfft(np.sqrt((profile - np.median(profile)).clip(0)))
        likeness = fft.irfft(self._profiles * spectrum, len(profile))
        kept = np.argsort(-likeness.max(axis=1))[:_SCREENED]
        clocks = likeness[kept].argmax(axis=1) * responses.step / SPEED_OF_LIGHT
        return self._points[kept % len(self._points)], clocks

    def _scores(
        self, responses: Responses, freedom: Freedom, parents: Array, points: Array, clocks: Array
    ) -> tuple[Array, Array, Array]:
        """The energy (n,) that each place explains, and its `Start`'s gains and phases."""
        geometry, table = self.scene.geometry, responses.table
        _, sources, _, powers = self._places
        images = self.scene.images(sources[parents], points[:, None]) - geometry.origin
        ranges, stops = np.linalg.norm(images, axis=2), geometry.points[1:] @ geometry.axes.T
        squares = (np.vecdot(stops, stops) - 2 * images @ stops.T).astype("f4")
        near = ranges.astype("f4")[..., None]
        further = squares / (np.sqrt(np.abs(near**2 + squares)) + near)
        turns = phasors(further * np.float32(2 * np.pi / responses.wavelength))

        steps = np.rint((ranges + SPEED_OF_LIGHT * clocks[:, None]) / responses.step).astype(int)
        scale = np.sqrt(powers[parents] / _FLOOR, dtype="f4")[..., None]
        matches = scale * table[steps % len(table)]
        overlaps = (
            scale * self._kernel[(steps[:, :, None] - steps[:, None]) % len(table)] * scale.mT
        )
        gains = scale * (np.linalg.inv(np.eye(_SOURCES, dtype="f4") + overlaps) @ matches) * turns
        turns *= freedom.undoing(gains)
        gram = np.eye(_SOURCES, dtype="f4") + overlaps * (turns @ turns.conj().mT)
        pulls = matches * turns
        weights = np.linalg.inv(gram) @ pulls
        common = np.ones_like(pulls[:, :1]) if freedom.coherent else _common(pulls, weights)
        scores = np.vecdot(*(np.vecdot(common, part) for part in (pulls, weights))).real
        return scores, gains, np.angle(common[:, 0])

    @cached_property
    def _places(self) -> tuple[Array, Array, Array, Array]:
        """The points (P, 3) to try: those that were traced, or some about a track's prediction.

        And at each (P, S): the strongest image sources, their delays, and their shares of power.
        """
        scene, visibility = self.scene, self.scene.visibility
        if scene.expected:
            spread = inverse(scene.expected.precision)
            points = np.random.default_rng(0).multivariate_normal(np.zeros(3), spread, _NEAR)
            points = scene.expected.mean + points * np.linspace(0, 2, _NEAR)[:, None]
            sources, powers = (np.tile(one, (_NEAR, 1)) for one in self._strongest_near())
            images = scene.images(sources, points[:, None]).reshape(-1, 3)
            delays = arrivals(scene.geometry, images)[:, 2].reshape(sources.shape)
        else:
            points, (entries, powers) = visibility.points, scene.strongest(_SOURCES)
            sources, delays = visibility.visible[entries], scene.traced_arrivals[entries, 2]
        return points, sources, delays, powers / (powers.sum(axis=1, keepdims=True) + 1e-300)

    def _strongest_near(self) -> tuple[Array, Array]:
        assert self.scene.expected
        sources, shares = self.scene.audible(point := self.scene.expected.mean)
        delays = self.scene.arrivals(sources, point)[:, 2]
        powers = shares * self.scene.visibility.losses[sources] / delays**2
        order, spare = np.argsort(-powers)[:_SOURCES], (0, max(_SOURCES - len(powers), 0))
        return np.pad(sources[order], spare), np.pad(powers[order], spare)

    @cached_property
    def _ideal(self) -> Responses:
        """Of one path without delay."""
        layout = self.scene.aperture.layout
        return responses_of(layout, np.ones((1, layout.shape[1])))

    @cached_property
    def _kernel(self) -> Array:
        return np.asarray(self._ideal.table[:, 0] / self._ideal.table[0, 0])

    @cached_property
    def _cell(self) -> float:
        """Metres within which a place is as good a start as another."""
        visibility = self.scene.visibility
        return max(min(2 * self._ideal.step, 0.7 * visibility.misplaced), visibility.spacing)

    @cached_property
    def _points(self) -> Array:
        """One of the points in each cell."""
        cells = np.floor(self._places[0] / self._cell)
        first = np.sort(np.unique(cells, axis=0, return_index=True)[1])
        return first[: _MOST_ENTRIES // len(self._kernel)]

    @cached_property
    def _profiles(self) -> Array:
        """Of those points: the conjugate spectra of their amplitudes by delay, at unit power.

        Each comes twice, the second time with its direct path blocked.
        """
        sources, delays, powers = (one[self._points] for one in self._places[1:])
        size = len(self._kernel)
        echoes = powers * (self.scene.visibility.orders[sources] > 0)
        powers = np.vstack([powers, echoes / (echoes.sum(axis=1, keepdims=True) + 1e-300)])
        steps = np.rint(SPEED_OF_LIGHT * np.tile(delays, (2, 1)) / self._ideal.step).astype(int)
        lines = np.zeros((len(powers), size), "f4")
        np.add.at(lines, (np.arange(len(lines))[:, None], steps % size), powers)
        profiles = fft.irfft(fft.rfft(lines) * fft.rfft(np.abs(self._kernel) ** 2))
        return np.asarray(fft.rfft(np.sqrt(profiles.clip(0))).conj())


def _common(pulls: Array, weights: Array) -> Array:
    """The phasors φ (n, 1, N) that make most of φ·pullsᴴ·weights·φᴴ, for those two (n, S, N).

    They start as its leading eigenvector, and are then brought to unit modulus.
    """
    common, back = weights[:, :1], pulls.conj().mT
    for turn in range(2 * _ROUNDS):
        common = (common @ back) @ weights
        sizes = np.abs(common)
        common /= (sizes if turn >= _ROUNDS else sizes.max(axis=2, keepdims=True)) + 1e-30
    return common
