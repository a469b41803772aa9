"""Clouds of arrival angles."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from raysense._maths.geometry import Array, circular_mean, wrap
from raysense._model.paths import Paths
from raysense._model.priors import Priors, means, spreads
from raysense._report.style import COLUMN_IN, PAGE_IN, figure, path_style, title_of

_POINTS = 2000  # of one cloud; more only darken it
_NAMED_GROUPS = 7  # as many as there are colours


def scatter_clouds(axes: Axes, zenith: Array, azimuth: Array) -> None:
    """Draw angles (n, L) in radians, each path whole across the ±180° seam, and numbered."""
    centre = circular_mean(azimuth)
    zenith = np.degrees(zenith[:_POINTS])
    azimuth = np.degrees(centre + wrap(azimuth[:_POINTS] - centre))
    for i in range(zenith.shape[1]):
        _scatter(axes, zenith[:, i], azimuth[:, i], i)
        _badge(axes, str(i + 1), azimuth[:, i].mean(), np.percentile(zenith[:, i], 1), i)
    _label_axes(axes)


def draw_priors(tables: Mapping[str, Priors], paths: Paths | None = None, *files: Path) -> Figure:
    """The Gaussians at one and two standard deviations, over the arrivals if they are known."""
    with figure(PAGE_IN, 1 + 3.2 * len(tables), *files) as canvas:
        for row, (name, priors) in enumerate(tables.items()):
            axes = canvas.add_subplot(len(tables), 1, row + 1)
            _draw_gaussians(axes, priors, filled=paths is None)
            if paths is None:
                _label_axes(axes)
            else:
                scatter_clouds(axes, paths.zenith, paths.azimuth)
            axes.autoscale_view()
            shown = "Gaussians" if paths is None else "arrivals, and the fitted Gaussians"
            axes.set_title(f"{title_of(name)}: {shown} at 1σ and 2σ", loc="left")
            if priors.reflector is not None:
                axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2)
    return canvas


def draw_arrivals(zenith_deg: Array, azimuth_deg: Array, groups: Array) -> Figure:
    """Directions (n,), with the commonest `groups` in colours of their own."""
    names = [name for name in pd.Series(groups).value_counts().index if name][:_NAMED_GROUPS]
    with figure(PAGE_IN, 4.2) as canvas:
        axes, rest = canvas.add_subplot(), np.flatnonzero(~np.isin(groups, names))[: 5 * _POINTS]
        axes.scatter(azimuth_deg[rest], zenith_deg[rest], 4, "0.5", lw=0, rasterized=True)
        for i, name in enumerate(sorted(names)):
            rows = np.flatnonzero(groups == name)[:_POINTS]
            _scatter(axes, zenith_deg[rows], azimuth_deg[rows], i)
            axes.plot([], [], path_style(i)[1], color=path_style(i)[0], label=f" {name}")
        if len(rest):
            axes.plot([], [], ".", color="0.5", label=" Others" if names else " Paths")
        _label_axes(axes)
        canvas.legend(loc="outside lower center", ncols=3)
    return canvas


def _draw_gaussians(axes: Axes, priors: Priors, filled: bool) -> None:
    rows = zip(np.degrees(means(priors)), np.degrees(spreads(priors)), strict=True)
    for i, ((zenith, azimuth), (down, around)) in enumerate(rows):
        colour, marker = path_style(i)
        for sigmas, line in ((1, "-"), (2, "--")):
            size = 2 * sigmas * around, 2 * sigmas * down
            face = (colour, 0.25) if filled else "none"
            axes.add_patch(
                Ellipse((azimuth, zenith), *size, fc=face, ec="k", ls=line, lw=0.7, zorder=2)
            )
        if filled:
            _badge(axes, str(priors.path[i]), azimuth, zenith - 2 * down, i)
        if priors.reflector is not None:
            axes.plot(
                [], [], marker, color=colour, label=f"{priors.path[i]}: {priors.reflector[i]}"
            )


def _scatter(axes: Axes, zenith: Array, azimuth: Array, index: int) -> None:
    (colour, marker), few = path_style(index), len(zenith) < _POINTS / 10
    size, alpha = (12, 0.8) if few else (2.5, 0.4)
    axes.scatter(azimuth, zenith, size, colour, marker=marker, lw=0, alpha=alpha, rasterized=True)


def _badge(axes: Axes, text: str, azimuth: float, zenith: float, index: int) -> None:
    box = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": path_style(index)[0], "lw": 0.8}
    axes.annotate(
        text, (azimuth, zenith), (0, 6), textcoords="offset points", ha="center", size=7, bbox=box
    )


def _label_axes(axes: Axes) -> None:
    axes.margins(0.05, 0.15)
    axes.set(xlabel="Azimuth (°)", ylabel="Zenith angle (°)")
    axes.invert_yaxis()
    axes.grid()


def draw_cones(estimates: pd.DataFrame) -> Figure:
    """The paths that a single line of stops found."""
    with figure(COLUMN_IN, 2.6) as canvas:
        axes = canvas.add_subplot()
        axes.plot(estimates["cone_deg"], 1e9 * estimates["delay_s"], ".", color=path_style(0)[0])
        axes.set(xlabel="Angle from the line (°)", ylabel="Delay (ns)", xlim=(0, 180))
        axes.grid()
    return canvas
