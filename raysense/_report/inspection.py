"""One scan: its spectra in angle and delay, the fitted paths, and what they leave."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysense._estimators.gridless.views import View
from raysense._maths.geometry import Array, direction
from raysense._model.priors import Priors, means, spreads
from raysense._report.style import PAGE_IN, figure

_RANGE_DB = 35  # of the colours, at most; more would show only sidelobes
_SCAN, _LEFT, _PATH = "#0072B2", "0.45", "#D55E00"


def draw_inspection(view: View, priors: Priors, title: str, *files: Path) -> Figure:
    with figure(PAGE_IN, 6.4, *files) as canvas:
        panels = canvas.subplot_mosaic("ab;cc", height_ratios=[3, 2])
        top = view.scan.by_direction.max()
        pairs = (("a", view.scan, "The scan"), ("b", view.left, "What the paths leave"))
        for key, spectra, name in pairs:
            axes = panels[key]
            if len(view.v) == 1:
                _draw_cone(axes, view, _decibels(spectra.by_direction[:, 0], top), top)
            else:
                _draw_disc(axes, view, _decibels(spectra.by_direction, top), priors)
            axes.set_title(name, loc="left")
        _draw_delays(panels["c"], view)
        count = len(view.paths)
        canvas.suptitle(
            f"{title}: {count} path{'s' * (count != 1)}, with {view.explained:.1%} of the energy"
        )
        handles: dict[Any, Any] = {}
        for axes in (panels["c"], panels["a"]):
            handles |= dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
        canvas.legend(list(handles.values()), list(handles), loc="outside lower center", ncols=4)
    return canvas


def _decibels(energy: Array, reference: float) -> Array:
    return 10 * np.log10(np.maximum(energy / reference, 1e-15))


def _draw_disc(axes: Axes, view: View, decibels: Array, priors: Priors) -> None:
    """Both panels have one scale of colour, which reaches just below what is left."""
    shown = np.where(view.u[:, None] ** 2 + view.v**2 <= 1, decibels, np.nan)
    left = _decibels(view.left.by_direction.max(), view.scan.by_direction.max())
    floor = np.clip(left - 5, -_RANGE_DB, -10)
    image = axes.imshow(shown.T, "Blues", origin="lower", extent=(-1, 1, -1, 1), vmin=floor, vmax=0)
    axes.figure.colorbar(image, ax=axes, shrink=0.8, label="dB from the scan's peak")
    turn = np.linspace(0, 2 * np.pi, 90)
    axes.plot(np.cos(turn), np.sin(turn), "k", lw=0.5)
    for mean, spread in zip(means(priors), spreads(priors), strict=True):
        ring = direction(*(mean + 2 * spread * np.column_stack([np.cos(turn), np.sin(turn)])).T)
        u, front, v = (ring @ view.plate).T
        axes.plot(
            np.where(front > 0, u, np.nan), v, color="k", ls="--", lw=0.8, label="Priors, at 2σ"
        )
    axes.plot(*view.paths[:, :2].T, "o", mfc="none", mec=_PATH, mew=1.1, ms=6, label="Fitted paths")
    _number(axes, view, view.paths[:, 0], view.paths[:, 1])
    axes.set(
        xlabel="u, along the plate's x",
        ylabel="v, along the plate's z",
        xlim=(-1.02, 1.02),
        ylim=(-1.02, 1.02),
    )


def _draw_cone(axes: Axes, view: View, decibels: Array, top: float) -> None:
    cones = np.degrees(np.arccos(view.paths[:, 0].clip(-1, 1)))
    heights = _decibels(view.energies, top)
    axes.plot(np.degrees(np.arccos(view.u)), decibels, color=_SCAN)
    axes.plot(cones, heights, "o", mfc="none", mec=_PATH, label="Fitted paths")
    _number(axes, view, cones, heights)
    axes.set(xlabel="Angle from the line (°)", ylabel="dB from the scan's peak", xlim=(0, 180))
    axes.grid()


def _draw_delays(axes: Axes, view: View) -> None:
    if len(view.delays) < 4:
        axes.text(0.5, 0.5, "One frequency tells no delays.", ha="center")
        axes.set_axis_off()
        return
    top, nanoseconds = view.scan.by_delay.max(), 1e9 * view.paths[:, 2]
    axes.plot(1e9 * view.delays, _decibels(view.scan.by_delay, top), color=_SCAN, label="The scan")
    axes.plot(
        1e9 * view.delays, _decibels(view.left.by_delay, top), color=_LEFT, label="What is left"
    )
    heights = _decibels(view.energies, top)
    axes.plot(nanoseconds, heights, "o", mfc="none", mec=_PATH, mew=1.1, ms=6, label="Fitted paths")
    _number(axes, view, nanoseconds, heights)
    if len(nanoseconds):
        margin = max(0.3 * np.ptp(nanoseconds), 12e9 * view.resolution)
        axes.set_xlim(max(nanoseconds.min() - margin, 0), nanoseconds.max() + margin)
    axes.set(xlabel="Delay (ns)", ylabel="dB from the scan's peak")
    axes.grid()


def _number(axes: Axes, view: View, x: Array, y: Array) -> None:
    """Write each prior's number at its path."""
    for number, *place in zip(view.numbers, x, y, strict=True):
        if number:
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.8}
            axes.annotate(str(number), tuple(place), (5, 5), textcoords="offset points", bbox=box)
