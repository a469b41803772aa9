"""Scenario files: a scene, a receiver, a region of transmitters, and which paths count."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Self, TypeAlias, TypeVar

from raysense._base.errors import InputError, suggest
from raysense._formats.tracers.sionna import is_from_sionna
from raysense._io import bundled
from raysense._io.settings import Settings, as_tables
from raysense._io.stop_tables import with_stops_beside
from raysense._io.text import as_path, as_utf8, native_name
from raysense._io.toml_text import read_toml
from raysense._model.settings import Setup
from raysense._scene.scenario_text import scenario_text, stated_text
from raysense._scene.tables import PathSettings, Receiver, Region, SceneSettings

MESH_SUFFIXES = (".obj", ".ply", ".stl", ".gltf", ".glb")
MAP_SUFFIXES = (
    *(".osm", ".pbf", ".json", ".geojson", ".geojsonl", ".geojsons", ".jsonl", ".ndjson"),
    *(".shp", ".gpkg", ".fgb", ".geoparquet"),
)

SITE_TABLES = ("scene", "receiver", "transmitters", "paths")
EVERY_TABLE = (*SITE_TABLES, *Setup.model_fields)


class Scenario(Setup):
    """A scenario file's tables, as attributes. Make one with `load_scenario`."""

    name: str = "scenario"
    scene: SceneSettings
    receiver: Receiver
    transmitters: Region | None = None
    paths: PathSettings = PathSettings()
    _origin: str = "scenario"

    @property
    def origin(self) -> str:
        """The file or bundled name that it was read from."""
        return self._origin

    def updated(self, changes: Mapping[str, Any] | Self) -> Self:
        """A checked copy with other settings, such as `{"radio": {"carrier_hz": 3.5e9}}`."""
        new = super().updated(changes)
        if new.scene.source != self.scene.source:
            new = _settled(new, Path(), "settings", new.name)
        new._origin = self._origin
        return new

    def __repr__(self) -> str:
        return stated_text(_stated(self), self.name)

    __str__ = __repr__


SiteLike: TypeAlias = str | os.PathLike[str] | Scenario | Mapping[str, Any] | Any
"""The last stands for Sionna's `Scene`, which is slow to import."""

S = TypeVar("S", bound=Scenario)


def as_file(scenario: Scenario, folder: Path, heading: str) -> str:
    """The text of a commented scenario file in `folder`."""
    values = _stated(scenario)
    source = values["scene"]["source"] = relative_source(scenario.scene.source, folder)
    return scenario_text(values, heading, source.lower().endswith(MAP_SUFFIXES))


def _stated(scenario: Scenario) -> dict[str, Any]:
    return scenario.model_dump(mode="json", exclude_unset=True, exclude_none=True, exclude={"name"})


def region_of(scenario: Scenario) -> Region:
    if scenario.transmitters is None:
        raise InputError(
            f"{scenario.origin}: [transmitters] is missing. Add center_m, size_m and height_m."
        )
    return scenario.transmitters


def load_scenario(scenario: SiteLike, *, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Read a bundled scenario (`florence`, `inha`), a TOML file, or a mapping of its tables.

    `settings` win over it.
    A Sionna `Scene` gives its geometry, its frequency and its one receiver, which faces along its
    first angle of orientation.
    """
    if is_from_sionna(scenario, "Scene"):
        return _of_sionna(scenario, as_tables(settings or {}))
    if isinstance(scenario, Mapping):
        scenario = parse_scenario(as_tables(scenario, "scenario"), "scenario", Path())
    loaded = scenario if isinstance(scenario, Scenario) else _read_scenario(scenario)
    return loaded if settings is None else loaded.updated(settings)


def _of_sionna(scene: Any, settings: dict[str, Any]) -> Scenario:
    from raysense._scene.from_sionna import ORIGIN, tables_of

    stated = {key: settings[key] for key in ("receiver",) if key in settings}
    tables = stated | tables_of(scene, has_receiver=bool(stated))
    return parse_scenario(tables, ORIGIN, Path(), "scene").updated(settings)


def _read_scenario(source: str | os.PathLike[str]) -> Scenario:
    names = bundled.scenarios()
    if isinstance(source, str) and source in names:
        return parse_scenario(read_toml(names[source]), source, names[source].parent)
    path = as_path(source, "scenario", "a bundled name, a scenario's TOML file or a Scenario")
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 - false for any bad name
        raise InputError(f"{path}: no such file or bundled scenario. {suggest(path.name, names)}")
    if path.suffix.lower() in (".xml", *MAP_SUFFIXES, *MESH_SUFFIXES):
        raise InputError(f"{path}: this is a scene, not a scenario. Run `raysense init` on it.")
    name = path.resolve().parent.name if path.stem == "scenario" else path.stem
    return parse_scenario(
        with_stops_beside(read_toml(path), path.parent), path, path.parent, as_utf8(name)
    )


def parse_scenario(
    values: dict[str, Any], origin: object, folder: Path, name: str = ""
) -> Scenario:
    """Check a scenario's tables. It is called `name`, unless they name it."""
    scenario = Scenario.parse(values, origin)
    name = scenario.name if "name" in scenario.model_fields_set else name or str(origin)
    return _settled(scenario, folder, origin, name)


def _settled(scenario: S, folder: Path, origin: object, name: str) -> S:
    """The scenario with a source that is independent of the working directory."""
    source = resolve_source(scenario.scene.source, folder, f"{origin}: scene.source")
    settled = Settings.updated(scenario, {"name": name, "scene": {"source": source}})
    settled._origin = str(origin)
    return settled


def builtin_scenes() -> dict[str, Path]:
    """Sionna's scenes and ours, by name. Sionna is found without importing it."""
    spec = find_spec("sionna")
    folders = (spec and spec.submodule_search_locations) or []
    found = [file for folder in folders for file in Path(folder).glob("rt/scenes/*/*.xml")]
    found += bundled.SCENES.glob("*/buildings.csv")
    return {file.parent.name: file for file in sorted(found)}


def resolve_source(source: str, folder: Path, field: str) -> str:
    """A built-in's name as it is, or the absolute path of a file."""
    if source in builtin_scenes():
        return source
    path = os.path.expanduser(native_name(source))  # noqa: PTH111 - never raises
    if not os.path.isfile(folder / path):  # noqa: PTH113
        hint = "Paths are relative to the file that names them."
        if not Path(path).suffix:
            hint = suggest(source, builtin_scenes())
        raise InputError(f"{field}: '{source}' is neither a file nor a built-in scene. {hint}")
    return str((folder / path).resolve())


def relative_source(source: str, folder: Path) -> str:
    """The inverse of `resolve_source`, for files that we write."""
    if not Path(source).is_absolute():
        return source
    try:
        return Path(os.path.relpath(source, folder.resolve())).as_posix()
    except ValueError:  # another drive
        return source
