"""Clouds of arrival angles."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse

from raysense._geometry import Array, circular_mean, wrap
from raysense._model.priors import COLUMNS, Priors
from raysense._priors.survey import Draw
from raysense._report.style import PAGE_IN, figure, path_style, title_of

_POINTS = 2000


def scatter_clouds(axes: Axes, zenith: Array, azimuth: Array) -> None:
    """Draw angles (n, L) in radians, each path whole across the ±180° seam, and numbered."""
    centre = circular_mean(azimuth)
    zenith, azimuth = (
        np.degrees(zenith[:_POINTS]),
        np.degrees(centre + wrap(azimuth[:_POINTS] - centre)),
    )
    for i in range(zenith.shape[1]):
        colour, marker = path_style(i)
        axes.scatter(
            azimuth[:, i],
            zenith[:, i],
            2.5,
            colour,
            marker=marker,
            lw=0,
            alpha=0.4,
            rasterized=True,
        )
        badge = {"boxstyle": "circle,pad=0.15", "fc": "white", "ec": colour, "lw": 0.8}
        top = azimuth[:, i].mean(), np.percentile(zenith[:, i], 1)
        axes.annotate(
            str(i + 1), top, (0, 6), textcoords="offset points", ha="center", fontsize=7, bbox=badge
        )
    axes.margins(0.05, 0.15)
    axes.set(xlabel="Azimuth (°)", ylabel="Zenith angle (°)")
    axes.invert_yaxis()
    axes.grid()


def draw_priors(name: str, priors: Priors, drawn: Draw, file: Path) -> None:
    """The clouds, with the fitted Gaussians at one and two standard deviations."""
    with figure(PAGE_IN, 4.2, file) as canvas:
        axes = canvas.add_subplot()
        scatter_clouds(axes, drawn.realizations.zenith, drawn.realizations.azimuth)
        for i, (zenith, down, azimuth, around) in enumerate(
            priors.to_frame()[list(COLUMNS)].to_numpy()
        ):
            for size, line in ((2, "-"), (4, "--")):
                ring = Ellipse(
                    (azimuth, zenith), size * around, size * down, fill=False, ls=line, lw=0.7
                )
                axes.add_patch(ring)
            colour, marker = path_style(i)
            axes.plot([], [], marker, color=colour, label=f"{i + 1}: {drawn.walls[i]}")
        axes.autoscale_view()
        axes.set_title(
            f"{title_of(name)}: arrivals, and the fitted Gaussians at 1σ and 2σ", loc="left"
        )
        canvas.legend(loc="outside lower center", ncols=2)
