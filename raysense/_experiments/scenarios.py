"""What experiments are run on: a scenario to trace, paths that were traced, or priors alone."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias, cast

import pandas as pd

from raysense._base.errors import InputError, listing, suggest
from raysense._formats.paths import holds_paths
from raysense._formats.priors import load_priors
from raysense._formats.tracers.links import Links
from raysense._formats.tracers.receiver import End
from raysense._formats.tracers.sionna import is_from_sionna, read_sionna
from raysense._formats.tracers.sources import paths_table, read_links
from raysense._io import bundled
from raysense._io.tables import is_table
from raysense._io.text import as_path, as_utf8, native_name
from raysense._model.priors import Priors
from raysense._model.settings import Radio, Setup
from raysense._priors.tables import NamedPaths, name_paths
from raysense._scene.scenario import Scenario, load_scenario
from raysense._scene.tables import PathSettings

HEARING = {"sides", "carrier_hz"}


@dataclass(frozen=True)
class PriorScenario:
    """A scenario whose paths are drawn from its priors, as in the paper's Sec. V."""

    name: str
    priors: Priors
    file: Path | None = None

    @property
    def origin(self) -> str:
        return str(self.file or self.name)


@dataclass(frozen=True, eq=False)
class PathScenario:
    """A scenario whose paths were traced before, by raysense or by another tracer."""

    name: str
    source: Links | Path | pd.DataFrame
    file: Path | None = None
    receiver: End = field(default_factory=End)
    paths: PathSettings = field(default_factory=PathSettings)
    radio: Radio = field(default_factory=Radio)  # of which only `HEARING` bears on the paths

    @property
    def origin(self) -> str:
        return str(self.file or self.name)

    @cached_property
    def table(self) -> pd.DataFrame:
        return paths_table(self.source, self.receiver, self.radio)

    @cached_property
    def named(self) -> NamedPaths:
        return name_paths(self.table, self.paths, self.radio.both_sides, self.origin)

    def updated(self, site: Mapping[str, Any]) -> "PathScenario":
        used = {"receiver", "paths", *["radio"] * (set(site.get("radio", ())) <= HEARING)}
        if idle := sorted(site.keys() - used):
            raise InputError(f"settings: {listing(idle)} cannot change a table of paths.")
        return replace(self, **{key: getattr(self, key).updated(site[key]) for key in site})


AnyScenario = Scenario | PathScenario | PriorScenario
ScenarioLike: TypeAlias = str | os.PathLike[str] | Scenario | Priors | pd.DataFrame | Any
"""The last stands for Sionna's `Scene` and `Paths`, which are slow to import."""


def load_any_scenario(
    source: ScenarioLike, folder: Path = Path(), site: Mapping[str, Any] | None = None
) -> AnyScenario:
    """A bundled name; a scenario, paths or priors; or their file, relative to `folder`.

    A Sionna scene may lack tables that the changes to its `site` supply.
    """
    if isinstance(source, Scenario):
        return source
    if is_from_sionna(source, "Scene") or isinstance(source, Mapping):
        return load_scenario(cast(Any, source), settings=site)
    if is_from_sionna(source, "Paths") or (
        isinstance(source, pd.DataFrame) and holds_paths(source)
    ):
        return path_scenario(source)
    if isinstance(source, Priors | pd.DataFrame):
        return PriorScenario("priors", load_priors(source))
    path = as_path(source, "scenario", "a bundled name, or a scenario, paths, priors or their file")
    sites = list(bundled.scenarios())
    if source in sites:
        return load_scenario(source)
    if source == "synthetic":
        return PriorScenario("synthetic", load_priors(bundled.PRIORS / "synthetic.csv"))
    path = folder / native_name(str(path))
    if (links := read_links(path)) or (is_table(path) and holds_paths(path)):
        return PathScenario(_name_of(path), links or path, path)
    if is_table(path):
        return PriorScenario(_name_of(path), load_priors(path), path)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 - false for any bad name
        hint = suggest(path.name, [*sites, "synthetic"])
        raise InputError(f"{path}: no such file or bundled scenario. {hint}")
    return load_scenario(path)


def path_scenario(source: object, name: str = "paths") -> PathScenario:
    """Something that must be paths, given as the argument `name`."""
    if isinstance(source, pd.DataFrame) or is_from_sionna(source, "Paths"):
        return PathScenario(
            name, source if isinstance(source, pd.DataFrame) else read_sionna(source)
        )
    path = as_path(source, name, "a table, Sionna's Paths, or a tracer's file or folder")
    return PathScenario(_name_of(path), read_links(path) or path, path)


def changed(scenario: AnyScenario, site: Mapping[str, Any]) -> AnyScenario:
    """The scenario with changes to its site's tables, if it has a site."""
    return scenario if isinstance(scenario, PriorScenario) else scenario.updated(site)


def setup_of(scenario: AnyScenario) -> Setup:
    if isinstance(scenario, PathScenario) and isinstance(scenario.source, Links):
        stated = {"carrier_hz": scenario.source.carrier} if scenario.source.carrier else {}
        return Setup.parse({"radio": stated}, scenario.origin)
    return scenario if isinstance(scenario, Scenario) else Setup()


def path_count(scenario: AnyScenario) -> int:
    if isinstance(scenario, PathScenario):
        return len(scenario.named.walls)
    return scenario.paths.wanted if isinstance(scenario, Scenario) else len(scenario.priors)


def file_of(scenario: AnyScenario) -> Path | None:
    """The file that holds its scene, its paths or its priors."""
    return Path(scenario.scene.source) if isinstance(scenario, Scenario) else scenario.file


def _name_of(path: Path) -> str:
    return as_utf8(path.stem or path.resolve().name)
