"""The one sweep behind every curve."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd

from raysense import _limits
from raysense._errors import InputError, listing
from raysense._estimators.registry import GRIDLESS, check_estimator
from raysense._experiments.monte_carlo import MonteCarloChunk, estimator_of
from raysense._experiments.pipeline import Pipeline, Point, points
from raysense._experiments.scoring import RATES, Detection, Objective, Reception
from raysense._experiments.statistics import summarise
from raysense._experiments.subjects import Subject, setup_of
from raysense._experiments.workbench import Workbench, chunk_rows
from raysense._parallel.store import Arrays
from raysense._plate.orientation import Plate

_MOST_ERRORS = 2**28  # that one point holds in memory, at 8 bytes each


def run_sweep(
    pipeline: Pipeline, subjects: Sequence[Subject], bench: Workbench, origin: object
) -> pd.DataFrame:
    """One row for each scenario, point, method and SNR."""
    seed, trials, snr_db = pipeline.seed, pipeline.trials, pipeline.sweep.snr_db
    _limits.require(
        trials * len(snr_db) * len(pipeline.methods),
        _MOST_ERRORS,
        f"{origin}: trials × methods × SNRs",
        "Split the run.",
    )
    _check_figure(pipeline, subjects, origin)
    plan = [(s, point) for s in subjects for point in points(pipeline, setup_of(s), origin)]
    plates = []
    for subject, point in plan:
        paths = len(bench.believed(subject, point.setup, seed))
        for method in pipeline.methods:
            if name := estimator_of(method):
                count = 1 if method == "single-path" else paths
                check_estimator(name, point.setup.radio.positions, count, True, origin)
        plates.append(bench.plate(subject, point.setup, seed))
        next(bench.trials(subject, point.setup, trials, seed))  # trace now, outside the map below

    def chunks() -> Iterator[MonteCarloChunk]:
        for (subject, point), plate in zip(plan, plates, strict=True):
            gaussians = bench.believed(subject, point.setup, seed)._gaussians
            known = (gaussians, np.radians(plate.orientation_deg), point.setup.estimator)
            for part in bench.trials(subject, point.setup, trials, seed):
                yield MonteCarloChunk(part, pipeline.methods, snr_db, *known)

    count = sum(len(chunk_rows(point.setup, trials)) for _, point in plan)
    results = bench.runner.map(chunks(), count, f"Trials for {pipeline.name}")
    rows = [
        {"scenario": subject.name, **row}
        for (subject, point), plate in zip(plan, plates, strict=True)
        for row in _rows(pipeline, point, plate, results)
    ]
    next(results, None)  # lets the map finish
    table = pd.DataFrame(rows)
    rates = [name for name in RATES if name in table]  # last, whichever method has them
    return table[[*table.columns.drop(rates), *rates]]


def _rows(
    pipeline: Pipeline, point: Point, plate: Plate, results: Iterator[Arrays]
) -> Iterator[dict[str, object]]:
    shape = (len(pipeline.methods), len(pipeline.sweep.snr_db))
    errors, rates = np.empty((*shape, 2, pipeline.trials), "f4"), np.zeros((*shape, len(RATES), 2))
    for rows, result in zip(chunk_rows(point.setup, pipeline.trials), results, strict=False):
        errors[..., rows.start : rows.stop] = result["errors"]
        rates += result["rates"]
    for m, s in product(*map(range, shape)):
        method = pipeline.methods[m]
        tilted = not method.endswith("-untilted") and point.setup.plate.criterion != "none"
        alpha, beta, gamma = plate.orientation_deg if tilted else (0.0, 0.0, 0.0)
        yield {
            **point.labels,
            "method": method,
            "snr_db": pipeline.sweep.snr_db[s],
            "trials": pipeline.trials,
            **summarise(errors[m, s, 0], errors[m, s, 1], rates[m, s], pipeline.seed),
            "alpha_deg": alpha,
            "beta_deg": beta,
            "gamma_deg": gamma,
            "epsilon_asked": point.setup.plate.epsilon if tilted else np.nan,
            "epsilon_used": plate.epsilon if tilted else np.nan,
        }


def _check_figure(pipeline: Pipeline, subjects: Sequence[Subject], origin: object) -> None:
    """Refuse, before the work, a metric that none of the methods reports."""
    setups = [p.setup for subject in subjects for p in points(pipeline, setup_of(subject), origin)]
    auto = any(setup.estimator.paths == "auto" for setup in setups)
    for metric in set(pipeline.figure.y) & set(RATES) - set(get_args(Reception)):
        is_map = metric in get_args(Objective)
        needed = ("map", "map-untilted", "map-exhaustive") if is_map else GRIDLESS
        needs_auto = metric in get_args(Detection)
        if not set(needed) & set(pipeline.methods) or (needs_auto and not auto):
            extra = ', with estimator.paths = "auto"' if needs_auto else ""
            raise InputError(f"{origin}: figure.y: {metric} needs one of {listing(needed)}{extra}.")
