"""Stage 1: from a pipeline to the list of its points, with all that can be checked beforehand."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from raysense._base import limits
from raysense._base.errors import InputError, listing, suggest, warn
from raysense._estimators.own import knowing
from raysense._experiments.methods import BUILT_IN, Method
from raysense._experiments.pipeline import SHORT_KEYS, Pipeline, Sweep, labels_of, read_pipeline
from raysense._experiments.scenarios import (
    AnyScenario,
    PriorScenario,
    changed,
    load_any_scenario,
    path_count,
    setup_of,
)
from raysense._experiments.scoring import DETECTION, LINK, POSITION, RATES
from raysense._io.settings import as_tables
from raysense._model.layout import Layout
from raysense._model.settings import Setup
from raysense._scene.scenario import SITE_TABLES, Scenario

_MOST_ERRORS = 2**28  # that one point holds in memory, at 28 bytes each
_UNTOLD: Any = {"channel": True, "priors": {"bias_deg", "spread_scale"}}


@dataclass(frozen=True)
class Job:
    """What is asked for: a pipeline with its scenarios loaded."""

    pipeline: Pipeline
    scenarios: tuple[AnyScenario, ...]
    origin: str
    is_bundled: bool = False  # only then do the paper's claims apply
    overrides: Setup = field(default_factory=Setup)  # the caller's settings, which win over files
    own: tuple[Method, ...] = ()  # the caller's functions; no file can supply one

    @property
    def has_site(self) -> bool:
        return not all(isinstance(scenario, PriorScenario) for scenario in self.scenarios)


@dataclass(frozen=True)
class Point:
    """One scenario at one setting of everything but the SNR, which shares its scans."""

    scenario: AnyScenario
    labels: dict[str, Any]  # the case and the swept values, as columns of the results
    setup: Setup

    def knows(self, method: Method) -> Method:
        """A user's method, with the scenario as the receiver has it: without the `[channel]`."""
        if not (method.estimator and method.is_own):
            return method
        told = None
        if isinstance(self.scenario, Scenario):
            site = {key: getattr(self.scenario, key) for key in ("name", *SITE_TABLES)}
            known = self.setup.model_dump(exclude_unset=True, exclude=_UNTOLD)
            told = Scenario.parse(site | known, self.scenario.origin)
        return replace(method, estimator=knowing(method.estimator, told, self.scenario.origin))


@dataclass(frozen=True)
class Plan:
    job: Job
    points: tuple[Point, ...]
    methods: tuple[Method, ...] = ()

    @property
    def pipeline(self) -> Pipeline:
        return self.job.pipeline

    def snrs_at(self, point: Point) -> tuple[float, ...]:
        """One NaN under a link budget."""
        return (math.nan,) if point.setup.radio.noise_power else self.pipeline.sweep.snr_db


def load_job(path: Path, is_bundled: bool = False) -> Job:
    pipeline = read_pipeline(path)
    scenarios = tuple(load_any_scenario(name, path.parent) for name in pipeline.scenarios)
    return Job(pipeline, scenarios, path.stem if is_bundled else str(path), is_bundled)


def make_plan(job: Job) -> Plan:
    pipeline, names = job.pipeline, [scenario.name for scenario in job.scenarios]
    if len(set(names)) < len(names):
        raise InputError(f"{job.origin}: two scenarios have one name. Rename one.")
    if pipeline.kind != "sweep":
        usual = {key: Pipeline.model_fields[key].default for key in ("cases", "figure")}
        if idle := [key for key in usual if getattr(pipeline, key) != usual[key]] + pipeline.swept:
            warn(f'{job.origin}: {listing(idle)} has no effect with kind = "{pipeline.kind}".')
        return Plan(
            job,
            tuple(Point(s, {}, setup_of(s).under(pipeline, job.overrides)) for s in job.scenarios),
        )
    limits.require(
        pipeline.trials * len(pipeline.sweep.snr_db) * len(pipeline.methods),
        _MOST_ERRORS,
        f"{job.origin}: trials × methods × SNRs",
        "Split the run.",
    )
    points = pipeline.sweep.points * max(len(pipeline.cases), 1)
    limits.require(
        points, limits.SWEEP_POINTS, f"{job.origin}: points of all cases", "Split the run."
    )
    plan = Plan(job, tuple(_points(job)), tuple(_method(name, job) for name in pipeline.methods))
    if pipeline.sweep.snr_db != Sweep().snr_db and any(
        p.setup.radio.noise_power for p in plan.points
    ):
        warn(f"{job.origin}: snr_db has no effect where radio.power_dbm sets the SNR.")
    _check_methods(plan)
    _check_figure(plan)
    return plan


def _points(job: Job) -> Iterator[Point]:
    """Later settings win: the scenario's, the pipeline's, a case's, the caller's, the sweep's."""
    pipeline = job.pipeline
    swept = {
        key: list(zip(values, labels_of(values), strict=True))
        for key, values in pipeline.sweep
        if values and key != "snr_db"
    }
    for scenario, case, chosen in product(
        job.scenarios, pipeline.cases or [None], product(*swept.values())
    ):
        values = {
            SHORT_KEYS.get(key, key): value for key, (value, _) in zip(swept, chosen, strict=True)
        }
        labels = {key: label for key, (_, label) in zip(swept, chosen, strict=True)}
        tables = as_tables(values)
        site = {name: tables.pop(name) for name in SITE_TABLES if name in tables}
        with _blaming(f"{job.origin}: case '{case.name}'" if case else job.origin):
            scenario = _moved(scenario, case.site if case else {})
            setup = setup_of(scenario).under(pipeline, case or Setup(), job.overrides)
        with _blaming(f"{job.origin}: [sweep]"):
            scenario, setup = _moved(scenario, site), setup.updated(tables)
        yield Point(scenario, {"case": case.name, **labels} if case else labels, setup)


def _moved(scenario: AnyScenario, site: dict[str, Any]) -> AnyScenario:
    if site and isinstance(scenario, PriorScenario):
        raise InputError(f"{listing(site)} needs a traced scenario, and {scenario.origin} is none.")
    return changed(scenario, site) if site else scenario


@contextmanager
def _blaming(origin: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        lines = (line.removeprefix("settings: ") for line in str(error).splitlines())
        raise InputError("\n".join(f"{origin}: {line}" for line in lines)) from None


def _method(name: str, job: Job) -> Method:
    known = BUILT_IN | {method.name: method for method in job.own}
    if (bare := name.rpartition(":")[2]) in known.keys() - BUILT_IN.keys():
        return known[bare]
    if name not in known:
        function = name if ":" in name else f"FILE.py:{name}"
        raise InputError(
            f"{job.origin}: methods: unknown value '{name}'. {suggest(name, known)} A file never "
            f"runs code by itself: give a method of your own as --methods {function}, or as "
            "methods=[function]."
        )
    return known[name]


def _check_methods(plan: Plan) -> None:
    for point, method in product(plan.points, plan.methods):
        point.knows(method)
        if method.needs_site and not isinstance(point.scenario, Scenario):
            raise InputError(
                f"{plan.job.origin}: {method.name} needs a scene, and {point.scenario.origin} has "
                "none. Give a scenario."
            )
        if method.follows and not point.setup.channel.scan_interval_s:
            raise InputError(
                f"{plan.job.origin}: {method.name} needs a walk. Set channel.scan_interval_s and "
                "channel.speed_m_s."
            )
        if method.alone and point.setup.plate.is_adaptive:
            raise InputError(
                f"{plan.job.origin}: {method.name} needs the same priors for every scan. Leave it "
                'out, or set plate.control to "fixed".'
            )
        if method.estimator:
            paths = 1 if method.alone else path_count(point.scenario)
            method.estimator.check(
                Layout.of(point.setup.radio), paths, point.setup.estimator, plan.job.origin
            )


def _check_figure(plan: Plan) -> None:
    """Refuse a metric that none of the methods reports."""
    if (asked := set(plan.pipeline.figure.y) & set(POSITION)) and not any(
        m.needs_site or m.is_own for m in plan.methods
    ):
        raise InputError(f"{plan.job.origin}: figure.y: {listing(asked)} needs the method twin.")
    auto = any(point.setup.estimator.paths == "auto" for point in plan.points)
    if (asked := set(plan.pipeline.figure.y) & set(LINK)) and not plan.pipeline.link:
        raise InputError(f"{plan.job.origin}: figure.y: {listing(asked)} needs link = true.")
    for metric in set(plan.pipeline.figure.y) & set(RATES) - set(LINK):
        needs_auto = metric in DETECTION
        if all(metric not in method.reports for method in plan.methods) or needs_auto > auto:
            able = listing(name for name, method in BUILT_IN.items() if metric in method.reports)
            able = able or "your own methods"
            extra = ', with estimator.paths = "auto"' if needs_auto else ""
            raise InputError(f"{plan.job.origin}: figure.y: {metric} needs one of {able}{extra}.")
