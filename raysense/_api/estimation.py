"""From scans to paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.options import PathLike, compute
from raysense._api.plates import PriorsLike
from raysense._errors import InputError, listing, suggest
from raysense._estimators.registry import ESTIMATORS, Estimator
from raysense._formats.priors import load_priors
from raysense._formats.scans import read_scans, scans_of
from raysense._io.output import TABLES, check_output, write_table
from raysense._model.priors import NO_PRIORS, Priors
from raysense._model.scans import Scans, batch_size
from raysense._parallel.runner import spans
from raysense._parallel.store import Arrays
from raysense._settings import EstimatorSettings


def estimate(
    scans: PathLike | Mapping[str, ArrayLike],
    priors: PriorsLike | None = None,
    *,
    method: str = "refined",
    paths: str = "priors",
    wavefront: str = "plane",
    output: PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Each scan's paths, from a scan file or a mapping of its arrays.

    `paths` is "priors", for one path a prior, or "auto", to find how many each scan holds.
    """
    settings = EstimatorSettings.parse({"paths": paths, "wavefront": wavefront}, "options")
    if output is not None:
        files = [Path(one) for one in (scans, priors) if isinstance(one, str | Path)]
        check_output(Path(output), TABLES, files)
    origin = "scans" if isinstance(scans, Mapping) else Path(scans)
    batch = scans_of(scans, origin) if isinstance(scans, Mapping) else read_scans(Path(scans))
    if priors is None and settings.paths != "auto":
        raise InputError("No priors are given. Give them, or let --paths auto do without.")
    table, layout = NO_PRIORS if priors is None else load_priors(priors), batch.layout
    if method not in ESTIMATORS:
        raise InputError(f"{origin}: no method '{method}' for scans. {suggest(method, ESTIMATORS)}")
    estimator = ESTIMATORS[method]
    estimator.check(layout, len(table), origin)
    if estimator.on_grid and (paths, wavefront) != ("priors", "plane"):
        able = listing(name for name, other in ESTIMATORS.items() if not other.on_grid)
        raise InputError(f"--paths auto and --wavefront are for {able}, not {method}.")

    pieces = spans(len(batch), batch_size(layout.per_scan, len(layout.frequencies)))
    chunks = (
        _EstimateChunk(batch[p.start : p.stop], p.start, estimator, table, settings) for p in pieces
    )
    with compute(workers, None, progress).runner() as runner:
        results = runner.map(chunks, len(pieces), "Estimating", brief=True)
        found = pd.concat(map(pd.DataFrame, results), ignore_index=True)
    numbers = pd.array([*table.path, None], dtype="Int64")
    found["path"] = numbers[found["path"].to_numpy()]
    found = found.sort_values(["scan", "path", "azimuth_deg"], ignore_index=True)
    if output is not None:
        write_table(Path(output), found)
    return found


@dataclass(frozen=True)
class _EstimateChunk:
    batch: Scans
    first: int
    estimator: Estimator
    priors: Priors
    settings: EstimatorSettings

    def run(self) -> Arrays:
        batch, scale = self.batch.normalised()
        found = self.estimator.run(batch, self.priors, self.settings)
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
