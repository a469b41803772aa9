"""From a scene to paths and priors."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import Compute, PathLike, checked, compute, given, table_source
from raysense._api.outputs import recorded
from raysense._api.settings import Changes, SettingsLike, changes_of
from raysense._errors import InputError, listing
from raysense._experiments.manifest import describe_scenario
from raysense._formats.paths import read_paths, read_positions
from raysense._io.output import TABLES, check_output, stream_table
from raysense._io.tables import is_table
from raysense._io.text import as_utf8
from raysense._model.priors import Priors
from raysense._parallel.runner import Runner
from raysense._priors.survey import Draw, draw, draw_from_table, fit
from raysense._scene.scenario import PathSettings, Scenario, load_scenario
from raysense._tracing.trace import open_site, trace_scenario

DEFAULT_TRANSMITTERS = 10_000

_NAMES = ("reflector", "surface", "facade")
_TRACED = ("scene", "receiver", "transmitters", "radio")  # the settings that bear on the paths


def trace(
    scenario: PathLike | Scenario,
    *,
    transmitters: int | None = None,
    positions: PathLike | ArrayLike | None = None,
    engine: str = "exact",
    settings: SettingsLike = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Every single-bounce path to the receiver, as a paths table.

    Give either a number of random `transmitters` (10,000 by default), or their `positions`:
    an (n, 3) array in metres, or a positions file.
    """
    with compute(workers, scheduler, progress).runner() as runner:
        pieces = _traced(
            _to_trace(scenario, settings), transmitters, positions, engine, seed, runner
        )
        return pd.concat(pieces, ignore_index=True).astype(dict.fromkeys(_NAMES, str))


def fit_priors(
    source: PathLike | Scenario | pd.DataFrame,
    *,
    realizations: int | None = None,
    count: int | None = None,
    walls: Sequence[str] | None = None,
    settings: SettingsLike = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Priors:
    """Priors from a scenario, which is traced until it has given enough `realizations`, or from
    a paths table.

    `count` and `walls` choose the paths, in place of the scenario's `[paths]`.
    """
    changes = survey_changes(realizations, count, walls, settings)
    with compute(workers, scheduler, progress).runner() as runner:
        return _surveyed(_paths_or_scenario(source, changes), changes, seed, runner)[0]


def trace_to_file(
    source: PathLike,
    file: Path,
    transmitters: int | None,
    positions: Path | None,
    engine: str,
    settings: SettingsLike,
    seed: int,
    where: Compute,
) -> int:
    """As `trace`, in bounded memory and with a manifest. Returns the number of paths."""
    scenario = _to_trace(source, settings)
    check_output(file, TABLES, [positions, Path(scenario.scene.source)])
    with where.runner(file) as runner, recorded(file) as record:
        total = stream_table(file, _traced(scenario, transmitters, positions, engine, seed, runner))
        options = given(transmitters=transmitters, positions=positions and positions.name)
        record.update(command="trace", **options, engine=engine, seed=seed)
        record["scenario"] = describe_scenario(scenario, file.parent)
    return total


def priors_to_file(
    source: PathLike,
    file: Path,
    changes: Changes,
    seed: int,
    where: Compute,
) -> tuple[Priors, Draw, Path]:
    """As `fit_priors`, with a manifest. Returns the priors, their realisations and their plot."""
    from raysense._report.clouds import draw_priors

    loaded, plot = _paths_or_scenario(source, changes), file.with_suffix(".png")
    origin: dict[str, object]
    if isinstance(loaded, Scenario):
        name, read = loaded.name, Path(loaded.scene.source)
        origin = {"scenario": describe_scenario(loaded, file.parent)}
    else:
        name, read = as_utf8(Path(source).name), Path(source)
        origin = {"paths": name}
    check_output(file, TABLES, [read])
    with where.runner(file) as runner, recorded(file, [plot]) as record:
        priors, drawn = _surveyed(loaded, changes, seed, runner)
        priors.save(file)
        draw_priors({name: priors}, drawn.realizations, plot)
        made = {"realizations": len(drawn.realizations), "walls": drawn.walls, "seed": seed}
        record.update(command="priors", **made, **origin)
    return priors, drawn, plot


def _to_trace(source: PathLike | Scenario, settings: SettingsLike) -> Scenario:
    return load_scenario(source, settings=changes_of(settings, "trace", _TRACED).tables)


def _traced(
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
    elif isinstance(positions, pd.DataFrame) and ("x_m" in positions or "x" in positions):
        points = read_positions(positions)
    else:
        points = np.asarray(positions, dtype=object)
        if points.ndim != 2 or points.shape[1] != 3:
            raise InputError(f"positions has the shape {points.shape}. Give (n, 3), in metres.")
        points = read_positions(pd.DataFrame(points, columns=["x_m", "y_m", "z_m"]))
    return trace_scenario(scenario, points, options.engine, options.seed, runner)


def survey_changes(
    realizations: int | None, count: int | None, walls: Sequence[str] | None, settings: SettingsLike
) -> Changes:
    options = {"priors.realizations": realizations, "paths.count": count, "paths.walls": walls}
    return changes_of(settings, "priors", (*_TRACED, *options), options)


def _paths_or_scenario(
    source: PathLike | Scenario | pd.DataFrame, changes: Changes
) -> Scenario | Path | pd.DataFrame:
    if not isinstance(source, Scenario):
        table = table_source(source, "source")
        if isinstance(table, pd.DataFrame) or is_table(table):
            if idle := [name for name in _TRACED if name in changes.tables]:
                raise InputError(f"settings: {listing(idle)} cannot change a table of paths.")
            return table
    return load_scenario(source, settings=changes.tables)


def _surveyed(
    source: Scenario | Path | pd.DataFrame, changes: Changes, seed: int, runner: Runner
) -> tuple[Priors, Draw]:
    seed = checked(seed=seed).seed
    if isinstance(source, Scenario):
        return fit(
            draw(source, open_site(source, runner), source.priors.realizations, seed, runner)
        )
    origin = str(source) if isinstance(source, Path) else "paths"
    choice = PathSettings.parse(changes.site.get("paths", {}), "options")
    wanted = changes.tables.get("priors", {}).get("realizations")
    return fit(draw_from_table(read_paths(source), choice, wanted, origin))
