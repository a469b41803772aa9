"""Summaries of per-trial errors, with 95% confidence limits."""

from functools import lru_cache

import numpy as np
from scipy.special import betaincinv

from raysense._experiments.scoring import OUTLIER, Sums, TrialErrors
from raysense._maths.geometry import Array
from raysense._maths.random import Stream, generator

_RESAMPLES = 400  # ten lie beyond each limit
_MOST_BLOCKS = 1000  # of trials that are resampled together, which bounds the work
_UNKNOWN = (np.nan, np.nan, np.nan)
_TAILS = np.array([0.025, 0.975])


Limits = tuple[float, float, float]
"""A value, and its lower and upper confidence limit."""


def summarise(trials: TrialErrors, rates: Sums, seed: int) -> dict[str, float]:
    """The error columns of a results row. Only the bound has trials without an error."""
    trials = TrialErrors(*np.array(trials, dtype="f4").astype(float))  # as chunks store them
    scored, heard = np.isfinite(trials.aoa), trials.received > 0
    degrees, nanoseconds = np.degrees(trials.aoa[scored]), 1e9 * trials.toa[scored]
    weights = trials.received[heard]
    columns = {
        "aoa_rmse_deg": rmse(degrees, seed),
        "aoa_median_deg": median(degrees),
        "outlier_rate": proportion(int((trials.aoa[scored] > OUTLIER).sum()), len(degrees)),
        "toa_rmse_ns": rmse(nanoseconds, seed),
        "toa_median_ns": median(nanoseconds),
        "aoa_rmse_received_deg": rmse(np.degrees(trials.aoa_received[heard]), seed, weights),
        "toa_rmse_received_ns": rmse(1e9 * trials.toa_received[heard], seed, weights),
    }
    row = {name: values[0] for name, values in columns.items()}
    for name, (_, *limits) in columns.items():
        row |= dict(zip(limits_of(name), limits, strict=True))
    row["behind_rate"] = float((trials.behind > 0).mean())
    if not np.isnan(trials.position).all():
        middle, tail = np.quantile(trials.position, [0.5, 0.9], method="inverted_cdf")
        row |= {"position_median_m": float(middle), "position_p90_m": float(tail)}
    if not np.isnan(trials.velocity).any():
        row["velocity_median_m_s"] = float(np.median(trials.velocity))
    row |= {name: total / count for name, (total, count) in rates.items() if count}
    if "channel_nmse_db" in row:
        row["channel_nmse_db"] = float(10 * np.log10(max(row["channel_nmse_db"], 1e-30)))
    return row


def limits_of(metric: str) -> tuple[str, str]:
    """The columns that hold a metric's confidence limits, if it has any."""
    name, _, unit = metric.rpartition("_")
    if unit in ("deg", "ns"):
        return f"{name}_low_{unit}", f"{name}_high_{unit}"
    return f"{metric}_low", f"{metric}_high"


def rmse(errors: Array, seed: int, weights: Array | None = None) -> Limits:
    """Limits by the bootstrap, since outliers make squared errors far from normal."""
    if _is_unknown(errors):
        return _UNKNOWN
    weights = np.ones(len(errors)) if weights is None else weights
    starts = np.linspace(0, len(errors), min(len(errors), _MOST_BLOCKS) + 1).astype(int)[:-1]
    sums, sizes = np.add.reduceat(weights * errors**2, starts), np.add.reduceat(weights, starts)
    counts = _resamples(seed, len(sums))
    low, high = np.sqrt(
        np.quantile(
            np.einsum("rb,b->r", counts, sums) / np.einsum("rb,b->r", counts, sizes), _TAILS
        )
    )
    return float(np.sqrt(sums.sum() / sizes.sum())), low, high


@lru_cache(maxsize=4)
def _resamples(seed: int, blocks: int) -> Array:
    """How often each resample picks each block."""
    picks = generator(seed, Stream.STATISTICS).integers(blocks, size=(_RESAMPLES, blocks))
    return np.array([np.bincount(row, minlength=blocks) for row in picks], dtype=float)


def median(errors: Array) -> Limits:
    """Limits from order statistics."""
    if _is_unknown(errors):
        return _UNKNOWN
    reach = min(0.98 / np.sqrt(len(errors)), 0.5)
    middle, low, high = np.quantile(errors, [0.5, 0.5 - reach, 0.5 + reach])
    return middle, low, high


def proportion(hits: int, trials: int) -> Limits:
    """Clopper and Pearson's limits."""
    if not trials:
        return _UNKNOWN
    low = betaincinv(hits, trials - hits + 1, _TAILS[0]) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, _TAILS[1]) if hits < trials else 1.0
    return hits / trials, low, high


def _is_unknown(errors: Array) -> bool:
    return not len(errors) or bool(np.isnan(errors).any())
