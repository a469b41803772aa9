"""The record beside every output, from which a run can be repeated."""

import json
import platform
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._experiments.pipeline import Pipeline, with_sources
from raysense._experiments.plan import Job, Plan
from raysense._experiments.scenarios import AnyScenario, PathScenario, PriorScenario, path_scenario
from raysense._formats.priors import load_priors
from raysense._io.text import native_name, read_text
from raysense._model.settings import Setup
from raysense._parallel.fingerprint import package_versions
from raysense._scene.scenario import parse_scenario, relative_source, resolve_source

FORMAT_VERSION = 1

_AS_BEFORE = {"receiver_error_deg": 0}  # what held in a run whose manifest lacks the key


def manifest(**fields: Any) -> dict[str, Any]:
    versions = {"python": platform.python_version(), **package_versions()}
    return {"format_version": FORMAT_VERSION, **fields, "versions": versions}


def describe_scenario(scenario: AnyScenario, folder: Path) -> dict[str, Any]:
    """Every setting, defaults included. A scene's path is relative to `folder`."""
    if isinstance(scenario, PriorScenario):
        return {
            "name": scenario.name,
            "table": scenario.priors.to_frame().dropna(axis=1).to_dict("list"),
        }
    if isinstance(scenario, PathScenario):
        file = scenario.file and relative_source(str(scenario.file.resolve()), folder)
        tables = {key: getattr(scenario, key) for key in ("receiver", "paths")}
        return {"name": scenario.name, "paths_file": file} | {
            key: table.model_dump(mode="json", exclude_unset=True) for key, table in tables.items()
        }
    values = scenario.model_dump(mode="json", exclude_none=True)
    values["scene"]["source"] = relative_source(scenario.scene.source, folder)
    return values


def describe_plan(plan: Plan, folder: Path) -> dict[str, Any]:
    job, pipeline = plan.job, with_sources(plan.pipeline, partial(relative_source, folder=folder))
    return {
        "bundled": job.is_bundled,
        # Only the keys that the pipeline states override a scenario's, so only those are kept.
        "pipeline": pipeline.model_dump(mode="json", exclude_unset=True)
        | pipeline.model_dump(
            mode="json", include={"name", "kind", "methods", "trials", "seed", "sweep"}
        )
        | {"scenarios": [scenario.name for scenario in job.scenarios]},
        "settings": job.overrides.model_dump(mode="json", exclude_unset=True),
        "scenarios": [describe_scenario(scenario, folder) for scenario in job.scenarios],
        "resolved": [
            {
                "scenario": point.scenario.name,
                **point.labels,
                "settings": point.setup.model_dump(mode="json"),
            }
            for point in plan.points
        ],
    }


def read_jobs(path: Path) -> list[Job]:
    """The jobs that an output folder's manifest records."""

    def scenario(values: dict[str, Any]) -> AnyScenario:
        if "table" in values:
            return PriorScenario(str(values["name"]), load_priors(pd.DataFrame(values["table"])))
        if "paths_file" not in values:
            estimator = _AS_BEFORE | values.get("estimator", {})
            return parse_scenario(values | {"estimator": estimator}, path, path.parent)
        if values["paths_file"] is None:
            raise InputError(
                f"{path}: this run's paths were a value in Python, and not a file. Give them to "
                "evaluate again, or save raysense.load_paths(...) and run on that file."
            )
        tables = {key: values[key] for key in ("receiver", "paths") if values[key]}
        return path_scenario(path.parent / native_name(values["paths_file"])).updated(tables)

    found = partial(resolve_source, folder=path.parent, field=f"{path}: source")
    try:
        record = json.loads(read_text(path, limits.MARKUP_BYTES))
        if record["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path}: a newer raysense wrote this manifest. Upgrade raysense.")
        return [
            Job(
                with_sources(Pipeline.parse(job["pipeline"], path), found),
                tuple(map(scenario, job["scenarios"])),
                str(path),
                bool(job["bundled"]),
                Setup.parse(job.get("settings", {}), path),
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
