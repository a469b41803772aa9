"""Priors files."""

import os
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError, listing
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, Table, require_degrees
from raysense._maths.geometry import Array
from raysense._model.priors import COLUMNS, Priors


def load_priors(source: str | os.PathLike[str] | pd.DataFrame | Priors) -> Priors:
    """Read a prior table from a CSV or Parquet file, or from a DataFrame with its columns."""
    if isinstance(source, Priors):
        return source
    table = read_table(source, _PRIORS)
    limits.require(len(table), limits.PATHS, f"{table.origin}: paths", "Keep the main ones.")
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


def _our_name(name: str) -> str:
    """Our column for a heading of the paper's Table 1, or for the like of it."""
    words = {re.sub(r"^([μσξς])l$", r"\1", word) for word in name.split("_")}
    if name.startswith("paper_") or words & {"rad", "radians"}:
        return name
    if words & {"correlation", "corr"}:
        return "correlation"
    if name in ("signal_path", "sp", "region_of_interest", "region", "site"):
        return "path" if name in ("signal_path", "sp") else "scenario"
    if words & {"azimuth", "ξ", "ς"}:
        angle = "azimuth"
    elif words & {"zenith", "elevation", "μ", "σ"}:
        # Under the paper's own symbols, its elevation is surely the zenith angle.
        angle = "zenith" if words & {"zenith", "μ", "σ"} else "elevation"
    else:
        return name
    if words & {"mean", "μ", "ξ"}:
        return f"{angle}_mean_deg"
    if words & {"std", "sd", "stdev", "deviation", "spread", "σ", "ς"}:
        return f"{angle}_std_deg"
    return f"{angle}_deg" if words <= {angle, "angle", "deg"} else name


def _as_printed(table: Table) -> Table:
    """Split cells such as "100.8 ± 4.6", and take the paper's elevation for the zenith angle."""
    if "scenario" in table and len(sites := set(table.text("scenario")) - {""}) > 1:
        raise InputError(
            f"{table.origin}: it holds the priors of {listing(sorted(sites))}. Keep one "
            "site's rows."
        )
    cells = table.cells.copy()
    for angle in ("zenith", "elevation", "azimuth"):
        if f"{angle}_deg" in table and f"{angle}_mean_deg" not in table:
            parts = table.text(f"{angle}_deg").str.extract(r"(.*?)(?:±|\+/?-)(.*)")
            good = parts[0].notna().to_numpy()
            table.check(
                f"{angle}_deg", good, "is no prior. Write the mean ± the standard deviation."
            )
            cells = cells.drop(columns=f"{angle}_deg")
            cells[f"{angle}_mean_deg"], cells[f"{angle}_std_deg"] = parts[0], parts[1]
    if "path" in table and cells["path"].dtype.kind in "OT":
        cells["path"] = table.text("path").str.replace(r"(?i)^(sp|path) ?", "", regex=True)
    table = replace(table, cells=cells)
    if "elevation_mean_deg" in table and "zenith_mean_deg" not in table:
        table.check(
            "elevation_mean_deg",
            np.array([table.numbers("elevation_mean_deg").max() > 90]),
            "may count from the horizon, or from straight up as the paper's elevation does. "
            "Name the column zenith, and give 90 − elevation if it counts from the horizon.",
        )
        table = replace(
            table, cells=cells.rename(columns=lambda n: n.replace("elevation", "zenith"))
        )
    return table


_PRIORS = Schema(
    "priors",
    required=COLUMNS,
    optional=(
        *("path", "correlation", "reflector", "share", "yield", "scenario"),
        *(f"paper_{name}" for name in (*COLUMNS, "correlation")),  # as in table1.csv
        *("zenith_deg", "elevation_deg", "azimuth_deg", "elevation_mean_deg", "elevation_std_deg"),
    ),
    text=("reflector", "scenario"),
    rename=_our_name,
    prepare=_as_printed,
)
