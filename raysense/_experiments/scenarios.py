"""What experiments are run on: a traced scenario, or a prior table alone."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from raysense._errors import InputError, suggest
from raysense._formats.priors import load_priors
from raysense._io import bundled
from raysense._io.tables import is_table
from raysense._io.text import as_path, as_utf8, native_name
from raysense._model.priors import Priors
from raysense._scene.scenario import Scenario, load_scenario
from raysense._settings import Setup


@dataclass(frozen=True)
class PriorScenario:
    """A scenario whose paths are drawn from its priors, as in the paper's Sec. V."""

    name: str
    priors: Priors
    file: Path | None = None

    @property
    def origin(self) -> str:
        return str(self.file or self.name)


AnyScenario = Scenario | PriorScenario
ScenarioLike: TypeAlias = str | os.PathLike[str] | Scenario | Priors | pd.DataFrame


def load_any_scenario(source: ScenarioLike, folder: Path = Path()) -> AnyScenario:
    """A bundled name, a scenario file or a priors file; files are relative to `folder`."""
    if isinstance(source, Scenario):
        return source
    if isinstance(source, Priors | pd.DataFrame):
        return PriorScenario("priors", load_priors(source))
    path = as_path(source, "scenario", "a bundled name, a scenario or priors file, or their values")
    sites = [file.parent.name for file in bundled.SCENES.glob("*/scenario.toml")]
    if source in sites:
        return load_scenario(source)
    if source == "synthetic":
        return PriorScenario("synthetic", load_priors(bundled.PRIORS / "synthetic.csv"))
    path = folder / native_name(str(path))
    if is_table(path):
        return PriorScenario(as_utf8(path.stem), load_priors(path), path)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 - false for any bad name
        hint = suggest(path.name, [*sites, "synthetic"])
        raise InputError(f"{path}: no such file or bundled scenario. {hint}")
    return load_scenario(path)


def changed(scenario: AnyScenario, site: Mapping[str, Any]) -> AnyScenario:
    """The scenario with changes to its site's tables, if it has a site."""
    return scenario.updated(site) if isinstance(scenario, Scenario) else scenario


def setup_of(scenario: AnyScenario) -> Setup:
    return scenario if isinstance(scenario, Scenario) else Setup()


def path_count(scenario: AnyScenario) -> int:
    return scenario.paths.wanted if isinstance(scenario, Scenario) else len(scenario.priors)


def file_of(scenario: AnyScenario) -> Path | None:
    """The file that holds its scene or its priors."""
    return Path(scenario.scene.source) if isinstance(scenario, Scenario) else scenario.file
