"""From scans to paths."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from raysense._api.methods import MethodLike, estimator_of
from raysense._api.options import PathLike, compute
from raysense._api.plates import PriorsLike
from raysense._api.settings import SettingsLike, changes_of
from raysense._errors import InputError, listing
from raysense._estimators.registry import ESTIMATORS, Estimator
from raysense._formats.estimates import estimate_columns
from raysense._formats.priors import load_priors
from raysense._formats.scans import read_scans, scans_of
from raysense._io.output import TABLES, check_output, write_table
from raysense._io.text import as_path
from raysense._model.priors import NO_PRIORS, Priors
from raysense._model.scans import Scans, batch_size
from raysense._parallel.runner import spans
from raysense._parallel.store import Arrays
from raysense._settings import EstimatorSettings


def estimate(
    scans: PathLike | Mapping[str, ArrayLike],
    priors: PriorsLike | None = None,
    *,
    method: MethodLike = "refined",
    paths: str | None = None,
    wavefront: str | None = None,
    settings: SettingsLike = None,
    output: PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Each scan's paths, from a scan file or a mapping of its arrays.

    `paths` is "priors" (the default), for one path a prior, or "auto", to find how many each scan
    holds. It and `wavefront` are short for the settings of those names under `estimator`. With an
    `output`, the table is also written there.
    """
    options = {"estimator.paths": paths, "estimator.wavefront": wavefront}
    chosen = changes_of(settings, "estimate", ["estimator"], options).setup.estimator
    file = None if output is None else as_path(output, "output")
    if file:
        inputs = [Path(one) for one in (scans, priors) if isinstance(one, str | os.PathLike)]
        check_output(file, TABLES, inputs)
    if isinstance(scans, Mapping):
        origin, batch = "scans", scans_of(scans, "scans")
    else:
        origin = str(as_path(scans, "scans", "a scan file, or a mapping of its arrays"))
        batch = read_scans(Path(origin))
    if priors is None and chosen.paths != "auto":
        raise InputError("No priors are given. Give them, or let --paths auto do without.")
    table, estimator = NO_PRIORS if priors is None else load_priors(priors), estimator_of(method)
    estimator.check(batch.layout, len(table), chosen, origin)
    if estimator.on_grid and (chosen.paths, chosen.wavefront) != ("priors", "plane"):
        able = listing(name for name, other in ESTIMATORS.items() if not other.on_grid)
        raise InputError(f"--paths auto and --wavefront are for {able}, not {estimator.name}.")

    pieces = spans(len(batch), batch_size(batch.layout.per_scan, len(batch.layout.frequencies)))
    chunks = (
        _EstimateChunk(batch[p.start : p.stop], p.start, estimator, table, chosen) for p in pieces
    )
    with compute(workers, None, progress).runner() as runner:
        results = runner.map(chunks, len(pieces), "Estimating", brief=True)
        found = pd.concat(map(pd.DataFrame, results), ignore_index=True)
    found["path"] = pd.array([*table.path, None], dtype="Int64")[found["path"].to_numpy()]
    found = found.sort_values(["scan", "path", "azimuth_deg"], ignore_index=True)
    if file:
        write_table(file, found)
    return found


@dataclass(frozen=True)
class _EstimateChunk:
    scans: Scans
    first: int
    estimator: Estimator
    priors: Priors
    settings: EstimatorSettings

    def run(self) -> Arrays:
        as_given = self.scans, np.ones(len(self.scans))
        scans, scale = as_given if self.estimator.is_own else self.scans.normalised()
        found = self.estimator.run(scans, self.priors, self.settings)
        columns = estimate_columns(found, scans.layout.centre, scale)
        return columns | {"scan": self.first + columns["scan"]}
