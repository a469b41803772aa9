"""Fig. 8: each site in three dimensions, above its clouds of arrivals."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from raysense._experiments.site_data import SitePaths
from raysense._maths.geometry import Array
from raysense._report.clouds import scatter_clouds
from raysense._report.style import PAGE_IN, REGION, figure, path_style, title_of
from raysense._scene.mesh import normals_and_areas
from raysense._scene.region import outline


def draw_scenes(views: Sequence[SitePaths], clouds: pd.DataFrame, *files: Path) -> None:
    """A column a site: its geometry, then its arrivals before and after the tilt."""
    with figure(PAGE_IN / 2 * len(views), 7.0, *files) as canvas:
        grid = canvas.add_gridspec(3, len(views), height_ratios=(1.7, 1, 1))
        for column, view in enumerate(views):
            solid = canvas.add_subplot(grid[0, column], projection="3d", computed_zorder=False)
            _draw_site(solid, view)
            solid.set_title(title_of(view.scenario.name))
            rows = clouds[clouds["scenario"] == view.scenario.name]
            wide = rows.drop(columns="scenario").pivot(index="realization", columns="path")
            for row, (prefix, frame) in enumerate(
                (("", "Initial"), ("plate_", "Rotated")), start=1
            ):
                axes = canvas.add_subplot(grid[row, column])
                names = (f"{prefix}zenith_deg", f"{prefix}azimuth_deg")
                scatter_clouds(axes, *(np.radians(wide[name].to_numpy()) for name in names))
                axes.set_aspect("equal", adjustable="datalim")
                axes.set_title(f"{frame} frame", loc="left")
            if not column:
                canvas.legend(
                    *solid.get_legend_handles_labels(), loc="outside upper center", ncols=5
                )


def _draw_site(axes: Any, view: SitePaths) -> None:
    assert view.drawn is not None and view.scenario.transmitters is not None
    site, (centre, reach) = view.site, view.window()
    triangles = site.mesh.triangles[site.mesh.near(centre, reach)]
    floor = triangles[..., 2].min()
    triangles = triangles[triangles[..., 2].max(axis=1) > floor + 0.5]
    top = min(triangles[..., 2].max(initial=floor + 1), floor + 2 * reach)
    low, high = np.array([*(centre - reach), floor]), np.array([*(centre + reach), top])
    light = 0.5 + 0.36 * np.abs(normals_and_areas(triangles)[0] @ [0.25, 0.45, 0.86])
    faces = [(_clipped(t, low, high), (g, g, g)) for t, g in zip(triangles, light, strict=True)]
    faces = [(polygon, grey) for polygon, grey in faces if len(polygon) > 2]
    polygons, greys = [polygon for polygon, _ in faces], [grey for _, grey in faces]
    solid = Poly3DCollection(polygons, facecolors=greys, edgecolors=greys, lw=0.2, rasterized=True)
    axes.add_collection3d(solid, autolim=False)

    corners = outline(view.scenario.transmitters)
    ring = np.vstack([corners, corners[:1]])
    lower, upper = (np.column_stack([ring, np.full(len(ring), z)]) for z in view.region_heights())
    edges = [lower, upper, *np.stack([lower, upper], axis=1)]
    axes.plot(*site.receiver, "k*", ms=8, label="Receiver", zorder=5)
    axes.add_collection3d(
        Line3DCollection(edges, colors=REGION, lw=0.7, label="Transmitters"), autolim=False
    )
    for i in range(len(view.drawn.walls)):
        colour, marker = path_style(i)
        for number, ray in enumerate(view.rays(i)):
            label = None if number else f"Path {i + 1}"
            axes.plot(
                *ray.T,
                color=colour,
                lw=0.7,
                marker=marker,
                ms=3,
                markevery=slice(1, -1),
                label=label,
            )
    axes.set(
        xlim=(low[0], high[0]),
        ylim=(low[1], high[1]),
        zlim=(floor, top),
        xlabel="x (m)",
        ylabel="y (m)",
    )
    axes.set_box_aspect(high - low, zoom=1.1)
    axes.view_init(elev=62, azim=np.degrees(site.facing) + 165)
    axes.set_zticks([])
    axes.locator_params(nbins=4)
    axes.tick_params(pad=-2)
    axes.xaxis.labelpad = axes.yaxis.labelpad = -5
    axes.grid(False)
    for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
        axis.pane.set_visible(False)
    axes.zaxis.line.set_visible(False)


def _clipped(triangle: Array, low: Array, high: Array) -> Array:
    """The part of a triangle inside a box, as a polygon, by Sutherland and Hodgman's method."""
    polygon = triangle
    for axis in range(3):
        for bound, sign in ((low[axis], 1), (high[axis], -1)):
            depth = sign * (polygon[:, axis] - bound)
            if (depth >= 0).all():
                continue
            kept = []
            for a, b, da, db in zip(
                polygon, np.roll(polygon, -1, 0), depth, np.roll(depth, -1), strict=True
            ):
                kept += [a] * int(da >= 0) + ([a + (b - a) * da / (da - db)] if da * db < 0 else [])
            polygon = np.reshape(kept, (-1, 3))
    return polygon
