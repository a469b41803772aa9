"""Paths that only mend a wrong model: a beam that is no plane wave, or noise that is not white."""

import numpy as np

from raysense._estimators.gridless.detect import WORST_RIPPLE, Residual
from raysense._estimators.gridless.fit import Fit, Scan
from raysense._estimators.gridless.local_search import Search
from raysense._estimators.gridless.moves import ONE_DELAY
from raysense._maths.geometry import Array
from raysense._signal.gram import with_paths

_SAME_BIN = 0.6  # overlap, within 0.55 of a delay bin
_NEGLIGIBLE = 1e-4  # of a group's energy: real waves differ from the model by more than this
_APART = 0.05  # overlap, beyond 1.3 bins
_ONE_SIDE = 0.4  # r.m.s. in u and v; paths from all around have twice that
_CROWD = 5  # paths of one delay; a wall, its neighbour and their ground bounces make four
_PLAIN = 10.0  # times the white noise: a misfit that no unlucky fit of true paths leaves
# Times the scan's energy that one path may hold: if something is left unexplained, and at all.
_LARGE, _HUGE = 4.0, 100.0


def without_ghosts(search: Search, found: Residual) -> Residual:
    """Merge each group that is really one source, and drop what the noise beside it explains."""
    if (held := len(found.fit.paths)) < 2:
        return found
    while True:
        fewer = _uncancelled(search.scan, found)
        if fewer is None and (fewer := _merged(search, found)) is None:
            break
        found = search.examine(search.scan.descend(fewer))
    threshold = search.detector.thresholds.white
    while len(found.fit.paths) > 1 and found.excess.any():
        fit, (doubt, _) = found.fit, search.belief.judge(found.fit)
        worth = fit.needed / found.levels(capped=False) - threshold
        for i in np.flatnonzero(worth < 0):  # a path that a prior expects needs less evidence
            rest = fit._replace(paths=np.delete(fit.paths, i, 0), gains=np.delete(fit.gains, i))
            worth[i] += search.belief.judge(rest)[0] - doubt
        worth[np.abs(fit.gains).argmax()] = np.inf
        if worth.min() >= 0:
            break
        found = search.examine(
            search.scan.descend(np.delete(fit.paths, worth.argmin(), 0), rough=True)
        )
    if len(found.fit.paths) < held:  # the ghosts may have kept weaker, real paths out
        found = _filled(search, found, held)
    return found


def _filled(search: Search, found: Residual, most: int) -> Residual:
    """With the paths that stand out at delays of their own."""
    while len(found.fit.paths) < most:
        peak = found.next_path(capped=False)
        paths = np.vstack([found.fit.paths, peak.path])
        is_apart = search.moves.delay_overlaps(paths)[-1, :-1].max() < _APART
        if not (is_apart and peak.energy > search.detector.thresholds.white * peak.level):
            break
        found = search.examine(search.scan.descend(paths, rough=True))
    return search.examine(search.scan.descend(found.fit.paths))


def _uncancelled(scan: Scan, found: Residual) -> Array | None:
    """The paths with two that cancel each other made one, if there are such."""
    fit = found.fit
    own = np.abs(fit.gains) ** 2 * fit.gram[0, 0, 0, 0].real / scan.energy
    lead = int(own.argmax())
    if len(own) < 2 or own[lead] < _LARGE or (own[lead] < _HUGE and not found.excess[lead]):
        return None
    partner = (fit.gains[lead].conj() * fit.gram[lead, :, 0, 0] * fit.gains).real.argmin()
    return np.vstack([np.delete(fit.paths, [lead, partner], 0), fit.paths[[lead, partner]].mean(0)])


def _merged(search: Search, found: Residual) -> Array | None:
    """The paths with one group made one, if a group is not to be believed.

    Paths closer than the resolution are told apart only by trusting the model. So they are not if
    a taper explains them as well, or if they are pieces of one spread beam.
    """
    fit, scan = found.fit, search.scan
    beam = _spread_beam(search, found)
    for members in _suspects(search, found) if beam is None else [beam]:
        part = scan.only(fit, found.parts, members)
        one = _as_one(part, fit, members)
        # A taper has a number for each stop, and so takes half a unit of noise out of each.
        bar = (search.detector.thresholds.white - len(scan.parts) / 2) * found.levels()[
            members
        ].max()
        bar += _NEGLIGIBLE * (part.energy - fit.residual)
        if beam is not None or _tapered(part, one) < fit.residual + bar:
            return np.vstack([np.delete(fit.paths, members, 0), one.paths])
    return None


def _suspects(search: Search, found: Residual) -> list[Array]:
    """Unresolved groups; and where a misfit is left, all paths of one delay, as sidebands are."""
    groups = search.moves.groups(found.fit.paths)
    if found.excess.any():
        alike = search.moves.delay_overlaps(found.fit.paths)[found.excess > 0] > ONE_DELAY
        groups += [np.flatnonzero(row) for row in np.unique(alike, axis=0) if row.sum() > 1]
    return groups


def _spread_beam(search: Search, found: Residual) -> Array | None:
    """Paths of one delay and from one side, which together still leave a plain misfit there.

    Unless they are a crowd, they must be unresolved, and leave more than hardware could.
    """
    fit = found.fit
    if not (plain := np.flatnonzero(found.excess > _PLAIN * found.white)).size:
        return None
    power, overlaps = np.abs(fit.gains) ** 2, search.moves.delay_overlaps(fit.paths)
    groups = search.moves.groups(fit.paths)
    for lead in plain[np.argsort(-power[plain])]:
        members = np.flatnonzero(overlaps[lead] > _SAME_BIN)
        share = power[members] / power[members].sum()
        width = np.sqrt(share @ ((fit.paths[members, :2] - fit.paths[lead, :2]) ** 2).sum(axis=1))
        is_rough = found.excess[lead] > WORST_RIPPLE * found.signal[found.bins[lead]]
        is_unresolved = any(lead in group for group in groups)
        if len(members) > 1 and share @ overlaps[lead, members] > ONE_DELAY and width < _ONE_SIDE:
            if len(members) >= _CROWD:
                return members
            if is_rough and is_unresolved:
                return next(group for group in groups if lead in group)
    return None


def _as_one(part: Scan, fit: Fit, members: Array) -> Fit:
    """The single path that best stands for these, which are all that `part` holds."""
    weights = np.abs(fit.gains[members]) ** 2
    middle = np.average(fit.paths[members, :2], axis=0, weights=weights)
    starts = [np.append(middle, fit.paths[members[weights.argmax()], 2]), *fit.paths[members]]
    best = min((part.evaluate(start[None]) for start in starts), key=lambda one: one.residual)
    return part.descend(best.paths)


def _tapered(scan: Scan, one: Fit) -> float:
    """The energy that one path leaves, if its amplitude, but not its phase, is free by stop."""
    model: Array = with_paths(scan.sampling, one.paths, one.gains, np.zeros_like(scan.parts))
    along = np.einsum("mpk,mpk->m", model, scan.parts).clip(0)
    return scan.energy - float((along**2).sum() / (np.vdot(model[0], model[0]) + 1e-300))
