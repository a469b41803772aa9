"""Spots at which a receiver might be mounted: the user's, or along the walls."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from raysense._io.table_files import read_table
from raysense._maths.geometry import Array
from raysense._scene.mesh import PLUMB, are_upright
from raysense._scene.site import Site
from raysense._scene.walks import places_schema, plan_of
from raysense._scene.whereabouts import buried_and_roofed

_BRACKET_M = 0.1  # by which a spot stands off its wall
_REACH_M = 25.0  # from the region's open ground; further walls hear it at a narrow angle
_TRIED = 40  # points along the walls for each spot that is kept
_CANDIDATES = places_schema("candidates", ("facing_deg",), {"facing": "facing_deg"})


def read_spots(source: Path | pd.DataFrame, site: Site) -> tuple[Array, Array]:
    """Positions (n, 3), and facings (n,) in degrees, NaN where none is given.

    Without a height, a spot is as far over the ground as the site's receiver is.
    """
    table = read_table(source, _CANDIDATES)
    plan = plan_of(table, site)
    heights = table.numbers("z_m") if "z_m" in table else _at_its_height(plan, site)
    points, facings = np.column_stack([plan, heights]), np.full(len(plan), np.nan)
    table.check(table.cells.columns[0], np.abs(points).max(axis=1) <= 1e8, "is too far away.")
    if "facing_deg" in table:
        facings = table.numbers("facing_deg", optional=True)
        table.check("facing_deg", ~(np.abs(facings) > 720), "must be from −720 to 720.")
    return points, facings


def spots_along_walls(site: Site, places: Array, count: int) -> tuple[Array, Array]:
    """Up to `count`, evenly spread at the receiver's height, that face some of the `places`."""
    starts, runs = _slices(site, places)
    lengths = np.hypot(*runs.T)
    along = (np.arange(_TRIED * count) + 0.5) / (_TRIED * count) * lengths.sum()
    if not len(lengths):
        return np.zeros((0, 3)), np.zeros(0)
    wall = np.searchsorted(lengths.cumsum(), along)
    ways = runs[wall] / lengths[wall, None]
    feet = starts[wall] + ways * (lengths.cumsum()[wall] - along)[:, None]
    normals = np.vstack([side * ways[:, ::-1] * [1, -1] for side in (1, -1)])
    plan = (np.tile(feet, (2, 1)) + _BRACKET_M * normals).round(2)
    points = np.column_stack([plan, _at_its_height(plan, site).round(2)])
    ahead = np.max([np.vecdot(normals, place - plan) for place in _hull(places)], axis=0)
    is_usable = (KDTree(places[:, :2]).query(plan)[0] < _REACH_M) & (ahead > 0)
    is_usable &= ~np.any(buried_and_roofed(site, points), axis=0)
    is_usable &= _is_roofed(points, site) | ~_is_roofed(site.receiver[None], site)
    kept = np.flatnonzero(is_usable)[_spread(plan[is_usable], count)]
    return points[kept], np.degrees(np.arctan2(*normals[kept].T[::-1])).round(1) % 360


def _at_its_height(plan: Array, site: Site) -> Array:
    ground = site.terrain.heights(np.vstack([plan, site.receiver[:2]]))
    return np.asarray(site.receiver[2] + np.nan_to_num(ground[:-1] - ground[-1]))


def _is_roofed(points: Array, site: Site) -> Array:
    return np.asarray(site.terrain.tops(points[:, :2]) > points[:, 2])


def _slices(site: Site, places: Array) -> tuple[Array, Array]:
    """Where the walls near the places cross the receiver's height: starts and runs (n, 2)."""
    low, high = places[:, :2].min(axis=0), places[:, :2].max(axis=0)
    mesh = site.mesh.select(site.mesh.near((low + high) / 2, (high - low).max() / 2 + _REACH_M))
    walls = mesh.triangles[are_upright(mesh.triangles, PLUMB)]
    rise = walls[..., 2] - _at_its_height(walls[..., :2].mean(axis=1), site)[:, None]
    crosses = (rise > 0) != np.roll(rise > 0, 1, axis=1)
    share = rise[crosses] / (rise - np.roll(rise, 1, axis=1))[crosses]
    ends = walls[crosses] + share[:, None] * (np.roll(walls, 1, axis=1) - walls)[crosses]
    starts, runs = ends[::2, :2], ends[1::2, :2] - ends[::2, :2]
    return starts[runs.any(axis=1)], runs[runs.any(axis=1)]


def _hull(places: Array) -> Array:
    """The places (16, 2) that lie furthest out."""
    turns = np.arange(16) * np.pi / 8
    return places[(places[:, :2] @ [np.cos(turns), np.sin(turns)]).argmax(axis=0), :2]


def _spread(plan: Array, count: int) -> Array:
    """Each next point is the furthest from all before it."""
    chosen, gaps = list[int](), np.full(len(plan), np.inf)
    while len(chosen) < count and gaps.max(initial=0) > 0:
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(plan - plan[chosen[-1]], axis=1))
    return np.sort(np.array(chosen, dtype=int))
