"""Located transmitters on the plan of their site."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from raysense._maths.geometry import Array
from raysense._report.panels import plain_log
from raysense._report.plan import draw_buildings, draw_receiver, visible_part
from raysense._report.style import REGION, figure, title_of
from raysense._scene.region import outline
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site

_RADIUS_95 = 2.4477  # standard deviations that hold 95% of a Gaussian in a plane
_LOCATED, _FLAGGED = "#0072B2", "#D55E00"


def draw_positions(
    scenario: Scenario, site: Site, positions: pd.DataFrame, truth: Array | None, *files: Path
) -> Figure:
    """The estimates with their ellipses, and beside them the error across the region."""
    corners, mesh = outline(region_of(scenario)), visible_part(site, scenario)
    flagged = positions["unexplained"].to_numpy()
    places = positions[["x_m", "y_m", "z_m"]].to_numpy()
    with figure(10, 5.4, *files) as canvas:
        wide, close = canvas.subplots(1, 2)
        around = np.vstack([corners, site.receiver[:2]])
        for axes, shown, margin in ((wide, around, 1.5), (close, corners, 0.6)):
            centre = (shown.min(axis=0) + shown.max(axis=0)) / 2
            reach = margin * np.ptp(shown, axis=0).max() + 1
            draw_buildings(axes, mesh.select(mesh.near(centre, reach)), 0.6)
            axes.fill(
                *corners.T, fc="none", ec=REGION, ls="--", label="The region" * (axes is wide)
            )
            axes.set(
                xlim=centre[0] + np.array([-reach, reach]),
                ylim=centre[1] + np.array([-reach, reach]),
            )
        draw_receiver(wide, site, np.ptp(wide.get_xlim()) / 2)
        wide.plot(*places[~flagged, :2].T, ".", ms=2.5, color=_LOCATED, label="Located")
        if flagged.any():
            wide.plot(*places[flagged, :2].T, "x", ms=4, color=_FLAGGED, label="Flagged")
        wide.set_title(
            f"{title_of(scenario.name)}: {(~flagged).sum()} of {len(flagged)} scans located",
            loc="left",
        )
        _draw_errors(close, positions, truth)
        for axes in (wide, close):
            _draw_ellipses(axes, positions[~flagged])
        wide.plot([], [], "o", mfc="none", mec="k", mew=0.5, label="95% ellipse, to scale")
        canvas.legend(loc="outside lower center", ncols=5)
    return canvas


def _draw_ellipses(axes: Axes, rows: pd.DataFrame) -> None:
    x, y, both = rows[["x_se_m", "y_se_m", "xy_correlation"]].to_numpy(float).T
    variances, ways = np.linalg.eigh(np.array([[x * x, both * x * y], [both * x * y, y * y]]).T)
    widths, heights = 2 * _RADIUS_95 * np.sqrt(variances.clip(0)).T
    ellipses = EllipseCollection(
        widths,
        heights,
        np.degrees(np.arctan2(ways[:, 1, 0], ways[:, 0, 0])),
        units="xy",
        offsets=rows[["x_m", "y_m"]].to_numpy(),
        offset_transform=axes.transData,
        facecolors="none",
        edgecolors="k",
        linewidths=0.4,
        zorder=4,
    )
    axes.add_collection(ellipses, autolim=False)


def _draw_errors(axes: Axes, positions: pd.DataFrame, truth: Array | None) -> None:
    """At the true places if they are known; else the standard errors, at the estimates."""
    places = positions[["x_m", "y_m", "z_m"]].to_numpy()
    flagged = positions["unexplained"].to_numpy()
    name = "Standard error"
    sizes = np.linalg.norm(positions[["x_se_m", "y_se_m", "z_se_m"]], axis=1)
    if truth is not None:
        name, sizes = "Error", np.linalg.norm(places - truth, axis=1)
        links = np.stack([truth, places], axis=1)[~flagged, :, :2]
        axes.add_collection(
            LineCollection(list(links), colors="0.4", linewidths=0.5), autolim=False
        )
        places = truth
    axes.plot(*places[flagged, :2].T, "x", ms=4, color=_FLAGGED)
    if not (shown := ~flagged & np.isfinite(sizes)).any():
        return
    low, high = np.quantile(sizes[shown], [0.02, 0.98]) * [0.8, 1.25] + 1e-4
    dots = axes.scatter(
        places[shown, 0],
        places[shown, 1],
        16,
        sizes[shown],
        norm=LogNorm(low, high),
        lw=0,
        zorder=3,
    )
    bar = axes.figure.colorbar(dots, ax=axes, shrink=0.75, label=f"{name} in three dimensions (m)")
    plain_log(bar.ax.yaxis, low, high)
    axes.set_title(
        f"{name} across the region: median {100 * np.median(sizes[shown]):.1f} cm", loc="left"
    )
