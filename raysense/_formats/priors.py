"""Priors files."""

import os

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._geometry import Array
from raysense._io.tables import Table, read_table, require_degrees
from raysense._model.priors import COLUMNS, Priors


def load_priors(source: str | os.PathLike[str] | pd.DataFrame | Priors) -> Priors:
    """Read a prior table from a CSV or Parquet file, or from a DataFrame with its columns."""
    if isinstance(source, Priors):
        return source
    table = read_table(source, COLUMNS, "priors")
    _limits.require(len(table), _limits.PATHS, f"{table.origin}: paths", "Keep the main ones.")
    degrees = {name: table.numbers(name) for name in COLUMNS}
    for name in ("zenith_std_deg", "azimuth_std_deg"):
        good = (degrees[name] >= 1e-4) & (degrees[name] <= 180)
        table.check(name, good, "is no spread. Give a positive one, from 0.0001 to 180 degrees.")
    require_degrees(table, "zenith_mean_deg", "azimuth_mean_deg")
    return Priors(
        path=_numbers(table),
        **{name.removesuffix("_deg"): np.radians(values) for name, values in degrees.items()},
        correlation=_fractions(table, "correlation"),
        reflector=table.text("reflector").to_numpy(str) if "reflector" in table else None,
        share=_fractions(table, "share"),
        yield_=_fractions(table, "yield"),
    )


def _numbers(table: Table) -> Array:
    if "path" not in table:
        return np.arange(1, len(table) + 1)
    numbers = table.integers("path", 1, 10**9)
    table.check("path", ~pd.Index(numbers).duplicated(), "stands twice. Renumber it.")
    return numbers


def _fractions(table: Table, name: str) -> Array | None:
    if name not in table:
        return None
    values = table.numbers(name, optional=True)
    table.check(name, ~(np.abs(values) > 1), "must be from −1 to 1.")
    return values
