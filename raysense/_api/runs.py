"""Whole experiments."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raysense._api.methods import MethodLike, methods_of
from raysense._api.options import Compute, PathLike, compute, given
from raysense._api.settings import Changes, SettingsLike, changes_of
from raysense._base.errors import InputError, wrong_type
from raysense._experiments.manifest import read_jobs
from raysense._experiments.methods import BUILT_IN, Method
from raysense._experiments.monte_carlo import MonteCarloChunk
from raysense._experiments.pipeline import Pipeline, bundled_pipelines
from raysense._experiments.plan import Job, Plan, load_job, make_plan
from raysense._experiments.prepare import Preparer
from raysense._experiments.run import Outcome, run_plan
from raysense._experiments.scenarios import (
    ScenarioLike,
    changed,
    file_of,
    load_any_scenario,
    setup_of,
)
from raysense._io.text import as_path
from raysense._model.scans import MOST_SCANS
from raysense._paper.published import beside_published

DEFAULT_SNR_DB = (-10, -5, 0, 5, 10, 15, 20)


def evaluate(
    scenario: ScenarioLike,
    *,
    methods: Sequence[MethodLike] | None = None,
    snr_db: float | Sequence[float] = DEFAULT_SNR_DB,
    trials: int = 1000,
    criterion: str | None = None,
    paths: str | None = None,
    link: bool = True,
    settings: SettingsLike = None,
    keep_trials: bool = False,
    seed: int = 0,
    output: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Errors against SNR, by default of the paper's five methods.

    A method is a built-in's name or your own `function(scans, priors)`. `criterion` and `paths`
    are short for the settings `plate.criterion` and `estimator.paths`. With an `output` folder,
    the table, figure, report and manifest are written there, and with `keep_trials` also each
    trial's errors. `link=False` leaves out the channel's NMSE and the rates, which for the fast
    methods take longer than the estimates do.
    """
    request = request_of(methods, settings, trials, seed, criterion, paths)
    plans = evaluation(scenario, snr_db, link, request)
    return execute(plans, output, compute(workers, scheduler, progress), keep_trials)[0].table


def run(
    pipeline: PathLike,
    output: PathLike,
    *,
    methods: Sequence[MethodLike] | None = None,
    settings: SettingsLike = None,
    trials: int | None = None,
    keep_trials: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, pd.DataFrame]:
    """Run a pipeline file, or repeat the run that a `manifest.json` records. Returns its tables.

    `methods` replace the file's, unless they are just the functions that it names.
    """
    plans = file_plans(pipeline, request_of(methods, settings, trials, seed))
    return _tables(execute(plans, output, compute(workers, scheduler, progress), keep_trials))


def reproduce(
    output: PathLike,
    names: Sequence[str] = (),
    *,
    methods: Sequence[MethodLike] | None = None,
    settings: SettingsLike = None,
    trials: int | None = None,
    keep_trials: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, pd.DataFrame]:
    """Run bundled pipelines, by default `table1` and `fig9`. Returns their tables by name.

    With other `methods` or `settings` the run is not the paper's, so its claims are not judged.
    """
    plans = bundled_plans(names, request_of(methods, settings, trials, seed))
    return _tables(execute(plans, output, compute(workers, scheduler, progress), keep_trials))


@dataclass(frozen=True)
class Request:
    """What the caller asks of a run, over and above its files."""

    methods: list[Method]
    changes: Changes
    keys: dict[str, int]  # of the pipeline: `trials` and `seed`

    def plans(self, jobs: list[Job]) -> list[Plan]:
        if self.changes.site and not any(job.has_site for job in jobs):
            raise self.changes.no_site()
        return [make_plan(self._applied(job)) for job in jobs]

    def _applied(self, job: Job) -> Job:
        names = [method.name for method in self.methods]
        wanted = {name.rpartition(":")[2] for name in job.pipeline.methods} - BUILT_IN.keys()
        replaced = {} if set(names) <= wanted else {"methods": names}
        values: dict[str, Any] = job.pipeline.model_dump(exclude_unset=True)
        values |= self.keys | replaced
        for case in values.get("cases", ()):  # the caller's changes win over a case's
            for name in case.keys() & self.changes.site.keys():
                case[name] = {**(case[name] or {}), **self.changes.site[name]}
        return replace(
            job,
            pipeline=Pipeline.parse(values, "options"),
            scenarios=tuple(changed(scenario, self.changes.site) for scenario in job.scenarios),
            is_bundled=job.is_bundled and not (self.methods or self.changes),
            overrides=job.overrides.updated(self.changes.setup),
            own=tuple(method for method in self.methods if method.is_own),
        )


def request_of(
    methods: Iterable[MethodLike] | None,
    settings: SettingsLike,
    trials: int | None,
    seed: int | None,
    criterion: str | None = None,
    paths: str | None = None,
) -> Request:
    options = {"plate.criterion": criterion, "estimator.paths": paths}
    return Request(
        [] if methods is None else methods_of(methods),
        changes_of(settings, "a run", options=options),
        given(trials=trials, seed=seed),
    )


def evaluation(source: ScenarioLike, snr_db: object, link: bool, request: Request) -> list[Plan]:
    scenario = load_any_scenario(source, site=request.changes.site)
    auto = request.changes.setup.estimator.paths == "auto"
    snrs = [snr_db] if np.isscalar(snr_db) else snr_db
    if setup_of(scenario).under(request.changes.setup).radio.noise_power:
        snrs = None if snr_db is DEFAULT_SNR_DB else snrs
    values = given(
        title=f"Errors against SNR: {scenario.name}",
        scenarios=[scenario.name],
        link=link,
        methods=["refined", "nomp"] if auto else None,
        sweep=None if snrs is None else {"snr_db": snrs},
    )
    return request.plans([Job(Pipeline.parse(values, "options"), (scenario,), "options")])


def file_plans(file: PathLike, request: Request) -> list[Plan]:
    path = as_path(file, "pipeline")
    return request.plans(read_jobs(path) if path.suffix.lower() == ".json" else [load_job(path)])


def bundled_plans(names: Iterable[str], request: Request) -> list[Plan]:
    if not isinstance(names, Iterable):
        raise wrong_type("names", names, "a list of bundled pipelines' names")
    files = bundled_pipelines([names] if isinstance(names, str) else list(map(str, names)))
    return request.plans([load_job(file, is_bundled=True) for file in files])


def execute(
    plans: Sequence[Plan], output: PathLike | None, where: Compute, keep_trials: bool
) -> list[Outcome]:
    folder = None if output is None else as_path(output, "output", "a folder's name")
    if folder:
        from raysense._report.folder import Folder

        _protect_inputs(plans, folder)
    elif keep_trials:
        raise InputError("keep_trials writes trials.parquet into the output. Name a folder.")
    outcomes = []
    with where.runner(folder, is_folder=True) as runner:
        if any(plan.methods and plan.pipeline.trials > MOST_SCANS for plan in plans):
            runner.start_workers(MonteCarloChunk)
        preparer, written = Preparer(runner), Folder(folder, plans, keep_trials) if folder else None
        for plan in plans:
            outcome = run_plan(plan, preparer, runner, keep_trials)
            if plan.pipeline.kind == "priors":
                outcome = replace(outcome, table=beside_published(outcome.table))
            outcomes.append(outcome)
            if written:
                written.add(outcome)
    return outcomes


def _tables(outcomes: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    return {outcome.plan.pipeline.name: outcome.table for outcome in outcomes}


def _protect_inputs(plans: Sequence[Plan], folder: Path) -> None:
    written = {(folder / f"{plan.pipeline.name}.csv").resolve() for plan in plans}
    for file in (file_of(scenario) for plan in plans for scenario in plan.job.scenarios):
        if file and file.resolve() in written:
            raise InputError(f"{file}: the results would overwrite it. Choose another output.")
