"""The plan view of a scenario."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from raysense._experiments.site_data import SitePaths
from raysense._maths.geometry import Array
from raysense._report.style import REGION, figure, path_style, title_of
from raysense._scene.ground import HEADROOM_M, Terrain
from raysense._scene.guesses import is_room
from raysense._scene.mesh import PLUMB, Mesh, are_upright
from raysense._scene.region import outline
from raysense._scene.scenario import Scenario
from raysense._scene.site import Site

_SEEN = "#F0E44288"


def draw_plan(view: SitePaths, *files: Path) -> Figure:
    """The placement close up, beside the whole scene."""
    site, (centre, reach) = view.site, view.window()
    mesh = visible_part(site, view.scenario)
    with figure(10, 7.3, *files) as canvas:
        near, whole = canvas.subplots(1, 2, width_ratios=(2, 1))
        draw_buildings(near, mesh.select(mesh.near(centre, reach)), 0.6)
        if view.coverage is not None:
            _shade(near, view.coverage, centre, reach)
        _draw_placement(near, view, reach)
        near.set(
            xlim=(centre[0] - reach, centre[0] + reach), ylim=(centre[1] - reach, centre[1] + reach)
        )
        near.set_title(title_of(view.scenario.name), loc="left")
        built = draw_buildings(whole, mesh, 0.15)
        whole.add_patch(
            Rectangle(tuple(centre - reach), 2 * reach, 2 * reach, fill=False, ec="#D55E00")
        )
        whole.update_datalim(built)
        whole.autoscale_view()
        whole.set_title("Whole scene; darker is higher", loc="left")
        whole.locator_params(nbins=4)
        canvas.legend(loc="outside lower center", ncols=3)
    return canvas


def draw_scene(name: str, mesh: Mesh, *files: Path) -> Figure:
    """A scene without a placement, with a grid to read positions from."""
    if is_room(mesh.triangles):
        mesh = _below(mesh, mesh.triangles[..., 2].min() + HEADROOM_M)
    with figure(9, 8, *files) as canvas:
        axes = canvas.add_subplot()
        built = draw_buildings(axes, mesh, 0.4)
        axes.update_datalim(built if len(built) else mesh.triangles[..., :2].reshape(-1, 2))
        axes.autoscale_view()
        low, high = mesh.triangles[..., 2].min(), mesh.triangles[..., 2].max()
        axes.set_title(
            f"{title_of(name)}: z from {low:.1f} to {high:.1f} m; darker is higher", loc="left"
        )
        axes.grid(color="0.5", alpha=0.3)
        axes.set_axisbelow(False)
    return canvas


def visible_part(site: Site, scenario: Scenario) -> Mesh:
    return _below(site.mesh, site.receiver[2]) if scenario.receiver.indoor else site.mesh


def _below(mesh: Mesh, height: float) -> Mesh:
    """Without the ceiling, so that a room can be seen into."""
    return mesh.select(mesh.triangles[..., 2].min(axis=1) < height)


def _shade(axes: Axes, coverage: Array, centre: Array, reach: float) -> None:
    (left, bottom), (right, top) = centre - reach, centre + reach
    image = coverage.T[..., None] * np.array(to_rgba(_SEEN))
    axes.imshow(
        image, extent=(left, right, bottom, top), origin="lower", interpolation="nearest", zorder=1
    )
    axes.fill([], [], color=_SEEN, lw=0, label="From here, all the walls reflect")


def draw_buildings(axes: Axes, mesh: Mesh, line_width: float) -> Array:
    """Roofs in grey and walls as lines. Returns the walls' corners (n, 2)."""
    upright = are_upright(mesh.triangles, PLUMB)
    level = mesh.triangles[~upright]
    if len(level):
        middle = level.mean(axis=1)
        height = np.nan_to_num(middle[:, 2] - Terrain.of(mesh.triangles).heights(middle[:, :2]))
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
    site = view.site
    if region := view.scenario.transmitters:
        low, high = region.height_m
        heights = (
            f"{low:g} to {high:g} m above ground"
            if region.above_ground
            else f"z = {low:g} to {high:g} m"
        )
        label = f"Transmitters, {heights}"
        axes.fill(*outline(region).T, fc=REGION + "22", ec=REGION, ls="--", label=label)
    if view.drawn:
        facades = site.walls.facade[site.walls.of_triangle]
        for i, wall in enumerate(view.drawn.walls):
            colour, walls = path_style(i)[0], site.walls.of_path(wall)
            faces = site.mesh.triangles[np.isin(facades, site.walls.facade[walls])]
            label = f"Path {i + 1}: {wall}"
            axes.add_collection(
                LineCollection(list(faces[..., :2]), colors=colour, linewidths=3, label=label)
            )
            axes.add_collection(
                LineCollection(list(view.rays(i)[..., :2]), colors=colour, linewidths=0.6)
            )
            ends = view.points[i][:, 0] if view.points[i].size else view.drawn.positions
            _name_wall(axes, i, wall, np.median(ends[:, :2], axis=0), site.receiver[:2])
    draw_receiver(axes, site, reach)


def draw_receiver(axes: Axes, site: Site, reach: float) -> None:
    x, y, z = site.receiver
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
