"""Ways in which a fit may be wrong that no descent repairs, each as a few paths to put in."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raysense._estimators.gridless.fit import NO_PATHS, Fit
from raysense._estimators.gridless.frame import Frame
from raysense._maths.geometry import Array
from raysense._maths.jit import kernel

_NEAR_TIE = 150.0  # log-likelihood that an exchange may lose before its fit
_SHARED = 0.33  # beamwidths within which two paths look alike along one line
_CLEAR = 0.25  # beamwidths; two paths that are exchanged much closer may slide back as they were
_ADJACENT = 1.6  # beamwidths: a taper's sidebands lie about one apart
_SAME_DELAY = 0.2  # overlap, which is 0.7 of a delay bin
ONE_DELAY = 0.95  # overlap, within 0.18 of a delay bin
_DOUBTFUL = 3.0  # times its bar, under which a path may go once the others move
_REACH = 1.05  # the largest cosine that an alias may have
_CROWDED = 0.3  # of a path's energy, if the others cannot take over more than the rest


class Move(NamedTuple):
    out: tuple[int, ...]  # the paths that go
    put: Array  # (n, 3) and those that come in their place


class Moves:
    def __init__(self, frame: Frame) -> None:
        self._basis, self._inverse = frame.basis, np.linalg.inv(frame.basis)
        self._has_arms, self.beamwidths = frame.arms is not None, frame.beamwidths
        self._to_beams = self._basis.T / self.beamwidths
        self._size = int(np.prod(frame.layout.shape))  # the energy of a path of unit gain
        self._periods = frame.alias_periods().tolist()
        self._band = float(frame.layout.frequencies.std()), frame.layout.period

    def delay_overlaps(self, paths: Array) -> Array:
        """Roughly how alike each two paths are across the band, from 0 to 1."""
        return _overlaps(paths, *self._band)

    def in_beamwidths(self, paths: Array) -> Array:
        """The cosines (L, 2) that the stops measure."""
        return np.asarray(paths[:, :2] @ self._to_beams)

    def groups(self, paths: Array) -> list[Array]:
        """The indices of each chain of paths that are too close to be resolved."""
        group = _chains(self.in_beamwidths(paths), self.delay_overlaps(paths))
        return [
            np.flatnonzero(group == g) for g, size in Counter(group.tolist()).items() if size > 1
        ]

    def drops(self, fit: Fit, bars: Array) -> Iterator[Move]:
        """Of the paths that hold little beside their `bars` (L,), or that others crowd."""
        rows = enumerate(zip(fit.needed.tolist(), bars.tolist(), fit.gains.tolist(), strict=True))
        doubtful = [
            (needed / bar, i)
            for i, (needed, bar, gain) in rows
            if needed < max(_DOUBTFUL * bar, _CROWDED * self._size * abs(gain) ** 2)
        ]
        return (Move((i,), NO_PATHS) for _, i in sorted(doubtful))

    def aliases(self, fit: Fit) -> Iterator[Move]:
        for i, cosines in enumerate((fit.paths[:, :2] @ self._basis.T).tolist()):
            for axis, (cosine, period) in enumerate(zip(cosines, self._periods, strict=True)):
                for alias in (cosine - period, cosine + period) * (period - abs(cosine) < _REACH):
                    if abs(alias) < max(_REACH, abs(cosine)):
                        moved = (alias, cosines[1]) if axis == 0 else (cosines[0], alias)
                        yield Move((i,), self._at(fit.paths[[i]], np.array([moved])))

    def pairings(self, fit: Fit, levels: Array, misfit: float) -> Iterator[Move]:
        """Two lines tell a path's two cosines apart, and only gain and delay tie them together."""
        if not self._has_arms or len(fit.paths) < 2:
            return
        cosines = fit.paths[:, :2] @ self._basis.T
        overlaps = self.delay_overlaps(fit.paths)
        bars = (_NEAR_TIE * levels + 4 * misfit) / self._size
        for kind, i, j, k in _tangles(
            cosines / self.beamwidths, fit.gains, overlaps, bars
        ).tolist():
            if kind == _PATCH:  # k has i's first cosine and j's second; the fourth corner is real
                yield Move(
                    (i, j, k),
                    self._at(
                        fit.paths[[k, i]], np.array([cosines[k], [cosines[j, 0], cosines[i, 1]]])
                    ),
                )
                continue
            moved = cosines[[i, j]]
            moved[:, k] = moved[::-1, k] if kind == _EXCHANGE else moved[:, k].mean()
            yield Move((i, j), self._at(fit.paths[[i, j]], moved))
            gap, clear = moved[0, k] - moved[1, k], _CLEAR * self.beamwidths[k]
            if kind == _EXCHANGE and abs(gap) < clear / 2 and overlaps[i, j] > ONE_DELAY:
                moved[:, k] += np.copysign(clear - abs(gap), gap) * np.array([0.5, -0.5])
                yield Move((i, j), self._at(fit.paths[[i, j]], moved))

    def crossed(self, paths: Array) -> Array:
        """For fits (n, L, 3), the u and v (n, L, L, 2) that pair each two paths' cosines."""
        first, second = np.moveaxis(paths[..., :2] @ self._basis.T, -1, 0)
        return (
            np.stack(np.broadcast_arrays(first[:, :, None], second[:, None]), axis=-1)
            @ self._inverse.T
        )

    def offer_nothing(
        self, paths: Array, gains: Array, needed: Array, levels: Array, bars: Array, rival: Array
    ) -> Array:
        """Mask of the fits (n, L) that have no drop, alias or group, and no pairing worth a try.

        `rival` (n, L, L) says which of their `crossed` directions the priors would accept.
        """
        cosines = paths[..., :2] @ self._basis.T
        least = np.maximum(_DOUBTFUL * bars[:, None], _CROWDED * self._size * np.abs(gains) ** 2)
        plain = (needed >= least).all(axis=1)
        plain &= (self._periods - np.abs(cosines) >= _REACH).all(axis=(1, 2))
        beams, ties = cosines / self.beamwidths, np.outer(levels, np.ones(gains.shape[1]))
        ties *= _NEAR_TIE / self._size
        for n in np.flatnonzero(plain):
            overlaps = self.delay_overlaps(paths[n])
            tangles = _tangles(beams[n], gains[n], overlaps, ties[n]).tolist()
            plain[n] = len(set(_chains(beams[n], overlaps).tolist())) == len(overlaps) and not any(
                kind != _EXCHANGE or (rival[n, i, j] and rival[n, j, i])
                for kind, i, j, _ in tangles
            )
        return plain

    def has_patch(self, fit: Fit, usual: Array) -> bool:
        """Whether an unforeseen path has another's delay and, on two lines, one of its cosines.

        That is how a wrong pairing, or a path on a sidelobe, gets patched up.
        """
        beams = self.in_beamwidths(fit.paths)
        alike = np.triu(self.delay_overlaps(fit.paths) > 0.9, 1)
        if self._has_arms:
            alike &= np.abs(beams[:, None] - beams).min(axis=2) < 2 * _SHARED
        return bool((alike & ~np.outer(usual, usual)).any())

    def _at(self, paths: Array, cosines: Array) -> Array:
        paths[:, :2] = cosines @ self._inverse.T
        return paths


_PATCH, _EXCHANGE, _MERGE = 0, 1, 2


@kernel
def _overlaps(paths: Array, spread: float, period: float) -> Array:
    overlaps = np.empty((len(paths), len(paths)))
    for i in range(len(paths)):
        for j in range(i + 1):
            apart = paths[i, 2] - paths[j, 2]
            apart -= period * np.rint(apart / period)
            overlaps[i, j] = overlaps[j, i] = np.exp(-2 * (np.pi * spread * apart) ** 2)
    return overlaps


@kernel
def _chains(beams: Array, overlaps: Array) -> Array:
    group = np.arange(len(beams))
    for i in range(len(beams)):
        for j in range(i):
            apart = max(abs(beams[i, 0] - beams[j, 0]), abs(beams[i, 1] - beams[j, 1]))
            if apart < _ADJACENT and overlaps[i, j] > _SAME_DELAY:
                joined = group[i]
                for k in range(i + 1):
                    group[k] = group[j] if group[k] == joined else group[k]
    return group


@kernel
def _tangles(beams: Array, gains: Array, overlaps: Array, bars: Array) -> Array:
    """Rows of a kind and two paths, and then the third path of a patch, or else the axis."""
    count, found = len(gains), 0
    rows = np.empty((3 * count * count, 4), np.int64)
    for i in range(count):
        for j in range(count):
            for k in range(count):
                if i == j or k in (i, j) or min(overlaps[i, k], overlaps[j, k]) < 0.8:
                    continue
                if max(abs(beams[k, 0] - beams[i, 0]), abs(beams[k, 1] - beams[j, 1])) < _SHARED:
                    rows[found, 0], rows[found, 1], rows[found, 2], rows[found, 3] = _PATCH, i, j, k
                    found += 1
                    break
    for i in range(count):
        for j in range(i):
            # Roughly the energy by which an exchange would change the model.
            a, b, alike = gains[i], gains[j], overlaps[i, j]
            change = (abs(a) ** 2 + abs(b) ** 2) / 2 - alike * (a.conjugate() * b).real
            nearest = min(abs(beams[i, 0] - beams[j, 0]), abs(beams[i, 1] - beams[j, 1]))
            is_tie = change * min((np.pi * nearest) ** 2 / 3, 1.0) < max(bars[i], bars[j])
            for axis in range(2):
                apart = abs(beams[i, axis] - beams[j, axis])
                entangled = alike > ONE_DELAY and apart < _SHARED
                # Exchanging the nearer cosine is the smaller step; the other swaps the delays too.
                exchange = entangled or (is_tie and (apart == nearest or alike > 0.5))
                for kind in range(_MERGE - exchange, _MERGE + entangled):
                    rows[found, 0] = kind
                    rows[found, 1] = i
                    rows[found, 2] = j
                    rows[found, 3] = axis
                    found += 1
    return rows[:found]
