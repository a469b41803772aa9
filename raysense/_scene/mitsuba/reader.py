"""Read a Mitsuba scene's shapes and materials. No plugin that the file names is ever run."""

import os
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from raysense._errors import InputError, listing
from raysense._geometry import Array, about
from raysense._io.text import as_utf8, read_xml
from raysense._scene.materials import ITU_BANDS_GHZ, NO_MATERIAL, Material, itu_kind
from raysense._scene.mesh import Shape, require_few_triangles
from raysense._scene.mitsuba.mesh_files import FORMATS, read_triangles

_RECTANGLE = np.array([[[-1, -1, 0], [1, -1, 0], [1, 1, 0]], [[-1, -1, 0], [1, 1, 0], [-1, 1, 0]]])
_CUBE = np.concatenate(
    [np.roll(_RECTANGLE + np.array([0, 0, z]), axis, axis=2) for axis in range(3) for z in (-1, 1)]
)
_PRIMITIVES = {"rectangle": _RECTANGLE, "cube": _CUBE}
_SHAPES = (*FORMATS, *_PRIMITIVES, "merge", "shapegroup", "instance")
_KNOWN_TAGS = {"shape", "bsdf", "default", "path", "alias", "include"}
_RENDERING_TAGS = {"integrator", "sensor", "emitter", "texture", "medium", "film", "sampler"}
_CONSTANTS = {  # a radio material's numbers, and their ranges
    "relative_permittivity": (1, np.inf),
    "conductivity": (0, np.inf),
    "thickness": (0, np.inf),
    "scattering_coefficient": (0, 1),
    "xpd_coefficient": (0, 1),
}
_MOST_INCLUDES = 1000
_MOST_SHAPES = 1_000_000


def read_mitsuba(path: Path) -> list[Shape]:
    reader = _Reader(path)
    shapes: list[Shape] = []
    total = 0
    for node in reader.nodes:
        if node.tag == "shape" and node.get("type") != "shapegroup":
            for shape in reader.shapes(node):
                shapes.append(shape)
                total += len(shape.triangles)
                require_few_triangles(total, path)
    if reader.missing:
        raise InputError(
            f"{path}: {len(reader.missing)} file(s) not found: {', '.join(reader.missing)}. "
            "Copy them to these places, relative to the scene file."
        )
    return shapes


class _Reader:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.folders = [path.parent]
        self.defaults: dict[str, str] = {}
        self.missing: dict[str, None] = {}
        self.includes = self.visits = 0
        self.nodes = list(self._top_level(path, ()))
        self.by_id = {
            inner.get("id"): inner
            for node in self.nodes
            for inner in node.iter()
            if inner.tag in ("bsdf", "shape")
        }
        for alias in (node for node in self.nodes if node.tag == "alias"):
            if alias.get("id") in self.by_id:
                self.by_id[alias.get("as")] = self.by_id[alias.get("id")]
        self._refuse_plugins()

    def shapes(self, node: Element, depth: int = 0) -> Iterator[Shape]:
        kind = node.get("type", "")
        name = node.get("id") or kind
        self.visits += 1
        if depth > 8 or self.visits > _MOST_SHAPES:
            raise self._error(name, "instances nest too deeply or too often. Flatten the scene")
        matrix = self._transform(node, name)
        if kind in FORMATS or kind in _PRIMITIVES:
            found = self._leaf(node, kind, name)
        else:
            inner = node.findall("shape") or self._referred(node, "shape")
            if kind == "instance" and not inner:
                raise self._error(name, "it refers to no shapegroup. Correct its <ref id=...>")
            found = (shape for child in inner for shape in self.shapes(child, depth + 1))
        for shape in found:
            placed = shape.triangles @ matrix[:3, :3].T + matrix[:3, 3]
            yield Shape(shape.name, placed, shape.material)

    def _top_level(self, path: Path, parents: tuple[Path, ...]) -> Iterator[Element]:
        self.includes += 1
        if path.resolve() in parents or len(parents) > 16 or self.includes > _MOST_INCLUDES:
            raise InputError(f"{path}: its <include> tags loop or nest too deeply. Remove one.")
        root = read_xml(path)
        if root.tag != "scene":
            raise InputError(
                f"{path}: the root is <{root.tag}>, not <scene> or <osm>. Export again."
            )
        for node in root:
            for inner in node.iter():
                inner.attrib = {key: self._substitute(text) for key, text in inner.items()}
            if node.tag == "default":
                self.defaults.setdefault(node.get("name", ""), node.get("value", "")[:1000])
            elif node.tag == "path":
                self.folders.append(path.parent / node.get("value", "").replace("\\", "/"))
            elif node.tag != "include":
                yield node
            elif file := self._find(node.get("filename", "")):
                self.folders.append(file.parent)
                yield from self._top_level(file, (*parents, path.resolve()))

    def _substitute(self, text: str) -> str:
        return re.sub(r"\$(\w+)", lambda name: self.defaults.get(name[1], name[0]), text)

    def _refuse_plugins(self) -> None:
        refused = {f"<{n.tag}>" for n in self.nodes if n.tag not in _KNOWN_TAGS | _RENDERING_TAGS}
        kinds = {s.get("type") for n in self.nodes if n.tag == "shape" for s in n.iter("shape")}
        refused |= {f"shape type '{kind}'" for kind in kinds if kind not in _SHAPES}
        if refused:
            raise InputError(
                f"{self.path}: raysense does not load {listing(sorted(refused))}. "
                "Remove it, or export it as a PLY or OBJ mesh."
            )

    def _leaf(self, node: Element, kind: str, name: str) -> Iterator[Shape]:
        bsdfs = node.findall("bsdf") or self._referred(node, "bsdf")
        if bsdfs:
            material = self._material(bsdfs[0])
        else:  # an undefined material may still have an ITU name
            label = next((ref.get("id", "") for ref in node.findall("ref")), NO_MATERIAL)
            material = self._material(Element("bsdf", id=label))
        if kind in _PRIMITIVES:
            yield Shape(name.removeprefix("mesh-"), _PRIMITIVES[kind], material)
        elif not (filename := _value(node, "filename")):
            raise self._error(name, 'it names no file. Add <string name="filename" value=.../>')
        elif file := self._find(filename):
            index = int(self._numbers(_value(node, "shape_index") or "0", name, (1,))[0])
            yield Shape(as_utf8(file.stem), read_triangles(file, kind, index), material)

    def _referred(self, node: Element, tag: str) -> list[Element]:
        targets = (self.by_id.get(ref.get("id", "")) for ref in node.findall("ref"))
        return [target for target in targets if target is not None and target.tag == tag]

    def _material(self, node: Element) -> Material:
        name = (node.get("id") or node.get("type", "")).removeprefix("mat-")
        constants: dict[str, float] = {}
        for key, (low, high) in _CONSTANTS.items():
            if (text := _value(node, key)) is not None:
                constants[key] = float(self._numbers(text, name, (1,))[0])
                if not low <= constants[key] <= high:
                    raise self._error(name, f"{key} is {text}. Give a value in [{low}, {high}]")
        if node.get("type") == "radio-material" and not itu_kind(name):
            return Material(name, None, **{"relative_permittivity": 1.0, **constants})
        stated = _value(node, "type")
        return Material(name, stated if stated in ITU_BANDS_GHZ else itu_kind(name), **constants)

    def _find(self, filename: str) -> Path | None:
        """A file beside the scene, never in the working directory; else note it as missing."""
        parts = [part for part in filename.replace("\\", "/").split("/") if part]
        absolute = re.match(r"[/\\]|[A-Za-z]:", filename)
        # An absolute path from the exporting machine is looked for beside the scene too.
        places = [(Path("/"), parts), *((self.path.parent, parts[-n:]) for n in (2, 1))]
        for folder, names in places if absolute else [(folder, parts) for folder in self.folders]:
            if file := _descend(folder, names):
                return file
        self.missing[filename] = None
        return None

    def _transform(self, node: Element, name: str) -> Array:
        matrix = np.eye(4)
        for transform in node.findall("transform"):
            for step in transform:
                matrix = self._step(step, name) @ matrix
        if not np.isfinite(matrix).all():
            raise self._error(name, "its transform is degenerate. Correct it")
        return matrix

    @np.errstate(all="ignore")
    def _step(self, step: Element, name: str) -> Array:
        def vector(default: str) -> Array:
            text = step.get("value") or " ".join(step.get(axis, default) for axis in "xyz")
            return np.broadcast_to(self._numbers(text, name, (1, 3)), 3)

        matrix = np.eye(4)
        if step.tag == "translate":
            matrix[:3, 3] = vector("0")
        elif step.tag == "scale":
            matrix[:3, :3] = np.diag(vector("1"))
        elif step.tag == "rotate":
            angle = np.radians(self._numbers(step.get("angle", ""), name, (1,))[0])
            frame = _frame(vector("0"), np.eye(3)[np.abs(vector("0")).argmin()])
            matrix[:3, :3] = frame @ about(2, angle) @ frame.T
        elif step.tag == "matrix":
            values = self._numbers(step.get("value", ""), name, (9, 16))
            side = 3 if len(values) == 9 else 4
            matrix[:side, :side] = values.reshape(side, side)
        elif step.tag == "lookat":
            origin, target, up = (
                self._numbers(step.get(key, ""), name, (3,)) for key in ("origin", "target", "up")
            )
            matrix[:3] = np.column_stack([_frame(target - origin, up), origin])
        else:
            raise self._error(name, f"<{step.tag}> is no transform. Use a <matrix>")
        return matrix

    def _numbers(self, text: str, name: str, counts: tuple[int, ...]) -> Array:
        try:
            values = np.array(text.replace(",", " ").split(), dtype=float)
        except ValueError:
            values = np.zeros(0)
        if len(values) not in counts or not (np.abs(values) < 1e15).all():
            raise self._error(name, f"'{text[:60]}' is not {counts[-1]} number(s). Correct it")
        return values

    def _error(self, name: str, problem: str) -> InputError:
        return InputError(f"{self.path}: '{name}': {problem}.")


def _value(node: Element, name: str) -> str | None:
    return next((child.get("value") for child in node if child.get("name") == name), None)


def _frame(forward: Array, up: Array) -> Array:
    """Right-handed axes as columns, the third along `forward`."""
    left = np.cross(up, forward)
    axes = np.column_stack([left, np.cross(forward, left), forward])
    return axes / np.linalg.norm(axes, axis=0)


def _descend(folder: Path, names: list[str]) -> Path | None:
    """The file at `names`, or the one that Windows or macOS would take for it."""

    def folded(name: str) -> str:
        return unicodedata.normalize("NFC", as_utf8(name)).casefold()

    if os.path.isfile(exact := folder.joinpath(*names)):  # noqa: PTH113 - false for any bad name
        return exact
    for name in names:
        if os.path.exists(folder / name):  # noqa: PTH110
            folder /= name
            continue
        entries = folder.iterdir() if folder.is_dir() else ()
        matches = [entry for entry in entries if folded(entry.name) == folded(name)]
        if len(matches) != 1:
            return None
        folder = matches[0]
    return folder if folder.is_file() else None
