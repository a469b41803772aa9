"""Wavefront OBJ. Trimesh's reader loses indented faces and misreads relative indices."""

import re
from dataclasses import dataclass

import numpy as np

from raysense._maths.geometry import Array
from raysense._scene.meshes.polygons import Faces

_NO_FACES = {"l": "line", "p": "point", "curv": "curve", "surf": "free-form surface"}


@dataclass(frozen=True)
class Obj:
    faces: Faces
    group: Array  # (F,) index into `groups`
    groups: list[tuple[str, str]]  # an object's name, and its material's
    others: list[str]  # the kind of each element that is no face


def read_obj(text: str) -> Obj:
    vertices: list[list[str]] = []
    sizes, corners, group, others = [], [], [], []
    groups: dict[tuple[str, str], int] = {}
    name = material = ""
    # A backslash continues a statement, but not a comment or a name, which may be a Windows path.
    text = re.sub(r"#.*", "", re.sub(r"\r\n?", "\n", text))
    text = re.sub(r"\\\n(?![ \t]*[a-z])", " ", text)
    for line in text.split("\n"):
        key, *values = line.split() or [""]
        if key == "v":
            vertices.append(values[:3])
        elif key == "f":
            numbers = [int(value.partition("/")[0]) for value in values]
            corners += [n + len(vertices) if n < 0 else n - 1 for n in numbers]
            sizes.append(len(numbers))
            group.append(groups.setdefault((name, material), len(groups)))
        elif key in ("o", "g"):
            name = " ".join(values)
        elif key == "usemtl":
            material = " ".join(values)
        elif key in _NO_FACES:
            others.append(_NO_FACES[key])
    points = np.array(vertices, dtype=float).reshape(len(vertices), 3)
    faces = Faces(points, np.array(sizes, dtype=np.int64), np.array(corners, dtype=np.int64))
    return Obj(faces, np.array(group, dtype=np.int64), list(groups), others)
