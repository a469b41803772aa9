"""Stage 1: from a pipeline to the list of its points, with all that can be checked beforehand."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from raysense import _limits
from raysense._errors import InputError, listing, suggest
from raysense._experiments.methods import BUILT_IN, Method
from raysense._experiments.pipeline import ERRORS, Pipeline, read_pipeline
from raysense._experiments.scenarios import AnyScenario, load_any_scenario, path_count, setup_of
from raysense._experiments.scoring import DETECTION, RECEPTION
from raysense._model.layout import Layout
from raysense._settings import Setup

_MOST_ERRORS = 2**28  # that one point holds in memory, at 8 bytes each
_TABLE_OF = {  # where each swept key stands among the settings
    "bandwidth_hz": "radio",
    "positions": "radio",
    "subcarriers": "radio",
    "spread_deg": "priors",
    "pairings": "estimator",
    "epsilon": "plate",
}


@dataclass(frozen=True)
class Job:
    """What is asked for: a pipeline with its scenarios loaded."""

    pipeline: Pipeline
    scenarios: tuple[AnyScenario, ...]
    origin: str
    is_bundled: bool = False  # only then do the paper's claims apply


@dataclass(frozen=True)
class Point:
    """One scenario at one setting of everything but the SNR, which shares its scans."""

    scenario: AnyScenario
    labels: dict[str, Any]  # the case and the swept values, as columns of the results
    setup: Setup


@dataclass(frozen=True)
class Plan:
    job: Job
    points: tuple[Point, ...]
    methods: tuple[Method, ...] = ()

    @property
    def pipeline(self) -> Pipeline:
        return self.job.pipeline


def load_job(path: Path, is_bundled: bool = False) -> Job:
    pipeline = read_pipeline(path)
    scenarios = tuple(load_any_scenario(name, path.parent) for name in pipeline.scenarios)
    return Job(pipeline, scenarios, path.stem if is_bundled else str(path), is_bundled)


def make_plan(job: Job) -> Plan:
    pipeline, names = job.pipeline, [scenario.name for scenario in job.scenarios]
    if len(set(names)) < len(names):
        raise InputError(f"{job.origin}: two scenarios have one name. Rename one.")
    if pipeline.kind != "sweep":
        return Plan(job, tuple(Point(s, {}, setup_of(s).under(pipeline)) for s in job.scenarios))
    _limits.require(
        pipeline.trials * len(pipeline.sweep.snr_db) * len(pipeline.methods),
        _MOST_ERRORS,
        f"{job.origin}: trials × methods × SNRs",
        "Split the run.",
    )
    plan = Plan(job, tuple(_points(job)), tuple(_method(name, job) for name in pipeline.methods))
    _check_methods(plan)
    _check_figure(plan)
    return plan


def _points(job: Job) -> Iterator[Point]:
    """Later settings win: the scenario's, the pipeline's, a case's, the sweep's."""
    pipeline = job.pipeline
    swept = {key: values for key, values in pipeline.sweep if values and key != "snr_db"}
    for scenario, case, values in product(
        job.scenarios, pipeline.cases or [None], product(*swept.values())
    ):
        labels = dict(zip(swept, values, strict=True))
        tables: dict[str, dict[str, Any]] = {}
        for key, value in labels.items():
            tables.setdefault(_TABLE_OF[key], {})[key] = value
        sweep = Setup.parse(tables, f"{job.origin}: [sweep]")
        setup = setup_of(scenario).under(pipeline, case or Setup(), sweep)
        yield Point(scenario, {"case": case.name, **labels} if case else labels, setup)


def _method(name: str, job: Job) -> Method:
    if name not in BUILT_IN:
        raise InputError(
            f"{job.origin}: methods: unknown value '{name}'. {suggest(name, BUILT_IN)}"
        )
    return BUILT_IN[name]


def _check_methods(plan: Plan) -> None:
    for point, method in product(plan.points, plan.methods):
        if method.estimator:
            paths = 1 if method.alone else path_count(point.scenario)
            method.estimator.check(Layout.of(point.setup.radio), paths, plan.job.origin)


def _check_figure(plan: Plan) -> None:
    """Refuse a metric that none of the methods reports."""
    auto = any(point.setup.estimator.paths == "auto" for point in plan.points)
    for metric in set(plan.pipeline.figure.y) - {*ERRORS, *RECEPTION}:
        needs_auto = metric in DETECTION
        if all(metric not in method.reports for method in plan.methods) or needs_auto > auto:
            able = listing(name for name, method in BUILT_IN.items() if metric in method.reports)
            extra = ', with estimator.paths = "auto"' if needs_auto else ""
            raise InputError(f"{plan.job.origin}: figure.y: {metric} needs one of {able}{extra}.")
