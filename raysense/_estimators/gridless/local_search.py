"""The most probable set of paths in one scan, by local search from several starts.

The score is the residual in units of the noise, plus the paths' implausibility. The moves are
to drop a path, to add one, to exchange or merge the u or v of two, and to try a direction's alias;
each is followed by a full fit.
"""

import numpy as np

from raysense._estimators.gridless.belief import Belief, foreseen, implausibility
from raysense._estimators.gridless.detect import Search, delay_spectra, delay_towards, strongest
from raysense._estimators.gridless.fit import (
    Fit,
    Scan,
    descend,
    evaluate,
    noise_level,
    with_path,
    without_path,
)
from raysense._geometry import Array
from raysense._jit import kernel
from raysense._model.layout import Sampling
from raysense._signal.cholesky import factor, inverse_column

_MOST_MOVES = 30
_WORTH_TRYING = 0.65  # of the threshold: the coarse grid and nearby paths both hide part of a peak
_NEAR_TIE = 150.0  # log-likelihood that an exchange may lose before its fit
_MARGIN = 0.2  # by which a move must lower the score


@kernel
def best_fit(
    sampling: Sampling, search: Search, belief: Belief, scan: Scan, start: Array, most: int
) -> tuple[Fit, float]:
    """The best fit found with at most `most` paths, and the energy of the peak that it leaves.

    The first start is `start`. Until one ends on a plausible path for each prior, the search
    begins again: from the priors' means, from nothing, and from draws of the priors.
    """
    fit, peak = _settle(sampling, search, belief, scan, start, most)
    priors, nothing = belief.size, np.zeros((0, 3))
    for attempt in range(1 + len(belief.guesses) if priors else 0):
        if _is_convincing(search, belief, scan, fit, peak, attempt > 1):
            break
        guess = belief.guesses[max(attempt - 1, 0)]
        paths = nothing if attempt == 1 else _aimed(sampling, search, scan, guess)
        room = most if attempt <= 1 else priors  # the draws are many, so keep them cheap
        other, other_peak = _settle(sampling, search, belief, scan, paths, room)
        if _is_better(search, belief, scan, other, fit):
            fit, peak = other, other_peak
    return fit, peak


@kernel
def _is_convincing(
    search: Search, belief: Belief, scan: Scan, fit: Fit, peak: float, lenient: bool
) -> bool:
    """Whether only noise is left, and the paths are the priors'.

    If `lenient`, paths may be missing or unforeseen, but not unforeseen at another's delay:
    that is how a wrong pairing gets patched up.
    """
    usual = foreseen(belief, fit)
    for i in range(len(usual)):
        for j in range(i):
            if not (usual[i] and usual[j]) and _delay_overlap(search, fit, i, j) > 0.9:
                return False
    complete = len(usual) == usual.sum() == belief.size
    return (lenient or complete) and peak < search.threshold * noise_level(scan, fit)


@kernel
def _aimed(sampling: Sampling, search: Search, scan: Scan, directions: Array) -> Array:
    """Paths from `directions` (L, 2), each at the delay of the most energy from there."""
    paths = np.zeros((0, 3))
    spectra = delay_spectra(sampling, search, scan, evaluate(sampling, scan, paths))
    for j in range(len(directions)):
        u, v = directions[j, 0], directions[j, 1]
        paths = with_path(paths, u, v, delay_towards(sampling, search, spectra, u, v))
    return paths


@kernel
def _is_better(search: Search, belief: Belief, scan: Scan, new: Fit, old: Fit) -> bool:
    noise = min(noise_level(scan, new), noise_level(scan, old))
    doubt = implausibility(belief, new, search.threshold)
    doubt -= implausibility(belief, old, search.threshold)
    return (new.residual - old.residual) / noise + doubt < -_MARGIN


@kernel
def _settle(
    sampling: Sampling, search: Search, belief: Belief, scan: Scan, start: Array, most: int
) -> tuple[Fit, float]:
    """Take the best move until none helps."""
    fit, peak = descend(sampling, scan, start, np.inf), 0.0
    for _ in range(_MOST_MOVES):
        u, v, delay, peak = strongest(search, delay_spectra(sampling, search, scan, fit))
        noise = noise_level(scan, fit)
        poor = peak > _WORTH_TRYING * search.threshold * noise
        moves = _rearrangements(search, fit, noise, peak if poor else 0.0)
        if poor or (belief.all_present and len(fit.paths) < belief.size):
            room = len(fit.paths) < most
            kept = fit.paths if room else without_path(fit.paths, int(np.argmin(np.abs(fit.gains))))
            moves.append(with_path(kept, u, v, delay))
        best, moved = fit, False
        for paths in moves:
            saved = max(len(best.paths) - len(paths), 0)
            goal = best.residual + (1 + saved) * search.threshold * noise
            trial = descend(sampling, scan, paths, goal)
            if _is_better(search, belief, scan, trial, best):
                best, moved = trial, True
        if not moved:
            break
        fit = best
    return fit, peak


@kernel
def _rearrangements(search: Search, fit: Fit, noise: float, misfit: float) -> list[Array]:
    """Starts without a doubtful path, with an alias, or with two u or v exchanged or merged."""
    count, gram, gains = len(fit.paths), fit.gram, fit.gains
    moves = [fit.paths][:0]  # an empty list whose type numba can infer
    lower = factor(gram[:, :, 0, 0].copy(), 0.0)
    for i in range(count):
        needed = abs(gains[i]) ** 2 / inverse_column(lower, i)[i].real
        crowded = needed < 0.3 * abs(gains[i]) ** 2 * gram[i, i, 0, 0].real
        if needed < 3 * search.threshold * noise or crowded:
            moves.append(without_path(fit.paths, i))
        for axis in range(2):
            alias = fit.paths[i, axis] - np.sign(fit.paths[i, axis]) * search.aliases[axis]
            if abs(alias) < max(1.05, abs(fit.paths[i, axis])):
                moves.append(fit.paths.copy())
                moves[-1][i, axis] = alias
        for j in range(i):
            alike = _delay_overlap(search, fit, i, j)
            near_tie = _exchange_cost(fit, i, j, alike) < _NEAR_TIE * noise + 4 * misfit
            for axis in range(2):
                a, b = fit.paths[i, axis], fit.paths[j, axis]
                entangled = alike > 0.95 and abs(a - b) < search.cosines[1] - search.cosines[0]
                if near_tie or entangled:
                    moves.append(fit.paths.copy())
                    moves[-1][i, axis], moves[-1][j, axis] = b, a
                if entangled:
                    moves.append(fit.paths.copy())
                    moves[-1][i, axis] = moves[-1][j, axis] = (a + b) / 2
    return moves


@kernel
def _delay_overlap(search: Search, fit: Fit, i: int, j: int) -> float:
    """Roughly how alike two paths are across the band, from 0 to 1."""
    spread = np.sqrt(fit.gram[i, i, 3, 3].real / fit.gram[i, i, 0, 0].real)  # r.m.s. bandwidth
    apart = fit.paths[i, 2] - fit.paths[j, 2]
    apart -= search.period * np.rint(apart / search.period)
    return float(np.exp(-2 * (np.pi * spread * apart) ** 2))


@kernel
def _exchange_cost(fit: Fit, i: int, j: int, alike: float) -> float:
    """Roughly the energy by which exchanging two paths' u or v would change the model.

    The scans are tied only by each path's gain and delay, so it is small when those are alike.
    """
    gram = fit.gram[i, i]
    a, b = fit.gains[i], fit.gains[j]
    difference = abs(a) ** 2 + abs(b) ** 2 - 2 * alike * (a.conjugate() * b).real
    # Directions within a beamwidth of each other differ less.
    width = 2 * np.pi**2 * gram[1, 1].real / gram[0, 0].real
    nearest = min(abs(fit.paths[i, 0] - fit.paths[j, 0]), abs(fit.paths[i, 1] - fit.paths[j, 1]))
    return float(difference * gram[0, 0].real / 2 * min(width * nearest**2, 1.0))
