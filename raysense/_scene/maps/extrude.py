"""Footprints in metres to flat-roofed buildings."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from raysense._errors import listing, warn
from raysense._geometry import Array
from raysense._scene.maps import heights
from raysense._scene.maps.footprints import Footprint, polygons_of
from raysense._scene.materials import Material
from raysense._scene.mesh import Shape
from raysense._scene.scenario import SceneSettings

_BUILDING = Material("building", "concrete")
_SLIVER_M = 0.05


def extrude(footprints: list[Footprint], settings: SceneSettings, path: Path) -> list[Shape]:
    """One shape a building or part. Warns of what was guessed, repaired or left out."""
    outlines = [shapely.union_all(polygons_of(footprint.outline)) for footprint in footprints]
    tops = [heights.top(footprint.tags, settings.level_height_m) for footprint in footprints]
    _report(footprints, outlines, [source for _, source in tops], settings, path)

    # Parts replace their building where they cover it, and inherit its height if they have none.
    parts = np.flatnonzero([footprint.is_part for footprint in footprints])
    tree = shapely.STRtree([outlines[i] for i in parts])
    roof = [height for height, _ in tops]
    for i in np.setdiff1d(np.arange(len(footprints)), parts):
        whole = outlines[i]
        inside = [j for j in parts[tree.query(whole)] if _mostly_within(outlines[j], whole)]
        for j in inside:
            roof[j] = roof[j] or roof[i]
        if inside:
            rest = polygons_of(whole.difference(shapely.union_all([outlines[j] for j in inside])))
            outlines[i] = shapely.MultiPolygon([p for p in rest if p.area > _SLIVER_M * p.length])

    shapes = []
    for footprint, outline, height in zip(footprints, outlines, roof, strict=True):
        top = height or settings.default_height_m
        base = heights.base(footprint.tags, settings.level_height_m)
        if prisms := [_prism(p, base if base < top else 0, top) for p in polygons_of(outline)]:
            shapes.append(Shape(footprint.name, np.concatenate(prisms), _BUILDING))
    return shapes


def triangulate(polygon: Any) -> Array:
    """Counter-clockwise triangles (n, 3, 2) that tile a polygon, around its holes."""
    tiles = shapely.orient_polygons(shapely.constrained_delaunay_triangles(polygon))
    rings = shapely.get_coordinates(tiles)
    return rings.reshape(-1, 4, 2)[:, :3]


def _mostly_within(part: Any, whole: Any) -> bool:
    return bool(part.intersection(whole).area > part.area / 2)


def _lift(plan: Array, height: float) -> Array:
    return np.concatenate([plan, np.full((*plan.shape[:-1], 1), height)], axis=-1)


def _prism(polygon: Any, base: float, top: float) -> Array:
    """Every face is wound outwards, or Sionna would find no wedges to diffract at."""
    faces = []
    for ring in shapely.get_rings(shapely.orient_polygons(polygon)):
        low, high = (_lift(shapely.get_coordinates(ring), z) for z in (base, top))
        quads = np.stack([low[:-1], low[1:], high[1:], high[:-1]], axis=1)
        faces.append(quads[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3))
    cap = triangulate(polygon)
    return np.concatenate(
        [*faces, _lift(cap, top), *([_lift(cap[:, ::-1], base)] if base > 0 else [])]
    )


def _report(
    footprints: list[Footprint],
    outlines: list[Any],
    sources: list[str],
    settings: SceneSettings,
    path: Path,
) -> None:
    pairs = list(zip(footprints, outlines, strict=True))
    if empty := [footprint.name for footprint, outline in pairs if outline.is_empty]:
        warn(f"{path}: left out {len(empty)} incomplete or empty outline(s): {listing(empty, 5)}.")
    if repaired := [f.name for f, outline in pairs if not (outline.is_empty or f.outline.is_valid)]:
        warn(f"{path}: repaired {len(repaired)} invalid outline(s): {listing(repaired, 5)}.")
    count = Counter(sources)
    if guessed := len(sources) - count["height"]:
        tags = [f.tags for f, s in zip(footprints, sources, strict=True) if s == "unreadable"]
        unreadable = f" Unreadable: {listing(map(heights.stated, tags), 3)}." if tags else ""
        warn(
            f"{path}: {guessed} of {len(sources)} heights were guessed: {count['levels']} from "
            f"levels of {settings.level_height_m:g} m (scene.level_height_m), "
            f"{guessed - count['levels']} as {settings.default_height_m:g} m "
            f"(scene.default_height_m).{unreadable}"
        )
