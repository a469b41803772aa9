"""Scans with their true paths, for other tools."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from raysense._api.options import checked
from raysense._experiments.plan import Point
from raysense._experiments.prepare import Preparer
from raysense._experiments.scenarios import ScenarioLike, load_any_scenario, setup_of
from raysense._experiments.simulate import Simulation
from raysense._formats.scans import arrays_of
from raysense._geometry import Array
from raysense._model.paths import Paths
from raysense._model.scans import Scans
from raysense._parallel.runner import Runner


def simulate(
    scenario: ScenarioLike, *, trials: int = 100, snr_db: float = 10, seed: int = 0
) -> tuple[dict[str, Array], pd.DataFrame]:
    """The scans that `evaluate` scores, as a scan file's arrays, and their true paths."""
    batches, truths = zip(*simulator(scenario, trials, snr_db, seed)(), strict=True)
    paths = Paths.stack(truths)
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


def simulator(
    source: ScenarioLike, trials: int, snr_db: float, seed: int
) -> Callable[[], Iterator[tuple[Scans, Paths]]]:
    """Trace and orient now; the result makes the scans and their truth, chunk by chunk."""
    options, scenario = checked(trials=trials, snr_db=snr_db, seed=seed), load_any_scenario(source)
    point = Point(scenario, {}, setup_of(scenario))
    prepared = Preparer(Runner()).prepare(point, options.trials, options.seed)
    orientation = np.radians(prepared.plate.orientation_deg)

    def chunks() -> Iterator[tuple[Scans, Paths]]:
        for simulation in map(Simulation, prepared.trials()):
            yield simulation.scans(orientation, options.snr_db), simulation.truth

    return chunks
