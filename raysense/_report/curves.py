"""The figure of a sweep: one panel a scenario and metric, one curve a method."""

from pathlib import Path
from string import ascii_lowercase
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from raysense._experiments.methods import BUILT_IN
from raysense._experiments.pipeline import Pipeline
from raysense._experiments.statistics import limits_of
from raysense._report.style import COLUMN_IN, PAGE_IN, figure, title_of

_METHODS = {  # label, colour, line, marker, whether the marker is filled
    "map": ("MAP, tilted", "#0072B2", "-", "o", True),
    "map-untilted": ("MAP, untilted", "#0072B2", "--", "o", False),
    "somp": ("SOMP, tilted", "#D55E00", "-", "s", True),
    "somp-untilted": ("SOMP, untilted", "#D55E00", "--", "s", False),
    "single-path": ("Single path", "#000000", ":", "x", True),
    "map-exhaustive": ("Exhaustive MAP", "#000000", "--", "", True),
    "refined": ("Refined", "#009E73", "-", "D", True),
    "nomp": ("NOMP", "#CC79A7", "-.", "^", True),
    "crb": ("Cramér–Rao bound", "#000000", "--", "", True),
}
LABELS = {
    "snr_db": "SNR (dB)",
    "bandwidth_hz": "Bandwidth (MHz)",
    "spread_deg": "Prior standard deviation (°)",
    "positions": "Positions a scan, M",
    "subcarriers": "Subcarriers, K",
    "pairings": "Pairings kept, N",
    "epsilon": "Front-side tolerance ε",
    "aoa_rmse_deg": "Joint AoA RMSE (°)",
    "aoa_median_deg": "Median AoA error (°)",
    "outlier_rate": "Outlier rate",
    "toa_rmse_ns": "ToA RMSE (ns)",
    "toa_median_ns": "Median ToA error (ns)",
    "behind_rate": "Share with a path from behind",
    "aoa_rmse_received_deg": "AoA RMSE of received paths (°)",
    "toa_rmse_received_ns": "ToA RMSE of received paths (ns)",
    "map_objective": "MAP objective − its best",
    "aoa_coverage": "Coverage of 95% AoA intervals",
    "toa_coverage": "Coverage of 95% ToA intervals",
    "flag_rate": "Share of scans flagged",
    "count_correct_rate": "Share with the right count",
    "detection_rate": "Share of paths detected",
    "miss_rate": "Share of paths missed",
    "false_alarms_per_scan": "False alarms a scan",
}
_MOST_PANELS = 24


def draw_sweep(table: pd.DataFrame, pipeline: Pipeline, *files: Path) -> None:
    """Curves against the first swept key; with none, a dot for each case."""
    x, *others = pipeline.swept or ["case" if pipeline.cases else "method"]
    facets = ["scenario", *(["case"] if pipeline.cases and x != "case" else []), *others]
    groups, metrics = list(table.groupby(facets, sort=False))[:_MOST_PANELS], pipeline.figure.y
    panels = [(key, rows, metric) for key, rows in groups for metric in metrics]
    columns = len(metrics) if len(groups) > 1 else 1
    if columns == 1 and len(panels) > 3:
        columns = len(pipeline.cases) if len(pipeline.cases) in (2, 3, 4) else 2
    lines = -(-len(panels) // columns)
    dots = x in ("case", "method")
    height = 0.75 + 0.17 * table[x].nunique() if dots else 2.0
    wide = columns > 1 or x == "case"
    with figure(PAGE_IN if wide else COLUMN_IN, 0.55 + height * lines, *files) as canvas:
        legend: dict[str, Any] = {}
        for index, (key, rows, metric) in enumerate(panels):
            axes = canvas.add_subplot(lines, columns, index + 1)
            (_dots if dots else _curves)(axes, rows, x, metric)
            if dots and index % columns:
                axes.tick_params(labelleft=False)
            letter = f"({ascii_lowercase[index]}) " if 1 < len(panels) <= 26 else ""
            axes.set_title(letter + _describe(dict(zip(facets, key, strict=True))), loc="left")
            handles, labels = axes.get_legend_handles_labels()
            legend |= dict(zip(labels, handles, strict=True))
        if not any(not BUILT_IN[name].tilted for name in table["method"].unique()):
            legend = {label.removesuffix(", tilted"): handle for label, handle in legend.items()}
        if x != "method":
            across = 5 if wide else 3 if len(legend) in (3, 5) else 2
            canvas.legend(
                legend.values(), legend, loc="outside upper center", ncols=across, columnspacing=0.9
            )


def _describe(facet: dict[str, Any]) -> str:
    named = [title_of(facet.pop("scenario")), *filter(None, [facet.pop("case", "")])]
    return ", ".join([*named, *(f"{key} = {value:g}" for key, value in facet.items())])


def _look(method: str) -> dict[str, Any]:
    label, colour, line, marker, filled = _METHODS[method]
    face = colour if filled else "white"
    on_top = 3 if colour == "#000000" else 2
    return {
        "label": label,
        "color": colour,
        "ls": line,
        "marker": marker,
        "mfc": face,
        "zorder": on_top,
    }


def _plain_log(axis: Any, low: float, high: float) -> None:
    """Ticks such as 0.5, 1, 2, 5 on a logarithmic axis."""
    ratio = high / low
    steps = (1,) if ratio > 300 else (1, 2, 5) if ratio > 6 else (1, 1.5, 2, 3, 5, 7)
    axis.set_major_locator(ticker.LogLocator(subs=steps) if ratio > 2.5 else ticker.MaxNLocator(5))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _is_logarithmic(rows: pd.DataFrame, metric: str) -> bool:
    return metric.endswith(("_deg", "_ns")) and bool(rows[metric].min() > 0)


def _curves(axes: Axes, rows: pd.DataFrame, x: str, metric: str) -> None:
    rows = rows.assign(x=rows[x] / (1e6 if x == "bandwidth_hz" else 1)).sort_values(
        "x", kind="stable"
    )
    low, high = limits_of(metric)
    if metric == "map_objective":  # untilted scans are other data, so their objective is apart
        rows = rows[rows["method"] != "map-untilted"] if rows["method"].nunique() > 1 else rows
        rows = rows.assign(map_objective=rows[metric] - rows[metric].max())
    for method, curve in rows.dropna(subset=metric).groupby("method", sort=False):
        look = _look(str(method))
        axes.plot(curve["x"], curve[metric], **look)
        if low in curve:
            axes.fill_between(
                curve["x"], curve[low], curve[high], color=look["color"], alpha=0.16, lw=0
            )
    if _is_logarithmic(rows, metric):
        axes.set_yscale("log")
        _plain_log(axes.yaxis, *axes.get_ylim())
    if x in ("bandwidth_hz", "subcarriers", "epsilon"):
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    ticks = rows["x"].unique()
    if len(ticks) <= 12:
        axes.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    axes.set(xlabel=LABELS[x] + _relaxed(rows), ylabel=LABELS[metric])
    axes.grid()


def _relaxed(rows: pd.DataFrame) -> str:
    """A note of where the plate needed a larger ε than was asked for."""
    relaxed = rows[rows["epsilon_used"] > rows["epsilon_asked"]].drop_duplicates("x")
    if relaxed.empty:
        return ""
    if relaxed["epsilon_used"].nunique() == 1 and len(relaxed) == rows["x"].nunique():
        return f"\nε infeasible; used {relaxed['epsilon_used'].iloc[0]:g}"
    used = [f"{row.epsilon_used:g} at {row.x:g}" for row in relaxed.itertuples()]
    lines = [", ".join(used[start : start + 3]) for start in range(0, len(used), 3)]
    return "\nε infeasible; used " + ",\n".join(lines)


def _dots(axes: Axes, rows: pd.DataFrame, category: str, metric: str) -> None:
    names = list(rows[category].unique())
    low, high = limits_of(metric)
    for method, part in rows.dropna(subset=metric).groupby("method", sort=False):
        look, place = _look(str(method)), [names.index(name) for name in part[category]]
        look.update(ls="", marker=look["marker"] or "|", ms=4 if look["marker"] else 9)
        axes.plot(part[metric], place, **look)
        if low in part:
            axes.hlines(place, part[low], part[high], color=look["color"], lw=0.8)
    if _is_logarithmic(rows, metric):
        axes.set_xscale("log")
        _plain_log(axes.xaxis, *axes.get_xlim())
    labels = [_METHODS[name][0] if category == "method" else name for name in names]
    axes.set_yticks(np.arange(len(names)), labels)
    axes.set(
        ylim=(len(names) - 0.5, -0.5), xlabel=f"{LABELS[metric]} at {rows['snr_db'].iloc[0]:g} dB"
    )
    axes.grid()
