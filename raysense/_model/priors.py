"""The prior table: one Gaussian in zenith and one in azimuth a path (the paper's Assumption 1)."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raysense._io.output import write_table
from raysense._io.text import as_path
from raysense._maths.geometry import Array
from raysense._model.settings import PriorSettings

COLUMNS = ("zenith_mean_deg", "zenith_std_deg", "azimuth_mean_deg", "azimuth_std_deg")

_SHORT = "{:.4g}".format


@dataclass(frozen=True, eq=False)
class Priors:
    """Prior angles of arrival of L paths. Make them with `fit_priors` or `load_priors`.

    The attributes are arrays (L,) with angles in radians; `to_frame` gives degrees. The last four
    are None unless the priors were traced, or their file has the column.
    """

    path: Array  # the paths' numbers
    zenith_mean: Array
    zenith_std: Array
    azimuth_mean: Array
    azimuth_std: Array
    correlation: Array | None = None  # of zenith and azimuth; reported, but taken for zero
    reflector: Array | None = None  # the wall's name
    share: Array | None = None  # of transmitters that the wall reaches
    yield_: Array | None = None  # the share of transmitters that all the walls reach

    def __len__(self) -> int:
        return len(self.path)

    def __repr__(self) -> str:
        return str(self.to_frame().to_string(index=False, float_format=_SHORT))

    def _repr_html_(self) -> str:
        return str(self.to_frame().to_html(index=False, float_format=_SHORT, border=0))

    def to_frame(self) -> pd.DataFrame:
        """The table as it is saved, in degrees."""
        angles = (self.zenith_mean, self.zenith_std, self.azimuth_mean, self.azimuth_std)
        columns = {
            "path": self.path,
            **dict(zip(COLUMNS, np.degrees(angles).round(10), strict=True)),
            "correlation": self.correlation,
            "reflector": self.reflector,
            "share": self.share,
            "yield": self.yield_,
        }
        return pd.DataFrame({name: cells for name, cells in columns.items() if cells is not None})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write CSV, or Parquet if the name ends in `.parquet`."""
        write_table(as_path(path, "path"), self.to_frame())


NO_PRIORS = Priors(np.zeros(0, dtype=np.int64), *np.zeros((4, 0)))


def means(priors: Priors) -> Array:
    """Zenith and azimuth side by side, (L, 2)."""
    return np.column_stack([priors.zenith_mean, priors.azimuth_mean])


def spreads(priors: Priors) -> Array:
    """The standard deviations of zenith and azimuth, (L, 2)."""
    return np.column_stack([priors.zenith_std, priors.azimuth_std])


def select(priors: Priors, rows: slice | Array) -> Priors:
    return Priors(
        **{name: cells[rows] for name, cells in vars(priors).items() if cells is not None}
    )


def with_spread(priors: Priors, spread: float) -> Priors:
    everywhere = np.full(len(priors), spread)
    return replace(priors, zenith_std=everywhere, azimuth_std=everywhere)


def as_believed(priors: Priors, settings: PriorSettings) -> Priors:
    """The receiver's copy of the priors: off by the bias in both angles, with scaled spreads."""
    bias, scale = np.radians(settings.bias_deg), settings.spread_scale
    return replace(
        priors,
        zenith_mean=priors.zenith_mean + bias,
        zenith_std=priors.zenith_std * scale,
        azimuth_mean=priors.azimuth_mean + bias,
        azimuth_std=priors.azimuth_std * scale,
    )
