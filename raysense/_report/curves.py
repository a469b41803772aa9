"""The figure of a sweep: one panel a scenario and metric, one curve a method."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raysense._experiments.methods import has_bound
from raysense._experiments.pipeline import SHORT_KEYS
from raysense._experiments.statistics import limits_of
from raysense._report.panels import (
    Looks,
    add_legend,
    by_case,
    facets,
    looks_of,
    panel_figure,
    plain_log,
    set_title,
)

LABELS = {
    "snr_db": "SNR (dB)",
    "bandwidth_hz": "Bandwidth (MHz)",
    "spread_deg": "Prior standard deviation (°)",
    "positions": "Stops a line, M",
    "subcarriers": "Subcarriers, K",
    "pairings": "Pairings kept, N",
    "epsilon": "Front-side tolerance ε",
    "dwell_s": "Time at each stop (s)",
    "aoa_rmse_deg": "Joint AoA RMSE (°)",
    "aoa_median_deg": "Median AoA error (°)",
    "outlier_rate": "Outlier rate",
    "toa_rmse_ns": "ToA RMSE (ns)",
    "toa_median_ns": "Median ToA error (ns)",
    "behind_rate": "Share with a path from behind",
    "aoa_rmse_received_deg": "AoA RMSE, received paths (°)",
    "toa_rmse_received_ns": "ToA RMSE, received paths (ns)",
    "map_objective": "MAP objective − its best",
    "pairing_held_rate": "Share with the true pairing kept",
    "unanswered_rate": "Share of scans without an estimate",
    "surplus_rate": "Share of scans with spare estimates",
    "aoa_coverage": "Coverage of 95% AoA intervals",
    "toa_coverage": "Coverage of 95% ToA intervals",
    "flag_rate": "Share of scans flagged",
    "limit_rate": "Share of scans with more paths than room",
    "position_median_m": "Median position error (m)",
    "position_p90_m": "90th percentile of position error (m)",
    "position_coverage": "Coverage of 95% position intervals",
    "velocity_median_m_s": "Median velocity error (m/s)",
    "velocity_coverage": "Coverage of 95% velocity intervals",
    "located_rate": "Share of scans located",
    "misplaced_rate": "Share over 2 m off and not flagged",
    "overconfident_rate": "Share over 3 standard errors off and not flagged",
    "count_correct_rate": "Share with the right count",
    "detection_rate": "Share of paths detected",
    "miss_rate": "Share of paths missed",
    "false_alarms_per_scan": "False alarms a scan",
    "estimates_per_scan": "Estimates a scan",
    "channel_nmse_db": "Channel NMSE over the plate (dB)",
    "rate_bps_hz": "Rate at the chosen place (b/s/Hz)",
    "rate_best_bps_hz": "Rate at the best place (b/s/Hz)",
    "rate_fixed_bps_hz": "Rate without moving (b/s/Hz)",
}
_SHORT = {key: short for short, key in SHORT_KEYS.items()}


def draw_sweep(
    table: pd.DataFrame,
    swept: Sequence[str],
    metrics: Sequence[str],
    *files: Path,
    overlaid: bool = False,
) -> Figure:
    """Curves against the first swept key; with none, or for text, a dot for each.

    Each case's curves have a panel of their own, unless they are `overlaid`.
    """
    looks = looks_of(table)
    if overlaid and swept and "case" in table:
        looks = by_case(looks, table["case"].unique())
        table = table.assign(curve=table["method"] + ", " + table["case"]).drop(columns="case")
    else:
        table = table.assign(curve=table["method"])
    cases = table["case"].nunique() if "case" in table else 0
    x, *others = swept or ["case" if cases else "method"]
    groups = facets(table, ["scenario", *(["case"] if cases and x != "case" else []), *others])
    panels = [(title, rows, metric) for title, rows in groups for metric in metrics]
    columns = len(metrics) if len(groups) > 1 else 1
    if columns == 1 and len(panels) > 3:
        columns = cases if cases in (2, 3, 4) else 2
    dots = table[x].dtype.kind not in "iuf"
    height = 0.85 + 0.17 * table[x].nunique() if dots else 2.0
    with panel_figure(len(panels), columns, height, dots and x != "method", files) as (
        canvas,
        grid,
    ):
        for index, (axes, (title, rows, metric)) in enumerate(zip(grid, panels, strict=True)):
            (_dots if dots else _curves)(axes, rows, x, metric, looks)
            if dots and index % columns:
                axes.tick_params(labelleft=False)
            set_title(axes, title, index if len(panels) > 1 else None, _behind(rows, metric))
        if x != "method":
            add_legend(canvas, grid)
    return canvas


def _is_logarithmic(rows: pd.DataFrame, metric: str) -> bool:
    return metric.endswith(("_deg", "_ns", "_m")) and bool(0 < rows[metric].min() < np.inf)


def _curves(axes: Axes, rows: pd.DataFrame, x: str, metric: str, looks: Looks) -> None:
    values, x = rows[x], _SHORT.get(x, x)
    rows = rows.assign(x=values / (1e6 if x == "bandwidth_hz" else 1)).sort_values(
        "x", kind="stable"
    )
    low, high = limits_of(metric)
    if metric == "map_objective":  # untilted scans are other data, so their objective is apart
        rows = rows[rows["method"] != "map-untilted"] if rows["method"].nunique() > 1 else rows
        rows = rows.assign(
            map_objective=rows[metric] - rows.groupby("method")[metric].transform("max")
        )
    for name, curve in rows.dropna(subset=metric).groupby("curve", sort=False):
        look = looks[str(name)]
        axes.plot(curve["x"], curve[metric], **look)
        if low in curve:
            axes.fill_between(
                curve["x"], curve[low], curve[high], color=look["color"], alpha=0.16, lw=0
            )
    if _is_logarithmic(rows, metric):
        axes.set_yscale("log")
        plain_log(axes.yaxis, *axes.get_ylim())
    is_wide = x != "snr_db" and 0 < 20 * values.min() <= values.max()
    if x in ("bandwidth_hz", "subcarriers", "positions", "epsilon") or is_wide:
        axes.set_xscale("log")
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    ticks = rows["x"].unique()
    places = axes.xaxis.get_transform().transform(ticks)
    if len(ticks) <= 12 and (np.diff(places) >= np.ptp(places) / 14).all():
        axes.set_xticks(ticks, [f"{tick:g}".replace("-", "−") for tick in ticks])
    axes.set(xlabel=LABELS.get(x, x) + _relaxed(rows), ylabel=LABELS[metric])
    axes.grid()


def _behind(rows: pd.DataFrame, metric: str) -> str:
    """A note of the trials in which the bound, or a received-only error, leaves a path out."""
    if "behind_rate" not in rows or not ("_received_" in metric or has_bound(rows["method"])):
        return ""
    low, high = (f"{100 * share:.3g}" for share in rows["behind_rate"].agg(["min", "max"]))
    span = low if low == high else f"{low} to {high}"
    return f"from behind: {span}% of trials"


def _relaxed(rows: pd.DataFrame) -> str:
    """A note of where the plate needed a larger ε than was asked for."""
    if "epsilon_used" not in rows:
        return ""
    relaxed = rows[rows["epsilon_used"] > rows["epsilon_asked"]].drop_duplicates("x")
    if relaxed.empty:
        return ""
    if relaxed["epsilon_used"].nunique() == 1 and len(relaxed) == rows["x"].nunique():
        return f"\nε infeasible; used {relaxed['epsilon_used'].iloc[0]:g}"
    used = [f"{row.epsilon_used:g} at {row.x:g}" for row in relaxed.itertuples()]
    lines = [", ".join(used[start : start + 3]) for start in range(0, len(used), 3)]
    return "\nε infeasible; used " + ",\n".join(lines)


def _dots(axes: Axes, rows: pd.DataFrame, category: str, metric: str, looks: Looks) -> None:
    names = list(rows[category].unique())
    low, high = limits_of(metric)
    for curve, part in rows.dropna(subset=metric).groupby("curve", sort=False):
        look, place = dict(looks[str(curve)]), [names.index(name) for name in part[category]]
        look.update(ls="", marker=look["marker"] or "|", ms=4 if look["marker"] else 9)
        axes.plot(part[metric], place, **look)
        if low in part:
            axes.hlines(place, part[low], part[high], color=look["color"], lw=0.8)
    if _is_logarithmic(rows, metric):
        axes.set_xscale("log")
        plain_log(axes.xaxis, *axes.get_xlim())
    labels = [looks[name]["label"] if category == "method" else str(name) for name in names]
    snr = f" at {rows['snr_db'].iloc[0]:g} dB" * (rows["snr_db"].nunique() == 1)
    axes.set_yticks(np.arange(len(names)), labels)
    axes.set(
        ylim=(len(names) - 0.5, -0.5),
        xlabel=LABELS[metric] + snr,
        ylabel="" if category in ("case", "method") else category,
    )
    axes.grid()
