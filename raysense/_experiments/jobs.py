"""A pipeline with its scenarios loaded, and what running it gives."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raysense._errors import InputError
from raysense._experiments.pipeline import Pipeline, points, read_pipeline
from raysense._experiments.subjects import Subject, load_subject, origin_of, setup_of
from raysense._experiments.sweep import run_sweep
from raysense._experiments.views import SiteView, cloud_rows, prior_rows
from raysense._experiments.workbench import Workbench
from raysense._geometry import rotation
from raysense._scene.scenario import Scenario


@dataclass(frozen=True)
class Job:
    pipeline: Pipeline
    subjects: tuple[Subject, ...]
    origin: str
    is_bundled: bool = False  # only then do the paper's claims apply

    def __post_init__(self) -> None:
        names = [subject.name for subject in self.subjects]
        if len(set(names)) < len(names):
            raise InputError(f"{self.origin}: two scenarios have one name. Rename one.")
        for subject in self.subjects:
            list(points(self.pipeline, setup_of(subject), self.origin))  # checks the swept values


@dataclass(frozen=True)
class Outcome:
    job: Job
    table: pd.DataFrame
    views: tuple[SiteView, ...] = ()


def load_job(path: Path, is_bundled: bool = False) -> Job:
    pipeline = read_pipeline(path)
    subjects = tuple(load_subject(name, path.parent) for name in pipeline.scenarios)
    return Job(pipeline, subjects, path.stem if is_bundled else str(path), is_bundled)


def overridden(job: Job, options: dict[str, Any]) -> Job:
    """The job with some of its pipeline's keys replaced."""
    pipeline = Pipeline.parse(job.pipeline.model_dump(exclude_unset=True) | options, "options")
    return Job(pipeline, job.subjects, job.origin, job.is_bundled)


def run_job(job: Job, bench: Workbench) -> Outcome:
    pipeline = job.pipeline
    if pipeline.kind == "sweep":
        return Outcome(job, run_sweep(pipeline, job.subjects, bench, job.origin))
    tables, views = [], []
    for subject in job.subjects:
        setup = setup_of(subject).under(pipeline)
        priors, drawn = bench.survey(subject, setup, pipeline.seed)
        if pipeline.kind == "priors":
            tables.append(prior_rows(subject, priors))
        elif isinstance(subject, Scenario) and drawn:
            plate = bench.plate(subject, setup, pipeline.seed)
            tables.append(
                cloud_rows(subject.name, drawn, rotation(np.radians(plate.orientation_deg)))
            )
            views.append(SiteView(subject, bench.site(subject, setup), drawn))
        else:
            raise InputError(
                f'{job.origin}: kind = "scenes" needs a scene; {origin_of(subject)} has none.'
            )
    return Outcome(job, pd.concat(tables, ignore_index=True), tuple(views))
