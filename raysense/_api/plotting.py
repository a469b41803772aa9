"""`plot`: the figure that belongs to a value."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysense._api.options import PathLike
from raysense._api.places import site_of
from raysense._api.scenes import bare_mesh, is_bare_scene, site_paths
from raysense._api.settings import changes_of
from raysense._base.errors import InputError, listing, suggest
from raysense._experiments.methods import default_metrics
from raysense._experiments.scenarios import PathScenario, PriorScenario, load_any_scenario
from raysense._experiments.scoring import METRICS
from raysense._formats.priors import load_priors
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, is_table, require_degrees
from raysense._io.text import as_path
from raysense._model.priors import COLUMNS, Priors
from raysense._report.backdrop import Backdrop
from raysense._report.clouds import draw_arrivals, draw_cones, draw_priors
from raysense._report.coverage import draw_coverage, draw_mounts
from raysense._report.curves import draw_sweep
from raysense._report.distribution import draw_distribution
from raysense._report.panels import swept_in
from raysense._report.plan import draw_plan, draw_scene
from raysense._report.positions import draw_positions
from raysense._scene.scenario import EVERY_TABLE, Scenario, SiteLike, load_scenario
from raysense._scene.site import load_site

_PLACED = ("share", "position_bound_m", "x_m")  # of mounts, of coverage, and of positions
_SCORED = ("aoa_rmse_deg", "position_median_m")
_TELLING = ("aoa_error_deg", *_SCORED, COLUMNS[0], "zenith_deg", *_PLACED)  # one of each kind


def plot(
    value: Priors | Scenario | pd.DataFrame | PathLike,
    *,
    y: str | list[str] | None = None,
    scenario: SiteLike | None = None,
) -> Figure:
    """A Matplotlib figure of priors, of a scenario's plan, or of any of our tables or its file.

    Results give curves of the columns `y`, by default the AoA RMSE. Trials give the errors'
    distribution. Paths and estimates give their directions. Positions, tracks, coverage and mounts
    are drawn over their site, which a table that was read from a file needs as its `scenario`.
    """
    if isinstance(value, Mapping):
        value = load_scenario(value)
    if not isinstance(value, Priors | Scenario | pd.DataFrame):
        path = as_path(value, "value", "priors, a scenario, a table, or the name of one")
        if is_bare_scene(str(value)) and not (is_table(path) or path.suffix == ".p2m"):
            read, mesh = bare_mesh(str(value), changes_of(None, "plot"))
            return draw_scene(read.path.name, mesh)
        value = _read(path) if is_table(path) else _named(value)
    if isinstance(value, pd.DataFrame) and any(name in value for name in _SCORED):
        return _results(value, y)
    if y is not None:
        raise InputError("y chooses the columns of a results table. Leave it out for this value.")
    if isinstance(value, pd.DataFrame) and "x_m" in value and "zenith_deg" not in value:
        return _places(value, site_of(value) if scenario is None else load_scenario(scenario))
    if scenario is not None:
        raise InputError("scenario is the site of a table of places. Leave it out for this value.")
    if isinstance(value, Scenario):
        return draw_plan(site_paths(value, seed=0))
    if isinstance(value, Priors) or COLUMNS[0] in value:
        return draw_priors(_named_priors(value))
    if "aoa_error_deg" in value:
        trials = _with(value, "method", "snr_db").rename(columns=_dotted)
        return draw_distribution(trials, trials)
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


def _dotted(column: str) -> str:
    """A swept key, whose dot the reader of tables has made an underscore."""
    table, _, key = column.partition("_")
    return f"{table}.{key}" if key and table in EVERY_TABLE and column not in METRICS else column


def _named_priors(value: Priors | pd.DataFrame) -> dict[str, Priors]:
    if isinstance(value, pd.DataFrame) and "scenario" in value:
        return {
            str(name): load_priors(rows) for name, rows in value.groupby("scenario", sort=False)
        }
    return {"Priors": load_priors(value)}


def _places(table: pd.DataFrame, scenario: Scenario | None) -> Figure:
    backdrop = Backdrop(scenario, load_site(scenario) if scenario else None)
    if "share" in table:
        return draw_mounts(_with(table, "x_m", "y_m", "facing_deg"), backdrop, None)
    if "position_bound_m" in table:
        return draw_coverage(_with(table, "x_m", "y_m", "paths", "snr_db"), backdrop)
    unknown = dict.fromkeys(("z_m", "x_se_m", "y_se_m", "z_se_m", "xy_correlation"), np.nan)
    lacking = {
        key: cell for key, cell in (unknown | {"unexplained": False}).items() if key not in table
    }
    return draw_positions(_with(table, "x_m", "y_m").assign(**lacking), backdrop, None)


def _results(table: pd.DataFrame, y: Any) -> Figure:
    if "method" not in table and len(table) == 1:  # the one row of `score`
        alone = {"scenario": "Scores", "method": "Estimates", "snr_db": np.nan}
        table = table.assign(**alone, **{"aoa_rmse_deg": table.get("aoa_rmse_deg", np.nan)})
    table = _with(table, "scenario", "method", "snr_db").rename(columns=_dotted)
    metrics = default_metrics(table) if y is None else list(map(str, np.ravel(y)))
    known = [name for name in METRICS if name in table]
    for metric in metrics:
        if metric not in known:
            raise InputError(f"y: the results have no '{metric}'. {suggest(metric, known)}")
    swept = [key for key in swept_in(table) if table[key].nunique() > 1]
    others = [key for key in ("scenario", "case", *swept) if key in table and key != "snr_db"]
    if table.groupby(others)["snr_db"].nunique().max() <= 1:  # it follows from a link budget
        swept = [key for key in swept if key != "snr_db"]
    return draw_sweep(table, swept, metrics or known[:1])


def _arrivals(frame: pd.DataFrame) -> Figure:
    if "cone_deg" in frame:  # one line of stops tells nothing else
        return draw_cones(_with(frame, "cone_deg", "delay_s"))
    frame = frame.dropna(subset="zenith_deg")  # the truth's rows for scans without a path
    table = read_table(frame, Schema("value", ("zenith_deg", "azimuth_deg")))
    require_degrees(table, "zenith_deg", "azimuth_deg")
    name = next((column for column in ("facade", "reflector", "path") if column in table), None)
    groups = table.text(name).to_numpy() if name else np.full(len(table), "")
    return draw_arrivals(table.numbers("zenith_deg"), table.numbers("azimuth_deg"), groups)
