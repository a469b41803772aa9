"""Read a Mitsuba scene's shapes and materials. No plugin that the file names is ever run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from raysense._base.errors import InputError, listing
from raysense._io.text import as_utf8
from raysense._maths.geometry import Array
from raysense._scene.account import Account
from raysense._scene.materials import NO_MATERIAL, Material
from raysense._scene.mesh import Shape, require_few_triangles
from raysense._scene.meshes.files import FORMATS, read_triangles
from raysense._scene.mitsuba.bsdfs import read_material
from raysense._scene.mitsuba.document import Document, value_of
from raysense._scene.mitsuba.transforms import to_world

_RECTANGLE = np.array([[[-1, -1, 0], [1, -1, 0], [1, 1, 0]], [[-1, -1, 0], [1, 1, 0], [-1, 1, 0]]])
_CUBE = np.concatenate(  # every face is wound outwards
    [
        np.roll(_RECTANGLE[:, ::z] + np.array([0, 0, z]), axis, axis=2)
        for axis in range(3)
        for z in (-1, 1)
    ]
)
_PRIMITIVES = {"rectangle": _RECTANGLE, "cube": _CUBE}
_SHAPES = (*FORMATS, *_PRIMITIVES, "merge", "shapegroup", "instance")
_KNOWN_TAGS = {"shape", "bsdf", "default", "path", "alias", "include"}
_RENDERING_TAGS = {"integrator", "sensor", "emitter", "texture", "medium", "film", "sampler"}
_SHAPE_KEYS = ("filename", "shape_index", "to_world")
_SHADING_KEYS = ("face_normals", "flip_normals", "flip_tex_coords", "silhouette_sampling_weight")
_UNSEEN = "left out {} lamp(s) or invisible shape(s)"
_DEEPEST = 200  # shapes within each other
_MOST_SHAPES = 1_000_000  # so that groups which place each other many times over end


def read_mitsuba(path: Path, account: Account) -> list[Shape]:
    document = Document(path)
    _refuse_plugins(document)
    reader, placed, total = _Reader(document, account), [], 0
    for node in document.nodes:
        if node.tag in _RENDERING_TAGS:
            account.tally("left out {} element(s) that serve rendering only", node.tag, quiet=True)
        elif node.tag == "shape" and node.get("type") != "shapegroup":
            for shape, matrix in reader.shapes(node, np.eye(4)):
                placed.append((shape, matrix))
                total += len(shape.triangles)
                require_few_triangles(total, path)
    if document.missing:
        raise InputError(
            f"{path}: {len(document.missing)} file(s) not found: {', '.join(document.missing)}. "
            "Copy them to these places, relative to the scene file."
        )
    for group in (node for node in document.nodes if node.get("type") == "shapegroup"):
        if group not in reader.visited:
            account.tally("left out {} shapegroup(s) that no instance places", group.get("id", ""))
    return [_moved(shape, matrix) for shape, matrix in placed]


class _Reader:
    """Reads each file and material once, however many shapes use it."""

    def __init__(self, document: Document, account: Account) -> None:
        self._document, self._account = document, account
        self._files: dict[tuple[Path, str, int], Array] = {}
        self._materials: dict[Element, Material] = {}
        self._visits = 0
        self.visited: set[Element] = set()

    def shapes(self, node: Element, outer: Array, depth: int = 0) -> Iterator[tuple[Shape, Array]]:
        """Each shape under `node`, with the matrix that places it."""
        document, kind = self._document, node.get("type", "")
        name = node.get("id") or kind
        self._visits += 1
        self.visited.add(node)
        if depth > _DEEPEST or self._visits > _MOST_SHAPES:
            raise document.error(name, "instances nest too deeply or too often. Flatten the scene.")
        matrix = outer @ to_world(node, name, document, self._account)
        if kind in FORMATS or kind in _PRIMITIVES:
            if shape := self._leaf(node, kind, name):
                yield shape, matrix
            return
        if kind not in _SHAPES:  # a sphere or disk that gives light; others were refused
            self._account.tally(_UNSEEN, name, quiet=True)
        inner = document.children(node, "shape")
        if kind == "instance" and not inner:
            raise document.error(name, "it refers to no shapegroup. Correct its <ref id=...>.")
        for child in inner:
            yield from self.shapes(child, matrix, depth + 1)

    def _leaf(self, node: Element, kind: str, name: str) -> Shape | None:
        document, account = self._document, self._account
        bsdfs = document.children(node, "bsdf")
        material = self._material(node, bsdfs)
        unseen = node.find("emitter") is not None or (bsdfs and bsdfs[0].get("type") == "null")
        if unseen and not material.is_radio:
            account.tally(_UNSEEN, name, quiet=True)
            return None
        for child in node:
            key = child.get("name") or "to_world"
            if (
                child.tag not in ("bsdf", "ref", "emitter")
                and key not in _SHAPE_KEYS + _SHADING_KEYS
            ):
                account.tally("did not know {} key(s) of shapes", key)
        if kind in _PRIMITIVES:
            return Shape(name.removeprefix("mesh-"), _PRIMITIVES[kind], material)
        if not (filename := value_of(node, "filename")):
            raise document.error(name, 'it names no file. Add <string name="filename" value=.../>.')
        if not (file := document.find(filename, node)):
            return None
        index = int(document.numbers(value_of(node, "shape_index") or "0", name, (1,))[0])
        if (file, kind, index) not in self._files:
            self._files[file, kind, index] = read_triangles(file, kind, account, index)
        return Shape(as_utf8(file.stem), self._files[file, kind, index], material)

    def _material(self, shape: Element, bsdfs: list[Element]) -> Material:
        if not bsdfs:  # an undefined material may still have an ITU name
            label = next((ref.get("id", "") for ref in shape.findall("ref")), NO_MATERIAL)
            return read_material(Element("bsdf", id=label), self._document, self._account)
        if bsdfs[0] not in self._materials:
            self._materials[bsdfs[0]] = read_material(bsdfs[0], self._document, self._account)
        return self._materials[bsdfs[0]]


def _moved(shape: Shape, matrix: Array) -> Shape:
    """A mirroring matrix would turn the winding inside out, so that is undone."""
    triangles = shape.triangles[:, :: -1 if np.linalg.det(matrix) < 0 else 1]
    return replace(shape, triangles=triangles @ matrix[:3, :3].T + matrix[:3, 3])


def _refuse_plugins(document: Document) -> None:
    nodes = document.nodes
    refused = {f"<{node.tag}>" for node in nodes if node.tag not in _KNOWN_TAGS | _RENDERING_TAGS}
    shapes = [shape for node in nodes if node.tag == "shape" for shape in node.iter("shape")]
    refused |= {
        f"shape type '{s.get('type')}'"
        for s in shapes
        if s.get("type") not in _SHAPES and s.find("emitter") is None
    }
    if refused:
        raise InputError(
            f"{document.path}: raysense does not load {listing(sorted(refused))}. "
            "Remove it, or export it as a PLY or OBJ mesh."
        )
