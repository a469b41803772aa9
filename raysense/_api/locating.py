"""From scans and a scenario to the transmitters' positions."""

from pathlib import Path
from typing import Any

import pandas as pd

from raysense._api.options import PathLike, compute, table_source
from raysense._api.recordings import ScansLike, files_among, recording_from
from raysense._api.settings import SITE_TABLES, SettingsLike, changes_of
from raysense._base.errors import InputError, listing, warn
from raysense._formats.positions import read_true_positions
from raysense._formats.scans import Recording
from raysense._io.output import TABLES, check_output, write_table
from raysense._io.text import as_path
from raysense._locating.recording import locate_all
from raysense._locating.visibility import visibility_of
from raysense._model.fixes import Status
from raysense._scene.scenario import Scenario, load_scenario
from raysense._tracing.trace import open_site

_USED = (*SITE_TABLES, "estimator", "plate.orientation_deg")


def locate(
    scans: ScansLike,
    scenario: PathLike | Scenario | Any,
    *,
    conjugate: bool = False,
    settings: SettingsLike = None,
    output: PathLike | None = None,
    paths: PathLike | None = None,
    walls: PathLike | None = None,
    plan: PathLike | None = None,
    truth: PathLike | pd.DataFrame | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Each scan's transmitter and clock offset, fitted through the scenario's scene.

    The table is also written to `output`, and each fitted path with its walls to `paths`. If
    `walls` names a table, all scans together correct the map: each wall's shift and turn is
    written there, and the positions are those on the corrected map. `plan` names a picture; a
    `truth` table from `simulate` adds the errors to it, and serves for nothing else.
    """
    changes = changes_of(settings, "locate", _USED)
    loaded = load_scenario(scenario, settings=changes.tables)
    named = {"output": output, "paths": paths, "walls": walls, "plan": plan}
    files = {key: as_path(value, key) for key, value in named.items() if value is not None}
    if len({file.resolve() for file in files.values()}) < len(files):
        raise InputError(f"Two of {listing(files)} name the same file. Give each its own.")
    for key, file in files.items():
        inputs = [*files_among(scans, truth), Path(loaded.scene.source)]
        check_output(file, (".png", ".pdf") if key == "plan" else TABLES, inputs)
    recording = recording_from(scans, changes.setup, conjugate)
    true = (
        None
        if truth is None
        else read_true_positions(table_source(truth, "truth"), len(recording.scans))
    )
    if true is not None and plan is None:
        raise InputError("The truth is only drawn on the plan. Name a plan, or leave it out.")
    with compute(workers, None, progress).runner() as runner:
        carrier = recording.scans.layout.centre
        site = open_site(loaded, runner, min(max(carrier, 1e8), 1e12))
        visibility = visibility_of(loaded, site, runner)
        tables = locate_all(recording, visibility, loaded.estimator, runner, walls is not None)
    _warn_of_flags(recording, tables["output"])
    for key in files.keys() & tables.keys():
        write_table(files[key], tables[key])
    if plan is not None:
        from raysense._report.positions import draw_positions

        draw_positions(loaded, site, tables["output"], true, files["plan"])
    return tables["output"]


def _warn_of_flags(recording: Recording, positions: pd.DataFrame) -> None:
    counts = positions["status"][positions["unexplained"]].value_counts()
    if len(counts):
        advice = ""
        if counts.get(Status.UNEXPLAINED.name.lower(), 0) > len(positions) / 2:
            advice = (
                " Check orientation_deg, the sign of phase (--conjugate), the receiver's facing, "
                "and that the transmitters lie in the scenario's region."
            )
        warn(
            f"{recording.origin}: {counts.sum()} of {len(positions)} scan(s) are not located: "
            f"{listing(f'{count} {status}' for status, count in counts.items())}. Their rows hold "
            f"the best guess.{advice}"
        )
