"""Tables for people: Markdown and LaTeX, in which users' names stay text."""

import re
from collections.abc import Sequence

import pandas as pd

from raysense._experiments.methods import has_bound
from raysense._experiments.run import Outcome
from raysense._experiments.scoring import RECEPTION
from raysense._report.style import title_of

_HEADINGS = {
    "scenario": "Scenario",
    "case": "Case",
    "method": "Method",
    "stops": "Stops",
    "travel_m": "Travel (m)",
    "snr_db": "SNR (dB)",
    "aoa_rmse_deg": "AoA RMSE (°)",
    "aoa_rmse_received_deg": "Received only (°)",
    "behind_rate": "From behind",
    "aoa_median_deg": "Median (°)",
    "outlier_rate": "Outliers",
    "toa_rmse_ns": "ToA RMSE (ns)",
    "toa_rmse_received_ns": "Received only (ns)",
    "aoa_coverage": "Coverage",
    "flag_rate": "Flagged",
    "position_median_m": "Position (m)",
    "position_p90_m": "90% (m)",
    "position_coverage": "Its coverage",
    "velocity_median_m_s": "Velocity (m/s)",
    "located_rate": "Located",
    "misplaced_rate": "Misplaced",
    "overconfident_rate": "Overconfident",
    "yield": "Of the region",
    "channel_nmse_db": "NMSE (dB)",
    "rate_bps_hz": "Rate (b/s/Hz)",
    "count_correct_rate": "Count right",
    "pairing_held_rate": "True pairing kept",
    "miss_rate": "Missed",
    "false_alarms_per_scan": "False alarms",
}
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "°": r"$^\circ$",
    "±": r"$\pm$",
    "−": "$-$",
    "\n": " ",
}


def readable(outcome: Outcome) -> pd.DataFrame:
    """An outcome's main figures as text; empty if it has only a figure."""
    pipeline = outcome.plan.pipeline
    if pipeline.kind == "priors":
        return readable_priors(outcome.table)
    if pipeline.kind == "scenes":
        return pd.DataFrame()
    return readable_results(outcome.table, pipeline.swept, outcome.metrics)


def readable_results(
    table: pd.DataFrame, swept: Sequence[str] = (), metrics: Sequence[str] = ()
) -> pd.DataFrame:
    first = ["scenario", "case", *swept, "snr_db", "method"]
    matters = has_bound(table.get("method", ())) or any(table.get("behind_rate", ()))
    on_request = {"pairing_held_rate", *(() if matters else RECEPTION)}
    if "position_median_m" not in table:
        on_request.add("yield")
    usual = [name for name in _HEADINGS if name not in on_request]
    wanted = dict.fromkeys([*first, *usual, *metrics])
    shown = {}
    for name in (name for name in wanted if name in table and table[name].notna().any()):
        share = name.endswith(("_rate", "_coverage", "yield"))
        pattern = (
            "{:.2%}" if share else "{:g}" if name in first or name == "map_objective" else "{:.3g}"
        )
        shown[_HEADINGS.get(name, name)] = [
            cell if isinstance(cell, str) else "" if pd.isna(cell) else pattern.format(cell)
            for cell in table[name]
        ]
    return pd.DataFrame(shown)


def readable_priors(table: pd.DataFrame) -> pd.DataFrame:
    """Mean ± standard deviation, with the paper's beside ours where the table has them."""
    shown = {"Site": table["scenario"].map(title_of)} if "scenario" in table else {}
    shown["Path"] = table["path"].astype(str)
    for heading, columns, pattern in (
        ("Zenith (°)", ["zenith_mean_deg", "zenith_std_deg"], "{:.1f} ± {:.1f}"),
        ("Azimuth (°)", ["azimuth_mean_deg", "azimuth_std_deg"], "{:.1f} ± {:.1f}"),
        ("Correlation", ["correlation"], "{:.2f}"),
    ):
        for prefix, label in (("", heading), ("paper_", f"{heading}, paper")):
            if prefix + columns[0] in table:
                values = table[[prefix + column for column in columns]]
                shown[label] = [
                    "" if pd.isna(row[0]) else pattern.format(*row).replace("-", "−")
                    for row in values.to_numpy()
                ]
    return pd.DataFrame(shown)


def markdown(table: pd.DataFrame) -> str:
    def row(cells: list[str]) -> str:
        text = (re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(text)} |\n"

    body = map(row, table.to_numpy().tolist())
    return row(list(table.columns)) + "|---" * table.shape[1] + "|\n" + "".join(body)


def latex(table: pd.DataFrame) -> str:
    """A `tabular` that needs no package."""

    def row(cells: list[str]) -> str:
        return " & ".join(cell.translate(str.maketrans(_LATEX)) for cell in cells) + " \\\\\n"

    body = "".join(map(row, table.to_numpy().tolist()))
    opening = f"\\begin{{tabular}}{{l{'c' * (table.shape[1] - 1)}}}\n\\hline\n"
    return f"{opening}{row(list(table.columns))}\\hline\n{body}\\hline\n\\end{{tabular}}\n"
