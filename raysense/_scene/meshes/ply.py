"""PLY. Trimesh's reader refuses binary faces of mixed sizes, and fans concave ones."""

import re
from dataclasses import dataclass, field

import numpy as np

from raysense._maths.geometry import Array
from raysense._scene.meshes.polygons import Faces

_TYPES = {
    **{"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"},
    **{"float": "f4", "double": "f8"},
}
_END = re.compile(rb"(?m)^[ \t]*end_header[ \t\r]*\n")
_BYTE_ORDERS = {"ascii": "", "binary_little_endian": "<", "binary_big_endian": ">"}


@dataclass(frozen=True)
class _Property:
    name: str
    kind: np.dtype
    length: np.dtype | None  # the type of a list's length; None for a single value


@dataclass(frozen=True)
class _Element:
    name: str
    count: int
    properties: list[_Property] = field(default_factory=list)


def declared_faces(data: bytes) -> int:
    declared = re.search(rb"(?m)^\s*element\s+face\s+(\d+)", _END.split(data, maxsplit=1)[0])
    return int(declared[1]) if declared else 0


def read_ply(data: bytes) -> Faces:
    header, body = _END.split(data, maxsplit=1)
    order, elements = _header(header.decode("utf-8-sig", "replace"))
    if not order:  # text becomes a stream of doubles, which is then read like any other
        body = np.array(body.split(), dtype="<f8").tobytes()
    at, tables = 0, {}
    for element in elements:
        stored = element if order else _as_doubles(element)
        tables[element.name], at = _read_element(body, at, stored)
    (vertex,) = (element for element in elements if element.name == "vertex")
    kinds = {one.name: one.kind for one in vertex.properties}
    vertices = np.column_stack([tables["vertex"][axis][1].astype(kinds[axis]) for axis in "xyz"])
    face = tables.get("face", {"vertex_indices": (np.zeros(0), np.zeros(0))})
    sizes, corners = face.get("vertex_indices") or face["vertex_index"]
    return Faces(vertices.astype(float), sizes.astype(np.int64), corners.astype(np.int64))


def ply_bytes(triangles: Array) -> bytes:
    vertices, index = np.unique(triangles.reshape(-1, 3), axis=0, return_inverse=True)
    faces = np.zeros(len(triangles), dtype=[("count", "u1"), ("corners", "<i4", 3)])
    faces["count"], faces["corners"] = 3, index.reshape(-1, 3)
    header = (
        f"ply\nformat binary_little_endian 1.0\nelement vertex {len(vertices)}\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    return header.encode() + vertices.astype("<f8").tobytes() + faces.tobytes()


def _header(text: str) -> tuple[str, list[_Element]]:
    order, elements = "", list[_Element]()

    def kind(name: str) -> np.dtype:
        return np.dtype(_TYPES.get(name, name)).newbyteorder(">" if order == ">" else "<")

    for key, *words in filter(None, map(str.split, text.split("\n"))):
        if key == "format":
            order = _BYTE_ORDERS[words[0]]
        elif key == "element":
            elements.append(_Element(words[0], int(words[1])))
        elif key == "property":
            length = kind(words[1]) if words[0] == "list" else None
            elements[-1].properties.append(_Property(words[-1], kind(words[-2]), length))
    return order, elements


def _as_doubles(element: _Element) -> _Element:
    double = np.dtype("<f8")
    stored = [
        _Property(p.name, double, None if p.length is None else double) for p in element.properties
    ]
    return _Element(element.name, element.count, stored)


def _read_element(
    body: bytes, at: int, element: _Element
) -> tuple[dict[str, tuple[Array, Array]], int]:
    """By property, each row's number of values and all the values; and where the element ends."""
    properties, count = element.properties, element.count
    if not count:
        return {one.name: (np.zeros(0), np.zeros(0)) for one in properties}, at
    # Nearly always every row's lists are as long as the first row's, and one array holds them all.
    first = [len(values) for values in _row(body, at, properties)[0]]
    fields: list[tuple[str, np.dtype, tuple[int]]] = []
    for one, size in zip(properties, first, strict=True):
        fields += [] if one.length is None else [(f"{one.name} length", one.length, (1,))]
        fields.append((one.name, one.kind, (size,)))
    layout = np.dtype(fields)
    if at + count * layout.itemsize <= len(body):
        rows, sizes = np.frombuffer(body, layout, count, at), zip(properties, first, strict=True)
        if all(p.length is None or (rows[f"{p.name} length"] == n).all() for p, n in sizes):
            table = {
                p.name: (np.full(count, n), rows[p.name].ravel())
                for p, n in zip(properties, first, strict=True)
            }
            return table, at + rows.nbytes
    columns: list[list[Array]] = [[] for _ in properties]
    for _ in range(count):
        row, at = _row(body, at, properties)
        for column, values in zip(columns, row, strict=True):
            column.append(values)
    return {
        one.name: (np.array(list(map(len, column))), np.concatenate(column))
        for one, column in zip(properties, columns, strict=True)
    }, at


def _row(body: bytes, at: int, properties: list[_Property]) -> tuple[list[Array], int]:
    """Each property's values, and where the row ends."""
    row = []
    for one in properties:
        size = 1
        if one.length is not None:
            size, at = int(np.frombuffer(body, one.length, 1, at)[0]), at + one.length.itemsize
        if size < 0:
            raise ValueError("a list has a negative length")
        row.append(np.frombuffer(body, one.kind, size, at))
        at += row[-1].nbytes
    return row, at
