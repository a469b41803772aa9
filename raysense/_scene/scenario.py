"""Scenario files: a scene, a receiver, a region of transmitters, and which paths count."""

import os
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from raysense import _limits
from raysense._errors import InputError, suggest
from raysense._formats.tracers.sionna import is_from_sionna
from raysense._io import bundled
from raysense._io.settings import Settings, as_tables, read_toml
from raysense._io.stop_tables import with_stops_beside
from raysense._io.text import as_path, as_utf8, native_name
from raysense._settings import Setup

Metres = Annotated[float, Field(ge=-1e8, le=1e8)]
Length = Annotated[float, Field(ge=0, le=1e6)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=180)]

MESH_SUFFIXES = (".obj", ".ply", ".stl", ".gltf", ".glb")
MAP_SUFFIXES = (
    *(".osm", ".pbf", ".json", ".geojson", ".geojsonl", ".geojsons", ".jsonl", ".ndjson"),
    *(".shp", ".gpkg", ".fgb", ".geoparquet"),
)


class MaterialSettings(Settings):
    """A material's own constants, by Sionna's names; or an ITU material with some of them."""

    itu: str | None = None
    relative_permittivity: float | None = Field(None, ge=1, le=1e6)
    conductivity: float | None = Field(None, ge=0, le=1e9)  # S/m
    thickness: float | None = Field(None, gt=0, le=1e3)  # m
    scattering_coefficient: float | None = Field(None, ge=0, le=1)
    xpd_coefficient: float | None = Field(None, ge=0, le=1)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if self.itu and self.relative_permittivity:
            raise ValueError("give either itu or relative_permittivity")
        if self.conductivity is not None and not self.relative_permittivity:
            raise ValueError("conductivity needs relative_permittivity beside it")
        return self


def _material(choice: Any) -> str | MaterialSettings:
    if isinstance(choice, str | MaterialSettings):
        return choice
    if not isinstance(choice, Mapping):
        raise ValueError("give an ITU material's name, or a table of constants")
    try:
        return MaterialSettings.parse(choice, "")
    except InputError as error:
        raise ValueError(str(error).removeprefix(": ")) from None


class SceneSettings(Settings):
    source: str = Field(min_length=1)
    up: Literal["z", "y"] | None = None
    ground: bool | None = None
    ground_level_m: Metres | None = None
    materials: dict[str, Annotated[str | MaterialSettings, BeforeValidator(_material)]] = Field(
        default_factory=dict
    )
    origin_lat_lon_deg: tuple[Latitude, Longitude] | None = None
    default_height_m: float = Field(10, gt=0, le=1000)
    level_height_m: float = Field(3, gt=0, le=100)
    height_field: str | None = Field(None, min_length=1)
    height_unit: Literal["m", "ft", "levels"] = "m"


class Receiver(Settings):
    position_m: tuple[Metres, Metres, Metres] | None = None
    latitude_deg: Latitude | None = None
    longitude_deg: Longitude | None = None
    height_m: Metres | None = None
    facing_deg: float = Field(ge=-720, le=720)
    indoor: bool = False

    _RIVALS = (("position_m",), ("latitude_deg", "longitude_deg", "height_m"))

    @model_validator(mode="after")
    def _one_position(self) -> Self:
        given = [v is not None for v in (self.latitude_deg, self.longitude_deg, self.height_m)]
        if given != [self.position_m is None] * 3:
            raise ValueError("give either position_m, or latitude_deg, longitude_deg and height_m")
        return self


class Region(Settings):
    """Where transmitters stand: a box or a polygon, between two heights."""

    center_m: tuple[Metres, Metres] | None = None
    size_m: tuple[Length, Length] | None = None
    rotation_deg: float = Field(0, ge=-720, le=720)
    polygon_m: tuple[tuple[Metres, Metres], ...] | None = Field(None, min_length=3)
    height_m: tuple[Metres, Metres]
    above_ground: bool = False  # whether the heights are from the ground beneath, and not z

    _RIVALS = (("center_m", "size_m", "rotation_deg"), ("polygon_m",))

    @model_validator(mode="after")
    def _one_shape(self) -> Self:
        box = [self.center_m is not None, self.size_m is not None]
        if box != [self.polygon_m is None] * 2 or (self.polygon_m and self.rotation_deg):
            raise ValueError("give either center_m and size_m (with rotation_deg), or polygon_m")
        if self.height_m[0] > self.height_m[1]:
            raise ValueError("height_m runs from high to low. Put the lower height first")
        if self.polygon_m:
            from shapely import Polygon

            if not Polygon(self.polygon_m).is_valid:
                raise ValueError("polygon_m crosses itself or has no area. List corners in order")
        return self


class PathSettings(Settings):
    count: int | None = Field(None, ge=1, le=_limits.PATHS)
    walls: tuple[str, ...] | None = Field(None, min_length=1, max_length=_limits.PATHS)
    direct: bool = False  # whether the direct path is one of the `count`
    bounces: int = Field(1, ge=1, le=2)  # the most that the others may have

    _RIVALS = (("count", "direct", "bounces"), ("walls",))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.walls and len(set(self.walls)) < len(self.walls):
            raise ValueError("walls names a wall twice. Name each once")
        if self.walls and (self.direct or self.bounces > 1):
            raise ValueError(
                "beside walls, name paths as 'direct' or 'a > b'. Drop direct, bounces"
            )
        if self.walls and self.count not in (None, len(self.walls)):
            raise ValueError(f"count is {self.count} but walls names {len(self.walls)}. Drop count")
        return self

    @property
    def wanted(self) -> int:
        return len(self.walls) if self.walls else self.count or 3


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
        from raysense._scene.scenario_text import stated_text

        return stated_text(self)

    __str__ = __repr__


S = TypeVar("S", bound=Scenario)


def region_of(scenario: Scenario) -> Region:
    if scenario.transmitters is None:
        raise InputError(
            f"{scenario.origin}: [transmitters] is missing. Add center_m, size_m and height_m."
        )
    return scenario.transmitters


def load_scenario(
    scenario: str | os.PathLike[str] | Scenario | Any, *, settings: Mapping[str, Any] | None = None
) -> Scenario:
    """Read a bundled scenario (`florence`, `inha`) or a TOML file; `settings` win over it.

    A Sionna `Scene` gives its geometry, its frequency and its one receiver, which faces along its
    first angle of orientation.
    """
    if is_from_sionna(scenario, "Scene"):
        return _of_sionna(scenario, as_tables(settings or {}))
    loaded = scenario if isinstance(scenario, Scenario) else _read_scenario(scenario)
    return loaded if settings is None else loaded.updated(settings)


def _of_sionna(scene: Any, settings: dict[str, Any]) -> Scenario:
    from raysense._scene.from_sionna import ORIGIN, tables_of

    stated = {key: settings[key] for key in ("receiver",) if key in settings}
    tables = stated | tables_of(scene, has_receiver=bool(stated))
    return parse_scenario(tables, ORIGIN, Path(), "scene").updated(settings)


def _read_scenario(source: str | os.PathLike[str]) -> Scenario:
    names = {file.parent.name: file for file in bundled.SCENES.glob("*/scenario.toml")}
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
