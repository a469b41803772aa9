"""From a scene to paths and priors."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked, given, open_runner
from raysense._errors import InputError
from raysense._io.tables import is_table
from raysense._parallel.runner import Runner
from raysense._priors.survey import Draw, draw, draw_from_table, fit
from raysense._priors.table import Priors
from raysense._scene.scenario import PathSettings, Scenario, load_scenario
from raysense._tracing.paths import open_site, read_paths, read_positions, trace_scenario

DEFAULT_TRANSMITTERS = 10_000


def trace(
    scenario: PathLike | Scenario,
    *,
    transmitters: int | None = None,
    positions: PathLike | ArrayLike | None = None,
    engine: str = "exact",
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Every single-bounce path to the receiver, as a paths table.

    Give either a number of random `transmitters` (10,000 by default), or their `positions`:
    an (n, 3) array in metres, or a positions file.
    """
    with open_runner(workers, scheduler, progress) as runner:
        pieces = traced(load_scenario(scenario), transmitters, positions, engine, seed, runner)
        return pd.concat(pieces, ignore_index=True).astype({"reflector": str, "surface": str})


def fit_priors(
    source: PathLike | Scenario | pd.DataFrame,
    *,
    realizations: int | None = None,
    count: int | None = None,
    walls: Sequence[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Priors:
    """Priors from a scenario, which is traced until it has given enough `realizations`, or from
    a paths table.

    `count` and `walls` choose the paths, in place of the scenario's `[paths]`.
    """
    with open_runner(workers, scheduler, progress) as runner:
        return surveyed(paths_or_scenario(source), realizations, count, walls, seed, runner)[0]


def traced(
    scenario: Scenario,
    transmitters: int | None,
    positions: PathLike | ArrayLike | None,
    engine: str,
    seed: int,
    runner: Runner,
) -> Iterator[pd.DataFrame]:
    options = checked(transmitters=transmitters, engine=engine, seed=seed)
    if positions is None:
        count = options.transmitters if transmitters else DEFAULT_TRANSMITTERS
        return trace_scenario(scenario, count, options.engine, options.seed, runner)
    if transmitters is not None:
        raise InputError("Both transmitters and positions are given. Give one.")
    if isinstance(positions, str | os.PathLike):
        points = read_positions(Path(positions))
    else:
        points = np.asarray(positions)
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"positions has the shape {points.shape}. Give (n, 3), in metres.")
        points = read_positions(pd.DataFrame(points, columns=["x_m", "y_m", "z_m"]))
    return trace_scenario(scenario, points, options.engine, options.seed, runner)


def paths_or_scenario(source: PathLike | Scenario | pd.DataFrame) -> Scenario | Path | pd.DataFrame:
    if isinstance(source, pd.DataFrame | Scenario):
        return source
    return Path(source) if is_table(Path(source)) else load_scenario(source)


def surveyed(
    source: Scenario | Path | pd.DataFrame,
    realizations: int | None,
    count: int | None,
    walls: Sequence[str] | None,
    seed: int,
    runner: Runner,
) -> tuple[Priors, Draw]:
    options = checked(realizations=realizations, seed=seed)
    wanted = options.realizations if realizations else None
    choice = PathSettings.parse(given(count=count, walls=walls), "options")
    if isinstance(source, Scenario):
        scenario = source.model_copy(update={"paths": choice}) if count or walls else source
        site, wanted = open_site(scenario, runner), wanted or scenario.priors.realizations
        drawn = draw(scenario, site, wanted, options.seed, runner)
    else:
        origin = str(source) if isinstance(source, Path) else "paths"
        drawn = draw_from_table(read_paths(source), choice, wanted, origin)
    return fit(drawn)
