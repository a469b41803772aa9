"""From a scene's source, in any format, to a clean mesh; with an account of what was adjusted."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from raysense._base.errors import InputError, listing
from raysense._io.tables import is_table
from raysense._io.text import read_xml
from raysense._maths.geometry import Array
from raysense._scene.account import Account
from raysense._scene.guesses import has_ground, looks_y_up, stood_up, street_level
from raysense._scene.materials import SUBSTITUTE, Material, not_radio, resolve_materials
from raysense._scene.mesh import Mesh, Shape, without_junk
from raysense._scene.meshes.files import read_bare_mesh
from raysense._scene.mitsuba.reader import read_mitsuba
from raysense._scene.scenario import MAP_SUFFIXES, MESH_SUFFIXES, builtin_scenes
from raysense._scene.tables import SceneSettings

_GROUND_MARGIN_M = 200.0  # around the buildings, so that transmitters may stand outside them
_FLOAT32_STEP_M = 0.01  # rounding that is coarser turns a short wall by a degree
_MAP_KEYS = ("default_height_m", "level_height_m", "height_field", "height_unit")
_UNREAD = {  # formats that people bring, and the way from each to one that we read
    **dict.fromkeys(
        (".fbx", ".dae", ".blend", ".3ds", ".skp", ".usd", ".usdz", ".ifc", ".dxf"),
        "Export it from Blender as glTF or OBJ.",
    ),
    **dict.fromkeys((".gml", ".citygml"), "Export the CityGML as OBJ or glTF."),
    **dict.fromkeys((".kml", ".kmz", ".gdb", ".topojson"), "Convert it to GeoJSON with ogr2ogr."),
    **dict.fromkeys((".zip", ".gz", ".bz2", ".7z"), "Unpack it first."),
    **dict.fromkeys((".dbf", ".shx", ".prj"), "Name the .shp file beside it."),
}


@dataclass(frozen=True)
class Source:
    """A scene as its file has it."""

    path: Path
    shapes: list[Shape]
    account: Account
    is_footprints: bool = False
    origin: tuple[float, float] | None = None  # latitude and longitude of x = y = 0

    @property
    def is_bare_mesh(self) -> bool:
        return self.path.suffix.lower() in MESH_SUFFIXES

    def is_y_up(self, settings: SceneSettings) -> bool:
        """glTF is by its standard, unless the scenario says otherwise."""
        return settings.up == "y" if settings.up else self.path.suffix.lower() in (".gltf", ".glb")


def read_source(settings: SceneSettings) -> Source:
    path = builtin_scenes().get(settings.source, Path(settings.source))
    suffix, account = path.suffix.lower(), Account(path)
    root = read_xml(path) if suffix in (".xml", ".osm", "") else None
    if suffix in MESH_SUFFIXES:
        source = Source(path, read_bare_mesh(path, account), account)
    elif root is not None and root.tag != "osm":
        source = Source(path, read_mitsuba(path, account), account)
    elif root is not None or suffix in MAP_SUFFIXES or is_table(path):
        from raysense._scene.maps.reader import read_map

        shapes, origin = read_map(path, root, settings, account)
        source = Source(path, shapes, account, True, origin)
    else:
        known = listing((".xml", *MESH_SUFFIXES, *MAP_SUFFIXES, ".csv", ".xlsx"))
        fix = _UNREAD.get(suffix, f"Convert it to one of {known}.")
        raise InputError(f"{path}: raysense does not read scenes from {suffix} files. {fix}")
    account.close()
    return replace(source, origin=source.origin or settings.origin_lat_lon_deg)


def build_mesh(source: Source, settings: SceneSettings, carrier: float, origin: object) -> Mesh:
    """Apply the scene's settings. `origin` names the scenario in messages."""
    account, is_users = source.account, settings.source not in builtin_scenes()
    _check_settings(source, settings, origin)
    shapes = source.shapes
    if source.is_y_up(settings):
        shapes = [replace(shape, triangles=stood_up(shape.triangles)) for shape in shapes]
        account.say("stood it upright: its y became z.")
    mesh = Mesh.of(shapes, source.path)
    wanted = source.is_footprints or settings.ground_level_m is not None
    if wanted if settings.ground is None else settings.ground:
        mesh = Mesh.of([_ground(mesh.triangles, source, settings), *shapes], source.path)
    elif is_users and not source.is_footprints:
        _notice(mesh, source, settings)
    mesh, flat, doubled = without_junk(mesh)
    if not len(mesh):
        raise InputError(f"{source.path}: every triangle has zero area. Check the scene's scale.")
    if flat or doubled:  # buildings that touch on a map always double some walls
        tell = account.warn if is_users and not source.is_footprints else account.say
        tell(f"dropped {flat} zero-area and {doubled} doubled triangle(s).")
    if is_users and not source.is_footprints:
        _notice_rounding(mesh, account)

    def users(material: int) -> list[str]:
        return [mesh.names[shape] for shape in np.unique(mesh.shape[mesh.material == material])]

    chosen = settings.materials
    if source.is_bare_mesh and "default" not in chosen:  # such files rarely name radio materials
        if unknown := [name for name in not_radio(mesh.materials) if name not in chosen]:
            account.warn(
                f"took {listing(unknown, 5)} for {SUBSTITUTE}. Choose under [scene.materials]."
            )
        chosen = chosen | {"default": SUBSTITUTE}
    materials = resolve_materials(mesh.materials, chosen, carrier, users, origin, account)
    made_of = listing(dict.fromkeys(m.itu or f"{m.name} (own constants)" for m in materials), 8)
    account.say(
        f"used {len(mesh):,} triangles of {len(np.unique(mesh.shape)):,} shape(s), of {made_of}."
    )
    return replace(mesh, materials=materials)


def _check_settings(source: Source, settings: SceneSettings, origin: object) -> None:
    if settings.up == "y" and source.is_footprints:
        raise InputError(f"{origin}: scene.up is for meshes; footprints are Z-up. Drop it.")
    if settings.ground_level_m and source.is_footprints:
        raise InputError(
            f"{origin}: scene.ground_level_m is for meshes; footprints stand at 0. Drop it."
        )
    usual = SceneSettings(source=settings.source)
    idle = [key for key in _MAP_KEYS if getattr(settings, key) != getattr(usual, key)]
    if idle and not source.is_footprints:
        source.account.warn(f"had no use for scene.{listing(idle)}, which is for maps.")


def _ground(triangles: Array, source: Source, settings: SceneSettings) -> Shape:
    level, lowest = settings.ground_level_m, triangles[..., 2].min()
    if level is None:
        level = 0.0 if source.is_footprints else street_level(triangles)
    line = f"added a level ground at z = {level:g} m"
    if settings.ground_level_m is None and level > lowest + 0.05:
        source.account.warn(
            f"{line}, where most buildings stand, though some reach down to {lowest:g} m. "
            "State it as scene.ground_level_m."
        )
    else:
        source.account.say(f"{line}.")
    plan = triangles.reshape(-1, 3)[:, :2]
    (x0, y0), (x1, y1) = plan.min(axis=0) - _GROUND_MARGIN_M, plan.max(axis=0) + _GROUND_MARGIN_M
    corners = np.array([[x0, y0, level], [x1, y0, level], [x1, y1, level], [x0, y1, level]])
    return Shape("ground", corners[[[0, 1, 2], [0, 2, 3]]], Material("ground", "concrete"))


def _notice(mesh: Mesh, source: Source, settings: SceneSettings) -> None:
    if settings.up is None and not source.is_y_up(settings) and looks_y_up(mesh.triangles):
        source.account.warn(
            'found what looks like a Y-up export. Under [scene], set up = "y" (or "z").'
        )
    elif settings.ground is None and not has_ground(mesh.triangles):
        source.account.warn("found no ground plane. Under [scene], set ground = true (or false).")


def _notice_rounding(mesh: Mesh, account: Account) -> None:
    step = np.spacing(np.float32(np.abs(mesh.triangles).max()))
    if (
        step > _FLOAT32_STEP_M
        and (mesh.triangles[..., :2] % (step / 2) == 0).all(axis=(0, 1)).any()
    ):
        account.warn(
            f"found coordinates so large that float32 may have rounded them to {step:.2g} m. "
            "If so, export again with the origin inside the scene."
        )
