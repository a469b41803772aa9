"""Summaries of per-trial errors, with 95% confidence limits."""

import numpy as np
from scipy.special import betaincinv

from raysense._experiments.scoring import OUTLIER, RATES
from raysense._geometry import Array
from raysense._random import Stream, generator

_RESAMPLES = 400
_MOST_BLOCKS = 1000
_TAILS = np.array([0.025, 0.975])


def summarise(aoa: Array, toa: Array, rates: Array, seed: int) -> dict[str, float]:
    """A results row from each trial's errors (n,) in radians and seconds, and `RATES`' sums."""
    degrees, nanoseconds = np.degrees(aoa, dtype=float), 1e9 * toa.astype(float)
    columns = {
        ("aoa_rmse", "_deg"): rmse(degrees, seed),
        ("aoa_median", "_deg"): median(degrees),
        ("outlier_rate", ""): proportion(int((aoa > OUTLIER).sum()), len(aoa)),
        ("toa_rmse", "_ns"): rmse(nanoseconds, seed),
        ("toa_median", "_ns"): median(nanoseconds),
    }
    row = {name + unit: values[0] for (name, unit), values in columns.items()}
    for (name, unit), (_, low, high) in columns.items():
        row |= {f"{name}_low{unit}": low, f"{name}_high{unit}": high}
    means = {name: total / n for name, (total, n) in zip(RATES, rates, strict=True) if n}
    return row | {name: np.sqrt(mean) if "rmse" in name else mean for name, mean in means.items()}


def limits_of(metric: str) -> tuple[str, str]:
    """The columns that hold a metric's confidence limits, if it has any."""
    name, _, unit = metric.rpartition("_")
    if unit in ("deg", "ns"):
        return f"{name}_low_{unit}", f"{name}_high_{unit}"
    return f"{metric}_low", f"{metric}_high"


def rmse(errors: Array, seed: int) -> tuple[float, float, float]:
    """Limits by the bootstrap, since outliers make squared errors far from normal."""
    starts = np.linspace(0, len(errors), min(len(errors), _MOST_BLOCKS) + 1).astype(int)
    sums, sizes = np.add.reduceat(errors**2, starts[:-1]), np.diff(starts)
    picks = generator(seed, Stream.STATISTICS).integers(len(sums), size=(_RESAMPLES, len(sums)))
    low, high = np.sqrt(np.quantile(sums[picks].sum(axis=1) / sizes[picks].sum(axis=1), _TAILS))
    return float(np.sqrt(sums.sum() / len(errors))), low, high


def median(errors: Array) -> tuple[float, float, float]:
    """Limits from order statistics."""
    reach = min(0.98 / np.sqrt(len(errors)), 0.5)
    middle, low, high = np.quantile(errors, [0.5, 0.5 - reach, 0.5 + reach])
    return middle, low, high


def proportion(hits: int, trials: int) -> tuple[float, float, float]:
    """Clopper and Pearson's limits."""
    low = betaincinv(hits, trials - hits + 1, _TAILS[0]) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, _TAILS[1]) if hits < trials else 1.0
    return hits / trials, low, high
