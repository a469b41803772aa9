"""A plan carried out: every point is prepared, and its trials are run and summed up."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from raysense._base.errors import InputError, listing, warn
from raysense._experiments.methods import Method, default_metrics
from raysense._experiments.monte_carlo import MonteCarloChunk
from raysense._experiments.plan import Plan
from raysense._experiments.prepare import Prepared, Preparer
from raysense._experiments.results import in_column_order, trial_rows, warn_of_odd_answers
from raysense._experiments.scoring import RATES, Scores, TrialErrors
from raysense._experiments.simulate import Trials
from raysense._experiments.site_data import SitePaths, cloud_rows, site_paths_of
from raysense._experiments.statistics import summarise
from raysense._experiments.walk_chunk import WalkChunk
from raysense._maths.geometry import rotation
from raysense._model.layout import Layout
from raysense._model.priors import as_believed
from raysense._parallel.runner import Runner
from raysense._parallel.store import Arrays
from raysense._scene.scenario import Scenario
from raysense._signal.synthesis import mean_path_power


@dataclass(frozen=True)
class Outcome:
    plan: Plan
    table: pd.DataFrame
    sites: tuple[SitePaths, ...] = ()
    trials: pd.DataFrame | None = None  # each trial's errors, if they were asked for

    @property
    def metrics(self) -> tuple[str, ...]:
        """What the figure of a sweep shows."""
        figure = self.plan.pipeline.figure
        if "y" not in figure.model_fields_set:
            return default_metrics(self.table)
        if lacking := [name for name in figure.y if name not in self.table]:
            warn(f"{self.plan.job.origin}: figure.y: no method gave {listing(lacking)}.")
        return tuple(name for name in figure.y if name in self.table) or default_metrics(self.table)


def run_plan(plan: Plan, preparer: Preparer, runner: Runner, keep_trials: bool) -> Outcome:
    if plan.pipeline.kind == "priors":
        return _priors(plan, preparer)
    if plan.pipeline.kind == "scenes":
        return _scenes(plan, preparer, runner)
    return _sweep(plan, preparer, runner, keep_trials)


def _priors(plan: Plan, preparer: Preparer) -> Outcome:
    tables = [preparer.survey(point, plan.pipeline.seed).priors.to_frame() for point in plan.points]
    for point, table in zip(plan.points, tables, strict=True):
        table.insert(0, "scenario", point.scenario.name)
    return Outcome(plan, pd.concat(tables, ignore_index=True))


def _scenes(plan: Plan, preparer: Preparer, runner: Runner) -> Outcome:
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
        sites.append(site_paths_of(scenario, survey.site, survey.drawn, runner))
    return Outcome(plan, pd.concat(tables, ignore_index=True), tuple(sites))


def _sweep(plan: Plan, preparer: Preparer, runner: Runner, keep_trials: bool) -> Outcome:
    """One row for each point, method and SNR."""
    pipeline = plan.pipeline
    points = [preparer.prepare(point, pipeline.trials, pipeline.seed) for point in plan.points]
    # Users' methods run in chunks of their own, so that the others' can be saved.
    groups = [tuple(m for m in plan.methods if m.is_own == own) for own in (True, False)]
    groups = [group for group in groups if group]
    chunks = (
        _chunk(plan, preparer, prepared, trials, methods)
        for prepared in points
        for trials in prepared.trials()
        for methods in groups
    )
    count = len(groups) * sum(len(prepared.rows) for prepared in points)
    results = runner.map(chunks, count, f"Trials for {pipeline.name}")
    rows, kept = [], []
    has_layouts = any(point.setup.radio.layout != "lines" for point in plan.points)
    for prepared in points:
        for method, snr_db, scores in _gather(plan, prepared, groups, results):
            keys = {"scenario": prepared.point.scenario.name, **prepared.point.labels}
            rows.append(
                {**keys, "method": method.name, "snr_db": snr_db, "trials": pipeline.trials}
                | summarise(scores.errors, scores.rates, pipeline.seed)
                | _plate_columns(prepared, method)
                | ({} if prepared.yield_ is None else {"yield": prepared.yield_})
                | (_layout_columns(prepared) if has_layouts else {})
            )
            if keep_trials:
                kept.append(trial_rows(method.name, snr_db, scores.errors).assign(**keys))
    next(results, None)  # lets the map finish
    table = in_column_order(pd.DataFrame(rows))
    warn_of_odd_answers(table, any(point.setup.estimator.paths == "auto" for point in plan.points))
    return Outcome(plan, table, trials=pd.concat(kept, ignore_index=True) if kept else None)


def _chunk(
    plan: Plan, preparer: Preparer, prepared: Prepared, trials: Trials, methods: tuple[Method, ...]
) -> MonteCarloChunk | WalkChunk:
    point = prepared.point
    chunk = MonteCarloChunk(
        trials,
        tuple(map(point.knows, methods)),
        plan.snrs_at(point),
        prepared.priors,
        np.radians(prepared.plate.orientation_deg),
        point.setup.estimator,
        preparer.visibility(point) if any(m.needs_site for m in methods) else None,
        plan.pipeline.link,
    )
    if point.setup.plate.is_adaptive or any(method.follows for method in methods):
        return WalkChunk(chunk, preparer.steering(prepared))
    return chunk


def _gather(
    plan: Plan, prepared: Prepared, groups: list[tuple[Method, ...]], results: Iterator[Arrays]
) -> Iterator[tuple[Method, float, Scores]]:
    """Join the chunks of one point."""
    snr_db = plan.snrs_at(prepared.point)
    if np.isnan(snr_db[0]):
        snr_db = (_median_snr(prepared),)
    shape = (len(plan.methods), len(snr_db))
    errors = np.empty((*shape, len(TrialErrors._fields), plan.pipeline.trials), "f4")
    rates = np.zeros((*shape, len(RATES), 2))
    for (rows, methods), result in zip(product(prepared.rows, groups), results, strict=False):
        places = [plan.methods.index(method) for method in methods]
        errors[places, ..., rows.start : rows.stop] = result["errors"]
        rates[places] += result["rates"]
    for m, s in product(*map(range, shape)):
        sums = dict(zip(RATES, map(tuple, rates[m, s]), strict=True))
        yield plan.methods[m], snr_db[s], Scores(TrialErrors(*errors[m, s]), sums)


def _median_snr(prepared: Prepared) -> float:
    """Of the trials under a link budget."""
    power = np.concatenate([mean_path_power(t.drawn, t.foreseen) for t in prepared.trials()])
    ratio = np.median(power) / (prepared.point.setup.radio.noise_power or 1)
    return round(10 * float(np.log10(max(ratio, 1e-30))), 1)


def _plate_columns(prepared: Prepared, method: Method) -> dict[str, float]:
    plate, settings = prepared.plate, prepared.point.setup.plate
    alpha, beta, gamma = plate.orientation_deg if method.tilted else (0.0, 0.0, 0.0)
    designed = method.tilted and settings.is_designed
    if designed and settings.is_adaptive:
        alpha, beta, gamma, designed = np.nan, np.nan, np.nan, False
    return {
        "alpha_deg": alpha,
        "beta_deg": beta,
        "gamma_deg": gamma,
        "epsilon_asked": settings.epsilon if designed else np.nan,
        "epsilon_used": plate.epsilon if designed else np.nan,
    }


def _layout_columns(prepared: Prepared) -> dict[str, float]:
    layout = Layout.of(prepared.point.setup.radio)
    return {"stops": layout.shape[0], "travel_m": layout.travel}
