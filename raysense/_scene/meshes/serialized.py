"""Mitsuba's own mesh format: zlib streams, with a table of their offsets at the end."""

import struct
import zlib

import numpy as np

from raysense._base import limits
from raysense._scene.mesh import require_few_triangles
from raysense._scene.meshes.polygons import Faces


def read_serialized(data: bytes, index: int, origin: object) -> Faces:
    magic, version = struct.unpack_from("<HH", data)
    (count,) = struct.unpack_from("<I", data, len(data) - 4)
    if magic != 0x041C or not 0 <= index < count:
        raise ValueError("no such mesh")
    offset = np.dtype("<u8" if version == 4 else "<u4")
    start = int(np.frombuffer(data, offset, count, len(data) - 4 - count * offset.itemsize)[index])
    body = zlib.decompressobj().decompress(data[start + 4 :], limits.DATA_BYTES)
    (flags,) = struct.unpack_from("<I", body)
    at = body.index(b"\0", 4) + 1 if version == 4 else 4
    vertex_count, face_count = struct.unpack_from("<QQ", body, at)
    require_few_triangles(face_count, origin)
    real = np.dtype("<f8" if flags & 0x2000 else "<f4")
    width = 3 + 3 * bool(flags & 1) + 2 * bool(flags & 2) + 3 * bool(flags & 8)
    vertices = np.frombuffer(body, real, 3 * vertex_count, at + 16)
    faces = np.frombuffer(
        body, "<u4", 3 * face_count, at + 16 + width * vertex_count * real.itemsize
    )
    return Faces(
        vertices.reshape(-1, 3).astype(float), np.full(face_count, 3), faces.astype(np.int64)
    )
