"""Sites drawn: the plan view, and Fig. 8's three-dimensional view."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.patches import Rectangle
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from raysense._experiments.views import SiteView
from raysense._geometry import Array
from raysense._report.clouds import scatter_clouds
from raysense._report.style import PAGE_IN, figure, path_style, title_of
from raysense._scene.mesh import Mesh, normals_and_areas
from raysense._scene.region import outline

_RAYS = 3
_REGION = "#7B3294"


def draw_plan(view: SiteView, file: Path) -> None:
    """The placement close up, beside the whole scene."""
    site, (centre, reach) = view.site, _window(view)
    with figure(10, 7.3, file) as canvas:
        near, whole = canvas.subplots(1, 2, width_ratios=(2, 1))
        _draw_buildings(near, site.mesh.select(site.mesh.near(centre, reach)), 0.6)
        _draw_placement(near, view, reach)
        near.set(
            xlim=(centre[0] - reach, centre[0] + reach), ylim=(centre[1] - reach, centre[1] + reach)
        )
        near.set_title(title_of(view.scenario.name), loc="left")
        built = _draw_buildings(whole, site.mesh, 0.15)
        whole.add_patch(
            Rectangle(tuple(centre - reach), 2 * reach, 2 * reach, fill=False, ec="#D55E00")
        )
        whole.update_datalim(built)
        whole.autoscale_view()
        whole.set_title("Whole scene; darker is higher", loc="left")
        whole.locator_params(nbins=4)
        canvas.legend(loc="outside lower center", ncols=3)


def draw_scenes(views: Sequence[SiteView], clouds: pd.DataFrame, *files: Path) -> None:
    """A column a site: its geometry, then its arrivals before and after the tilt."""
    with figure(PAGE_IN / 2 * len(views), 7.0, *files) as canvas:
        grid = canvas.add_gridspec(3, len(views), height_ratios=(1.7, 1, 1))
        for column, view in enumerate(views):
            solid = canvas.add_subplot(grid[0, column], projection="3d", computed_zorder=False)
            _draw_solid(solid, view)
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


def _window(view: SiteView) -> tuple[Array, float]:
    """The centre (2,) and half-width of a square around all that matters."""
    points = [view.site.receiver[None, :2]]
    if view.scenario.transmitters:
        points.append(outline(view.scenario.transmitters))
    if view.drawn:
        points.append(view.reflection_points()[..., :2].reshape(-1, 2))
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    scene = np.ptp(view.site.mesh.triangles[..., :2], axis=(0, 1)).max()
    margin = min(20.0 if view.drawn else 50.0, scene / 2)
    return (low + high) / 2, float(0.55 * (high - low).max() + margin)


def _draw_buildings(axes: Axes, mesh: Mesh, line_width: float) -> Array:
    """Roofs in grey and walls as lines. Returns the walls' corners (n, 2)."""
    upright = np.abs(normals_and_areas(mesh.triangles)[0][:, 2]) < 0.1
    level = mesh.triangles[~upright]
    if len(level):
        height = level[..., 2].mean(axis=1) - level[..., 2].min()
        order = np.argsort(height)
        grey = np.where(height < 0.5, 1, 0.86 - 0.3 * np.minimum(height / 50, 1))[order]
        shades = np.repeat(grey[:, None], 3, axis=1)
        roofs = PolyCollection(
            list(level[order, :, :2]), facecolors=shades, antialiased=False, rasterized=True
        )
        axes.add_collection(roofs, autolim=False)
    walls = mesh.triangles[upright][..., :2]
    lines = LineCollection(list(walls), colors="0.25", linewidths=line_width, rasterized=True)
    axes.add_collection(lines, autolim=False)
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    axes.ticklabel_format(useOffset=False, style="plain")
    return walls.reshape(-1, 2)


def _draw_placement(axes: Axes, view: SiteView, reach: float) -> None:
    site, (x, y, z) = view.site, view.site.receiver
    if region := view.scenario.transmitters:
        low, high = region.height_m
        label = f"Transmitters, z = {low:g} to {high:g} m"
        axes.fill(*outline(region).T, fc=_REGION + "22", ec=_REGION, ls="--", label=label)
    if view.drawn:
        points = view.reflection_points()
        for i, wall in enumerate(view.drawn.walls):
            colour = path_style(i)[0]
            faces = site.mesh.triangles[site.walls.of_triangle == site.walls.names.index(wall)]
            label = f"Path {i + 1}: {wall}"
            axes.add_collection(
                LineCollection(list(faces[..., :2]), colors=colour, linewidths=3, label=label)
            )
            axes.add_collection(
                LineCollection(list(_rays(view, points, i)[..., :2]), colors=colour, linewidths=0.6)
            )
            _name_wall(axes, i, wall, np.median(points[:, i, :2], axis=0), site.receiver[:2])
    ahead = 0.18 * reach * np.array([np.cos(site.facing), np.sin(site.facing)])
    axes.annotate(
        "", (x + ahead[0], y + ahead[1]), (x, y), arrowprops={"arrowstyle": "-|>", "color": "k"}
    )
    label = f"Receiver at ({x:.1f}, {y:.1f}, {z:.1f}) m, facing {np.degrees(site.facing):g}°"
    axes.plot(x, y, "k*", ms=11, label=label)


def _name_wall(axes: Axes, path: int, wall: str, spot: Array, receiver: Array) -> None:
    """A label behind the wall, where it hides no ray."""
    away = 34 * (spot - receiver) / np.hypot(*(spot - receiver))
    short, colour = wall if len(wall) <= 24 else f"{wall[:16]}…{wall[-6:]}", path_style(path)[0]
    axes.annotate(
        f"{path + 1}: {short}",
        tuple(spot),
        tuple(away),
        textcoords="offset points",
        ha="center",
        va="center",
        bbox={"boxstyle": "round,pad=0.2", "fc": "white", "ec": colour},
        arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.6},
    )


def _rays(view: SiteView, points: Array, path: int) -> Array:
    """A few polylines (n, 3, 3): transmitter, reflection, receiver."""
    assert view.drawn is not None
    ends = np.broadcast_arrays(
        view.drawn.positions[:_RAYS], points[:_RAYS, path], view.site.receiver
    )
    return np.stack(ends, axis=1)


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


def _draw_solid(axes: Any, view: SiteView) -> None:
    assert view.drawn is not None and view.scenario.transmitters is not None
    site, (centre, reach) = view.site, _window(view)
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
    lower, upper = (
        np.column_stack([ring, np.full(len(ring), z)]) for z in view.scenario.transmitters.height_m
    )
    edges = [lower, upper, *np.stack([lower, upper], axis=1)]
    axes.plot(*site.receiver, "k*", ms=8, label="Receiver", zorder=5)
    axes.add_collection3d(
        Line3DCollection(edges, colors=_REGION, lw=0.7, label="Transmitters"), autolim=False
    )
    points = view.reflection_points()
    for i in range(points.shape[1]):
        colour, marker = path_style(i)
        for number, ray in enumerate(_rays(view, points, i)):
            label = None if number else f"Path {i + 1}"
            axes.plot(*ray.T, color=colour, lw=0.7, marker=marker, ms=3, markevery=[1], label=label)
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
