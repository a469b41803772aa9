"""Paths that name no reflector, grouped by a mixture of Gaussians with an even background.

A transmitter has at most one path in each cluster. A cluster is a Gaussian in the plane that
touches the sphere at its mean direction and, where paths have one, in delay. It is fitted by
classification EM, in which each transmitter's paths are shared out by optimal assignment.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from raysense._maths.assignment import assign_each
from raysense._maths.geometry import Array, angles, direction

_FITTED = 1500  # transmitters, which fix a mean to 3% of its spread
_LABELLED_AT_ONCE = 10_000  # transmitters; bounds the memory
_STRONGEST = 48  # paths of a transmitter; any more are background
_MOST_CLUSTERS = 32  # twice as many as there may be priors
_STARTS, _STEPS = 6, 30  # of EM; the best start is kept, and most end well before the limit
_FEWEST = 3  # paths in a cluster
_FIRST_SPREAD = np.radians(6)  # a wall's usual spread in azimuth
# Added to each spread. Without it, a cluster that is a thin curve would fall into straight pieces.
_BLUR = np.radians(0.5)
_WIDEST = np.radians(20)  # in both angles; anything wider is the background itself
_BARRED = 1e6  # a cost above any real one


@dataclass(frozen=True)
class _Points:
    """One row a transmitter."""

    heading: Array  # (n, P, 3)
    delay: Array  # (n, P), scaled so that all delays span one radian
    present: Array  # (n, P)

    def __getitem__(self, rows: Array | slice) -> "_Points":
        return _Points(self.heading[rows], self.delay[rows], self.present[rows])


@dataclass(frozen=True)
class _Cluster:
    heading: Array  # (3,)
    delay: float
    covariance: Array  # (3, 3) of `offsets`
    share: float  # of the transmitters that have a path in it

    @classmethod
    def around(cls, heading: Array, delay: float) -> "_Cluster":
        return cls(heading, delay, np.diag([_FIRST_SPREAD**2] * 2 + [0.3**2]), 0.5)

    @classmethod
    def of(cls, headings: Array, delays: Array, transmitters: int) -> "_Cluster":
        mean = headings.mean(axis=0)
        centred = cls.around(mean / max(np.linalg.norm(mean), 1e-12), delays.mean())
        covariance = np.cov(centred.offsets(headings, delays).T) + _BLUR**2 * np.eye(3)
        if not delays.any():  # then this axis must favour neither the cluster nor the background
            covariance[2, 2] = 1 / (2 * np.pi)
        return cls(centred.heading, centred.delay, covariance, len(delays) / (transmitters + 1))

    def offsets(self, headings: Array, delays: Array) -> Array:
        """Places (..., 3) in an equal-area map about the mean direction, and in delay."""
        zenith, azimuth = angles(self.heading)
        axes = direction(
            *np.array([[zenith + np.pi / 2, np.pi / 2], [azimuth, azimuth + np.pi / 2]])
        )
        stretch = np.sqrt(2 / np.maximum(1 + headings @ self.heading, 1e-9))
        return np.concatenate(
            [headings @ axes.T * stretch[..., None], (delays - self.delay)[..., None]], axis=-1
        )

    def log_odds(self, points: _Points) -> Array:
        """The log density (n, P) of its having each path, against its having none."""
        offsets = self.offsets(points.heading, points.delay)
        distance = (offsets @ np.linalg.inv(self.covariance) * offsets).sum(axis=-1)
        volume = np.linalg.slogdet(2 * np.pi * self.covariance)[1]
        return np.asarray(np.log(self.share / (1 - self.share)) - (distance + volume) / 2)


def cluster(paths: pd.DataFrame) -> Array:
    """Each path's cluster, numbered from 0 by rising azimuth; −1 for the background."""
    points, rows = _points(paths)
    fitted = points[np.unique(np.linspace(0, len(rows) - 1, _FITTED).astype(int))]
    clusters = sorted(_search(fitted), key=lambda one: angles(one.heading)[1])
    background = _background(fitted, _share_out(fitted, clusters, 1.0)[0])
    labels = np.full(len(paths), -1)
    for start in range(0, len(rows), _LABELLED_AT_ONCE):
        part = slice(start, start + _LABELLED_AT_ONCE)
        chosen, _ = _share_out(points[part], clusters, background)
        transmitter, number = np.nonzero(chosen >= 0)
        labels[rows[part][transmitter, chosen[transmitter, number]]] = number
    return labels


def _points(paths: pd.DataFrame) -> tuple[_Points, Array]:
    """Each transmitter's strongest paths, and their rows (n, P) in the table."""
    owner = pd.factorize(paths["transmitter"].to_numpy(), sort=True)[0]
    order = np.lexsort((-np.hypot(paths["gain_re"], paths["gain_im"]).to_numpy(), owner))
    rank = np.arange(len(order)) - np.searchsorted(owner[order], owner[order])
    order, rank = order[rank < _STRONGEST], rank[rank < _STRONGEST]
    rows = np.full((owner.max() + 1, rank.max() + 1), -1)
    rows[owner[order], rank] = order
    heading = direction(*np.radians(paths[["zenith_deg", "azimuth_deg"]].to_numpy(float).T))
    delay = paths["delay_s"].to_numpy(float)
    span = np.ptp(np.quantile(delay, [0.01, 0.99]))
    scaled = delay / span if span > 0 else np.zeros(len(delay))  # also if any is missing
    return _Points(heading[rows], scaled[rows], rows >= 0), rows


def _search(points: _Points) -> list[_Cluster]:
    """Start from the paths of well-served transmitters; then look for clusters in what is left.

    No step splits a cluster, since a wall's arrivals are not quite Gaussian and would be split.
    """
    counts = points.present.sum(axis=1)
    usual = min(int(np.quantile(counts, 0.75)), _MOST_CLUSTERS)
    served = np.flatnonzero(counts >= usual)
    starts = (
        list(map(_Cluster.around, points.heading[row, :usual], points.delay[row, :usual]))
        for row in np.unique(served[np.linspace(0, len(served) - 1, _STARTS).astype(int)])
    )
    clusters, chosen, best = max((_fit(points, start) for start in starts), key=lambda fit: fit[2])
    while len(clusters) < _MOST_CLUSTERS and (extra := _densest(points, chosen)):
        grown = _fit(points, [*clusters, extra])
        # Bayes' criterion, for a cluster's ten numbers.
        if len(grown[0]) <= len(clusters) or grown[2] - best < 5 * np.log(len(counts)):
            break
        clusters, chosen, best = grown
    return clusters


def _densest(points: _Points, chosen: Array) -> _Cluster | None:
    """A start among the background's paths, if a twentieth of the transmitters have one near it."""
    free = points.present.copy()
    free[np.nonzero(chosen >= 0)[0], chosen[chosen >= 0]] = False
    heading, delay = points.heading[free], points.delay[free]
    tried = np.arange(0, len(heading), max(len(heading) // 500, 1))
    near = (heading[tried] @ heading.T > np.cos(_FIRST_SPREAD)).sum(axis=1)
    if near.max(initial=0) < max(_FEWEST, 0.05 * len(free)):
        return None
    return _Cluster.around(heading[tried[near.argmax()]], delay[tried[near.argmax()]])


def _fit(points: _Points, clusters: list[_Cluster]) -> tuple[list[_Cluster], Array, float]:
    """The clusters that EM ends with, their paths as from `_share_out`, and the log-likelihood."""
    background, before = 1.0, -np.inf
    for step in range(_STEPS + 1):
        chosen, likelihood = _share_out(points, clusters, background)
        if step == _STEPS or abs(likelihood - before) < 1e-3 * len(chosen):
            break
        members = [(np.flatnonzero(paths >= 0), paths[paths >= 0]) for paths in chosen.T]
        clusters = [
            _Cluster.of(points.heading[at], points.delay[at], len(chosen))
            for at in members
            if len(at[0]) >= _FEWEST
        ]
        clusters = [one for one in clusters if np.linalg.det(one.covariance[:2, :2]) < _WIDEST**4]
        background, before = _background(points, chosen), likelihood
    return clusters, chosen, likelihood


def _background(points: _Points, chosen: Array) -> float:
    """How many paths a transmitter has outside all clusters."""
    return float((points.present.sum() - (chosen >= 0).sum() + 1) / len(chosen))


def _share_out(points: _Points, clusters: list[_Cluster], background: float) -> tuple[Array, float]:
    """Each cluster's likeliest path (n, clusters) or −1, and the log-likelihood of that choice."""
    count, width = points.present.shape
    density = np.log(background / (2 * np.pi))  # over a hemisphere, and the span of delays
    cost = np.zeros((count, len(clusters), width + len(clusters)))  # a spare column is no path
    for k, one in enumerate(clusters):
        cost[:, k, :width] = np.where(points.present, density - one.log_odds(points), _BARRED)
    chosen = assign_each(np.minimum(cost, _BARRED))
    nothing = sum(np.log(1 - one.share) for one in clusters) - background
    likelihood = count * nothing + points.present.sum() * density
    likelihood -= np.take_along_axis(cost, chosen[..., None], axis=2).sum()
    return np.where(chosen < width, chosen, -1), float(likelihood)
