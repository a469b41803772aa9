"""The most probable free paths of one scan, by local search from several starts.

A move is first fitted with its neighbours alone, and in full only if that looks promising.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from raysense._estimators.gridless.angle_prior import AnglePrior
from raysense._estimators.gridless.moves import Move, Moves
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.geometry import NO_PATHS, Geometry
from raysense._fit.model import Gaussian, Model
from raysense._fit.optimiser import Fit, optimise
from raysense._maths.geometry import Array, heading_of
from raysense._search.residual import GRID_LOSS, Residual
from raysense._search.search import Search
from raysense._search.spectra import delay_profile
from raysense._signal.steering import steering

NEAR_TIE = 32.0
"""Thresholds, over the number of paths, that an exchange may lose at first and yet be tried.

Its fit wins back most of that; but many paths make many pairs, whose fits take most of the time.
"""

DOUBTFUL = 3.0
"""Thresholds under which a path may prove needless once its neighbours move."""

_MOVES_A_PATH = 6  # of the most that a fit may hold; a bound that no sound search reaches
_MARGIN = 0.5  # by which a move must lower the score: as much as a fit may leave unconverged
_NEIGHBOURS, _COHERENT = 4, 0.25  # how many are fitted with a move; and above a first sidelobe
_CROWDED = 0.3  # of a path's energy, if the others can take over all the rest
_OWN_DELAY = 0.2  # overlap, which is a delay bin
_FAINT_SNR = 10.0  # of a path over a whole scan: a tenth of a beamwidth is then its error
_FEW = 5  # paths that cost no more to fit all together
_SPARE = 3  # paths beyond the priors', past which further starts cost more than they find


@dataclass(frozen=True)
class LocalSearch:
    search: Search
    geometry: Geometry
    moves: Moves
    prior: AnglePrior
    most: int

    def model(self, paths: Array) -> Model:
        return Model(self.geometry, FreePaths(paths))

    def penalties(self, model: Model) -> Array:
        """The log-likelihood (L,) that each path must earn."""
        return self.search.detector.threshold + self.prior.judge(model.paths)[0]

    def prune(self, now: Residual, capped: bool = True) -> Model:
        return self.search.prune(now, self.penalties(now.fit.model), capped)

    def best(self, start: Fit) -> Residual:
        """The best fit found, as what it leaves.

        Until a start ends on a plausible path for each prior, the search begins again: from the
        priors' means, from nothing, and from draws of the priors. Two lines leave the pairing of
        many paths open, so without a `start` they take the priors' means first.
        """
        priors = len(self.prior)
        means, *draws = self.prior.draws
        guesses: list[Array | None] = [means] if priors else []
        if priors and not len(start) and self.search.detector.aperture.arms is not None:
            start = self._from_directions(guesses.pop())
        guesses += [None] if len(start) else []
        found, whole = self._settle(start, self.most), len(guesses)
        for attempt, guess in enumerate(guesses + draws if priors else []):
            is_draw, is_dense = attempt >= whole, self._is_dense(found.fit)
            if is_dense and (is_draw or len(found.fit) == self.most):
                break
            lenient = is_draw or (is_dense and attempt > 0)
            # A path or two to spare may hide a wrong pairing, and is worth one more start.
            is_spare = not (attempt or is_dense) and len(found.fit) > priors
            if not is_spare and self._is_convincing(found, is_dense, lenient):
                break
            room = priors if is_draw else self.most  # the draws are many, so keep them cheap
            other = self._settle(self._from_directions(guess), room)
            if self._is_better(other.fit, found.fit, min(found.level, other.level)):
                found = other
        return found

    def _settle(self, start: Fit, most: int) -> Residual:
        """Add peaks, or make any other move that helps, until none does."""
        search, now = self.search, self.search.examine(start)
        tried: set[object] = set()
        for _ in range(_MOVES_A_PATH * most):
            if len(now.fit) == most > len(self.prior) + _SPARE and now.has_peak:
                break  # no move could tell from the rest, which is more than a fit may hold
            # In a dense scan, pairings are mended once the paths that hide the evidence are in.
            is_dense = len(now.fit) + len(now.peaks) > _FEW or len(now.peaks) > 1
            if now.has_peak and is_dense and len(now.fit) < most:
                now = search.fit(search.grow(now, most).fit.model)
                continue
            fit = self._pruned(now, tried) or self._moved(now, tried) or self._extended(now, most)
            if fit is None:
                break
            now = search.examine(fit)
        return now

    def _pruned(self, now: Residual, tried: set[object]) -> Fit | None:
        key = len(now.fit), round(np.log2(now.fit.residual + 1e-300))
        if key in tried or (model := self.prune(now)) is now.fit.model:
            return None
        tried.add(key)
        return optimise(self.search.observation, model)

    def _extended(self, now: Residual, most: int) -> Fit | None:
        """With the likeliest peak, which takes the weakest path's place if there is no room."""
        fit, peak, model = now.fit, now.peaks[0], now.fit.model
        bar = self.search.detector.threshold * peak.level
        is_short = self.prior.all_present and len(fit) < len(self.prior)
        if not is_short and peak.energy < GRID_LOSS * bar:
            return None
        if len(fit) >= most:
            model = model.kept(np.arange(len(fit)) != fit.own_energies.argmin())
        model = self.search.with_paths(model, [peak.path])
        trial = optimise(fit.observation, model, goal=fit.residual - bar / 2)
        return trial if self._is_better(trial, fit, peak.level) else None

    def _moved(self, now: Residual, tried: set[object]) -> Fit | None:
        fit, levels = now.fit, now.levels
        if not len(fit):
            return None
        bars = self.search.detector.threshold * levels
        misfit = now.peaks[0].energy if now.has_peak else 0.0  # a wrong pairing leaves four peaks
        ties = NEAR_TIE / len(fit) * bars + 4 * misfit
        pairings = self.moves.pairings(fit.paths, fit.gains, ties)
        stage = round(np.log2(fit.residual + 1e-300))
        penalty = float(self.penalties(fit.model).sum())
        for move in chain(_drops(fit, bars), self.moves.aliases(fit.paths), pairings):
            # A move that failed is not tried again until its paths or the residual have changed.
            places = self.moves.in_beamwidths(np.concatenate([fit.paths[list(move.out)], move.put]))
            key = stage, len(fit), (np.rint(8 * places) + 0).tobytes()
            if key not in tried:
                tried.add(key)
                if trial := self._attempt(fit, penalty, move, max(levels[i] for i in move.out)):
                    return trial
        return None

    def _attempt(self, fit: Fit, penalty: float, move: Move, level: float) -> Fit | None:
        out, threshold = list(move.out), self.search.detector.threshold
        saved = len(out) - len(move.put)
        goal = fit.residual + (1 + saved) * threshold * level
        rest = [i for i in range(len(fit)) if i not in out]
        to_beat = fit.residual / level + penalty - _MARGIN
        if len(fit) <= _FEW:
            start = self.model(np.concatenate([fit.paths[rest], move.put]))
        else:
            alike = (np.abs(fit.gram[out]).max(axis=0) / fit.left.size).tolist()
            near = sorted(rest, key=alike.__getitem__)[-_NEIGHBOURS:]
            near = [i for i in near if alike[i] > _COHERENT]
            few = self.model(np.concatenate([fit.paths[near], move.put]))
            local = optimise(fit.only(near + out), few, goal=goal)
            if not saved and local.residual > goal:
                return None
            far = [i for i in rest if i not in near]
            start = self.model(np.concatenate([fit.paths[far], local.paths]))
            score = local.residual / level + self.penalties(start).sum()
            if score > to_beat + threshold * bool(saved):  # the far paths make up some of a loss
                return None
        trial = optimise(fit.observation, start, goal=goal)
        return trial if self._score(trial, level) < to_beat else None

    def _score(self, fit: Fit, level: float) -> float:
        return fit.cost(level) + float(self.penalties(fit.model).sum())

    def _is_better(self, new: Fit, old: Fit, level: float) -> bool:
        return self._score(new, level) < self._score(old, level) - _MARGIN

    def _is_dense(self, fit: Fit) -> bool:
        """Whether it has many more paths than priors, and not just as patches at their delays."""
        spare = len(fit) - len(self.prior)
        if spare <= _SPARE or len(fit) == self.most:
            return spare > _SPARE
        alike = self.moves.delay_overlaps(fit.paths)[:, self.prior.judge(fit.paths)[1]]
        return bool((alike.max(axis=1, initial=0) < _OWN_DELAY).any())

    def _is_convincing(self, found: Residual, is_dense: bool, lenient: bool) -> bool:
        """Whether only noise is left, and the paths are the priors'.

        Further paths may be there, but none may be a patch. If `lenient`, some may be missing, and
        a misfit may be left.
        """
        usual = self.prior.judge(found.fit.paths)[1]
        is_complete = usual.sum() == len(self.prior)
        if found.has_peak or not (lenient or (is_complete and not found.is_coloured)):
            return False
        # Where a misfit is left, even the priors' own paths may be paired wrongly.
        trusted = usual & (found.excess == 0)
        patches = self.moves.are_patches(found.fit.paths) & ~np.outer(trusted, trusted)
        return (is_dense and is_complete) or not patches.any()

    def _from_directions(self, directions: Array | None) -> Fit:
        """The fit from no paths, or from a u and v for each prior, each at its likeliest delay.

        At first the priors' spreads hold the paths, as if the scan were faint. Else two of them
        would often run to one peak.
        """
        observation, detector = self.search.observation, self.search.detector
        if directions is None:
            return optimise(observation, self.model(NO_PATHS))
        layout, delays = detector.aperture.layout, detector.delays
        u, v = directions[:, 0], directions[:, 1] * (not detector.aperture.is_line)
        weights = steering(heading_of(u, v), layout.points / layout.wavelength).conj()
        beams = weights @ observation.samples
        steps = [delay_profile(delays, beam[None]).argmax() for beam in beams]
        paths = np.column_stack([u, v, delays.step * np.array(steps)])
        spread = np.hypot(self.prior.priors.zenith_std, self.prior.priors.azimuth_std) / 2**0.5
        spreads = np.column_stack([spread, spread, np.full(len(paths), np.inf)])
        prior = Gaussian.around(paths.ravel(), spreads.ravel())
        held = Model(self.geometry, FreePaths(paths, prior))
        noise = observation.energy / len(paths) / _FAINT_SNR
        paths = optimise(observation, held, noise=noise, rough=True).paths
        return optimise(observation, self.model(paths))


def _drops(fit: Fit, bars: Array) -> Iterator[Move]:
    """Of the paths that the others could stand in for, if they moved."""
    energies = fit.left.size * np.abs(fit.gains) ** 2
    is_doubtful = fit.own_energies < np.maximum(DOUBTFUL * bars, _CROWDED * energies)
    return (Move((i,), NO_PATHS) for i in np.argsort(fit.own_energies).tolist() if is_doubtful[i])
