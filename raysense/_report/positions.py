"""Located or tracked transmitters on the plan of their site."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from raysense._maths.geometry import Array
from raysense._report.backdrop import Backdrop
from raysense._report.panels import plain_log
from raysense._report.style import figure

_RADIUS_95 = 2.4477  # standard deviations that hold 95% of a Gaussian in a plane
_LOCATED, _FLAGGED = "#0072B2", "#D55E00"
_PLACE, _SPREADS = ["x_m", "y_m", "z_m"], ["x_se_m", "y_se_m", "z_se_m"]
_MOST_ELLIPSES = 60  # along a track; more would hide it
_VISIBLE, _LARGE = 0.02, 0.25  # an ellipse's half-length, as a share of the panel's


def draw_positions(
    positions: pd.DataFrame, backdrop: Backdrop, truth: Array | None, *files: Path
) -> Figure:
    """As a track, if the rows are in time and each has a velocity."""
    placed = positions.dropna(subset="x_m")
    is_track = "vx_m_s" in placed and len(placed) > 1 and placed["vx_m_s"].notna().all()
    if is_track and (placed["time_s"].diff()[1:] > 0).all():
        return _draw_track(positions, backdrop, truth, *files)
    flagged, places = positions["unexplained"].to_numpy(), positions[_PLACE[:2]].to_numpy()
    with figure(10, 5.4, *files) as canvas:
        wide, close = canvas.subplots(1, 2)
        shown = backdrop.corners if len(backdrop.corners) else places
        backdrop.wide(wide, shown)
        backdrop.close(close, shown)
        wide.plot(*places[~flagged].T, ".", ms=2.5, color=_LOCATED, label="Located")
        if flagged.any():
            wide.plot(*places[flagged].T, "x", ms=4, color=_FLAGGED, label="Flagged")
        wide.set_title(backdrop.titled(_count(flagged)), loc="left")
        _draw_errors(close, positions, truth)
        for axes in (wide, close):
            _draw_ellipses(axes, positions[~flagged])
        wide.plot([], [], "o", mfc="none", mec="k", mew=0.5, label="95% ellipse, to scale")
        canvas.legend(loc="outside lower center", ncols=5)
    return canvas


def _count(flagged: Array) -> str:
    return f"{(~flagged).sum():,} of {len(flagged):,} scans located"


def _draw_track(
    rows: pd.DataFrame, backdrop: Backdrop, truth: Array | None, *files: Path
) -> Figure:
    flagged, places = rows["unexplained"].to_numpy(), rows[_PLACE[:2]].to_numpy()
    with figure(10, 7.4, *files) as canvas:
        canvas.set_layout_engine("constrained", rect=(0, 0, 1, 0.98))  # or it clips the title
        grid = canvas.subplot_mosaic("ab;cc", height_ratios=(3, 1))
        wide, close, in_time = grid.values()
        backdrop.wide(wide, places, 1.0)
        reach = backdrop.close(close, places)
        wide.plot(*places.T, color=_LOCATED, label="Track")
        if truth is not None:
            close.plot(*truth[:, :2].T, color="0.75", lw=3, label="Truth")
        close.plot(*places.T, color=_LOCATED)
        close.plot(*places[np.isfinite(places[:, 0])][0], ">", color=_LOCATED, label="Start")
        if flagged.any():
            close.plot(*places[flagged].T, "x", ms=4, color=_FLAGGED, label="Not located")
        some = rows.dropna(subset=_SPREADS)
        some = some[:: len(some) // _MOST_ELLIPSES + 1]
        factor = _enlargement(_RADIUS_95 * some[_SPREADS[:2]].max(axis=1).to_numpy() / reach)
        _draw_ellipses(close, some, factor)
        scale = f"enlarged {factor:g} times" if factor > 1 else "to scale"
        close.plot([], [], "o", mfc="none", mec="k", mew=0.5, label=f"95% ellipse, {scale}")
        wide.set_title(backdrop.titled(_count(flagged)), loc="left")
        _draw_in_time(in_time, rows, truth)
        canvas.legend(loc="outside lower center", ncols=5)
    return canvas


def _enlargement(sizes: Array) -> float:
    """A round factor that makes most of the ellipses visible, and leaves nearly all in view."""
    if not len(sizes):
        return 1.0
    usual, large = np.quantile(sizes, [0.5, 0.95]) + 1e-9
    factors = np.outer(10.0 ** np.arange(4), [1, 2, 5]).ravel()
    return float(factors[factors <= min(2 * _VISIBLE / usual, _LARGE / large)].max(initial=1))


def _draw_in_time(axes: Axes, rows: pd.DataFrame, truth: Array | None) -> None:
    times, flagged = rows["time_s"].to_numpy(), rows["unexplained"].to_numpy()
    times = times - times[0]
    axes.plot(times, np.linalg.norm(rows[_SPREADS], axis=1), "k", label="Standard error")
    if truth is not None:
        errors = np.linalg.norm(rows[_PLACE] - truth, axis=1)
        axes.plot(times, errors, ".", ms=3, color=_LOCATED, label="Error")
        if np.isfinite(errors).any():
            axes.set_title(f"Median error {100 * np.nanmedian(errors):.1f} cm", loc="left")
    upright = axes.get_xaxis_transform()
    axes.fill_between(times, 0, 1, flagged, transform=upright, color=_FLAGGED, alpha=0.15, lw=0)
    axes.set(xlabel="Time from the first scan (s)", ylabel="In three dimensions (m)", yscale="log")
    plain_log(axes.yaxis, *axes.get_ylim())
    axes.grid()


def _draw_ellipses(axes: Axes, rows: pd.DataFrame, factor: float = 1.0) -> None:
    rows = rows.dropna(subset=[*_SPREADS, "xy_correlation"])
    x, y, both = rows[["x_se_m", "y_se_m", "xy_correlation"]].to_numpy(float).T
    variances, ways = np.linalg.eigh(np.array([[x * x, both * x * y], [both * x * y, y * y]]).T)
    widths, heights = 2 * factor * _RADIUS_95 * np.sqrt(variances.clip(0)).T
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
    places = positions[_PLACE].to_numpy()
    flagged = positions["unexplained"].to_numpy()
    name = "Standard error"
    sizes = np.linalg.norm(positions[_SPREADS], axis=1)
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
