"""The paper's estimator (Sec. IV): MUSIC, pairing by the MAP rule, spatially filtered delays."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import permutations

import numpy as np

from raysense._estimators.paper.delay import search_delays
from raysense._estimators.paper.grid import search_grid
from raysense._estimators.paper.likelihood import explained_energy
from raysense._estimators.paper.music import ends_alias, lines_of, music
from raysense._estimators.prior_score import named_angles, surprise
from raysense._maths.assignment import assign_each, murty
from raysense._maths.geometry import Array
from raysense._model.estimates import Estimates
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings
from raysense._signal.steering import steering


@dataclass(frozen=True)
class Pairing:
    """The chosen paths, in the priors' order."""

    u: Array  # (n, L)
    v: Array  # (n, L)
    delay: Array  # (n, L) s
    objective: Array  # (n,)
    candidates: Array  # (n, N, L, 2): the u and v of every pairing that was weighed


def estimate_map(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    return _as_estimates(pair(scans, priors, settings), scans, priors)


def estimate_exhaustively(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    return _as_estimates(pair(scans, priors, settings, exhaustive=True), scans, priors)


def estimate_off_grid(scans: Scans, priors: Priors, settings: EstimatorSettings) -> Estimates:
    return estimate_map(scans, priors, settings.updated({"scoring": "off-grid"}))


def _as_estimates(found: Pairing, scans: Scans, priors: Priors) -> Estimates:
    prior = np.broadcast_to(np.arange(found.u.shape[1]), found.u.shape)
    zenith, azimuth = named_angles(found.u, found.v, prior, scans, priors)
    return Estimates(
        zenith, azimuth, found.delay, prior, objective=found.objective, candidates=found.candidates
    )


def pair(
    scans: Scans, priors: Priors, settings: EstimatorSettings, exhaustive: bool = False
) -> Pairing:
    """Apply the MAP rule to the N best candidates, or if `exhaustive` to all (L!)² of them."""
    scans = _on_lines(scans)
    lines = lines_of(scans)
    layout, paths, each = scans.layout, len(priors), np.arange(len(scans))[:, None]
    off_grid = settings.scoring == "off-grid"
    peaks, offsets = music(scans, paths, search_grid(layout, settings), polish=off_grid)
    cosines = _resolve_alias(peaks, scans, priors)
    scored = cosines + offsets
    costs = _costs(scored, scans, priors)
    pairings, associations, prior_cost = (
        _all_candidates(costs) if exhaustive else _best_candidates(costs, settings.pairings)
    )
    beamform = partial(explained_energy, layout.band, lines.along, scans.samples)
    explained, beams = beamform(scored, pairings)
    if off_grid:  # only the choice of pairing changes: the answer is still the grid's
        _, beams = beamform(cosines, np.zeros((len(scans), 0, paths), pairings.dtype))
    residual = np.maximum(scans.energy[:, None] - explained, 0)
    stops, subcarriers = scans.samples.shape[1:]
    noise = scans.noise_power
    if noise is None:
        noise = residual.min(axis=1) / (subcarriers * (stops - paths))
    noise = np.maximum(noise, 1e-12 * scans.energy / (stops * subcarriers) + 1e-300)[:, None]
    objective = -residual / noise - stops * subcarriers * np.log(np.pi * noise) - prior_cost

    best = objective.argmax(axis=1)[:, None]
    which_u = np.argsort(associations[each, best][:, 0], axis=1)  # the paper's Θ
    which_v = pairings[each, best, which_u]  # and its Ξ
    u, v = cosines[each, 0, which_u], cosines[each, 1, which_v]
    filtered = beams[each, 0, which_u] + beams[each, 1, which_v]
    delay = search_delays(filtered, u, v, layout, lines.crossing, settings.oversampling)
    pairs = np.broadcast_arrays(cosines[:, None, 0], cosines[each[..., None], 1, pairings])
    return Pairing(u, v, delay, objective.max(axis=1), np.stack(pairs, axis=-1))


def pair_by_priors(scans: Scans, priors: Priors) -> tuple[Array, Array, Array]:
    """The u, v and delay (n, L) of the first candidate: the start of a gridless fit."""
    scans, paths, settings = _on_lines(scans), len(priors), EstimatorSettings()
    layout, lines, each = scans.layout, lines_of(scans), np.arange(len(scans))[:, None]
    cosines = _resolve_alias(music(scans, paths, search_grid(layout, settings))[0], scans, priors)
    pairings, associations, _ = _best_candidates(_costs(cosines, scans, priors), 1)
    which_u = np.argsort(associations[:, 0], axis=1)
    u, v = cosines[each, 0, which_u], cosines[each, 1, pairings[each, 0, which_u]]
    beams = steering(
        np.dstack([u, v]), (layout.points - lines.crossing)[:, ::2] / layout.wavelength
    )
    filtered = beams.conj() @ scans.samples
    middle = layout.points.mean(axis=0)  # beams at one frequency give the delay there
    return u, v, search_delays(filtered, u, v, layout, middle, settings.oversampling)


def _on_lines(scans: Scans) -> Scans:
    lines = scans.layout.lines
    assert lines
    return scans if lines.is_whole else scans.at_stops(lines.stops.ravel())


def _costs(cosines: Array, scans: Scans, priors: Priors) -> Array:
    """Minus the log density (n, u, v, prior) of every pair under every prior."""
    return surprise(cosines[:, 0, :, None], cosines[:, 1, None, :], scans, priors)


def _resolve_alias(cosines: Array, scans: Scans, priors: Priors) -> Array:
    """Where a peak at −1 could as well be at +1, let the priors choose."""
    for axis in np.flatnonzero(ends_alias(lines_of(scans))):
        rows = np.flatnonzero((cosines[:, axis] == -1).any(axis=1))
        if len(rows):
            mirrored = cosines[rows]
            mirrored[:, axis] = np.where(mirrored[:, axis] == -1, 1, mirrored[:, axis])
            here, there = (
                _costs(option, scans, priors).min(axis=(2 - axis, 3))
                for option in (cosines[rows], mirrored)
            )
            cosines[rows, axis] = np.where(there < here, mirrored[:, axis], cosines[rows, axis])
    return cosines


def _of_pairings(costs: Array, pairings: Array) -> Array:
    """The costs (n, N, pair, prior) of the pairs in each pairing."""
    return costs[np.arange(len(costs))[:, None, None], np.arange(costs.shape[1]), pairings]


def _best_candidates(costs: Array, count: int) -> tuple[Array, Array, Array]:
    """Steps 1 and 2: each u's v (n, N, L), each u's prior (n, N, L), and their cost (n, N)."""
    paths, least = costs.shape[1], costs.min(axis=3)
    count = min(count, math.factorial(paths))
    pairings = murty(least, count) if count > 1 else assign_each(least)[:, None].copy()
    paired = _of_pairings(costs, pairings)
    associations = assign_each(paired.reshape(-1, paths, paths)).reshape(pairings.shape)
    cost = np.take_along_axis(paired, associations[..., None], axis=3).sum(axis=(2, 3))
    return pairings, associations, cost


def _all_candidates(costs: Array) -> tuple[Array, Array, Array]:
    """As `_best_candidates`, by trying every association of every pairing."""
    paths = costs.shape[1]
    orders = np.array(list(permutations(range(paths))))
    pairings = np.tile(orders, (len(costs), 1, 1))
    paired = _of_pairings(costs, pairings)
    cost = np.stack([paired[:, :, np.arange(paths), order].sum(axis=2) for order in orders], axis=2)
    return pairings, orders[cost.argmin(axis=2)], cost.min(axis=2)
