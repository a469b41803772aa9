"""From priors to a plate, and from scans to paths."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, checked, open_runner
from raysense._errors import InputError, listing
from raysense._estimators.registry import GRIDLESS, check_estimator, run_estimator
from raysense._geometry import Array
from raysense._parallel.runner import Runner, spans
from raysense._parallel.store import Arrays
from raysense._plate.orientation import Plate, design_plate
from raysense._priors.realizations import Realizations
from raysense._priors.table import Priors, load_priors
from raysense._scan.batch import Batch, batch_size
from raysense._scan.files import arrays_of, batch_of, read_scans
from raysense._scene.scenario import Scenario
from raysense._settings import EstimatorSettings, PlateSettings, Radio

PriorsLike: TypeAlias = PathLike | Priors | pd.DataFrame


def orient(
    priors: PriorsLike,
    *,
    epsilon: float = 0.05,
    criterion: str = "separation",
    traced: PathLike | pd.DataFrame | None = None,
    starts: int = 100,
    seed: int = 0,
) -> Plate:
    """The plate for these priors, such that each path arrives from behind with a chance ≤ ε.

    The `criterion` is "separation", the paper's, or "crb": the least expected Cramér–Rao bound
    for the paper's radio, over the priors or over the realisations in a `traced` paths table.
    """
    values = {"epsilon": epsilon, "criterion": criterion, "starts": starts}
    settings, table = PlateSettings.parse(values, "options"), load_priors(priors)
    origin = "priors" if isinstance(priors, Priors | pd.DataFrame) else str(priors)
    if traced is not None and settings.criterion != "crb":
        raise InputError(
            "Traced paths are used by the criterion crb alone. Choose it, or drop them."
        )
    paths = None if traced is None else _realizations_of(table, traced, origin)
    return design_plate(table, settings, Radio(), checked(seed=seed).seed, origin, paths)


def simulate(
    scenario: PathLike | Scenario | Priors, *, trials: int = 100, snr_db: float = 10, seed: int = 0
) -> tuple[dict[str, Array], pd.DataFrame]:
    """The scans that `evaluate` scores, as a scan file's arrays, and their true paths."""
    batches, truths = zip(*simulator(scenario, trials, snr_db, seed)(), strict=True)
    paths = Realizations.stack(truths)
    scans = arrays_of(batches[0]) | {
        name: np.concatenate([arrays_of(batch)[name] for batch in batches])
        for name in ("samples", "noise_power")
    }
    scan, path = np.nonzero(paths.present)
    truth = {
        "scan": scan,
        "path": path + 1,
        "zenith_deg": np.degrees(paths.zenith[scan, path]),
        "azimuth_deg": np.degrees(paths.azimuth[scan, path]),
        "delay_s": paths.delay[scan, path],
        "gain_re": paths.gain[scan, path].real,
        "gain_im": paths.gain[scan, path].imag,
    }
    return scans, pd.DataFrame(truth)


def estimate(
    scans: PathLike | Mapping[str, ArrayLike],
    priors: PriorsLike | None = None,
    *,
    method: str = "refined",
    paths: str = "priors",
    wavefront: str = "plane",
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Each scan's paths, from a scan file or a mapping of its arrays.

    `paths` is "priors", for one path a prior, or "auto", to find how many each scan holds.
    """
    settings = EstimatorSettings.parse({"paths": paths, "wavefront": wavefront}, "options")
    origin = "scans" if isinstance(scans, Mapping) else Path(scans)
    batch = batch_of(scans, origin) if isinstance(scans, Mapping) else read_scans(Path(scans))
    if priors is None and settings.paths != "auto":
        raise InputError("No priors are given. Give them, or let --paths auto do without.")
    table = None if priors is None else load_priors(priors)
    gaussians = table._gaussians if table else np.zeros((0, 4))
    layout = batch.layout
    check_estimator(method, layout.per_scan, len(gaussians), layout.is_uniform, origin)
    if method not in GRIDLESS and (paths, wavefront) != ("priors", "plane"):
        raise InputError(f"--paths auto and --wavefront are for {listing(GRIDLESS)}, not {method}.")

    pieces = spans(len(batch), batch_size(layout.per_scan, len(layout.frequencies)))
    chunks = (
        _EstimateChunk(batch[p.start : p.stop], p.start, method, gaussians, settings)
        for p in pieces
    )
    with open_runner(workers, None, progress) as runner:
        results = runner.map(chunks, len(pieces), "Estimating", brief=True)
        found = pd.concat(map(pd.DataFrame, results), ignore_index=True)
    numbers = pd.array([*(table._notes["path"] if table else []), None], dtype="Int64")
    found["path"] = numbers[found["path"].to_numpy()]
    return found.sort_values(["scan", "path", "azimuth_deg"], ignore_index=True)


def simulator(
    scenario: PathLike | Scenario | Priors, trials: int, snr_db: float, seed: int
) -> Callable[[], Iterator[tuple[Batch, Realizations]]]:
    """Trace and orient now; the result makes the scans and their truth, chunk by chunk."""
    from raysense._experiments.subjects import load_subject, setup_of
    from raysense._experiments.trials import Simulation
    from raysense._experiments.workbench import Workbench

    options, subject = checked(trials=trials, snr_db=snr_db, seed=seed), load_subject(scenario)
    setup, bench = setup_of(subject), Workbench(Runner())
    orientation = np.radians(bench.plate(subject, setup, options.seed).orientation_deg)
    parts = list(bench.trials(subject, setup, options.trials, options.seed))

    def chunks() -> Iterator[tuple[Batch, Realizations]]:
        for simulation in map(Simulation, parts):
            signal = simulation.signal(orientation)
            yield simulation.scans(signal, orientation, options.snr_db), simulation.truth

    return chunks


@dataclass(frozen=True)
class _EstimateChunk:
    batch: Batch
    first: int
    method: str
    gaussians: Array
    settings: EstimatorSettings

    def run(self) -> Arrays:
        batch, scale = self.batch.normalised()
        found = run_estimator(self.method, batch, self.gaussians, self.settings)
        at = np.nonzero(np.isfinite(found.zenith))
        columns = {
            "scan": self.first + at[0],
            "path": found.prior[at],
            "zenith_deg": np.degrees(found.zenith[at]),
            "azimuth_deg": np.degrees(found.azimuth[at]),
            "delay_s": found.delay[at],
        }
        if found.gain is None or found.errors is None or found.unexplained is None:
            return columns
        turns = batch.layout.centre * np.nan_to_num(found.delay[at])
        gain = found.gain[at] * scale[at[0]] * np.exp(2j * np.pi * turns)
        return columns | {
            "zenith_se_deg": np.degrees(found.errors[at][:, 0]),
            "azimuth_se_deg": np.degrees(found.errors[at][:, 1]),
            "delay_se_s": found.errors[at][:, 2],
            "gain_re": gain.real,
            "gain_im": gain.imag,
            "detected": gain != 0,
            "unexplained": found.unexplained[at[0]],
        }


def _realizations_of(priors: Priors, traced: PathLike | pd.DataFrame, origin: str) -> Realizations:
    from raysense._priors.survey import draw_from_table
    from raysense._scene.scenario import PathSettings
    from raysense._tracing.paths import read_paths

    source = traced if isinstance(traced, pd.DataFrame) else Path(traced)
    walls = priors._notes.get("reflector")
    choice = {"count": len(priors)} if walls is None else {"walls": list(walls)}
    name = str(source) if isinstance(source, Path) else "traced"
    return draw_from_table(
        read_paths(source), PathSettings.parse(choice, origin), None, name
    ).realizations
