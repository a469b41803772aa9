"""The plan view of a scenario."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from raysense._experiments.site_data import SitePaths
from raysense._geometry import Array
from raysense._report.style import REGION, figure, path_style, title_of
from raysense._scene.mesh import Mesh, normals_and_areas
from raysense._scene.region import outline


def draw_plan(view: SitePaths, *files: Path) -> Figure:
    """The placement close up, beside the whole scene."""
    site, (centre, reach) = view.site, view.window()
    with figure(10, 7.3, *files) as canvas:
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
    return canvas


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


def _draw_placement(axes: Axes, view: SitePaths, reach: float) -> None:
    site, (x, y, z) = view.site, view.site.receiver
    if region := view.scenario.transmitters:
        low, high = region.height_m
        label = f"Transmitters, z = {low:g} to {high:g} m"
        axes.fill(*outline(region).T, fc=REGION + "22", ec=REGION, ls="--", label=label)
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
                LineCollection(list(view.rays(i)[..., :2]), colors=colour, linewidths=0.6)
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
