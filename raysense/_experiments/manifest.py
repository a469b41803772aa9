"""The record beside every output, from which a run can be repeated."""

import json
import platform
from pathlib import Path
from typing import Any

import pandas as pd

from raysense import _limits
from raysense._errors import InputError
from raysense._experiments.jobs import Job
from raysense._experiments.pipeline import Pipeline, points
from raysense._experiments.subjects import Statistical, Subject, setup_of
from raysense._io.output import write_json
from raysense._io.text import read_text
from raysense._parallel.fingerprint import package_versions
from raysense._priors.table import load_priors
from raysense._scene.scenario import parse_scenario, relative_source

FORMAT_VERSION = 1


def manifest(**fields: Any) -> dict[str, Any]:
    versions = {"python": platform.python_version(), **package_versions()}
    return {"format_version": FORMAT_VERSION, **fields, "versions": versions}


def sidecar(file: Path) -> Path:
    """Where the manifest of a single file goes."""
    return file.with_name(f"{file.name}.manifest.json")


def describe_subject(subject: Subject, folder: Path) -> dict[str, Any]:
    """Every setting, defaults included. A scene's path is relative to `folder`."""
    if isinstance(subject, Statistical):
        return {
            "name": subject.name,
            "table": subject.table.to_frame().dropna(axis=1).to_dict("list"),
        }
    values = subject.model_dump(mode="json", exclude_none=True)
    values["scene"]["source"] = relative_source(subject.scene.source, folder)
    return values


def describe_job(job: Job, folder: Path) -> dict[str, Any]:
    pipeline = job.pipeline
    return {
        "bundled": job.is_bundled,
        # Only the keys that the pipeline states override a scenario's, so only those are kept.
        "pipeline": pipeline.model_dump(mode="json", exclude_unset=True)
        | pipeline.model_dump(
            mode="json", include={"name", "kind", "methods", "trials", "seed", "sweep"}
        )
        | {"scenarios": [subject.name for subject in job.subjects]},
        "scenarios": [describe_subject(subject, folder) for subject in job.subjects],
        "resolved": [
            {
                "scenario": subject.name,
                **point.labels,
                "settings": point.setup.model_dump(mode="json"),
            }
            for subject in job.subjects
            for point in points(pipeline, setup_of(subject), job.origin)
        ],
    }


def write_manifest(folder: Path, record: dict[str, Any]) -> None:
    """Earlier runs' jobs stay on record for as long as their results are in the folder."""
    path, names = folder / "manifest.json", {job["pipeline"]["name"] for job in record["jobs"]}
    try:
        earlier = json.loads(read_text(path, _limits.MARKUP_BYTES))
        kept = [
            {"versions": earlier["versions"], **job}
            for job in earlier["jobs"]
            if (name := job["pipeline"]["name"]) not in names and (folder / f"{name}.csv").exists()
        ]
    except (ValueError, KeyError, TypeError):  # absent, or not ours
        kept = []
    write_json(path, record | {"jobs": [*kept, *record["jobs"]]})


def read_jobs(path: Path) -> list[Job]:
    """The jobs that an output folder's manifest records."""

    def subject(values: dict[str, Any]) -> Subject:
        if "table" in values:
            return Statistical(str(values["name"]), load_priors(pd.DataFrame(values["table"])))
        return parse_scenario(values, path, path.parent)

    try:
        record = json.loads(read_text(path, _limits.MARKUP_BYTES))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: a newer raysense wrote this manifest. Upgrade raysense.")
        return [
            Job(
                Pipeline.parse(job["pipeline"], path),
                tuple(map(subject, job["scenarios"])),
                str(path),
                bool(job["bundled"]),
            )
            for job in record["jobs"]
        ]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(
            f"{path}: not the manifest of an output folder. Give a pipeline's TOML file, or the "
            "manifest.json that reproduce, run or evaluate wrote."
        ) from None
