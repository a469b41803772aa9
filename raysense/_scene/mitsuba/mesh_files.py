"""Mesh files that Mitsuba scenes refer to, read in double precision."""

import io
import re
import struct
import zlib
from pathlib import Path

import numpy as np

from raysense import _limits
from raysense._errors import InputError
from raysense._geometry import Array
from raysense._io.text import read_bytes
from raysense._scene.mesh import require_few_triangles

FORMATS = ("ply", "obj", "serialized")


def read_triangles(path: Path, kind: str, index: int = 0) -> Array:
    """The triangles (n, 3, 3) of a file in one of `FORMATS`."""
    data = read_bytes(path, _limits.DATA_BYTES)
    try:
        if kind == "serialized":
            triangles = _serialized(path, data, index)
        else:
            triangles = _ply(path, data) if kind == "ply" else _obj(data)
    except (InputError, MemoryError):
        raise
    except Exception:  # the parsers have no error type of their own
        raise InputError(
            f"{path}: not a readable {kind} mesh. Export it again, triangulated."
        ) from None
    if not (np.abs(triangles) < 1e9).all():
        raise InputError(f"{path}: a vertex is NaN or out of range. Repair the mesh.")
    return triangles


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


def _fan(vertices: Array, faces: Array) -> Array:
    corners = np.asarray(vertices, dtype=float)[:, :3][np.asarray(faces)]
    fans = [corners[:, [0, i, i + 1]] for i in range(1, corners.shape[1] - 1)]
    return np.stack(fans, axis=1).reshape(-1, 3, 3)


def _ply(path: Path, data: bytes) -> Array:
    from trimesh.exchange.ply import load_ply

    header, _ = data.split(b"end_header", 1)
    declared = re.search(rb"element\s+face\s+(\d+)", header)
    count = int(declared[1]) if declared else 0
    require_few_triangles(count, path)
    if not count:
        return np.zeros((0, 3, 3))
    mesh = load_ply(io.BytesIO(data), skip_materials=True, fix_texture=False)
    if len(mesh["faces"]) < count:
        raise ValueError("the file is cut short")
    return _fan(mesh["vertices"], mesh["faces"])


def _obj(data: bytes) -> Array:
    from trimesh.exchange.obj import load_obj

    loaded = load_obj(io.StringIO(data.decode("utf-8-sig", "replace")), skip_materials=True)
    parts = loaded["geometry"].values()
    return np.concatenate([_fan(part["vertices"], part["faces"]) for part in parts])


def _serialized(path: Path, data: bytes, index: int) -> Array:
    """Mitsuba's own format: zlib streams, with a table of their offsets at the end."""
    magic, version = struct.unpack_from("<HH", data)
    (count,) = struct.unpack_from("<I", data, len(data) - 4)
    if magic != 0x041C or not 0 <= index < count:
        raise ValueError("no such mesh")
    offset = np.dtype("<u8" if version == 4 else "<u4")
    start = int(np.frombuffer(data, offset, count, len(data) - 4 - count * offset.itemsize)[index])
    body = zlib.decompressobj().decompress(data[start + 4 :], _limits.DATA_BYTES)
    (flags,) = struct.unpack_from("<I", body)
    at = body.index(b"\0", 4) + 1 if version == 4 else 4
    vertex_count, face_count = struct.unpack_from("<QQ", body, at)
    require_few_triangles(face_count, path)
    real = np.dtype("<f8" if flags & 0x2000 else "<f4")
    width = 3 + 3 * bool(flags & 1) + 2 * bool(flags & 2) + 3 * bool(flags & 8)
    vertices = np.frombuffer(body, real, 3 * vertex_count, at + 16)
    faces = np.frombuffer(
        body, "<u4", 3 * face_count, at + 16 + width * vertex_count * real.itemsize
    )
    return _fan(vertices.reshape(-1, 3), faces.reshape(-1, 3))
