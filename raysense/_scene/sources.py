"""From a scene's source, in any format, to a clean mesh; saying what was adjusted."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from raysense._errors import InputError, warn
from raysense._geometry import Array
from raysense._io.text import read_xml
from raysense._scene.materials import Material, resolve_materials
from raysense._scene.mesh import Mesh, Shape, normals_and_areas, without_junk
from raysense._scene.mitsuba.reader import read_mitsuba
from raysense._scene.scenario import SceneSettings, builtin_scenes

_GROUND_MARGIN_M = 200.0
_FLOAT32_STEP_M = 0.01


@dataclass(frozen=True)
class Source:
    """A scene as its file has it."""

    path: Path
    shapes: list[Shape]
    is_footprints: bool = False
    origin: tuple[float, float] | None = None  # latitude and longitude of x = y = 0


def read_source(settings: SceneSettings) -> Source:
    path = builtin_scenes().get(settings.source, Path(settings.source))
    suffix = path.suffix.lower()
    if suffix not in (".xml", ".osm", ".json", ".geojson", ".csv", ""):
        raise InputError(
            f"{path}: raysense reads scenes from Mitsuba XML (.xml), OSM XML (.osm), "
            "GeoJSON (.geojson, .json) or corners (.csv). Convert it to one of these."
        )
    root = read_xml(path) if suffix in (".xml", ".osm", "") else None
    if root is not None and root.tag != "osm":
        return Source(path, read_mitsuba(path))

    from raysense._scene.maps import extrude, footprints

    crs: str | None
    if root is not None:
        found, crs = footprints.read_osm(root, path), footprints.WGS84
    else:
        found, crs = (
            (footprints.read_corners(path), None)
            if suffix == ".csv"
            else footprints.read_geojson(path)
        )
    if all(footprint.outline.is_empty for footprint in found):
        raise InputError(f"{path}: it holds no building outlines. Export an area with buildings.")
    origin = None
    if crs:
        from raysense._scene.maps.projection import project

        found, origin = project(found, crs, settings.origin_lat_lon_deg, path)
    return Source(path, extrude.extrude(found, settings, path), True, origin)


def build_mesh(source: Source, settings: SceneSettings, carrier: float, origin: object) -> Mesh:
    """Apply the scene's settings. `origin` names the scenario in messages."""
    if settings.origin_lat_lon_deg and not source.origin:
        raise InputError(f"{origin}: scene.origin_lat_lon_deg needs a GeoJSON or OSM source.")
    if settings.up == "y" and source.is_footprints:
        raise InputError(f"{origin}: scene.up is for Mitsuba scenes; footprints are Z-up. Drop it.")
    shapes = source.shapes
    if settings.up == "y":
        shapes = [replace(shape, triangles=stood_up(shape.triangles)) for shape in shapes]
    mesh = Mesh.of(shapes, source.path)
    if source.is_footprints if settings.ground is None else settings.ground:
        level = 0.0 if source.is_footprints else float(mesh.triangles[..., 2].min())
        mesh = Mesh.of([_ground(mesh.triangles, level), *shapes], source.path)
    mesh, flat, doubled = without_junk(mesh)
    if not len(mesh):
        raise InputError(f"{source.path}: every triangle has zero area. Check the scene's scale.")
    if not source.is_footprints and settings.source not in builtin_scenes():
        if flat or doubled:
            warn(f"{source.path}: dropped {flat} zero-area and {doubled} doubled triangle(s).")
        _notice(mesh, settings, source.path)
    return replace(
        mesh, materials=resolve_materials(mesh.materials, settings.materials, carrier, origin)
    )


def stood_up(triangles: Array) -> Array:
    """Undo a Y-up export: (x, y, z) becomes (x, −z, y)."""
    return triangles[..., [0, 2, 1]] * [1, -1, 1]


def looks_y_up(triangles: Array) -> bool:
    """True for a scene with no floor across z that has one across y, or is flat along y."""
    extent = np.ptp(triangles.reshape(-1, 3), axis=0)
    standing = stood_up(triangles)
    if extent.min() <= 0 or has_ground(triangles) or has_ground(-standing):  # a street along x
        return False
    flatness = extent[1] / min(extent[0], extent[2])
    return bool(flatness < (1 if has_ground(standing) else 0.3))


def has_ground(triangles: Array) -> bool:
    """True if level surfaces in the lower half of the scene cover most of its plan."""
    normal, area = normals_and_areas(triangles)
    points = triangles.reshape(-1, 3)
    extent = np.ptp(points, axis=0)
    low = triangles[..., 2].mean(axis=1) <= points[:, 2].min() + extent[2] / 2
    level = low & (np.abs(normal[:, 2]) > 0.8)
    if not level.any():
        return False
    reach = np.ptp(triangles[level].reshape(-1, 3), axis=0)
    return bool(
        (reach[:2] > 0.9 * extent[:2]).all() and area[level].sum() > 0.45 * extent[:2].prod()
    )


def _ground(triangles: Array, level: float) -> Shape:
    plan = triangles.reshape(-1, 3)[:, :2]
    (x0, y0), (x1, y1) = plan.min(axis=0) - _GROUND_MARGIN_M, plan.max(axis=0) + _GROUND_MARGIN_M
    corners = np.array([[x0, y0, level], [x1, y0, level], [x1, y1, level], [x0, y1, level]])
    return Shape("ground", corners[[[0, 1, 2], [0, 2, 3]]], Material("ground", "concrete"))


def _notice(mesh: Mesh, settings: SceneSettings, path: Path) -> None:
    if settings.up is None and looks_y_up(mesh.triangles):
        warn(f'{path}: this looks like a Y-up export. Under [scene], set up = "y" (or "z").')
    elif settings.ground is None and not has_ground(mesh.triangles):
        warn(f"{path}: it has no ground plane. Under [scene], set ground = true (or false).")
    step = np.spacing(np.float32(np.abs(mesh.triangles).max()))
    if (
        step > _FLOAT32_STEP_M
        and (mesh.triangles[..., :2] % (step / 2) == 0).all(axis=(0, 1)).any()
    ):
        warn(
            f"{path}: its coordinates are so large that float32 may have rounded them to "
            f"{step:.2g} m. If so, export again with the origin inside the scene."
        )
