"""The search for one scan's place: a glance, and a thorough one if that does not convince."""

from dataclasses import dataclass

import numpy as np

from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.geometry import NO_PATHS, Geometry
from raysense._fit.model import Model
from raysense._fit.optimiser import Fit, evaluate
from raysense._locating.association import Association, associations
from raysense._locating.candidates import Matcher
from raysense._locating.found_paths import calibrated_paths
from raysense._locating.hypotheses import Hypothesis, PlaceFitter, Ranking
from raysense._locating.matched_filter import MatchedFilter, Places
from raysense._locating.scene_model import SceneModel
from raysense._maths.geometry import Array
from raysense._search.calibration import LONGEST_RINGING, calibrated, echoes
from raysense._search.search import Search

_FEW_PATHS, FEW_PLACES = 7, 8  # that a glance finds and tries; enough for most scans outdoors
_MANY_PATHS, _MANY_PLACES = 20, 24
_MOST_STARTS = 4  # of those, that are fitted to the samples
_PEAKS, _RIVAL_PEAK = 3, 0.8  # of the matched filter; and their least share of the highest
_ROUGH, _CLOSE = 0.5, 0.1  # how far off a start may be, beside the distance of a misplaced fix


@dataclass(frozen=True)
class PlaceSearch:
    scene: SceneModel
    geometry: Geometry  # of free paths
    matcher: Matcher
    filter: MatchedFilter

    @classmethod
    def of(cls, scene: SceneModel, geometry: Geometry) -> "PlaceSearch":
        return cls(scene, geometry, Matcher(scene), MatchedFilter(scene))

    def at_a_glance(self, search: Search) -> Ranking:
        """From a few paths, through an ideal instrument."""
        flat = Model(self.geometry._replace(spherical=False), FreePaths(NO_PATHS))  # no clock yet
        paths = search.grow(search.fit(flat), _FEW_PATHS).fit
        fitter = PlaceFitter(self.scene, search)
        found = fitter.ranked(one.model for one in self.matches(paths, FEW_PLACES))
        if found and len(found.best.model.geometry.free):  # one may be in an image source's place
            found = fitter.ranked([found.best.model.with_blocks(FreePaths(NO_PATHS))], found)
        return fitter.ranked(self._across_walls(found.best), found) if found else found

    def thoroughly(self, raw: Search, peaks: Places, first: Ranking) -> Ranking:
        """From all paths that stand out, the matched filter's `peaks`, and the `first` best."""
        scene, (search, paths) = self.scene, self.all_paths(raw, peaks)
        starts = [one.model for one in self.matches(paths, _MANY_PLACES)[:_MOST_STARTS]]
        is_high = peaks.heights >= _RIVAL_PEAK * peaks.heights[0]
        places = list(zip(peaks.points[is_high], peaks.clocks[is_high], strict=True))
        places += [(first.best.point, first.best.model.geometry.clock)] if first else []
        for place in places:
            matched = associations(scene, paths, [place], _CLOSE)
            starts.append(matched[0].model if matched else scene.at(*place))
        fitter = PlaceFitter(scene, search)
        if not (found := fitter.ranked(starts)):
            return found
        # The scene tells a wall's echo from ringing, so the response is fitted once more.
        model = fitter.pruned(scene.with_audible(_without_free_echoes(found.best), 0.5))
        equalised = calibrated(raw, evaluate(raw.observation, model))[0]
        fitter = PlaceFitter(scene, equalised.with_noise(search.observation.noise))
        found = fitter.ranked(map(_without_free_echoes, found.finalists))
        return fitter.ranked(self._mirror_images(found.best), found) if found else found

    def peaks(self, search: Search) -> Places:
        return self.filter.places(search.observation.samples, _PEAKS)

    def all_paths(self, raw: Search, peaks: Places) -> tuple[Search, Fit]:
        """In the near field no plane wave matches, so the filter's strongest path is the first."""
        start = self.scene.with_audible(self.scene.at(peaks.points[0], peaks.clocks[0]))
        best = evaluate(raw.observation, start)
        first = FreePaths(best.paths[np.argsort(-np.abs(best.gram @ best.gains))[:1]])
        geometry = self.geometry._replace(clock=start.geometry.clock)
        return calibrated_paths(raw, Model(geometry, first), _MANY_PATHS)

    def matches(self, paths: Fit, places: int) -> list[Association]:
        return associations(self.scene, paths, self.matcher.candidates(paths, places), _ROUGH)

    def _across_walls(self, best: Hypothesis) -> list[Model]:
        """Beside a wall, the transmitter and its image may each pass for the other."""
        scene, clock = self.scene, best.model.geometry.clock
        sources = np.flatnonzero(scene.visibility.orders == 1)
        points = scene.images(sources, best.point)
        is_near = np.linalg.norm(points - best.point, axis=1) < 2 * scene.visibility.misplaced
        is_near[is_near] = self._is_in_region(points[is_near])
        pairs = zip(sources[is_near], points[is_near], strict=True)
        return [scene.at(point, clock) for one, point in pairs if one in scene.audible(point)[0]]

    def _is_in_region(self, points: Array) -> Array:
        outside = np.linalg.norm(self.scene.visibility.nearest(points) - points, axis=1)
        return np.asarray(outside < _CLOSE * self.scene.visibility.misplaced)

    def _mirror_images(self, best: Hypothesis) -> list[Model]:
        """The places in the region from which the direct path would look the same."""
        aperture, axes = self.scene.aperture, self.scene.geometry.axes.T
        normals = axes[[False, aperture.layout.both_sides, aperture.is_line]]
        points = (
            best.point
            - 2 * (normals @ (best.point - self.scene.geometry.origin))[:, None] * normals
        )
        starts = (
            [(point, best.model.geometry.clock)] for point in points[self._is_in_region(points)]
        )
        found = (associations(self.scene, best.residual.fit, start, _CLOSE) for start in starts)
        return [one.model for some in found for one in some]


def _without_free_echoes(hypothesis: Hypothesis) -> Model:
    is_echo = echoes(hypothesis.residual, LONGEST_RINGING)
    is_echo[: len(hypothesis.model.geometry.mirrors)] = False
    return hypothesis.model.kept(~is_echo)
