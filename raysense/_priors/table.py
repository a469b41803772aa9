"""The prior table: one Gaussian in zenith and one in azimuth a path (the paper's Assumption 1)."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtr

from raysense import _limits
from raysense._geometry import Array, circular_mean, wrap
from raysense._io.output import write_table
from raysense._io.tables import read_table, require_degrees
from raysense._priors.realizations import Realizations
from raysense._settings import PriorSettings

COLUMNS = ("zenith_mean_deg", "zenith_std_deg", "azimuth_mean_deg", "azimuth_std_deg")
BAD_FIT = 0.1
"""A Gaussian fits badly if its distribution function is further than this from the sample's."""

_LEAST_STD = np.radians(0.01)  # for transmitters that leave an angle fixed


@dataclass(frozen=True, eq=False)
class Priors:
    """Prior angles of arrival. Make them with `fit_priors` or `load_priors`.

    Read them with `to_frame`; the attributes are private.
    """

    _gaussians: Array  # (L, 4) rad, as `COLUMNS`
    _notes: pd.DataFrame  # `path`, and any of `correlation`, `reflector`, `share`, `yield`

    def __len__(self) -> int:
        return len(self._gaussians)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False))

    def to_frame(self) -> pd.DataFrame:
        """The table as it is saved, in degrees."""
        values = pd.DataFrame(np.degrees(self._gaussians).round(10), columns=list(COLUMNS))
        return pd.concat([self._notes[["path"]], values, self._notes.drop(columns="path")], axis=1)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, or Parquet if the name ends in `.parquet`."""
        write_table(Path(path), self.to_frame())


def load_priors(source: str | os.PathLike[str] | pd.DataFrame | Priors) -> Priors:
    """Read a prior table from a CSV or Parquet file, or from a DataFrame with its columns."""
    if isinstance(source, Priors):
        return source
    table = read_table(source, COLUMNS, "priors")
    _limits.require(len(table), _limits.PATHS, f"{table.origin}: paths", "Keep the main ones.")
    values = np.column_stack([table.numbers(name) for name in COLUMNS])
    for name, spread in zip(COLUMNS[1::2], values.T[1::2], strict=True):
        good = (spread >= 1e-4) & (spread <= 180)
        table.check(name, good, "is no spread. Give a positive one, from 0.0001 to 180 degrees.")
    require_degrees(table, COLUMNS[0], COLUMNS[2])
    notes = pd.DataFrame({"path": np.arange(1, len(table) + 1)})
    if "path" in table:
        notes["path"] = table.integers("path", 1, 10**9)
        table.check("path", ~notes["path"].duplicated().to_numpy(), "stands twice. Renumber it.")
    for name in ("correlation", "reflector", "share", "yield"):
        if name == "reflector" and name in table:
            notes[name] = table.text(name).to_numpy()
        elif name in table:
            notes[name] = table.numbers(name, optional=True)
            table.check(name, ~(notes[name].abs() > 1).to_numpy(), "must be from −1 to 1.")
    return Priors(np.radians(values), notes)


def fit_gaussians(realizations: Realizations) -> tuple[Array, Array]:
    """Means and spreads (L, 4), and the correlation (L,) of zenith and azimuth."""
    zenith_mean, azimuth_mean = (
        realizations.zenith.mean(axis=0),
        circular_mean(realizations.azimuth),
    )
    down, around = realizations.zenith - zenith_mean, wrap(realizations.azimuth - azimuth_mean)
    zenith_std, azimuth_std = (
        np.maximum(d.std(axis=0, ddof=1), _LEAST_STD) for d in (down, around)
    )
    correlation = (down * around).sum(axis=0) / (len(realizations) - 1) / (zenith_std * azimuth_std)
    return np.column_stack([zenith_mean, zenith_std, azimuth_mean, azimuth_std]), correlation


def distribution_gaps(realizations: Realizations, gaussians: Array) -> Array:
    """Kolmogorov's distance (L, 2) of each zenith and azimuth from its Gaussian.

    It is 0 for an angle that the transmitters leave fixed.
    """
    samples = np.stack([realizations.zenith, realizations.azimuth], axis=-1)
    scores = np.sort(wrap(samples - gaussians[:, ::2]) / gaussians[:, 1::2], axis=0)
    steps = (np.arange(len(scores)) + 0.5) / len(scores)
    return np.abs(ndtr(scores) - steps[:, None, None]).max(axis=0) * (np.ptp(scores, axis=0) > 1)


def with_spread(priors: Priors, spread: float) -> Priors:
    return replace(priors, _gaussians=priors._gaussians * [1, 0, 1, 0] + [0, spread, 0, spread])


def as_believed(priors: Priors, settings: PriorSettings) -> Priors:
    """The receiver's copy of the priors: off by the bias in both angles, with scaled spreads."""
    bias, scale = np.radians(settings.bias_deg), settings.spread_scale
    return replace(priors, _gaussians=priors._gaussians * [1, scale, 1, scale] + [bias, 0, bias, 0])
