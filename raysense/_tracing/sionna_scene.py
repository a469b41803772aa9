"""A mesh as a Sionna scene. Import this only inside `backend.tracer`."""

from typing import Any

import drjit as dr
import mitsuba as mi
import numpy as np
from sionna import rt
from sionna.rt.radio_materials.itu import itu_material

from raysense._maths.geometry import Array
from raysense._scene.materials import Material
from raysense._scene.mesh import Mesh, row_ids


class SionnaScene:
    """One Mitsuba mesh a material, between isotropic antennas: V sends, and V and H receive.

    Mitsuba's geometry is float32, so it is held relative to `origin`: map-sized coordinates
    then lose nothing. Methods take points relative to it too.
    """

    def __init__(self, mesh: Mesh, origin: Array, carrier: float) -> None:
        self.origin = origin
        self._material = mesh.material
        self._face = np.zeros(len(mesh), dtype=np.uint32)
        self._members = {m: np.flatnonzero(mesh.material == m) for m in np.unique(mesh.material)}
        shapes = {}
        for m, members in self._members.items():
            self._face[members] = np.arange(len(members))
            bsdf = _radio_material(f"material-{m}", mesh.materials[m], carrier)
            shapes[m] = _mitsuba_mesh(f"shape-{m}", mesh.select(members), origin, bsdf)
        parts = {f"shape-{m}": shape for m, shape in shapes.items()}
        self.scene = rt.Scene(mi.load_dict({"type": "scene", **parts}, optimize=False))
        self.scene.frequency = carrier
        self.scene.tx_array, self.scene.rx_array = (
            rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization=ports)
            for ports in ("V", "VH")
        )
        self._shape_id = np.zeros(len(mesh.materials), dtype=np.uint32)
        for m, shape in shapes.items():
            self._shape_id[m] = dr.reinterpret_array(mi.UInt, mi.ShapePtr(shape))[0]

    def primitives(self, triangle: Array) -> tuple[Array, Array]:
        """Mitsuba's shape and face numbers for triangles of the mesh."""
        return self._shape_id[self._material[triangle]], self._face[triangle]

    def triangles(self, shape: Array, face: Array) -> Array:
        """The inverse of `primitives`; −1 where there is no shape."""
        triangle = np.full(len(shape), -1)
        for m, members in self._members.items():
            here = shape == self._shape_id[m]
            triangle[here] = members[face[here]]
        return triangle

    def blocked(self, start: Array, end: Array) -> Array:
        """Whether anything lies between points (n, 3)."""
        if not len(end):
            return np.zeros(0, dtype=bool)
        origin = points(start)
        offset = points(end) - origin
        length = dr.norm(offset)
        ray = mi.Ray3f(mi.Ray3f(origin, offset / length), length * (1 - 1e-6))
        return np.array(self.scene.mi_scene.ray_test(ray, length > 0))

    def first_hit(self, start: Array, heading: Array) -> tuple[Array, Array]:
        """The distance (infinite for none) and triangle that rays (n, 3) meet first."""
        start, heading = np.broadcast_arrays(start, heading)
        ray = mi.Ray3f(points(start), mi.Vector3f(points(heading)))
        hit = self.scene.mi_scene.ray_intersect_preliminary(ray)
        shape = dr.reinterpret_array(mi.UInt, hit.shape)
        dr.eval(hit.t, shape, hit.prim_index)
        distance = np.array(hit.t, dtype=float)
        shapes = np.where(np.isfinite(distance), np.array(shape), rt.INVALID_SHAPE)
        return distance, self.triangles(shapes, np.array(hit.prim_index))


def points(rows: Array) -> Any:
    point = mi.Point3f(*map(mi.Float, np.ascontiguousarray(rows.T, np.float32)))
    dr.make_opaque(point)  # or a single point would be compiled into the kernel
    return point


def _radio_material(name: str, material: Material, carrier: float) -> Any:
    # Sionna's ITU class is first evaluated at 3.5 GHz, where some materials are undefined.
    permittivity, conductivity = (
        itu_material(material.itu, carrier)
        if material.itu
        else (material.relative_permittivity, material.conductivity)
    )
    return rt.RadioMaterial(
        name,
        thickness=material.thickness,
        relative_permittivity=permittivity,
        conductivity=conductivity,
        scattering_coefficient=material.scattering_coefficient,
        xpd_coefficient=material.xpd_coefficient,
    )


def _mitsuba_mesh(name: str, part: Mesh, origin: Array, bsdf: Any) -> Any:
    corners = (part.triangles - origin).reshape(-1, 3).astype(np.float32)
    # Diffraction finds its wedges by the vertices that a shape's faces share.
    faces = row_ids(np.column_stack([corners, np.repeat(part.shape, 3)]))
    vertices = np.zeros((faces.max() + 1, 3), dtype=np.float32)
    vertices[faces] = corners
    properties = mi.Properties()
    properties["bsdf"] = bsdf
    properties["face_normals"] = True
    mesh = mi.Mesh(name, len(vertices), len(part), props=properties)
    mesh.set_id(name)
    parameters = mi.traverse(mesh)
    parameters["vertex_positions"] = mi.Float(vertices.ravel())
    parameters["faces"] = mi.UInt(faces.astype(np.uint32))
    parameters.update()
    return mesh
