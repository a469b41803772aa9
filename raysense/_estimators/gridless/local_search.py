"""The most probable set of paths in one scan, by local search from several starts.

The score is the residual in units of the noise, plus a threshold for each path, plus the priors'
doubt. A move is first fitted with its neighbours alone, and in full only if that looks promising.
"""

from dataclasses import dataclass
from itertools import chain

import numpy as np

from raysense._estimators.gridless.belief import Belief
from raysense._estimators.gridless.detect import Detector, Residual
from raysense._estimators.gridless.fit import NO_PATHS, Fit, Scan
from raysense._estimators.gridless.moves import Move, Moves
from raysense._estimators.gridless.spectra import delay_profile
from raysense._maths.geometry import Array, heading_of

_MOVES_A_PATH = 6  # of the most that a fit may hold; a bound that no sound search reaches
_WORTH_TRYING = 0.65  # of the threshold: the coarse grid and nearby paths both hide part of a peak
_MARGIN = 0.2  # by which a move must lower the score
_NEIGHBOURS, _COHERENT = 2, 0.25  # how many are fitted with a move, and how alike they must be
_OWN_DELAY = 0.2  # overlap, which is a delay bin
_FEW = 5  # paths that cost no more to fit all together
_SPARE = 3  # paths beyond the priors', past which further starts cost more than they find


@dataclass(frozen=True)
class Search:
    detector: Detector
    moves: Moves
    belief: Belief
    scan: Scan
    most: int

    def best(self, start: Array) -> Residual:
        """The best fit found, as what it leaves.

        Until a start ends on a plausible path for each prior, the search begins again: from
        nothing, from the priors' means, and from draws of the priors. Two lines leave the pairing
        of many paths open, so without a `start` they take the priors' means first.
        """
        priors = len(self.belief)
        guesses: list[Array | None] = list(self.belief.guesses) if priors else []
        if priors and not len(start) and self.detector.frame.arms is not None:
            start, guesses = self._aimed(self.belief.guesses[0]), guesses[1:]
        found, guesses = self.settle(start, self.most), [None] * bool(len(start)) + guesses
        for attempt, guess in enumerate(guesses):
            # The first start that heeds the priors is worth its cost in any scan.
            is_dense = bool(attempt or len(start)) and self._is_dense(found.fit)
            is_spent = len(found.fit.paths) == self.most or not (guess is None or found.has_peak)
            if self._is_convincing(found, attempt > 1, is_dense) or (is_dense and is_spent):
                break
            room = self.most if attempt <= 1 else priors  # the draws are many, so keep them cheap
            other = self.settle(NO_PATHS if guess is None else self._aimed(guess), room)
            level = min(_typical(found), _typical(other))
            if self._change(found.fit, other.fit, level) < -_MARGIN:
                found = other
        return found

    def settle(self, start: Array, most: int) -> Residual:
        """Add the strongest peak, or make any other move that helps, until none does."""
        now, is_rough = self.examine(self.scan.descend(start)), False
        tried: set[bytes] = set()
        for _ in range(_MOVES_A_PATH * most):
            grows = self._may_grow(now) and len(now.fit.paths) < most
            if len(now.fit.paths) == most > len(self.belief) + _SPARE and now.has_peak:
                # No move could tell from the rest, which is more than a fit may hold.
                return self.examine(self.scan.descend(now.fit.paths))
            # In a dense scan, pairings are mended once the paths that hide the evidence are in.
            fit = None if grows and is_rough else self._rearranged(now, tried)
            if fit is None and self._may_grow(now):
                fit = self._grown(now, most)
            if fit is None and not is_rough:
                break
            is_rough = fit is not None and len(fit.paths) > max(len(now.fit.paths), _FEW)
            now = self.examine(fit or self.scan.descend(now.fit.paths))
        return now

    def examine(self, fit: Fit) -> Residual:
        return self.detector.examine(self.scan, fit, self.belief.favour)

    def _may_grow(self, now: Residual) -> bool:
        bar = _WORTH_TRYING * self.detector.thresholds.white * now.peak.level
        is_short = self.belief.all_present and len(now.fit.paths) < len(self.belief)
        return is_short or now.peak.energy > bar

    def _grown(self, now: Residual, most: int) -> Fit | None:
        """With the peak, which takes the weakest path's place if there is no room."""
        fit, peak = now.fit, now.peak
        kept = fit.paths if len(fit.paths) < most else np.delete(fit.paths, fit.needed.argmin(), 0)
        bar = self.detector.thresholds.white * peak.level
        is_sure = peak.energy > bar and _FEW <= len(kept) == len(fit.paths)
        trial = self.scan.descend(np.vstack([kept, peak.path]), fit.residual - bar / 2, is_sure)
        return trial if self._change(fit, trial, peak.level) < -_MARGIN else None

    def _rearranged(self, now: Residual, tried: set[bytes]) -> Fit | None:
        fit, levels, threshold = now.fit, now.levels(), self.detector.thresholds.white
        misfit = now.peak.energy if now.has_peak else 0.0
        for move in chain(
            self.moves.drops(fit, threshold * levels),
            self.moves.aliases(fit),
            self.moves.pairings(fit, levels, misfit),
        ):
            # A move that failed is not tried again until its paths or the residual have changed.
            places = self.moves.in_beamwidths(np.vstack([fit.paths[list(move.out)], move.put]))
            key = np.append(
                np.rint(8 * places) + 0.0, np.rint(np.log2(fit.residual + 1e-300))
            ).tobytes()
            if key not in tried:
                tried.add(key)
                if trial := self._attempt(now, move, levels[list(move.out)].max()):
                    return trial
        return None

    def _attempt(self, now: Residual, move: Move, level: float) -> Fit | None:
        fit, out, threshold = now.fit, list(move.out), self.detector.thresholds.white
        saved = len(out) - len(move.put)
        goal = fit.residual + (1 + saved) * threshold * level
        rest = [i for i in range(len(fit.paths)) if i not in out]
        start = np.vstack([fit.paths[rest], move.put])
        if len(fit.paths) > _FEW:
            alike = np.abs(fit.gram[out, :, 0, 0]).max(axis=0) / fit.gram[0, 0, 0, 0].real
            near = [
                i
                for i in sorted(rest, key=lambda i: -alike[i])[:_NEIGHBOURS]
                if alike[i] > _COHERENT
            ]
            far = [i for i in rest if i not in near]
            part = self.scan.only(fit, now.parts, near + out)
            local = part.descend(np.vstack([fit.paths[near], move.put]), goal)
            start = np.vstack([fit.paths[far], local.paths])
            whole = local._replace(paths=start, gains=np.append(fit.gains[far], local.gains))
            # After a drop the far paths make up some of the loss, too.
            if self._change(fit, whole, level) > (threshold if saved else -_MARGIN):
                return None
        trial = self.scan.descend(start, goal)
        return trial if self._change(fit, trial, level) < -_MARGIN else None

    def _change(self, old: Fit, new: Fit, level: float) -> float:
        """By how much the score rises."""
        more = (len(new.paths) - len(old.paths)) * self.detector.thresholds.white
        doubt = self.belief.judge(new)[0] - self.belief.judge(old)[0]
        return (new.residual - old.residual) / level + more + doubt

    def _is_dense(self, fit: Fit) -> bool:
        """Whether it has many more paths than priors, and not just as patches at their delays."""
        spare = len(fit.paths) - len(self.belief)
        if spare <= _SPARE or len(fit.paths) == self.most:
            return spare > _SPARE
        alike = self.moves.delay_overlaps(fit.paths)[:, self.belief.judge(fit)[1]]
        return bool((alike.max(axis=1, initial=0) < _OWN_DELAY).any())

    def _is_convincing(self, found: Residual, lenient: bool, is_dense: bool) -> bool:
        """Whether only noise is left, and the paths are the priors'.

        Further paths may be there, and if `lenient` some may be missing, but none may be a patch.
        """
        usual = self.belief.judge(found.fit)[1]
        if found.has_peak:
            return False
        is_complete = usual.sum() == len(self.belief)
        if is_complete and (is_dense or (usual.all() and not found.excess.any())):
            return True
        # Where a misfit is left, even the priors' own paths may be paired wrongly.
        trusted = usual & (found.excess == 0)
        return bool(lenient or is_dense or is_complete) and not self.moves.has_patch(
            found.fit, trusted
        )

    def _aimed(self, directions: Array) -> Array:
        """Paths from `directions` (L, 2), each at the delay of the most energy from there."""
        layout, parts = self.detector.frame.layout, self.scan.parts
        directions = directions * [1, not self.belief.is_line]
        reach = heading_of(*directions.T) @ layout.points.T / layout.wavelength
        beams = np.exp(-2j * np.pi * reach) @ (parts[:, 0] + 1j * parts[:, 1])
        delays = self.detector.delays
        steps = [delay_profile(delays, np.array([[b.real, b.imag]])).argmax() for b in beams]
        return np.column_stack([directions, delays.step * np.array(steps)])


def _typical(found: Residual) -> float:
    """The noise power that the fit as a whole is judged by."""
    return float(np.median(found.levels())) if len(found.fit.paths) else found.white
