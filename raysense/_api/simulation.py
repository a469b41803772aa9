"""Scans with their true paths for other tools, and the scores of what those tools make of them."""

import os
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked, positions_source, table_source
from raysense._api.outputs import recorded
from raysense._api.settings import SettingsLike, changes_of
from raysense._base import limits
from raysense._base.errors import InputError, warn
from raysense._experiments import scoring
from raysense._experiments.exports import Recorded, exported, recorded_in_turn
from raysense._experiments.loop import Loop
from raysense._experiments.manifest import describe_scenario
from raysense._experiments.plan import Point
from raysense._experiments.prepare import Preparer
from raysense._experiments.results import in_column_order, warn_of_odd_answers
from raysense._experiments.scenarios import (
    PriorScenario,
    ScenarioLike,
    changed,
    load_any_scenario,
    setup_of,
)
from raysense._experiments.statistics import summarise
from raysense._formats.estimates import estimates_of, read_estimates
from raysense._formats.scans import SCAN_FILES, write_scans
from raysense._formats.truth import Truth, read_true_positions, read_truth
from raysense._io.inputs import keeping_inputs
from raysense._io.output import TABLES, check_output, write_table
from raysense._io.text import as_path
from raysense._maths.geometry import Array
from raysense._model.layout import Layout
from raysense._model.settings import Setup
from raysense._model.walk import Walk
from raysense._parallel.runner import Runner
from raysense._scene.scenario import EVERY_TABLE, Scenario, region_of
from raysense._scene.walks import read_walk

_MOST_MAT_BYTES = 2**31 - 1  # of one variable, before MATLAB's version 7.3


@keeping_inputs()
def simulate(
    scenario: ScenarioLike,
    *,
    trials: int | None = None,
    positions: PathLike | ArrayLike | None = None,
    snr_db: float | None = None,
    all_paths: bool = False,
    settings: SettingsLike = None,
    seed: int = 0,
    output: PathLike | None = None,
    truth: PathLike | None = None,
) -> tuple[dict[str, Array], pd.DataFrame]:
    """The scans that `evaluate` scores, as a scan file's arrays, and their true paths.

    They are of so many `trials` (100), or one for each of the `positions`: a table, an (n, 3) array
    or a GeoJSON line. The SNR is 10 dB, unless `snr_db` or a link budget is given. The truth has
    the priors' paths, and with `positions` or `all_paths` every received one. They are also written
    if `output` names an `.npz` or `.mat` file, and `truth` a table.
    """
    point = point_of(scenario, settings, is_steered=True)
    if trials is not None and positions is not None:
        raise InputError("Both trials and positions are given. Give one.")
    options = checked(trials=100 if trials is None else trials, seed=seed, all_paths=all_paths)
    snr_db = snr_of(point.setup, snr_db)
    scan_file = None if output is None else as_path(output, "output")
    truth_file = None if truth is None else as_path(truth, "truth")
    for file, suffixes in ((scan_file, SCAN_FILES), (truth_file, TABLES)):
        if file:
            check_output(file, suffixes)
    preparer = Preparer(Runner())
    walk = None if positions is None else _walk(positions, point, preparer)
    count, channel = len(walk) if walk else options.trials, point.setup.channel
    _require_room(count, Layout.of(point.setup.radio), scan_file)
    if channel.scan_interval_s and not walk:  # a file holds one walk
        point = replace(point, setup=point.setup.updated({"channel.trials_a_map": count}))

    prepared = preparer.prepare(point, count, options.seed, walk)
    is_adaptive = point.setup.plate.is_adaptive
    loop = Loop(preparer.steering(prepared)) if is_adaptive else None
    chunks = recorded_in_turn(prepared, snr_db, loop)
    arrays, table = exported(chunks, options.all_paths or bool(walk or channel.scan_interval_s))
    if silent := int(table["path"].isna().sum()):
        warn(f"{silent:,} of the {count:,} scans hold no path of the channel, and so only noise.")
    if scan_file:
        with recorded(scan_file) as record:
            write_scans(scan_file, arrays)
            record.update(command="simulate", trials=count, seed=int(seed))
            record |= {} if np.isnan(snr_db) else {"snr_db": snr_db}
            if isinstance(positions, str | os.PathLike):
                record["positions"] = Path(positions).name
            record["scenario"] = describe_scenario(point.scenario, scan_file.parent)
            record["settings"] = point.setup.model_dump(mode="json")
    if truth_file:
        write_table(truth_file, table)
    return arrays, table


def score(
    estimates: PathLike | pd.DataFrame | Mapping[str, ArrayLike],
    truth: PathLike | pd.DataFrame,
    *,
    seed: int = 0,
) -> pd.DataFrame:
    """One row of the results table's error columns, for estimates that were made elsewhere.

    They are paths, positions or both. `truth` is the table that `simulate` gave. The `seed` is that
    of the confidence limits.
    """
    truth = table_source(truth, "truth")
    source = estimates if isinstance(estimates, Mapping) else table_source(estimates, "estimates")
    table = read_estimates(source, "estimates")
    true = read_truth(truth) if "zenith_deg" in table else None
    places = read_true_positions(truth) if "x_m" in table and _has_places(true) else None
    scans = true.scans if true else cast(pd.DataFrame, places).index.to_numpy()
    row = pd.Index(scans).get_indexer(table.integers("scan", 0, 2**53))
    span = f"from {scans[0]} to {scans[-1]}"
    table.check("scan", row >= 0, f"is not in the truth, whose scans run {span}. Count as it does.")
    found, scores = estimates_of(table, row, len(scans)), scoring.no_scores(len(scans))
    if true:
        scores = scoring.score(found, true.paths, true.period, true.received)
        scores.rates.update(scoring.answers(found, true.paths.gain.shape[1]))
    if found.fixes and places is not None:
        scores = scoring.with_positions(scores, found.fixes, places.to_numpy()[:, :3])
        if "vx_m_s" in table and "tx_vx_m_s" in places:
            scores = scoring.with_velocities(scores, found.fixes, places.to_numpy()[:, 3:])
    columns = summarise(scores.errors, scores.rates, checked(seed=seed).seed)
    if not true:
        columns = {
            key: columns[key] for key in columns if key in scoring.POSITION + scoring.LOCATING
        }
    result = in_column_order(pd.DataFrame([{"trials": len(scans), **columns}]))
    warn_of_odd_answers(result.assign(method=table.origin), counts_paths=False)
    return result


def _has_places(true: Truth | None) -> bool:
    """Without paths to score, it must."""
    if true and not true.has_places:
        warn("truth: it has no tx_x_m, tx_y_m and tx_z_m, so the positions are not scored.")
    return true is None or true.has_places


def point_of(source: ScenarioLike, settings: SettingsLike, is_steered: bool = False) -> Point:
    """The estimator's settings bear on a simulation only if a track may steer its plate."""
    used = [table for table in EVERY_TABLE if table != "estimator"]
    changes = changes_of(settings, "simulate", EVERY_TABLE)
    scenario = load_any_scenario(source, site=changes.site)
    if changes.site and isinstance(scenario, PriorScenario):
        raise changes.no_site()
    if not (is_steered and setup_of(scenario).under(changes.setup).plate.is_adaptive):
        changes = changes_of(settings, "simulate", used)
    return Point(changed(scenario, changes.site), {}, setup_of(scenario).under(changes.setup))


def snr_of(setup: Setup, snr_db: float | None) -> float:
    """NaN under a link budget."""
    if setup.radio.noise_power and snr_db is not None:
        raise InputError("Both an SNR and radio.power_dbm are given. Give one.")
    return (
        np.nan
        if setup.radio.noise_power
        else checked(snr_db=10 if snr_db is None else snr_db).snr_db
    )


def simulator(
    point: Point, trials: int, snr_db: float | None, seed: int
) -> Callable[[], Iterator[Recorded]]:
    """Trace and orient now; the result makes the scans, in chunks."""
    if point.setup.plate.is_adaptive:
        raise InputError('plate.control = "adaptive" gives each scan its own plate. Use simulate.')
    options, snr_db = checked(trials=trials, seed=seed), snr_of(point.setup, snr_db)
    prepared = Preparer(Runner()).prepare(point, options.trials, options.seed)
    return partial(recorded_in_turn, prepared, snr_db, None)


def _walk(positions: PathLike | ArrayLike, point: Point, preparer: Preparer) -> Walk:
    scenario = point.scenario
    if not isinstance(scenario, Scenario):
        raise InputError(f"{scenario.origin}: positions need a scene to trace. Give a scenario.")
    return read_walk(positions_source(positions), region_of(scenario), preparer.site(point))


def _require_room(trials: int, layout: Layout, file: Path | None) -> None:
    each = 16 * len(layout.positions) * len(layout.frequencies)
    limit = _MOST_MAT_BYTES if file and file.suffix.lower() == ".mat" else limits.DATA_BYTES
    fix = f"Simulate at most {limit // each:,} at a time with other seeds, or use evaluate."
    limits.require(trials * each, limit, f"trials = {trials:,}: bytes of samples", fix)
