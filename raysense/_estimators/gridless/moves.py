"""Ways in which a fit may be wrong that no descent repairs, each as a few paths to put in."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from raysense._fit.aperture import Aperture
from raysense._maths.geometry import Array
from raysense._maths.jit import kernel

ONE_DELAY = 0.95  # overlap, within 0.18 of a delay bin

_SHARED = 0.33  # beamwidths within which two paths look alike along one line
_PATCH_DELAY = 0.8  # overlap, within a third of a delay bin
_PATCH, _EXCHANGE, _MERGE = 0, 1, 2
_REACH = 1.05  # the largest cosine that an alias may have; noise moves a grazing path so far


class Move(NamedTuple):
    out: tuple[int, ...]  # the paths that go
    put: Array  # (n, 3) and those that come in their place


class Moves:
    def __init__(self, aperture: Aperture) -> None:
        self._basis, self._inverse = aperture.basis, np.linalg.inv(aperture.basis)
        self._has_arms = aperture.arms is not None
        self._to_beams = self._basis.T / aperture.beamwidths
        self._size = int(np.prod(aperture.layout.shape))  # the energy of a path of unit gain
        self._periods = aperture.alias_periods()
        self._band = float(aperture.layout.frequencies.std()), aperture.layout.period

    def delay_overlaps(self, paths: Array) -> Array:
        """Roughly how alike each two paths (..., L, 3) are across the band, from 0 to 1."""
        spread, period = self._band
        turns = (paths[..., :, None, 2] - paths[..., None, :, 2]) / period
        return np.asarray(np.exp(-2 * (np.pi * spread * period * (turns - np.rint(turns))) ** 2))

    def in_beamwidths(self, paths: Array) -> Array:
        """The cosines (..., 2) that the stops measure."""
        return np.asarray(paths[..., :2] @ self._to_beams)

    def has_alias(self, paths: Array) -> Array:
        """Mask (..., 2) of the cosines that could as well be on the other side."""
        cosines = np.abs(paths[..., :2] @ self._basis.T)
        return np.asarray(np.abs(self._periods - cosines) < np.maximum(_REACH, cosines))

    def aliases(self, paths: Array) -> Iterator[Move]:
        for i, axis in np.argwhere(self.has_alias(paths)).tolist():
            cosines = paths[i : i + 1, :2] @ self._basis.T
            cosines[0, axis] -= np.copysign(self._periods[axis], cosines[0, axis])
            yield Move((i,), self._at(paths[[i]], cosines))

    def pairings(self, paths: Array, gains: Array, bars: Array) -> Iterator[Move]:
        """Two lines tell a path's two cosines apart, and only gain and delay tie them together.

        Two paths' cosines are exchanged if that would change the fit by less than their `bars`.
        """
        if not self._has_arms:
            return
        beams, overlaps = self.in_beamwidths(paths), self.delay_overlaps(paths)
        cosines = paths[:, :2] @ self._basis.T
        for kind, i, j, k in _suspects(beams, gains, overlaps, bars / self._size).tolist():
            if kind == _PATCH:  # k has i's first cosine and j's second; the fourth corner is real
                corners = np.array([cosines[k], [cosines[j, 0], cosines[i, 1]]])
                yield Move((i, j, k), self._at(paths[[k, i]], corners))
            else:
                moved = cosines[[i, j]]
                moved[:, k] = moved[::-1, k] if kind == _EXCHANGE else moved[:, k].mean()
                yield Move((i, j), self._at(paths[[i, j]], moved))

    def crossed(self, paths: Array) -> Array:
        """For fits (n, L, 3), the u and v (n, L, L, 2) that pair each two paths' cosines."""
        first, second = np.moveaxis(paths[..., :2] @ self._basis.T, -1, 0)
        pairs = np.broadcast_arrays(first[:, :, None], second[:, None])
        return np.asarray(np.stack(pairs, axis=-1) @ self._inverse.T)

    def are_patches(self, paths: Array) -> Array:
        """Mask (L, L) of the pairs that have one delay and, on two lines, one cosine in common.

        That is how a further path makes up for a wrong pairing, or for a path on a sidelobe.
        """
        beams, alike = self.in_beamwidths(paths), np.triu(self.delay_overlaps(paths) > 0.9, 1)
        if self._has_arms:
            alike &= np.abs(beams[:, None] - beams).min(axis=2) < 2 * _SHARED
        return alike

    def _at(self, paths: Array, cosines: Array) -> Array:
        paths[:, :2] = cosines @ self._inverse.T
        return paths


@kernel
def _suspects(beams: Array, gains: Array, overlaps: Array, bars: Array) -> Array:
    """Rows of a kind of move, two paths, and then the third path of a patch or else the axis."""
    count, found = len(gains), 0
    rows = np.empty((3 * count * count, 4), np.int64)
    for i in range(count):
        for j in range(count):
            for k in range(count):
                if i == j or k in (i, j) or min(overlaps[i, k], overlaps[j, k]) < _PATCH_DELAY:
                    continue
                if max(abs(beams[k, 0] - beams[i, 0]), abs(beams[k, 1] - beams[j, 1])) < _SHARED:
                    rows[found, 0], rows[found, 1], rows[found, 2], rows[found, 3] = _PATCH, i, j, k
                    found += 1
                    break
    for i in range(len(gains)):
        for j in range(i):
            # Roughly the energy by which an exchange would change the model.
            a, b, alike = gains[i], gains[j], overlaps[i, j]
            change = (abs(a) ** 2 + abs(b) ** 2) / 2 - alike * (a.conjugate() * b).real
            nearest = min(abs(beams[i, 0] - beams[j, 0]), abs(beams[i, 1] - beams[j, 1]))
            is_tie = change * min((np.pi * nearest) ** 2 / 3, 1.0) < max(bars[i], bars[j])
            for axis in range(2):
                apart = abs(beams[i, axis] - beams[j, axis])
                is_unresolved = alike > ONE_DELAY and apart < _SHARED
                # Exchanging the nearer cosine is the smaller step; the other swaps the delays too.
                exchange = is_unresolved or (is_tie and (apart == nearest or alike > 0.5))
                for kind in range(_MERGE - exchange, _MERGE + is_unresolved):
                    rows[found, 0], rows[found, 1], rows[found, 2] = kind, i, j
                    rows[found, 3], found = axis, found + 1
    return rows[:found]
