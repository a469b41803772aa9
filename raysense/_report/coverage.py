"""Maps of where a receiver works, and of where it might be mounted."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, LogNorm, Normalize
from matplotlib.figure import Figure

from raysense._report.backdrop import Backdrop
from raysense._report.panels import plain_log
from raysense._report.style import figure

_NONE = "#F4B6AE"  # in neither colour map, and not the grey of a roof
_PLAN = ["x_m", "y_m"]


def draw_coverage(places: pd.DataFrame, backdrop: Backdrop, *files: Path) -> Figure:
    """The SNR has a panel only if it differs from place to place."""
    heard, snr_db = places["paths"] > 0, places["snr_db"]
    has_budget = snr_db[heard].round(3).nunique() > 1
    with figure(5 * (2 + has_budget), 4.9, *files) as canvas:
        grid = canvas.subplots(1, 2 + has_budget)
        for axes in grid:
            backdrop.wide(axes, places[_PLAN].to_numpy(), 0.58)
        counts = BoundaryNorm(np.arange(max(places["paths"].max(), 2) + 1) + 0.5, 256)
        bar = _shade(grid[0], places, places["paths"].where(heard), counts, "viridis", "Paths")
        bar.yaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        bar.minorticks_off()
        title = f"{heard.mean():.0%} of {len(places):,} places are heard"
        grid[0].set_title(backdrop.titled(title), loc="left")
        if has_budget:
            _shade(grid[1], places, snr_db.where(heard), Normalize(), "viridis", "SNR (dB)")
            grid[1].set_title(
                f"Median SNR where heard: {snr_db[heard].median():.0f} dB", loc="left"
            )
        fixed = _shade_bounds(grid[-1], places)
        grid[-1].set_title(f"{fixed:.0%} can be fixed", loc="left")
        grid[-1].fill([], [], color=_NONE, label="No path, or no fix")
        canvas.legend(*grid[-1].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return canvas


def draw_mounts(
    spots: pd.DataFrame, backdrop: Backdrop, best: tuple[pd.DataFrame, float] | None, *files: Path
) -> Figure:
    """Every spot; and the `best` one's places, with the bound that its share counts up to."""
    plan, turns = spots[_PLAN].to_numpy(), np.radians(spots["facing_deg"].to_numpy())
    with figure(5.4 * (1 + bool(best)), 5.2, *files) as canvas:
        grid = canvas.subplots(1, 1 + bool(best), squeeze=False)[0]
        for axes in grid:
            backdrop.wide(axes, plan, 0.56)
        grid[0].quiver(*plan.T, np.cos(turns), np.sin(turns), color="0.3", scale=28, width=0.002)
        shares = 100 * spots["share"].to_numpy()
        dots = grid[0].scatter(*plan[::-1].T, 22, shares[::-1], ec="k", lw=0.3, zorder=3)
        within = f" to {best[1]:g} m" if best else ""
        canvas.colorbar(
            dots, ax=grid[0], shrink=0.8, label=f"Share of the region fixed{within} (%)"
        )
        grid[0].set_title(backdrop.titled(f"{len(spots):,} spots, and their facings"), loc="left")
        if best:
            _shade_bounds(grid[1], best[0])
            grid[1].set_title(f"The best spot fixes {shares[0]:.0f}%{within}", loc="left")
            grid[1].fill([], [], color=_NONE, label="No fix")
        if (entries := grid[-1].get_legend_handles_labels())[0]:
            canvas.legend(*entries, loc="outside lower center", ncols=3)
    return canvas


def _shade_bounds(axes: Axes, places: pd.DataFrame) -> float:
    """Returns the share that is finite."""
    bounds = places["position_bound_m"].replace(np.inf, np.nan)
    low, high = bounds.quantile([0.01, 0.97]).fillna(1) * [0.9, 1.1]
    bar = _shade(axes, places, bounds, LogNorm(low, high), "viridis_r", "Position bound (m)")
    plain_log(bar.yaxis, low, high)
    return float(bounds.notna().mean())


def _shade(
    axes: Axes, places: pd.DataFrame, values: pd.Series, norm: Normalize, colours: str, label: str
) -> Axes:
    """Each place as a cell of its grid. Returns the colour bar's axes."""
    plan = places[_PLAN].to_numpy()
    gaps = np.concatenate([np.diff(np.unique(axis.round(6))) for axis in plan.T])
    step, low = gaps.min() if len(gaps) else 1.0, plan.min(axis=0)
    i, j = np.rint((plan - low) / step).astype(int).T
    image, lacking = np.full((2, j.max() + 1, i.max() + 1), np.nan)
    image[j, i], lacking[j, i] = values, np.where(values.isna(), 1, np.nan)
    (left, bottom), (right, top) = low - step / 2, plan.max(axis=0) + step / 2
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    for cells, palette, scale in (
        (lacking, colormaps[colours].with_extremes(over=_NONE), Normalize(-1, 0)),
        (image, colormaps[colours], norm),
    ):
        shown = axes.imshow(
            cells,
            palette,
            scale,
            extent=(left, right, bottom, top),
            origin="lower",
            interpolation="nearest",
            zorder=1.5,
        )
    axes.set(**limits)
    return axes.figure.colorbar(shown, ax=axes, shrink=0.8, label=label).ax
