"""Arguments that several steps share."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._io.settings import Settings
from raysense._io.text import as_path
from raysense._model.settings import Seed, Trials
from raysense._parallel.runner import Runner
from raysense._parallel.store import open_store

PathLike = str | os.PathLike[str]


class Options(Settings):
    seed: Seed = 0
    transmitters: int = Field(1, ge=1, le=limits.TRANSMITTERS)
    trials: Trials = 1
    snr_db: float = Field(0, ge=-200, le=200)
    bounces: int = Field(1, ge=0, le=limits.BOUNCES)
    direct: bool = False
    conjugate: bool = False
    causal: bool = False
    all_paths: bool = False
    step_m: float | None = Field(None, gt=0, le=1e6)
    within_m: float = Field(1, gt=0, le=1e6)
    spots: int = Field(1, ge=1, le=10_000)
    engine: Literal["exact", "sionna"] = "exact"


class Compute(Settings):
    """Where the work is done, and whether its progress is shown."""

    workers: int | None = Field(None, ge=1, le=1024)
    scheduler: str | None = None
    progress: bool = False

    @contextmanager
    def runner(self, output: Path | None = None, is_folder: bool = False) -> Iterator[Runner]:
        """With an `output`, the runner locks it and saves its chunks there."""
        with ExitStack() as stack:
            store = stack.enter_context(open_store(output, is_folder)) if output else None
            yield stack.enter_context(Runner(self.workers, self.scheduler, store, self.progress))


def compute(workers: int | None, scheduler: str | None = None, progress: bool = True) -> Compute:
    values = given(workers=workers, scheduler=scheduler, progress=bool(progress))
    return Compute.parse(values, "options")


def given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value is not None}


def checked(**values: Any) -> Options:
    return Options.parse(given(**values), "options")


def table_source(source: object, name: str) -> Path | pd.DataFrame:
    if isinstance(source, pd.DataFrame):
        return source
    return as_path(source, name, "a table's file or a DataFrame")


def positions_source(positions: PathLike | ArrayLike) -> Path | pd.DataFrame:
    """A file or a table, of which an array (n, 3) is one too."""
    if isinstance(positions, str | os.PathLike):
        return Path(positions)
    if isinstance(positions, pd.DataFrame) and all(isinstance(name, str) for name in positions):
        return positions
    points = np.asarray(positions, dtype=object)
    if points.ndim != 2 or points.shape[1] != 3:
        raise InputError(f"positions has the shape {points.shape}. Give (n, 3), in metres.")
    return pd.DataFrame(points, columns=["x_m", "y_m", "z_m"])
