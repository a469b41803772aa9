"""From a scene, or from paths, to priors."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from raysense._api.options import Compute, PathLike, checked, compute
from raysense._api.outputs import recorded
from raysense._api.settings import Changes, SettingsLike, changes_of
from raysense._api.tracing import TRACED
from raysense._base.errors import InputError
from raysense._experiments.manifest import describe_scenario
from raysense._experiments.scenarios import (
    PathScenario,
    PriorScenario,
    ScenarioLike,
    load_any_scenario,
    path_scenario,
)
from raysense._io.inputs import keeping_inputs
from raysense._io.output import TABLES, check_output
from raysense._io.tables import is_table
from raysense._io.text import as_utf8
from raysense._model.priors import Priors
from raysense._parallel.runner import Runner
from raysense._priors.survey import Draw, draw, fit
from raysense._scene.scenario import Scenario
from raysense._tracing.trace import open_site


def fit_priors(
    source: ScenarioLike,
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
    """Priors from a scenario, which is traced until it has given enough `realizations`; or from
    paths, another tracer's too; or from estimates.

    `count` and `walls` choose the paths, in place of the scenario's `[paths]`. Paths that name no
    reflector are clustered, and without a `count` their number is chosen.
    """
    changes = survey_changes(realizations, count, walls, settings)
    with compute(workers, scheduler, progress).runner() as runner:
        return _surveyed(_paths_or_scenario(source, changes), changes, seed, runner)[0]


@keeping_inputs()
def priors_to_file(
    source: PathLike, file: Path, changes: Changes, seed: int, where: Compute
) -> tuple[Priors, Draw, Path]:
    """As `fit_priors`, with a manifest. Returns the priors, their realisations and their plot."""
    from raysense._report.clouds import draw_priors

    loaded, plot = _paths_or_scenario(source, changes), file.with_suffix(".png")
    name = loaded.name if isinstance(loaded, Scenario) else as_utf8(Path(source).name)
    check_output(file, TABLES)
    with where.runner(file) as runner, recorded(file, [plot]) as record:
        priors, drawn = _surveyed(loaded, changes, seed, runner)
        priors.save(file)
        draw_priors({name: priors}, drawn.realizations, plot)
        made = {"realizations": len(drawn.realizations), "walls": drawn.walls, "seed": seed}
        record.update(command="priors", **made, scenario=describe_scenario(loaded, file.parent))
        if isinstance(loaded, PathScenario):
            record["paths"] = name
    return priors, drawn, plot


def survey_changes(
    realizations: int | None, count: int | None, walls: Sequence[str] | None, settings: SettingsLike
) -> Changes:
    options = {"priors.realizations": realizations, "paths.count": count, "paths.walls": walls}
    return changes_of(settings, "priors", (*TRACED, "paths", *options), options)


def _paths_or_scenario(source: ScenarioLike, changes: Changes) -> Scenario | PathScenario:
    is_file = isinstance(source, str | Path) and is_table(Path(source))
    if is_file or isinstance(source, pd.DataFrame):
        loaded: Scenario | PathScenario | PriorScenario = path_scenario(source)
    else:
        loaded = load_any_scenario(source, site=changes.site)
    if isinstance(loaded, PriorScenario):
        raise InputError(f"{loaded.origin}: these are priors already. Give a scenario, or paths.")
    is_traced = isinstance(loaded, Scenario)
    return loaded.updated({k: v for k, v in changes.tables.items() if is_traced or k != "priors"})


def _surveyed(
    source: Scenario | PathScenario, changes: Changes, seed: int, runner: Runner
) -> tuple[Priors, Draw]:
    seed = checked(seed=seed).seed
    if isinstance(source, PathScenario):
        return fit(source.named.draw(changes.tables.get("priors", {}).get("realizations")))
    site = open_site(source, runner)
    return fit(draw(source, site, source.priors.realizations, seed, runner))
