"""Scans with their true paths for other tools, and the scores of what those tools make of them."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked, table_source
from raysense._api.outputs import recorded
from raysense._api.settings import EVERY_TABLE, SettingsLike, changes_of
from raysense._base import limits
from raysense._experiments import scoring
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
from raysense._experiments.simulate import Simulation
from raysense._experiments.statistics import summarise
from raysense._formats.estimates import estimates_of, read_estimates
from raysense._formats.paths import TX_COLUMNS
from raysense._formats.scans import SCAN_FILES, arrays_of, write_scans
from raysense._formats.truth import Truth, read_truth, truth_table
from raysense._io.inputs import keeping_inputs
from raysense._io.output import TABLES, check_output, write_table
from raysense._io.text import as_path
from raysense._maths.geometry import Array
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.scans import Scans
from raysense._parallel.runner import Runner
from raysense._signal.synthesis import received

_MOST_MAT_BYTES = 2**31 - 1  # of one variable, before MATLAB's version 7.3


@keeping_inputs()
def simulate(
    scenario: ScenarioLike,
    *,
    trials: int = 100,
    snr_db: float = 10,
    settings: SettingsLike = None,
    seed: int = 0,
    output: PathLike | None = None,
    truth: PathLike | None = None,
) -> tuple[dict[str, Array], pd.DataFrame]:
    """The scans that `evaluate` scores, as a scan file's arrays, and their true paths.

    They are also written if `output` names an `.npz` or `.mat` file, and `truth` a table.
    """
    point, count = point_of(scenario, settings), checked(trials=trials).trials
    scan_file = None if output is None else as_path(output, "output")
    truth_file = None if truth is None else as_path(truth, "truth")
    for file, suffixes in ((scan_file, SCAN_FILES), (truth_file, TABLES)):
        if file:
            check_output(file, suffixes)
    _require_room(count, Layout.of(point.setup.radio), scan_file)

    batches, truths, scenes = zip(*simulator(point, count, snr_db, seed)(), strict=True)
    paths, first = Paths.stack(truths), batches[0]
    arrays = arrays_of(first)
    for name in arrays.keys() & {"samples", "noise_power", "reference"}:
        arrays[name] = np.concatenate([arrays_of(batch)[name] for batch in batches])
    heard = received(paths, first.plate, first.layout)
    table = truth_table(Truth(np.arange(count), paths, heard, first.layout.period))
    for name in scenes[0]:
        cells = np.concatenate([scene[name] for scene in scenes])
        table[name] = cells[paths.present] if cells.ndim > 1 else cells[table["scan"]]
    if scan_file:
        with recorded(scan_file) as record:
            write_scans(scan_file, arrays)
            record.update(command="simulate", trials=count, snr_db=float(snr_db), seed=int(seed))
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

    `truth` is the table that `simulate` gave. The `seed` is that of the confidence limits.
    """
    true = read_truth(table_source(truth, "truth"))
    source = estimates if isinstance(estimates, Mapping) else table_source(estimates, "estimates")
    table = read_estimates(source, "estimates")
    row = pd.Index(true.scans).get_indexer(table.integers("scan", 0, 2**53))
    span = f"from {true.scans[0]} to {true.scans[-1]}"
    table.check("scan", row >= 0, f"is not in the truth, whose scans run {span}. Count as it does.")
    found = estimates_of(table, row, len(true.scans))
    scores = scoring.score(found, true.paths, true.period, true.received)
    rates = scores.rates | scoring.answers(found, true.paths.gain.shape[1])
    columns = summarise(scores.errors, rates, checked(seed=seed).seed)
    result = in_column_order(pd.DataFrame([{"trials": len(true.scans), **columns}]))
    warn_of_odd_answers(result.assign(method=table.origin), counts_paths=False)
    return result


def point_of(source: ScenarioLike, settings: SettingsLike) -> Point:
    used = [table for table in EVERY_TABLE if table != "estimator"]
    changes = changes_of(settings, "simulate", used)
    scenario = load_any_scenario(source, site=changes.site)
    if changes.site and isinstance(scenario, PriorScenario):
        raise changes.no_site()
    return Point(changed(scenario, changes.site), {}, setup_of(scenario).under(changes.setup))


def simulator(
    point: Point, trials: int, snr_db: float, seed: int
) -> Callable[[], Iterator[tuple[Scans, Paths, dict[str, Array]]]]:
    """Trace and orient now; the result makes scans, true paths and further truth, in chunks."""
    options = checked(trials=trials, snr_db=snr_db, seed=seed)
    prepared = Preparer(Runner()).prepare(point, options.trials, options.seed)
    orientation = np.radians(prepared.plate.orientation_deg)

    def chunks() -> Iterator[tuple[Scans, Paths, dict[str, Array]]]:
        for simulation in map(Simulation, prepared.trials()):
            scans = simulation.recorded(orientation, options.snr_db)
            paths = simulation.heard(scans.plate)[:, : len(prepared.priors)]
            yield scans, paths, _further_truth(simulation)

    return chunks


def _further_truth(simulation: Simulation) -> dict[str, Array]:
    """Columns of the truth table, by scan (n,) or by path (n, L)."""
    trials = simulation.trials
    columns = dict(zip(TX_COLUMNS, trials.transmitters.T, strict=True))
    if simulation.layout.times is not None:
        movement = simulation.movement
        columns |= dict(zip(("tx_vx_m_s", "tx_vy_m_s"), movement.velocity.T, strict=False))
        columns["frequency_offset_hz"] = movement.offset
        columns["doppler_hz"] = simulation.dopplers[:, : trials.foreseen] + movement.offset[:, None]
    return {name: cells for name, cells in columns.items() if np.isfinite(cells).all()}


def _require_room(trials: int, layout: Layout, file: Path | None) -> None:
    each = 16 * len(layout.positions) * len(layout.frequencies)
    limit = _MOST_MAT_BYTES if file and file.suffix.lower() == ".mat" else limits.DATA_BYTES
    fix = f"Simulate at most {limit // each:,} at a time with other seeds, or use evaluate."
    limits.require(trials * each, limit, f"trials = {trials:,}: bytes of samples", fix)
