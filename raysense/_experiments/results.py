"""The results table and the table of trials."""

import numpy as np
import pandas as pd

from raysense._base.errors import warn
from raysense._experiments.scoring import DETECTION, HONESTY, LINK, POSITION, RECEPTION, TrialErrors

# These follow the plate's columns, in the order that stored tables have them.
_LATER = (*RECEPTION, "map_objective", *HONESTY, *DETECTION)
_LATEST = ("estimates_per_scan", "yield", *LINK)


def in_column_order(table: pd.DataFrame) -> pd.DataFrame:
    """Whichever method has a column, it stands in one place, and newer columns stand last."""
    newer = [name for name in table if "_received_" in name or name.endswith("_rate")]
    newer = [name for name in newer if name not in _LATER and name != "outlier_rate"]
    newer += [
        name
        for name in (
            *POSITION,
            "position_coverage",
            "velocity_coverage",
            "stops",
            "travel_m",
            *_LATEST,
        )
        if name in table
    ]
    last = [*(name for name in _LATER if name in table), *newer]
    return table[[*table.columns.drop(last), *last]]


def trial_rows(method: str, snr_db: float, errors: TrialErrors) -> pd.DataFrame:
    columns = {
        "method": method,
        "snr_db": snr_db,
        "trial": np.arange(len(errors.aoa)),
        "aoa_error_deg": np.degrees(errors.aoa, dtype=float),
        "toa_error_ns": 1e9 * errors.toa.astype(float),
    }
    located = {} if np.isnan(errors.position).all() else {"position_error_m": errors.position}
    return pd.DataFrame(columns | located)


def warn_of_odd_answers(table: pd.DataFrame, counts_paths: bool) -> None:
    """Say so if a fit ran out of room, or a user's method left scans out or made spare guesses."""
    if "limit_rate" in table and (worst := table["limit_rate"].max()) > 0:
        warn(
            f"Up to {worst:.1%} of scans hold more paths than estimator.max_paths lets a fit have. "
            "Raise it to fit them; see the column limit_rate."
        )
    if "surplus_rate" not in table:
        return
    rates = table.groupby("method", sort=False)[["unanswered_rate", "surplus_rate"]].max()
    for name, unanswered, surplus in rates.itertuples():
        if unanswered > 0:
            warn(
                f"{name}: up to {unanswered:.1%} of scans have no estimate. Their paths are scored "
                "as if it were straight ahead; see the column unanswered_rate."
            )
        if surplus > 0 and not counts_paths:
            warn(
                f"{name}: up to {surplus:.1%} of scans have more estimates than paths. Only the "
                "nearest are scored, which flatters the errors; see the column surplus_rate."
            )
