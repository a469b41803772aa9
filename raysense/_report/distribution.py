"""The distribution of the trials' AoA errors: one panel a setting, one curve a method."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysense._report.panels import (
    add_legend,
    facets,
    looks_of,
    panel_figure,
    plain_log,
    set_title,
    swept_in,
)

_MOST_STEPS = 2000  # of a curve; quantiles stand in for more trials
_SMALLEST_DEG = 1e-6  # where a logarithmic axis puts an error of zero


def draw_distribution(trials: pd.DataFrame, results: pd.DataFrame, *files: Path) -> Figure:
    """Of the positions' errors if no method gives angles. `results` may be the trials again."""
    keys = ["scenario", "case", *swept_in(trials)[::-1]]
    groups = facets(trials, [key for key in keys if key in trials])
    looks, columns = looks_of(results), 1 + (len(groups) > 2) + (len(groups) > 4)
    error, label = "aoa_error_deg", "Joint AoA error (°)"
    if "position_error_m" in trials and not trials[error].count():
        error, label = "position_error_m", "Position error (m)"
    with panel_figure(len(groups), columns, 2.0, False, files) as (canvas, grid):
        for index, (axes, (title, rows)) in enumerate(zip(grid, groups, strict=True)):
            for method, errors in rows.groupby("method", sort=False)[error]:
                if known := errors.count():
                    shares = np.linspace(0, 1, min(known, _MOST_STEPS) + 1)
                    steps = np.nanquantile(errors, shares, method="closest_observation")
                    steps = np.maximum(steps, _SMALLEST_DEG)
                    axes.step(steps, shares, where="post", markevery=0.2, **looks[method])
            axes.set(xscale="log", xlabel=label, ylabel="Share of trials below")
            plain_log(axes.xaxis, *axes.get_xlim())
            axes.grid()
            set_title(axes, title, index if len(groups) > 1 else None)
        add_legend(canvas, grid)
    return canvas
