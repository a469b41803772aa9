"""Whole experiments."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from raysense._api.options import Compute, PathLike, compute, given
from raysense._errors import InputError
from raysense._experiments.manifest import read_jobs
from raysense._experiments.pipeline import Pipeline, bundled_pipelines
from raysense._experiments.plan import Job, Plan, load_job, make_plan
from raysense._experiments.prepare import Preparer
from raysense._experiments.run import Outcome, run_plan
from raysense._experiments.scenarios import ScenarioLike, file_of, load_any_scenario
from raysense._paper.published import beside_published

DEFAULT_SNR_DB = (-10, -5, 0, 5, 10, 15, 20)


def evaluate(
    scenario: ScenarioLike,
    *,
    methods: Sequence[str] | None = None,
    snr_db: Sequence[float] = DEFAULT_SNR_DB,
    trials: int = 1000,
    criterion: str | None = None,
    paths: str | None = None,
    seed: int = 0,
    output: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Errors against SNR, by default of the paper's five methods.

    `criterion` and `paths` stand in for the scenario's `plate.criterion` and `estimator.paths`.
    With an `output` folder, the table, figure, report and manifest are written there.
    """
    plans = evaluation(scenario, methods, snr_db, trials, criterion, paths, seed)
    return execute(plans, output, compute(workers, scheduler, progress))[0].table


def run(
    pipeline: PathLike,
    output: PathLike,
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, pd.DataFrame]:
    """Run a pipeline file, or repeat the run that a `manifest.json` records. Returns its tables."""
    plans = file_plans(Path(pipeline), trials, seed)
    return _tables(execute(plans, output, compute(workers, scheduler, progress)))


def reproduce(
    output: PathLike,
    names: Sequence[str] = (),
    *,
    trials: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, pd.DataFrame]:
    """Run bundled pipelines, by default `table1` and `fig9`. Returns their tables by name."""
    plans = bundled_plans([names] if isinstance(names, str) else list(names), trials, seed)
    return _tables(execute(plans, output, compute(workers, scheduler, progress)))


def evaluation(
    source: ScenarioLike,
    methods: Sequence[str] | None,
    snr_db: Sequence[float | str],
    trials: int,
    criterion: str | None,
    paths: str | None,
    seed: int,
) -> list[Plan]:
    scenario = load_any_scenario(source)
    values = given(
        title=f"Errors against SNR: {scenario.name}",
        scenarios=[scenario.name],
        methods=methods or (["refined", "nomp"] if paths == "auto" else None),
        trials=trials,
        seed=seed,
        sweep={"snr_db": snr_db},
        plate=given(criterion=criterion),
        estimator=given(paths=paths),
    )
    return [make_plan(Job(Pipeline.parse(values, "options"), (scenario,), "options"))]


def file_plans(path: Path, trials: int | None, seed: int | None) -> list[Plan]:
    jobs = read_jobs(path) if path.suffix.lower() == ".json" else [load_job(path)]
    return [_planned(job, trials, seed) for job in jobs]


def bundled_plans(names: list[str], trials: int | None, seed: int | None) -> list[Plan]:
    jobs = [load_job(file, is_bundled=True) for file in bundled_pipelines(names)]
    return [_planned(job, trials, seed) for job in jobs]


def execute(plans: Sequence[Plan], output: PathLike | None, where: Compute) -> list[Outcome]:
    folder = None if output is None else Path(output)
    if folder:
        from raysense._report.folder import write_outcome, write_report

        _protect_inputs(plans, folder)
    outcomes = []
    with where.runner(folder, is_folder=True) as runner:
        preparer = Preparer(runner)
        for plan in plans:
            outcome = run_plan(plan, preparer, runner)
            if plan.pipeline.kind == "priors":
                outcome = replace(outcome, table=beside_published(outcome.table))
            outcomes.append(outcome)
            if folder:
                write_outcome(outcome, folder)
                write_report(outcomes, folder)
    return outcomes


def _planned(job: Job, trials: int | None, seed: int | None) -> Plan:
    values = job.pipeline.model_dump(exclude_unset=True) | given(trials=trials, seed=seed)
    return make_plan(replace(job, pipeline=Pipeline.parse(values, "options")))


def _tables(outcomes: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    return {outcome.plan.pipeline.name: outcome.table for outcome in outcomes}


def _protect_inputs(plans: Sequence[Plan], folder: Path) -> None:
    written = {(folder / f"{plan.pipeline.name}.csv").resolve() for plan in plans}
    for file in (file_of(scenario) for plan in plans for scenario in plan.job.scenarios):
        if file and file.resolve() in written:
            raise InputError(f"{file}: the results would overwrite it. Choose another output.")
