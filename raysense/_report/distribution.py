"""The distribution of the trials' AoA errors: one panel a setting, one curve a method."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from raysense._experiments.pipeline import Sweep
from raysense._report.panels import add_legend, facets, looks_of, panel_figure, plain_log, set_title

_MOST_STEPS = 2000  # of a curve; quantiles stand in for more trials
_SMALLEST_DEG = 1e-6  # where a logarithmic axis puts an error of zero


def draw_distribution(trials: pd.DataFrame, *files: Path) -> Figure:
    keys = ["scenario", "case", *list(Sweep.model_fields)[::-1]]
    groups = facets(trials, [key for key in keys if key in trials])
    looks, columns = looks_of(trials["method"].unique()), 1 + (len(groups) > 2) + (len(groups) > 4)
    with panel_figure(len(groups), columns, 2.0, False, files) as (canvas, grid):
        for index, (axes, (title, rows)) in enumerate(zip(grid, groups, strict=True)):
            for method, errors in rows.groupby("method", sort=False)["aoa_error_deg"]:
                if known := errors.count():
                    shares = np.linspace(0, 1, min(known, _MOST_STEPS) + 1)
                    steps = np.nanquantile(errors, shares, method="closest_observation")
                    steps = np.maximum(steps, _SMALLEST_DEG)
                    axes.step(steps, shares, where="post", markevery=0.2, **looks[method])
            axes.set(xscale="log", xlabel="Joint AoA error (°)", ylabel="Share of trials below")
            plain_log(axes.xaxis, *axes.get_xlim())
            axes.grid()
            set_title(axes, title, index if len(groups) > 1 else None)
        add_legend(canvas, grid)
    return canvas
