"""Fit a placement to a target prior table. It looks at the table alone, never at estimates.

Boxes are screened all over the neighbourhood and the best are fitted by least squares; the best
of those are then freed into polygons and improved by random steps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares
from shapely import Polygon

from raysense._base.errors import InputError
from raysense._maths.geometry import Array, wrap
from raysense._maths.random import Stream, generator
from raysense._model.priors import Priors, select, spreads
from raysense._parallel.runner import Runner
from raysense._parallel.store import Arrays
from raysense._placement.open_space import OpenSpace
from raysense._placement.preview import preview_priors
from raysense._priors.gaussian_fit import BAD_FIT
from raysense._scene.mesh import Mesh
from raysense._scene.region import draw_positions, outline
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import load_site
from raysense._scene.tables import PathSettings, Receiver, Region
from raysense._tracing.geometry_tracer import GeometryTracer

# A misfit of 1 is a mean off by a degree, a spread off by a factor of 1.3, or a correlation off
# by 0.2. A looser correlation lets the search buy its means with clouds that lie aslant.
_MEAN, _SPREAD, _CORRELATION = np.radians(1), np.log(1.3), 0.2
_LEAST_YIELD = 0.25  # or the fit would choose its transmitters by what they cannot see
_HEIGHTS_M = (1.5, 30.0)  # above the ground, for both ends
_SURROUNDINGS_M = 110.0  # past the reach: the furthest box, and walls behind it
_SCREENED_A_START = 60  # random boxes, since most see too few walls
_FINALISTS = 6  # each costs minutes as a polygon
_NO_FIT = 60.0  # the misfit of a placement without the walls: above any real one

# A placement is a vector: the receiver's x, y, z; the transmitters' least and greatest z; and
# then a box's x, y, length, width and rotation in degrees, or else a polygon's corners.
_BOX = 10


@dataclass(frozen=True)
class Search:
    mesh: Mesh
    centre: Array
    reach: float
    carrier: float
    target: Priors  # by rising azimuth
    seed: int


class _Judge:
    def __init__(self, search: Search) -> None:
        self.search = search
        self.tracer = GeometryTracer(search.mesh, search.centre, search.carrier)

    @cached_property
    def ground(self) -> OpenSpace:
        return OpenSpace.around(self.search.mesh.triangles, self.search.centre, self.search.reach)

    def tidy(self, vector: Array) -> tuple[Array, Region | None]:
        """The receiver's position and the region, with heights kept in range."""
        floor = self.ground.level[self.ground.clearance > 0].min(initial=np.inf)
        z, *heights = np.clip(vector[2:5], floor + _HEIGHTS_M[0], floor + _HEIGHTS_M[1]).round(2)
        rest, height_m = vector[5:].round(2), tuple(sorted(heights))
        region = None
        if len(vector) == _BOX:
            size, turn = tuple(np.abs(rest[2:4])), round(rest[4] % 360, 2)
            region = Region(
                center_m=tuple(rest[:2]), size_m=size, rotation_deg=turn, height_m=height_m
            )
        elif Polygon(rest.reshape(-1, 2)).is_valid:
            region = Region(polygon_m=rest.reshape(-1, 2).tolist(), height_m=height_m)
        return np.array([*vector[:2].round(2), z]), region

    def misfits(self, vector: Array, transmitters: int) -> tuple[Array, float]:
        """The scaled differences from the target, at the best facing, and that facing."""
        target, (receiver, region) = self.search.target, self.tidy(vector)
        nothing = np.full(5 * len(target) + 2, _NO_FIT), 0.0
        if region is None:
            return nothing
        positions = draw_positions(region, range(transmitters), self.search.seed, Stream.PLACEMENT)
        east, north = positions[:, :2].mean(axis=0) - receiver[:2]
        facing = np.arctan2(north, east)
        seen = preview_priors(
            self.tracer.paths(receiver, positions), transmitters, facing, len(target)
        )
        if seen is None:
            return nothing
        around = wrap(seen.priors.azimuth_mean - target.azimuth_mean)
        turn = (around.max() + around.min()) / 2
        parts = [
            (seen.priors.zenith_mean - target.zenith_mean) / _MEAN,
            (around - turn) / _MEAN,
            np.log(spreads(seen.priors) / spreads(target)).ravel() / _SPREAD,
            np.nan_to_num(_correlation(seen.priors) - _correlation(target)) / _CORRELATION,
            [4 * max(np.log(_LEAST_YIELD / seen.yield_), 0)],
            [max(seen.gap / BAD_FIT - 0.7, 0) * 4],  # the table is one of Gaussians
        ]
        return np.concatenate(parts), float(facing + turn)

    def cost(self, vector: Array, transmitters: int) -> float:
        """A norm that is ruled by the worst misfits."""
        return float(np.linalg.norm(self.misfits(vector, transmitters)[0], 10))


@dataclass(frozen=True)
class _BoxChunk:
    """Fit the given box, or else the best of some random ones."""

    search: Search
    index: int
    start: Array | None

    def run(self) -> Arrays:
        judge = _Judge(self.search)
        start = self._screen(judge) if self.start is None else self.start
        # Steps are half a metre and two degrees: sampling makes the misfits rough below that.
        step = np.array([0.5] * (_BOX - 1) + [2.0])

        def misfits(vector: Array) -> Array:
            return judge.misfits(vector, 600)[0]

        def jacobian(vector: Array) -> Array:
            here = misfits(vector)
            slopes = np.array([misfits(vector + move) - here for move in np.diag(step)]).T
            return np.where(np.abs(slopes).max(axis=0) < _NO_FIT / 4, slopes, 0) / step

        best = least_squares(misfits, start, jacobian, x_scale=step / 10, max_nfev=30).x
        return {"vector": best, "cost": np.array(judge.cost(best, 3000))}

    def _screen(self, judge: _Judge) -> Array:
        random = generator(self.search.seed, Stream.PLACEMENT, self.index)
        starts = []
        for x, y, level in judge.ground.spots(1, np.inf, _SCREENED_A_START, random):
            turns, distances = random.uniform(0, 2 * np.pi, 20), random.uniform(10, 70, 20)
            centres = np.array([x, y]) + distances[:, None] * np.c_[np.cos(turns), np.sin(turns)]
            pick = np.argmax(judge.ground.at(centres)[1] > 3)
            heights = level + np.array([random.uniform(3, 25), 1.5, random.uniform(2, 15)])
            size = random.uniform(8, 45), random.uniform(5, 25)
            starts.append(
                np.array([x, y, *heights, *centres[pick], *size, np.degrees(turns[pick])])
            )
        if not starts:
            raise InputError("There is no open ground near the receiver. Raise --reach-m.")
        return min(starts, key=lambda start: judge.cost(start, 200))


@dataclass(frozen=True)
class _PolygonChunk:
    """Free a box into an octagon, and keep each random step that improves it."""

    search: Search
    index: int
    box: Array
    steps: int

    def run(self) -> Arrays:
        judge = _Judge(self.search)
        random = generator(self.search.seed, Stream.PLACEMENT, self.index)
        receiver, region = judge.tidy(self.box)
        assert region is not None
        corners = outline(region)
        corners = np.stack([corners, (corners + np.roll(corners, -1, axis=0)) / 2], axis=1)
        best = np.concatenate([receiver, region.height_m, corners.ravel()])
        least, scale = judge.cost(best, 4000), np.where(np.arange(len(best)) < 5, 0.5, 2.0)
        taken = [np.zeros(len(best))]
        for _ in range(self.steps):
            size = 10 ** random.uniform(-0.7, 0.5) * (random.random(len(best)) < 0.25)
            step = scale * size * random.standard_normal(len(best))
            if random.random() < 0.3:  # follow a valley that the last good steps ran along
                step = step / 4 + random.random() * np.sum(taken[-random.integers(1, 12) :], axis=0)
            if (cost := judge.cost(best + step, 4000)) < least:
                best, least = best + step, cost
                taken.append(step)
        return {"vector": best, "cost": np.array(judge.cost(best, 30_000))}


def match_placement(
    scenario: Scenario,
    target: Priors,
    starts: int,
    steps: int,
    reach: float,
    seed: int,
    runner: Runner,
) -> Scenario:
    """The scenario with the best placement found within about `reach` metres of its own."""
    site, region = load_site(scenario), region_of(scenario)
    target = select(target, np.argsort(target.azimuth_mean))
    mesh = site.mesh.select(site.mesh.near(site.receiver, reach + _SURROUNDINGS_M))
    if not len(mesh):
        raise InputError(f"{scenario.origin}: the receiver is far from the scene. Move it closer.")
    search = Search(mesh, site.receiver, reach, site.carrier, target, seed)

    own = _bounding_box(site.receiver, region)
    boxes = (_BoxChunk(search, index, None if index else own) for index in range(starts + 1))
    fitted = sorted(
        runner.map(boxes, starts + 1, "Fitting boxes"), key=lambda one: float(one["cost"])
    )
    finalists = [one["vector"] for one in fitted[: _FINALISTS if steps else 0]]
    polygons = (_PolygonChunk(search, index, box, steps) for index, box in enumerate(finalists))
    fitted = fitted[:1] + list(runner.map(polygons, len(finalists), "Shaping polygons"))

    judge = _Judge(search)
    best = min((one["vector"] for one in fitted), key=lambda vector: judge.cost(vector, 30_000))
    (position, found), (misfits, facing) = judge.tidy(best), judge.misfits(best, 30_000)
    if (misfits == _NO_FIT).all():
        raise InputError(
            f"{scenario.origin}: no placement sees {len(target)} walls. Raise --starts."
        )
    receiver = Receiver(position_m=tuple(position), facing_deg=round(np.degrees(facing) % 360, 2))
    paths = PathSettings(count=len(target))
    return scenario.updated({"receiver": receiver, "transmitters": found, "paths": paths})


def _correlation(priors: Priors) -> Array:
    """NaN where the table has none."""
    return np.full(len(priors), np.nan) if priors.correlation is None else priors.correlation


def _bounding_box(receiver: Array, region: Region) -> Array:
    corners = np.array(Polygon(outline(region)).buffer(0.01).oriented_envelope.exterior.coords)[:4]
    along, across = corners[1] - corners[0], corners[2] - corners[1]
    box = (np.hypot(*along), np.hypot(*across), np.degrees(np.arctan2(along[1], along[0])))
    return np.array([*receiver, *region.height_m, *corners.mean(axis=0), *box])
