"""A mesh file's triangles, for a Mitsuba scene or as a scene of its own."""

import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError, listing
from raysense._io.text import as_utf8, read_bytes
from raysense._maths.geometry import Array
from raysense._scene.account import Account
from raysense._scene.materials import NO_MATERIAL, Material, itu_kind
from raysense._scene.mesh import Shape, require_few_triangles
from raysense._scene.meshes.obj import Obj, read_obj
from raysense._scene.meshes.ply import declared_faces, read_ply
from raysense._scene.meshes.polygons import Faces, Triangles, triangles_of
from raysense._scene.meshes.serialized import read_serialized

FORMATS = ("ply", "obj", "serialized")
"""Those that a Mitsuba scene may name."""

_PACKED = ("KHR_draco_mesh_compression", "EXT_meshopt_compression")


def read_triangles(path: Path, kind: str, account: Account, index: int = 0) -> Array:
    """The triangles (n, 3, 3) of a file in one of `FORMATS`."""
    data = read_bytes(path, limits.DATA_BYTES)
    with _parsing(path, kind):
        if kind == "serialized":
            faces = read_serialized(data, index, path)
        elif kind == "ply":
            require_few_triangles(declared_faces(data), path)
            faces = read_ply(data)
        else:
            faces = _obj(path, data, account).faces
        return _triangles(path, faces, account).triangles


def read_bare_mesh(path: Path, account: Account) -> list[Shape]:
    """An OBJ, PLY, STL or glTF file's objects, with their materials' names."""
    kind, stem = path.suffix[1:].lower(), as_utf8(path.stem)
    if kind == "ply":
        return [_shape(stem, read_triangles(path, kind, account), "")]
    data = read_bytes(path, limits.DATA_BYTES)
    with _parsing(path, kind):
        if kind != "obj":
            return list(_by_trimesh(path, data, kind, account))
        obj = _obj(path, data, account)
        triangles, face, *_ = _triangles(path, obj.faces, account)
    group = obj.group[face]
    parts = np.split(
        triangles[group.argsort(kind="stable")],
        np.cumsum(np.bincount(group, minlength=len(obj.groups))),
    )
    return [
        _shape(name or stem, part, material)
        for (name, material), part in zip(obj.groups, parts, strict=False)
    ]


@contextmanager
def _parsing(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:  # the parsers have no error type of their own
        raise InputError(
            f"{path}: not a readable {kind} mesh: it is damaged, cut short or lacks a file that it "
            "names. Export it again."
        ) from None


def _obj(path: Path, data: bytes, account: Account) -> Obj:
    utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
    obj = read_obj(data.decode("utf-16" if utf16 else "utf-8-sig", "replace"))
    for kind in obj.others:
        template = f"left out {{}} {kind}(s), which have no faces"
        account.tally(template, path.name, quiet=kind in ("line", "point"))
    return obj


def _triangles(path: Path, faces: Faces, account: Account) -> Triangles:
    require_few_triangles(int(np.maximum(faces.sizes - 2, 0).sum()), path)
    if not (np.abs(faces.vertices[faces.corners]) < 1e9).all():
        raise InputError(f"{path}: a vertex is NaN or out of range. Repair the mesh.")
    found = triangles_of(faces)
    template = "kept {} concave face(s) in their outline, which stock Sionna overruns or refuses"
    account.tally(template, path.name, found.concave)
    account.tally("left out {} face(s) of under three corners", path.name, found.too_small)
    account.tally("left out {} mesh file(s) without faces", path.name, not len(found.triangles))
    return found


def _shape(name: str, triangles: Array, material: str) -> Shape:
    material = material.removeprefix("mat-")
    return Shape(name, triangles, Material(material or NO_MATERIAL, itu_kind(material)))


def _by_trimesh(path: Path, data: bytes, kind: str, account: Account) -> Iterator[Shape]:
    import trimesh

    if kind != "stl":
        text = data[20 : 20 + int.from_bytes(data[12:16], "little")] if kind == "glb" else data
        if packed := set(json.loads(text).get("extensionsRequired", ())) & set(_PACKED):
            raise InputError(f"{path}: it uses {listing(packed)}. Export it without compression.")
    resolver = trimesh.resolvers.FilePathResolver(path)
    scene = trimesh.load_scene(io.BytesIO(data), file_type=kind, resolver=resolver, process=False)
    placed: list[Any] = [(str(node), *scene.graph[node]) for node in scene.graph.nodes_geometry]
    meshes = {key: mesh for key, mesh in scene.geometry.items() if hasattr(mesh, "faces")}
    require_few_triangles(sum(len(meshes[key].faces) for *_, key in placed if key in meshes), path)
    # Trimesh names the nodes of a mesh with several materials at random, so go by the meshes.
    order = {key: number for number, key in enumerate(scene.geometry)}
    for node, matrix, key in sorted(placed, key=lambda one: (order[one[2]], one[1].tolist())):
        if key not in meshes:
            account.tally("left out {} object(s) of lines or points", node, quiet=True)
            continue
        mesh, name = meshes[key], as_utf8(path.stem) if kind == "stl" else str(key)
        vertices = np.asarray(mesh.vertices, dtype=float) @ matrix[:3, :3].T + matrix[:3, 3]
        corners = np.asarray(mesh.faces)[:, :: 1 if np.linalg.det(matrix) > 0 else -1].ravel()
        faces = Faces(vertices, np.full(len(mesh.faces), 3), corners)
        material = getattr(getattr(mesh.visual, "material", None), "name", None) or ""
        yield _shape(name, _triangles(path, faces, account).triangles, material)
