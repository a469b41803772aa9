"""The closed loop: from a track's prediction to narrow priors, and from those to the plate."""

from dataclasses import dataclass, replace

import numpy as np

from raysense._base.errors import InputError
from raysense._fit.blocks.position import Position
from raysense._fit.blocks.walls import Walls
from raysense._fit.geometry import Geometry
from raysense._fit.model import Model
from raysense._locating.visibility import Visibility
from raysense._maths.geometry import SPEED_OF_LIGHT, Array, angles, direction, wrap
from raysense._model.paths import Paths
from raysense._model.plate import Plate
from raysense._model.priors import Priors, means, spreads
from raysense._model.settings import Setup
from raysense._plate.orientation import design_plate
from raysense._priors.gaussian_fit import LEAST_STD
from raysense._scene.tables import PathSettings
from raysense._tracking.dynamics import STATE
from raysense._tracking.filter import Belief, Filter
from raysense._tracking.follower import Follower

_HELD = np.radians(3)  # that a path may turn before the plate does, which saves its motors
_STARTS = 4  # of the plate's search; narrow priors leave it few optima


@dataclass
class Outlook:
    """Until a track is held, it offers the site's own priors and plate."""

    follower: Follower
    setup: Setup
    site_priors: Priors
    site_plate: Plate
    choice: PathSettings | None  # by which other paths replace those that close; None if none may
    _designed: tuple[Priors, Plate] | None = None

    def priors(self, time: float) -> Priors:
        return (self._foreseen(time) or (self.site_priors,))[0]

    def plate(self, time: float) -> Plate:
        if not (self.setup.plate.is_designed and (foreseen := self._foreseen(time))):
            return self.site_plate
        priors, paths = foreseen
        if not (self._designed and _are_near(self._designed[0], priors)):
            zenith, azimuth = np.hypot(spreads(priors), _HELD / 2).T
            wider = replace(priors, zenith_std=zenith, azimuth_std=azimuth)
            setup = self.setup.updated({"plate.starts": min(self.setup.plate.starts, _STARTS)})
            try:
                self._designed = priors, design_plate(wider, setup, 0, "", paths, relax=True)
            except InputError:  # no plate faces them all
                self._designed = priors, self.site_plate
        return self._designed[1]

    def _foreseen(self, time: float) -> tuple[Priors, Paths] | None:
        """The priors, and the paths at their means."""
        now, visibility = self.follower.filter, self.follower.visibility
        if not (now and (belief := self.follower.expected(time))):
            return None
        if not (chosen := self._open(now, belief)):
            return None
        numbers, names, sources = map(np.array, zip(*chosen, strict=True))
        model = _model(now, belief, sources)
        own = np.append(np.arange(3), STATE + np.arange(model.unknowns - 3))
        covariance = now.marginal(belief, now.site_map.entries(model[Walls].facades))[1]
        values, ways = np.linalg.eigh(covariance[own[:, None], own])
        images = _images(model, visibility)
        moved = [
            _images(model.moved(step), visibility) for step in (ways * values.clip(0) ** 0.5).T
        ]
        mean = np.array(angles(images))
        strays = wrap(np.array(angles(np.array(moved))) - mean[:, None])
        std = np.maximum(np.linalg.norm(strays, axis=1), LEAST_STD)
        lengths = np.linalg.norm(images, axis=1)
        gains = np.sqrt(visibility.losses[sources]) / lengths + 0j
        paths = Paths(*(one[None] for one in (*mean, lengths / SPEED_OF_LIGHT, gains)))
        return Priors(numbers, mean[0], std[0], mean[1], std[1], reflector=names), paths

    def _open(self, now: Filter, belief: Belief) -> list[tuple[int, str, int]]:
        """Numbers, names and image sources: of the site's paths, and of the strongest others."""
        visibility, site = self.follower.visibility, self.site_priors
        sources, shares = visibility.around(now.marginal(belief)[0][:3])
        images = _images(_model(now, belief, sources), visibility)
        power = visibility.losses[sources] / np.vecdot(images, images)
        order = [i for i in np.argsort(-shares * power) if shares[i] >= 0.5]
        chosen = []
        assert site.reflector is not None
        for number, name in zip(site.path, site.reflector, strict=True):
            is_own = visibility.of_reflector(name)[sources]
            chosen += [(number, name, sources[i]) for i in order if is_own[i]][:1]
        if not self.choice or self.choice.walls:
            return chosen
        bounces, number = visibility.orders[sources], site.path.max()
        is_usable = visibility.is_off_wall[sources] & (bounces <= self.choice.bounces)
        is_usable &= (images[:, 1] > 0) | self.setup.radio.both_sides
        for i in (i for i in order if is_usable[i]):
            name = visibility.facades[sources[i]]
            if len(chosen) < len(site) and name not in (visibility.facades[s] for *_, s in chosen):
                chosen.append((number := number + 1, name, sources[i]))
        return chosen


def _model(now: Filter, belief: Belief, sources: Array) -> Model:
    blocks = (
        Position(now.marginal(belief)[0][:3]),
        now.site_map.pose,
        Walls.of(now.site_map, sources),
    )
    return Model(Geometry(np.zeros((1, 3)), spherical=True), *blocks)


def _images(model: Model, visibility: Visibility) -> Array:
    """In the receiver's frame."""
    return np.asarray(model.geometry.as_seen(model.geometry.images[:, 0]) @ visibility.axes)


def _are_near(one: Priors, other: Priors) -> bool:
    if not np.array_equal(one.path, other.path):
        return False
    cosines = np.vecdot(direction(*means(one).T), direction(*means(other).T))
    return bool(cosines.min() > np.cos(_HELD))
