"""A scene's geometry as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._maths.geometry import Array
from raysense._scene.materials import Material

WELD_M = 1e-4
"""Vertices that agree to this are one vertex."""

PLUMB, STEEP = 0.1, 0.5
"""A normal's z under which a face is a building's wall (6°), and too steep to be a floor (30°)."""


@dataclass(frozen=True)
class Shape:
    """One named object of one material."""

    name: str
    triangles: Array  # (n, 3 corners, 3) m
    material: Material


@dataclass(frozen=True)
class Mesh:
    triangles: Array  # (T, 3 corners, 3) m, float64
    shape: Array  # (T,) index into `names`
    material: Array  # (T,) index into `materials`
    names: tuple[str, ...]
    materials: tuple[Material, ...]

    @classmethod
    def of(cls, shapes: Sequence[Shape], origin: object) -> "Mesh":
        counts = [len(shape.triangles) for shape in shapes]
        require_few_triangles(sum(counts), origin)
        if not sum(counts):
            raise InputError(f"{origin}: the scene holds no triangles. Export its meshes too.")
        materials = tuple(dict.fromkeys(shape.material for shape in shapes))
        return cls(
            np.concatenate([shape.triangles for shape in shapes], dtype=float),
            np.repeat(np.arange(len(shapes)), counts),
            np.repeat([materials.index(shape.material) for shape in shapes], counts),
            _distinct([shape.name for shape in shapes]),
            materials,
        )

    def __len__(self) -> int:
        return len(self.triangles)

    def select(self, keep: Array) -> "Mesh":
        return replace(
            self,
            triangles=self.triangles[keep],
            shape=self.shape[keep],
            material=self.material[keep],
        )

    def near(self, point: Array, radius: float) -> Array:
        """Mask of the triangles whose plan may come within `radius` of `point`."""
        (left, bottom), (right, top), (x, y) = *self._plan_bounds, point[:2]
        return (
            (left - x < radius)
            & (right - x > -radius)
            & (bottom - y < radius)
            & (top - y > -radius)
        )

    @cached_property
    def _plan_bounds(self) -> tuple[Array, Array]:
        low, high = bounds(self.triangles[..., :2])
        return low.T.copy(), high.T.copy()


def require_few_triangles(count: int, origin: object) -> None:
    limits.require(count, limits.TRIANGLES, f"{origin}: triangles", "Crop or simplify the scene.")


def normals_and_areas(triangles: Array) -> tuple[Array, Array]:
    cross = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    length = np.linalg.norm(cross, axis=1)
    return cross / np.maximum(length, 1e-300)[:, None], length / 2


def are_upright(triangles: Array, most: float = STEEP) -> Array:
    """Mask of the triangles whose normal's z is under `most`."""
    return np.abs(normals_and_areas(triangles)[0][:, 2]) < most


def bounds(corners: Array) -> tuple[Array, Array]:
    """The least and greatest of three corners (n, 3, ...). NumPy reduces a short axis slowly."""
    a, b, c = corners.swapaxes(0, 1)
    return np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)


def row_ids(rows: Array) -> Array:
    """For each row a number that it shares with equal rows only."""
    ids = np.zeros(len(rows), dtype=np.int64)
    for column in rows.T[::-1]:  # hashing each column is several times quicker than sorting rows
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        ids = pd.factorize(ids * len(values) + codes, sort=True)[0]
    return ids


def vertex_ids(triangles: Array) -> Array:
    """(T, 3) numbers that welded corners share."""
    return row_ids(np.rint(triangles.reshape(-1, 3) / WELD_M)).reshape(-1, 3)


def connected(first: Array, second: Array, count: int) -> Array:
    """A label (count,) for each set of things that the pairs join, numbered by its first member."""
    graph = coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    labels: Array = connected_components(graph, directed=False)[1]
    return labels


def without_junk(mesh: Mesh) -> tuple[Mesh, int, int]:
    """The mesh without its zero-area and doubled triangles, and how many there were of each."""
    edges = mesh.triangles - np.roll(mesh.triangles, 1, axis=1)
    longest = np.sqrt(bounds(np.einsum("tkc,tkc->tk", edges, edges))[1])
    solid = mesh.select(2 * normals_and_areas(mesh.triangles)[1] > 1e-6 * longest)
    _, first = np.unique(row_ids(np.sort(vertex_ids(solid.triangles), axis=1)), return_index=True)
    return solid.select(np.sort(first)), len(mesh) - len(solid), len(solid) - len(first)


def _distinct(names: list[str]) -> tuple[str, ...]:
    """Printable names, with '#2', '#3' after repeats. A colon is kept for wall numbers."""
    taken: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for raw in names:
        printable = "".join(c if c.isprintable() and c != ":" else " " for c in raw)
        name = base = " ".join(printable.split()) or "_"
        while name in taken:
            repeats[base] = repeats.get(base, 1) + 1
            name = f"{base}#{repeats[base]}"
        taken[name] = None
    return tuple(taken)
