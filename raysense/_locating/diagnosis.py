"""Why many scans fail alike: the slips that people make, each tried on a few of the scans."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from raysense._fit.blocks.pose import Pose
from raysense._fit.blocks.walls import SiteMap
from raysense._fit.optimiser import Fit
from raysense._locating.association import Association
from raysense._locating.estimate import Locator
from raysense._locating.place_search import FEW_PLACES, PlaceSearch
from raysense._locating.scene_model import SceneModel
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import Array, about, wrap
from raysense._model.priors import NO_PRIORS
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings

SAMPLE = 4
"""Scans that are enough to name a cause."""

_EACH, _IN_ALL = 4.0, 15.0  # log odds that a cause must gain: in most scans, and in their sum
_AS_GOOD = 0.9  # of the best cause's gain, at which another is named too
_FACINGS_DEG, _FACING_ERROR_DEG = (0, -8, 8, -16, 16, 90, 180, 270), 3  # tried, and how roughly
_AXES = {
    "A reversed x would explain them: negate it in positions_m.": np.diag([-1, 1, 1]),
    "A reversed z would explain them: negate it in positions_m.": np.diag([1, 1, -1]),
    "Reversed x and z would explain them: negate both in positions_m.": np.diag([-1, 1, -1]),
    "Swapped axes would explain them: exchange x and z in positions_m.": np.eye(3)[::-1],
}


class Kind(Enum):
    SLIP = "every scan is read wrongly"
    SIDES = "paths from behind are left out"
    REGION = "some transmitters stand elsewhere"


class Cause(NamedTuple):
    kind: Kind
    advice: str


_Matches = list[Association | None]


def likely_cause(
    scans: Scans,
    settings: EstimatorSettings,
    visibility: Visibility,
    wider: Callable[[], Visibility] | None,
) -> Cause | None:
    """What would explain these scans far better, if anything.

    The facing and the region are doubted only with `wider`, which traces a larger region.
    """
    scans = scans.normalised()[0]
    trial = _Trial(scans, settings, visibility)
    given = _scores(trial.matches(trial.scene()))
    tried = [*trial.slips(), *(trial.facings() if wider else ()), *trial.regions(wider)]
    gains = np.array([_scores(matches) - given for _, matches in tried])
    worth = np.where(np.median(gains, axis=1) > _EACH, gains.sum(axis=1), 0)
    if worth.max() < _IN_ALL:
        return None
    causes = [tried[i][0] for i in np.argsort(-worth) if worth[i] > _AS_GOOD * worth.max()]
    return Cause(causes[0].kind, " ".join(one.advice for one in causes))


class _Trial:
    """The scans' paths, found once and matched under each assumption."""

    def __init__(self, scans: Scans, settings: EstimatorSettings, visibility: Visibility) -> None:
        self._scans, self._settings, self._visibility = scans, settings, visibility
        self._locator = Locator.of(scans, NO_PRIORS, settings, visibility, self._map(visibility))
        self._paths = list(map(self._paths_of, range(len(scans))))

    def scene(self, before: Array | None = None, after: Array | None = None) -> SceneModel:
        """With the plate's axes turned in the scene's frame, or mixed in their own."""
        scene, plate = self._locator.places.scene, self._scans.plate
        axes = self._visibility.axes
        plate = plate if before is None else axes.T @ before @ axes @ plate
        plate = plate if after is None else plate @ after
        return SceneModel.of(
            scene.visibility, scene.site_map, scene.aperture, plate, scene.geometry.spherical
        )

    def matches(self, scene: SceneModel) -> _Matches:
        search = PlaceSearch.of(scene, self._locator.batch.geometry)
        return [next(iter(search.matches(paths, FEW_PLACES)), None) for paths in self._paths]

    def slips(self) -> Iterator[tuple[Cause, _Matches]]:
        for advice, axes in _AXES.items():
            yield Cause(Kind.SLIP, advice), self.matches(self.scene(after=axes))
        mirrored = replace(self._scans, samples=self._scans.samples.conj())
        other = _Trial(mirrored, self._settings, self._visibility)
        advice = "The opposite sign of phase would explain them: give or drop --conjugate."
        yield Cause(Kind.SLIP, advice), other.matches(other.scene())
        scene = self.scene()
        if not scene.aperture.layout.both_sides:
            layout = replace(scene.aperture.layout, both_sides=True)
            advice = (
                'Paths from behind the plate explain them far better: set radio.sides = "both".'
            )
            both = replace(scene, aperture=replace(scene.aperture, layout=layout))
            yield Cause(Kind.SIDES, advice), self.matches(both)

    def facings(self) -> Iterator[tuple[Cause, _Matches]]:
        """The best of them."""
        rough = self._map(self._visibility, receiver_error_deg=_FACING_ERROR_DEG)
        turns = np.radians(_FACINGS_DEG)
        scenes = (replace(self.scene(before=about(2, turn)), site_map=rough) for turn in turns)
        turn, matches = max(
            zip(turns, map(self.matches, scenes), strict=True),
            key=lambda pair: _scores(pair[1]).sum(),
        )
        if rest := [one.model[Pose].errors[3] for one in matches if one]:
            off = np.degrees(wrap(turn + np.median(rest)))
            advice = (
                f"Another facing would explain them: add about {off:.0f} to receiver.facing_deg, "
                "and let --survey fit the rest."
            )
            yield Cause(Kind.SLIP, advice), matches

    def regions(self, wider: Callable[[], Visibility] | None) -> Iterator[tuple[Cause, _Matches]]:
        if wider is None:
            return
        visibility, scene = wider(), self.scene()
        matches = self.matches(
            replace(scene, visibility=visibility, site_map=self._map(visibility))
        )
        points = np.array([one.point for one in matches if one]).reshape(-1, 3)
        outside = np.linalg.norm(self._visibility.nearest(points) - points, axis=1)
        if len(points) and np.median(outside) > self._visibility.loose:
            example = (points[outside.argsort()[len(points) // 2]] + visibility.receiver).round(1)
            advice = (
                f"Transmitters outside the region would explain them, such as at {example.tolist()}"
                ": widen [transmitters]."
            )
            yield Cause(Kind.REGION, advice), matches

    def _map(self, visibility: Visibility, **changes: float) -> SiteMap:
        return visibility.site_map(self._settings.updated(changes))

    def _paths_of(self, n: int) -> Fit:
        search, places = self._locator.batch.search(n), self._locator.places
        return places.all_paths(search, places.peaks(search))[1]


def _scores(matches: _Matches) -> Array:
    return np.array([max(one.score, 0) if one else 0 for one in matches])
