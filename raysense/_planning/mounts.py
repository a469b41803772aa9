"""Spots ranked by the share of the region that a receiver there could fix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from raysense._maths.geometry import Array, about
from raysense._parallel.runner import Runner
from raysense._planning.coverage import CoverageChunk
from raysense._scene.account import Account
from raysense._scene.mount import mounted
from raysense._scene.site import Site

_FACINGS = np.arange(12) * 30.0  # that are tried at a spot that has none


def ranked(
    like: CoverageChunk, spots: Array, facings: Array, within: float, runner: Runner
) -> tuple[pd.DataFrame, Array]:
    """The spots, best first; and the bounds (n,) of the best. `like` is for the stated receiver.

    Of spots with the same share, that with the lower median bound is the better.
    """
    tried = [_FACINGS if np.isnan(facing) else np.array([facing]) for facing in facings]
    rows, maps = [], []
    results = runner.map(_chunks(like, spots, tried), len(spots), "Trying spots")
    for spot, own, result in zip(spots, tried, results, strict=True):
        bounds = result["bound"]
        shares = (bounds <= within).mean(axis=1)
        medians = np.quantile(bounds, 0.5, axis=1, method="lower")
        heard = (result["paths"] > 0).mean(axis=1)
        best = np.lexsort((-heard, medians, -shares))[0]
        rows.append((*spot, own[best], shares[best], heard[best], medians[best]))
        maps.append(bounds[best].astype("f4"))
    names = ["x_m", "y_m", "z_m", "facing_deg", "share", "heard_share", "position_bound_m"]
    table = pd.DataFrame(rows, columns=names)
    table = table.sort_values(["share", "position_bound_m"], ascending=[False, True], kind="stable")
    return table.reset_index(drop=True), maps[table.index[0]]


def with_receiver(site: Site, spot: Array, facing_deg: float) -> Site:
    attitude, quiet = np.append(np.radians(facing_deg), site.attitude[1:]), Account("candidates")
    spot, mounts = mounted(spot, attitude[0], False, site.mesh, site.walls, quiet)
    return replace(site, receiver=spot, attitude=attitude, mounts=mounts)


def _chunks(like: CoverageChunk, spots: Array, tried: list[Array]) -> Iterator[CoverageChunk]:
    """A spot is traced once, and its other facings are the plate turned about the vertical."""
    for spot, facings in zip(spots, tried, strict=True):
        site = with_receiver(like.site, spot, facings[0])
        turns = np.array([about(2, turn) for turn in np.radians(facings - facings[0])])
        yield replace(like, site=site, plates=site.axes.T @ turns @ site.axes @ like.plates[0])
