"""The paper's Table 1, beside the priors that we trace."""

import pandas as pd

from raysense._formats.priors import load_priors
from raysense._io import bundled
from raysense._model.priors import COLUMNS


def beside_published(table: pd.DataFrame) -> pd.DataFrame:
    """A table of scenarios' priors, with `paper_` columns for the sites that the paper has."""
    parts = [_beside(str(name), rows) for name, rows in table.groupby("scenario", sort=False)]
    return pd.concat(parts, ignore_index=True)


def _beside(name: str, rows: pd.DataFrame) -> pd.DataFrame:
    files = {file.name: file for file in bundled.PRIORS.glob("*-paper.csv")}
    file = files.get(f"{name}-paper.csv")
    if file is None or len(published := load_priors(file).to_frame()) != len(rows):
        return rows
    columns = published[[*COLUMNS, "correlation"]].add_prefix("paper_").set_axis(rows.index)
    notes = [column for column in ("reflector", "share", "yield") if column in rows]
    return pd.concat([rows.drop(columns=notes), columns, rows[notes]], axis=1)
