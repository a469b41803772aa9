"""Solids as triangles."""

import numpy as np
import shapely

from raysense._maths.geometry import Array
from raysense._scene.maps.footprints import Geometry, lines_of, polygons_of
from raysense._scene.maps.structures import Solid
from raysense._scene.materials import Material
from raysense._scene.mesh import Shape
from raysense._scene.meshes.polygons import triangulate

_BUILDING = Material("building", "concrete")


def extrude(structures: list[tuple[str, list[Solid]]]) -> list[Shape]:
    """One shape a building or part."""
    shapes = []
    for name, solids in structures:
        faces = [face for solid in solids for face in _faces(solid)]
        if faces:
            shapes.append(Shape(name, np.concatenate(faces), _BUILDING))
    return shapes


def _faces(solid: Solid) -> list[Array]:
    """Every face is wound outwards, or Sionna would find no wedges to diffract at."""
    faces = []
    for polygon in polygons_of(solid.outline):
        faces += [
            _walls(ring, solid) for ring in shapely.get_rings(shapely.orient_polygons(polygon))
        ]
        cap = triangulate(polygon)
        faces.append(_lift(cap, solid.top))
        if solid.base > 0:
            faces.append(_lift(cap[:, ::-1], solid.base))
    return faces + [_walls(line, solid) for line in lines_of(solid.outline)]


def _walls(line: Geometry, solid: Solid) -> Array:
    low, high = (_lift(shapely.get_coordinates(line), z) for z in (solid.base, solid.top))
    quads = np.stack([low[:-1], low[1:], high[1:], high[:-1]], axis=1)
    return quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)


def _lift(plan: Array, height: float) -> Array:
    return np.concatenate([plan, np.full((*plan.shape[:-1], 1), height)], axis=-1)
