"""Estimates against the truth, trial by trial."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from raysense._maths.assignment import assign_each
from raysense._maths.geometry import Array, wrap
from raysense._model.estimates import Estimates
from raysense._model.fixes import MISPLACED_M, Fixes, Status
from raysense._model.paths import Paths

OUTLIER = np.radians(5)
"""A larger joint error makes a trial an outlier, and a larger distance makes a path missed."""

ERRORS = ("aoa_rmse_deg", "aoa_median_deg", "outlier_rate", "toa_rmse_ns", "toa_median_ns")
RECEPTION = ("behind_rate", "aoa_rmse_received_deg", "toa_rmse_received_ns")
PAIRING = ("map_objective", "pairing_held_rate")
HONESTY = ("aoa_coverage", "toa_coverage", "flag_rate")
LIMIT = ("limit_rate",)
LOCATING = (
    "located_rate",
    "misplaced_rate",
    "position_coverage",
    "overconfident_rate",
    "velocity_coverage",
)
POSITION = ("position_median_m", "position_p90_m", "velocity_median_m_s")
DETECTION = ("count_correct_rate", "detection_rate", "miss_rate", "false_alarms_per_scan")
ANSWERS = ("unanswered_rate", "surplus_rate", "estimates_per_scan")
LINK = ("channel_nmse_db", "rate_bps_hz", "rate_best_bps_hz", "rate_fixed_bps_hz")
RATES = PAIRING + HONESTY + DETECTION + ANSWERS + LIMIT + LOCATING + LINK
"""Means that some methods report, which are summed chunk by chunk. The NMSE is so as a ratio."""

METRICS = ERRORS + RECEPTION + POSITION + RATES

Sums = dict[str, tuple[float, float]]
"""For some of the `RATES`, a sum and the count that divides it."""

_Z95 = 1.959964  # standard errors that hold 95% of a Gaussian
_ABSENT = 1e3  # a cost above any squared distance
_MOST_TRUE_PATHS = 64  # the strongest; diffuse scattering makes thousands


class TrialErrors(NamedTuple):
    """Root mean squares (n,) over each trial's paths; NaN where a method has none to give."""

    aoa: Array  # rad, of zenith and azimuth jointly
    toa: Array  # s
    aoa_received: Array  # the same two, over the received paths alone
    toa_received: Array
    received: Array  # how many paths those are
    behind: Array  # how many more arrive from behind the plate
    position: Array  # m; infinite for a scan that a locating method cannot place at all
    velocity: Array  # m/s


@dataclass(frozen=True)
class Scores:
    errors: TrialErrors
    rates: Sums


def as_array(rates: Sums, wanted: Collection[str]) -> Array:
    """(RATES, 2), with noughts for those that are not `wanted`."""
    return np.array([rates.get(k, (0, 0)) if k in wanted else (0, 0) for k in RATES], float)


def score(found: Estimates, truth: Paths, period: float, heard: Array | None = None) -> Scores:
    """Match estimates to the paths that are present by optimal assignment; delays wrap.

    No path escapes: one that is left without an estimate takes the nearest, or straight ahead
    if there is none, and one without a delay takes the mean of the scan's other delays.
    `heard` masks the paths that reach the plate's front; by default all do.
    """
    distance, chosen = _match(found, truth)
    scans, present = np.arange(len(truth))[:, None], truth.present
    chosen = np.where(_at(distance, chosen) < _ABSENT, chosen, distance.argmin(axis=2))
    chosen = np.minimum(chosen, found.zenith.shape[1] - 1)
    timed = np.isfinite(found.delay)
    usual = np.where(timed, found.delay, 0).sum(axis=1) / np.maximum(timed.sum(axis=1), 1)
    errors = np.stack(
        [
            np.nan_to_num(found.zenith[scans, chosen], nan=np.pi / 2) - truth.zenith,
            wrap(np.nan_to_num(found.azimuth[scans, chosen], nan=np.pi / 2) - truth.azimuth),
            wrap(np.where(timed, found.delay, usual[:, None])[scans, chosen] - truth.delay, period),
        ],
        axis=-1,
    )
    if not found.timed:
        errors[..., 2] = np.nan
    rates: Sums = {}
    if found.objective is not None:
        rates["map_objective"] = (found.objective.sum(), len(truth))
    if found.errors is not None:
        covered = (np.abs(errors) <= _Z95 * found.errors[scans, chosen])[present]
        rates["aoa_coverage"] = (covered[:, :2].sum(), 2 * len(covered))
        rates["toa_coverage"] = (covered[:, 2].sum(), len(covered) * found.timed)
    if found.unexplained is not None:
        rates["flag_rate"] = (found.unexplained.sum(), len(truth))
    if found.at_limit is not None:
        rates["limit_rate"] = (found.at_limit.sum(), len(truth))
    heard = present if heard is None else heard
    return Scores(_by_trial(errors**2, present, heard, present), rates)


def no_scores(count: int) -> Scores:
    """Of a method that gives no paths."""
    nothing = np.zeros((count, 0), dtype=bool)
    return bound_scores(np.zeros((count, 0, 3)), nothing, nothing)


def bound_scores(variances: Array, present: Array, heard: Array) -> Scores:
    """Scores from least variances (n, L, 3). A path from behind has none, and is left out."""
    return Scores(_by_trial(variances, heard, heard, present), {})


def _by_trial(squares: Array, counted: Array, heard: Array, present: Array) -> TrialErrors:
    def over(mask: Array) -> tuple[Array, Array]:
        count = np.where(mask.any(axis=1), mask.sum(axis=1), np.nan)
        zenith, azimuth, delay = np.where(mask[..., None], squares, 0).sum(axis=1).T / count
        return np.sqrt(zenith + azimuth), np.sqrt(delay)

    behind = (present & ~heard).sum(axis=1)
    return TrialErrors(
        *over(counted), *over(heard), heard.sum(axis=1), behind, *np.full((2, len(behind)), np.nan)
    )


def with_positions(scores: Scores, fixes: Fixes, truth: Array) -> Scores:
    """Every scan counts in the error, flagged or not. Coverage is that of the located ones."""
    offsets, located = fixes.position - truth, fixes.status == Status.LOCATED
    errors = np.nan_to_num(np.linalg.norm(offsets, axis=1), nan=np.inf)
    stated = np.sqrt(fixes.covariance.diagonal(0, 1, 2)[:, :3])
    has_errors = np.isfinite(stated).all(axis=1)
    covered = (np.abs(offsets) <= _Z95 * stated)[located & has_errors]
    is_beyond = errors > 3 * np.linalg.norm(stated, axis=1)
    rates = {
        "located_rate": (located.sum(), len(truth)),
        "misplaced_rate": ((located & (errors > MISPLACED_M)).sum(), len(truth)),
        "position_coverage": (covered.sum(), covered.size),
        "overconfident_rate": (
            (located & is_beyond).sum(),
            len(truth) * (has_errors | ~located).any(),
        ),
    }
    return Scores(scores.errors._replace(position=errors), scores.rates | rates)


def with_velocities(scores: Scores, fixes: Fixes, truth: Array) -> Scores:
    """A transmitter whose velocity was not fitted was taken as still."""
    values, stated = fixes.motion[:, :2, 0], fixes.motion[:, :2, 1]
    offsets = np.nan_to_num(values) - truth[:, :2]
    counted = (fixes.status == Status.LOCATED) & np.isfinite(stated).all(axis=1)
    covered = (np.abs(offsets) <= _Z95 * stated)[counted]
    rates = scores.rates | {"velocity_coverage": (covered.sum(), covered.size)}
    return Scores(scores.errors._replace(velocity=np.hypot(*offsets.T)), rates)


def answers(found: Estimates, expected: Array | int) -> Sums:
    """How many scans have no estimate, and how many have more than the `expected` number."""
    count = np.isfinite(found.zenith).sum(axis=1)
    return {
        "unanswered_rate": ((count == 0).sum(), len(count)),
        "surplus_rate": ((count > expected).sum(), len(count)),
        "estimates_per_scan": (count.sum(), len(count)),
    }


def pairing_held(candidates: Array, cosines: Array, heard: Array, beamwidth: float) -> Sums:
    """How often the true pairing is among the `candidates` (n, N, L, 2) for true u, v (n, L, 2).

    It is the one that gives each path the u and the v of its own rank. A trial has none unless
    all its paths are received and each lies within half a beam of those peaks.
    """
    ranks = cosines.argsort(axis=1).argsort(axis=1)
    true = np.take_along_axis(np.sort(candidates[:, 0], axis=1), ranks, axis=1)
    exists = heard.all(axis=1) & (np.abs(true - cosines) < beamwidth / 2).all(axis=(1, 2))
    as_sets = [np.sort(pairs[..., 0] + 1j * pairs[..., 1]) for pairs in (candidates, true[:, None])]
    among = (as_sets[0] == as_sets[1]).all(axis=2).any(axis=1)
    return {"pairing_held_rate": ((exists & among).sum(), len(heard))}


def detection(found: Estimates, paths: Paths, heard: Array) -> Sums:
    """How well the estimates account for all paths that reach the plate (the mask `heard`)."""
    truth = replace(paths, gain=paths.gain * heard).strongest(_MOST_TRUE_PATHS)
    distance, chosen = _match(found, truth, OUTLIER**2 * 1.01)
    hits = ((_at(distance, chosen) <= OUTLIER**2) & truth.present).sum()
    claimed, real = np.isfinite(found.zenith).sum(axis=1), heard.sum(axis=1)
    return {
        "count_correct_rate": ((claimed == real).sum(), len(paths)),
        "detection_rate": (hits, real.sum()),
        "miss_rate": (real.sum() - hits, real.sum()),
        "false_alarms_per_scan": (claimed.sum() - hits, len(paths)),
    }


def _match(found: Estimates, truth: Paths, cap: float = _ABSENT) -> tuple[Array, Array]:
    """Squared distances (n, true, estimated), and each true path's estimate (n, true)."""
    down = found.zenith[:, None] - truth.zenith[..., None]
    around = wrap(found.azimuth[:, None] - truth.azimuth[..., None])
    spare = max(down.shape[1] - down.shape[2], 0)
    distance = np.nan_to_num(down**2 + around**2, nan=_ABSENT)
    distance = np.pad(distance, [(0, 0), (0, 0), (0, spare)], constant_values=_ABSENT)
    return distance, assign_each(np.minimum(distance, cap) * truth.present[..., None])


def _at(distance: Array, chosen: Array) -> Array:
    return np.take_along_axis(distance, chosen[..., None], axis=2)[..., 0]
