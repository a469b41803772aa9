"""Estimates against the truth, trial by trial."""

from dataclasses import dataclass, field, replace

import numpy as np

from raysense._estimators.assignment import assign_each
from raysense._geometry import Array, wrap
from raysense._model.estimates import Estimates
from raysense._model.paths import Paths

OUTLIER = np.radians(5)
"""A larger joint error makes a trial an outlier, and a larger distance makes a path missed."""

RECEPTION = ("behind_rate", "aoa_rmse_received_deg", "toa_rmse_received_ns")
PAIRING = ("map_objective",)
HONESTY = ("aoa_coverage", "toa_coverage", "flag_rate")
DETECTION = ("count_correct_rate", "detection_rate", "miss_rate", "false_alarms_per_scan")
RATES = RECEPTION + PAIRING + HONESTY + DETECTION
"""Means that are summed chunk by chunk; all but the first group come from some methods only."""

_Z95 = 1.959964
_ABSENT = 1e3  # a cost above any squared distance
_MOST_TRUE_PATHS = 64  # the strongest; diffuse scattering makes thousands


@dataclass(frozen=True)
class Scores:
    aoa: Array  # (n,) rad²: squared zenith plus azimuth error, averaged over the trial's paths
    toa: Array  # (n,) s², likewise
    rates: dict[str, tuple[float, float]] = field(default_factory=dict)  # a sum and its count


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
    rates: dict[str, tuple[float, float]] = {}
    if found.objective is not None:
        rates["map_objective"] = (found.objective.sum(), len(truth))
    if found.errors is not None and found.unexplained is not None:
        covered = (np.abs(errors) <= _Z95 * found.errors[scans, chosen])[present]
        rates["aoa_coverage"] = (covered[:, :2].sum(), 2 * len(covered))
        rates["toa_coverage"] = (covered[:, 2].sum(), len(covered))
        rates["flag_rate"] = (found.unexplained.sum(), len(truth))
    return from_squares(errors**2, present, present if heard is None else heard, rates)


def from_squares(
    squares: Array, present: Array, heard: Array, rates: dict[str, tuple[float, float]]
) -> Scores:
    """Scores from each path's squared errors or variances (n, L, 3)."""
    mean = np.where(present[..., None], squares, 0).sum(axis=1) / present.sum(axis=1)[:, None]
    zenith, azimuth, delay = squares[heard].sum(axis=0)
    reception = {
        "behind_rate": ((present & ~heard).any(axis=1).sum(), len(present)),
        "aoa_rmse_received_deg": (np.degrees(1) ** 2 * (zenith + azimuth), heard.sum()),
        "toa_rmse_received_ns": (1e18 * delay, heard.sum()),
    }
    return Scores(mean[:, 0] + mean[:, 1], mean[:, 2], reception | rates)


def detection(found: Estimates, paths: Paths, heard: Array) -> dict[str, tuple[float, float]]:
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
