"""Paths that only mend a wrong model: a beam that is no plane wave, or noise that is not white."""

import numpy as np

from raysense._estimators.gridless.local_search import LocalSearch
from raysense._estimators.gridless.moves import ONE_DELAY, Moves
from raysense._fit.optimiser import Fit, evaluate, optimise
from raysense._maths.geometry import Array
from raysense._search.residual import LEAST_RIPPLE, Peak, Residual

_ADJACENT = 1.6  # beamwidths: a taper's sidebands lie about one apart
_SAME_DELAY, _SAME_BIN, _APART = 0.2, 0.6, 0.05  # overlaps at 1, 0.55 and 1.3 delay bins
_CROWD = 5  # paths of one delay; a wall, its neighbour and their ground bounces make four
_ONE_SIDE = 0.4  # r.m.s. in u and v; paths from all around have twice that
_PLAIN = 10.0  # times the white noise: a misfit that no unlucky fit of true paths leaves
# Where a misfit may be left, and where none is: the least share of their own energies that two
# paths must hold together, and the most times the scan's energy that one may hold.
_LEAST_SHARE, _MOST_ENERGY = (0.15, 0.02), (2.0, 20.0)


def without_spurious(local: LocalSearch, found: Residual) -> Residual:
    """Merge each group that is really one source, and drop what the noise beside it explains."""
    search, held = local.search, len(found.fit)
    while len(found.fit) > 1:
        fewer = _uncancelled(found)
        if fewer is None and (fewer := _merged(local, found)) is None:
            break
        found = search.fit(local.model(fewer))
    while found.excess.any() and len(model := local.prune(found, capped=False)) < len(found.fit):
        found = search.fit(model)
    if len(found.fit) < held:  # they may have kept weaker, real paths out

        def is_apart(now: Residual, peak: Peak) -> bool:
            overlaps = local.moves.delay_overlaps(np.vstack([now.fit.paths, peak.path]))
            return bool(overlaps[-1, :-1].max(initial=0) < _APART)

        found = search.fit(search.grow(found, held, capped=False, admits=is_apart).fit.model)
    while (fewer := _uncancelled(found)) is not None:  # each fit may have brought two together
        found = search.fit(local.model(fewer))
    return found


def unresolved(moves: Moves, paths: Array) -> Array:
    """Mask (..., L, L) of the pairs that only a trusted model can tell apart."""
    beams = moves.in_beamwidths(paths)
    is_adjacent = np.abs(beams[..., :, None, :] - beams[..., None, :, :]).max(axis=-1) < _ADJACENT
    return np.asarray(is_adjacent & (moves.delay_overlaps(paths) > _SAME_DELAY))


def _uncancelled(found: Residual) -> Array | None:
    """The paths with two that cancel each other made one, if there are such."""
    fit = found.fit
    if len(fit) < 2:
        return None
    products = (fit.gains.conj()[:, None] * fit.gram * fit.gains).real
    own, is_white = products.diagonal(), int(found.leaves_noise)
    shares = 1 + 2 * products / (own[:, None] + own)
    pair = list(np.unravel_index(shares.argmin(), shares.shape))
    if shares.min() > _LEAST_SHARE[is_white]:
        if own.max() < _MOST_ENERGY[is_white] * fit.observation.energy:
            return None
        pair = [own.argmax(), products[own.argmax()].argmin()]
    return np.vstack([np.delete(fit.paths, pair, 0), fit.paths[pair].mean(axis=0)])


def _merged(local: LocalSearch, found: Residual) -> Array | None:
    """The paths with one group made one, if it is one spread beam, or a taper explains it too."""
    fit, beam = found.fit, _spread_beam(local.moves, found)
    if beam is not None:
        return np.vstack([np.delete(fit.paths, beam, 0), _as_one(local, fit, beam).paths])
    threshold, overlaps = local.search.detector.threshold, local.moves.delay_overlaps(fit.paths)
    for members in _suspects(local.moves, found):
        level, energies = found.levels[members].max(), fit.own_energies[members]
        if energies @ (1 - overlaps[members[energies.argmax()], members]) > threshold * level:
            continue  # no taper makes up for their different delays
        one = _as_one(local, fit, members)
        # A taper pays half of a path's penalty, and the half unit of noise that it fits a stop.
        bar = (threshold - len(fit.left)) / 2 * level
        bar += LEAST_RIPPLE * (one.observation.energy - fit.residual)
        if _tapered(one) < fit.residual + bar:
            return np.vstack([np.delete(fit.paths, members, 0), one.paths])
    return None


def _spread_beam(moves: Moves, found: Residual) -> Array | None:
    """A crowd of paths of one delay and from one side, which still leave a plain misfit there."""
    fit, plain = found.fit, np.flatnonzero(found.excess > _PLAIN * found.white)
    if not plain.size:
        return None
    power, overlaps = np.abs(fit.gains) ** 2, moves.delay_overlaps(fit.paths)
    for lead in plain[np.argsort(-power[plain])]:
        members = np.flatnonzero(overlaps[lead] > _SAME_BIN)
        share = power[members] / power[members].sum()
        width = np.sqrt(share @ ((fit.paths[members, :2] - fit.paths[lead, :2]) ** 2).sum(axis=1))
        is_compact = share @ overlaps[lead, members] > ONE_DELAY and width < _ONE_SIDE
        if is_compact and len(members) >= _CROWD:
            return members
    return None


def _suspects(moves: Moves, found: Residual) -> list[Array]:
    """Unresolved groups; and where a misfit is left, all paths of one delay, as sidebands are."""
    linked = unresolved(moves, found.fit.paths)
    while not np.array_equal(linked, wider := linked @ linked):  # follow each chain to its end
        linked = wider
    alike = moves.delay_overlaps(found.fit.paths)[found.excess > 0] > ONE_DELAY
    groups = dict.fromkeys(tuple(np.flatnonzero(row)) for row in (*linked, *alike) if row.sum() > 1)
    return list(map(np.array, groups))


def _as_one(local: LocalSearch, fit: Fit, members: Array) -> Fit:
    """The single path that best stands for these, in the scan without the others."""
    weights = np.abs(fit.gains[members]) ** 2
    middle = weights @ fit.paths[members, :2] / weights.sum()
    starts = [np.append(middle, fit.paths[members[weights.argmax()], 2]), *fit.paths[members]]
    part = fit.only(members)
    tried = (evaluate(part, local.model(start[None])) for start in starts)
    return optimise(part, min(tried, key=lambda one: one.residual).model)


def _tapered(one: Fit) -> float:
    """The energy that one path leaves, if its amplitude, but not its phase, is free by stop."""
    scan = one.observation
    wave = scan.samples - one.left
    along = np.vecdot(wave, scan.samples).real.clip(0)
    return scan.energy - float(along @ along / (np.vdot(wave[0], wave[0]).real + 1e-300))
