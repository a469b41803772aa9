"""`plot`: the figure that belongs to a value."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysense._api.options import PathLike
from raysense._api.scenes import bare_mesh, is_bare_scene, site_paths
from raysense._api.settings import changes_of
from raysense._base.errors import InputError, listing, suggest
from raysense._experiments.methods import default_metrics
from raysense._experiments.pipeline import Sweep
from raysense._experiments.scenarios import PathScenario, PriorScenario, load_any_scenario
from raysense._experiments.scoring import METRICS
from raysense._formats.priors import load_priors
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, is_table, require_degrees
from raysense._io.text import as_path
from raysense._model.priors import COLUMNS, Priors
from raysense._report.clouds import draw_arrivals, draw_priors
from raysense._report.curves import draw_sweep
from raysense._report.distribution import draw_distribution
from raysense._report.plan import draw_plan, draw_scene
from raysense._scene.scenario import Scenario

_TELLING = ("aoa_error_deg", "aoa_rmse_deg", COLUMNS[0], "zenith_deg")  # one of each kind of table


def plot(
    value: Priors | Scenario | pd.DataFrame | PathLike, *, y: str | list[str] | None = None
) -> Figure:
    """A Matplotlib figure of priors, of a scenario's plan, or of a table or its file.

    Results give curves of the columns `y`, by default the AoA RMSE. Trials give the errors'
    distribution. Paths and estimates give their directions.
    """
    if not isinstance(value, Priors | Scenario | pd.DataFrame):
        path = as_path(value, "value", "priors, a scenario, a table, or the name of one")
        if is_bare_scene(str(value)) and not (is_table(path) or path.suffix == ".p2m"):
            read, mesh = bare_mesh(str(value), changes_of(None, "plot"))
            return draw_scene(read.path.name, mesh)
        value = _read(path) if is_table(path) else _named(value)
    if isinstance(value, pd.DataFrame) and "aoa_rmse_deg" in value:
        return _results(value, y)
    if y is not None:
        raise InputError("y chooses the columns of a results table. Leave it out for this value.")
    if isinstance(value, Scenario):
        return draw_plan(site_paths(value, seed=0))
    if isinstance(value, Priors) or COLUMNS[0] in value:
        return draw_priors(_named_priors(value))
    if "aoa_error_deg" in value:
        return draw_distribution(_with(value, "method", "snr_db"))
    if "zenith_deg" in value:
        return _arrivals(value)
    raise InputError(f"value: a table to plot needs one of the columns {listing(_TELLING)}.")


def _named(name: PathLike) -> Priors | Scenario | pd.DataFrame:
    scenario = load_any_scenario(name)
    if isinstance(scenario, PathScenario):
        return scenario.table
    return scenario.priors if isinstance(scenario, PriorScenario) else scenario


def _read(path: Path) -> pd.DataFrame:
    table = read_table(path, Schema("value", (), (*_TELLING, "azimuth_deg"), takes_any=True))
    if COLUMNS[0] in table and "scenario" not in table:
        return load_priors(path).to_frame()
    return table.cells.reset_index(drop=True)


def _with(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """A table that has these columns and some rows."""
    return read_table(table, Schema("value", columns)).cells


def _named_priors(value: Priors | pd.DataFrame) -> dict[str, Priors]:
    if isinstance(value, pd.DataFrame) and "scenario" in value:
        return {
            str(name): load_priors(rows) for name, rows in value.groupby("scenario", sort=False)
        }
    return {"Priors": load_priors(value)}


def _results(table: pd.DataFrame, y: Any) -> Figure:
    table = _with(table, "scenario", "method", "snr_db")
    metrics = default_metrics(table["method"]) if y is None else list(map(str, np.ravel(y)))
    known = [name for name in METRICS if name in table]
    for metric in metrics:
        if metric not in known:
            raise InputError(f"y: the results have no '{metric}'. {suggest(metric, known)}")
    swept = [key for key in Sweep.model_fields if key in table and table[key].nunique() > 1]
    return draw_sweep(table, swept, metrics or known[:1])


def _arrivals(frame: pd.DataFrame) -> Figure:
    table = read_table(frame, Schema("value", ("zenith_deg", "azimuth_deg")))
    require_degrees(table, "zenith_deg", "azimuth_deg")
    name = next((column for column in ("facade", "reflector", "path") if column in table), None)
    groups = table.text(name).to_numpy() if name else np.full(len(table), "")
    return draw_arrivals(table.numbers("zenith_deg"), table.numbers("azimuth_deg"), groups)
