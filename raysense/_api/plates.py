"""From priors to a plate."""

from typing import TypeAlias

import numpy as np
import pandas as pd

from raysense._api.options import PathLike, checked
from raysense._api.settings import SettingsLike, changes_of
from raysense._base.errors import InputError
from raysense._formats.priors import load_priors
from raysense._model.paths import Paths
from raysense._model.plate import Plate
from raysense._model.priors import Priors
from raysense._model.settings import Setup
from raysense._plate.analysis import Analysis, analyse
from raysense._plate.orientation import design_plate

PriorsLike: TypeAlias = PathLike | Priors | pd.DataFrame


def orient(
    priors: PriorsLike,
    *,
    epsilon: float | None = None,
    criterion: str | None = None,
    traced: PathLike | pd.DataFrame | None = None,
    starts: int | None = None,
    settings: SettingsLike = None,
    seed: int = 0,
) -> Plate:
    """The plate for these priors, such that each path arrives from behind with a chance ≤ ε.

    The `criterion` is "separation", the paper's and the default, or "crb": the least expected
    Cramér–Rao bound, over the priors or over the realisations in a `traced` paths table. That
    bound is for the paper's radio, unless `settings` describe another. `epsilon` (0.05) and
    `starts` (100) are short for the settings of those names under `plate`.
    """
    return _orient(priors, setup_for(epsilon, criterion, starts, settings), traced, seed)


def setup_for(
    epsilon: float | None, criterion: str | None, starts: int | None, settings: SettingsLike
) -> Setup:
    options = {"plate.epsilon": epsilon, "plate.criterion": criterion, "plate.starts": starts}
    return changes_of(settings, "orient", ("radio", "antenna", "plate"), options).setup


def orient_and_analyse(
    priors: PathLike, setup: Setup, traced: PathLike | None, seed: int
) -> tuple[Plate, Analysis]:
    plate = _orient(priors, setup, traced, seed)
    return plate, analyse(load_priors(priors), np.radians(plate.orientation_deg), setup.radio, seed)


def _orient(
    priors: PriorsLike, setup: Setup, traced: PathLike | pd.DataFrame | None, seed: int
) -> Plate:
    table = load_priors(priors)
    origin = "priors" if isinstance(priors, Priors | pd.DataFrame) else str(priors)
    if traced is not None and setup.plate.criterion != "crb":
        raise InputError(
            "Traced paths are used by the criterion crb alone. Choose it, or drop them."
        )
    paths = None if traced is None else _realizations_of(table, traced)
    return design_plate(table, setup, checked(seed=seed).seed, origin, paths)


def _realizations_of(priors: Priors, traced: PathLike | pd.DataFrame) -> Paths:
    from raysense._experiments.scenarios import path_scenario

    walls = priors.reflector
    choice = {"count": len(priors)} if walls is None else {"walls": walls.tolist()}
    return path_scenario(traced, "traced").updated({"paths": choice}).named.draw().realizations
