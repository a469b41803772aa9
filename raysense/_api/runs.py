"""Whole experiments."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from raysense._api.options import PathLike, given, open_runner
from raysense._errors import InputError
from raysense._experiments.jobs import Job, Outcome, load_job, overridden, run_job
from raysense._experiments.manifest import read_jobs
from raysense._experiments.pipeline import Pipeline, bundled_pipelines
from raysense._experiments.subjects import Statistical, load_subject
from raysense._experiments.workbench import Workbench
from raysense._priors.table import Priors
from raysense._scene.scenario import Scenario

DEFAULT_SNR_DB = (-10, -5, 0, 5, 10, 15, 20)


def evaluate(
    scenario: PathLike | Scenario | Priors,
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
    job = evaluation(scenario, methods, snr_db, trials, criterion, paths, seed)
    return execute([job], output, workers, scheduler, progress)[0].table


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
    jobs = file_jobs(Path(pipeline), trials, seed)
    return _tables(execute(jobs, output, workers, scheduler, progress))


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
    jobs = bundled_jobs([names] if isinstance(names, str) else list(names), trials, seed)
    return _tables(execute(jobs, output, workers, scheduler, progress))


def evaluation(
    scenario: PathLike | Scenario | Priors,
    methods: Sequence[str] | None,
    snr_db: Sequence[float | str],
    trials: int,
    criterion: str | None,
    paths: str | None,
    seed: int,
) -> Job:
    subject = load_subject(scenario)
    values = given(
        title=f"Errors against SNR: {subject.name}",
        scenarios=[subject.name],
        methods=methods or (["refined", "nomp"] if paths == "auto" else None),
        trials=trials,
        seed=seed,
        sweep={"snr_db": snr_db},
        plate=given(criterion=criterion),
        estimator=given(paths=paths),
    )
    return Job(Pipeline.parse(values, "options"), (subject,), "options")


def file_jobs(path: Path, trials: int | None, seed: int | None) -> list[Job]:
    jobs = read_jobs(path) if path.suffix.lower() == ".json" else [load_job(path)]
    return [overridden(job, given(trials=trials, seed=seed)) for job in jobs]


def bundled_jobs(names: list[str], trials: int | None, seed: int | None) -> list[Job]:
    jobs = [load_job(file, is_bundled=True) for file in bundled_pipelines(names)]
    return [overridden(job, given(trials=trials, seed=seed)) for job in jobs]


def execute(
    jobs: Sequence[Job],
    output: PathLike | None,
    workers: int | None,
    scheduler: str | None,
    progress: bool,
) -> list[Outcome]:
    folder = None if output is None else Path(output)
    if folder:
        from raysense._report.folder import write_outcome, write_report

        _protect_inputs(jobs, folder)
    outcomes = []
    with open_runner(workers, scheduler, progress, folder, is_folder=True) as runner:
        bench = Workbench(runner)
        for job in jobs:
            outcomes.append(run_job(job, bench))
            if folder:
                write_outcome(outcomes[-1], folder)
                write_report(outcomes, folder)
    return outcomes


def _tables(outcomes: Sequence[Outcome]) -> dict[str, pd.DataFrame]:
    return {outcome.job.pipeline.name: outcome.table for outcome in outcomes}


def _protect_inputs(jobs: Sequence[Job], folder: Path) -> None:
    written = {(folder / f"{job.pipeline.name}.csv").resolve() for job in jobs}
    for subject in (subject for job in jobs for subject in job.subjects):
        file = subject.file if isinstance(subject, Statistical) else Path(subject.scene.source)
        if file and file.resolve() in written:
            raise InputError(f"{file}: the results would overwrite it. Choose another output.")
