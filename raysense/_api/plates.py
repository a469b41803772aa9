"""From priors to a plate."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from raysense._api.options import PathLike, checked
from raysense._errors import InputError
from raysense._formats.paths import read_paths
from raysense._formats.priors import load_priors
from raysense._model.paths import Paths
from raysense._model.plate import Plate
from raysense._model.priors import Priors
from raysense._plate.analysis import Analysis, analyse
from raysense._plate.orientation import design_plate
from raysense._settings import PlateSettings, Radio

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


def analysis_of(plate: Plate, priors: PriorsLike, seed: int) -> Analysis:
    return analyse(load_priors(priors), np.radians(plate.orientation_deg), Radio(), seed)


def _realizations_of(priors: Priors, traced: PathLike | pd.DataFrame, origin: str) -> Paths:
    from raysense._priors.survey import draw_from_table
    from raysense._scene.scenario import PathSettings

    source = traced if isinstance(traced, pd.DataFrame) else Path(traced)
    walls = priors.reflector
    choice = {"count": len(priors)} if walls is None else {"walls": list(walls)}
    name = str(source) if isinstance(source, Path) else "traced"
    return draw_from_table(
        read_paths(source), PathSettings.parse(choice, origin), None, name
    ).realizations
