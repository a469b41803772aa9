"""A plan carried out: every point is prepared, and its trials are run and summed up."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from raysense._errors import InputError
from raysense._experiments.methods import Method
from raysense._experiments.monte_carlo import MonteCarloChunk
from raysense._experiments.plan import Plan
from raysense._experiments.prepare import Prepared, Preparer
from raysense._experiments.scoring import RATES
from raysense._experiments.site_data import SitePaths, cloud_rows
from raysense._experiments.statistics import summarise
from raysense._geometry import rotation
from raysense._model.priors import as_believed
from raysense._parallel.runner import Runner
from raysense._parallel.store import Arrays
from raysense._scene.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    table: pd.DataFrame
    sites: tuple[SitePaths, ...] = ()


def run_plan(plan: Plan, preparer: Preparer, runner: Runner) -> Outcome:
    if plan.pipeline.kind == "priors":
        return _priors(plan, preparer)
    if plan.pipeline.kind == "scenes":
        return _scenes(plan, preparer)
    return _sweep(plan, preparer, runner)


def _priors(plan: Plan, preparer: Preparer) -> Outcome:
    tables = [preparer.survey(point, plan.pipeline.seed).priors.to_frame() for point in plan.points]
    for point, table in zip(plan.points, tables, strict=True):
        table.insert(0, "scenario", point.scenario.name)
    return Outcome(plan, pd.concat(tables, ignore_index=True))


def _scenes(plan: Plan, preparer: Preparer) -> Outcome:
    tables, sites = [], []
    for point in plan.points:
        scenario, survey = point.scenario, preparer.survey(point, plan.pipeline.seed)
        if not (isinstance(scenario, Scenario) and survey.site and survey.drawn):
            raise InputError(
                f'{plan.job.origin}: kind = "scenes" needs a scene; {scenario.origin} has none.'
            )
        priors = as_believed(survey.priors, point.setup.priors)
        plate = preparer.plate(point, priors, survey, plan.pipeline.seed)
        turn = rotation(np.radians(plate.orientation_deg))
        tables.append(cloud_rows(scenario.name, survey.drawn, turn))
        sites.append(SitePaths(scenario, survey.site, survey.drawn))
    return Outcome(plan, pd.concat(tables, ignore_index=True), tuple(sites))


def _sweep(plan: Plan, preparer: Preparer, runner: Runner) -> Outcome:
    """One row for each point, method and SNR."""
    pipeline = plan.pipeline
    points = [preparer.prepare(point, pipeline.trials, pipeline.seed) for point in plan.points]
    chunks = (
        MonteCarloChunk(
            trials,
            plan.methods,
            pipeline.sweep.snr_db,
            prepared.priors,
            np.radians(prepared.plate.orientation_deg),
            prepared.point.setup.estimator,
        )
        for prepared in points
        for trials in prepared.trials()
    )
    count = sum(len(prepared.rows) for prepared in points)
    results = runner.map(chunks, count, f"Trials for {pipeline.name}")
    table = pd.DataFrame([row for prepared in points for row in _rows(plan, prepared, results)])
    next(results, None)  # lets the map finish
    rates = [name for name in RATES if name in table]  # last, whichever method has them
    return Outcome(plan, table[[*table.columns.drop(rates), *rates]])


def _rows(plan: Plan, prepared: Prepared, results: Iterator[Arrays]) -> Iterator[dict[str, object]]:
    pipeline = plan.pipeline
    shape = (len(plan.methods), len(pipeline.sweep.snr_db))
    errors, rates = np.empty((*shape, 2, pipeline.trials), "f4"), np.zeros((*shape, len(RATES), 2))
    for rows, result in zip(prepared.rows, results, strict=False):
        errors[..., rows.start : rows.stop] = result["errors"]
        rates += result["rates"]
    for m, s in product(*map(range, shape)):
        yield {
            "scenario": prepared.point.scenario.name,
            **prepared.point.labels,
            "method": plan.methods[m].name,
            "snr_db": pipeline.sweep.snr_db[s],
            "trials": pipeline.trials,
            **summarise(errors[m, s, 0], errors[m, s, 1], rates[m, s], pipeline.seed),
            **_plate_columns(prepared, plan.methods[m]),
        }


def _plate_columns(prepared: Prepared, method: Method) -> dict[str, float]:
    plate, settings = prepared.plate, prepared.point.setup.plate
    alpha, beta, gamma = plate.orientation_deg if method.tilted else (0.0, 0.0, 0.0)
    designed = method.tilted and settings.criterion != "none"
    return {
        "alpha_deg": alpha,
        "beta_deg": beta,
        "gamma_deg": gamma,
        "epsilon_asked": settings.epsilon if designed else np.nan,
        "epsilon_used": plate.epsilon if designed else np.nan,
    }
