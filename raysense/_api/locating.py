"""From scans and a scenario to the transmitters' positions."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._api.options import PathLike, compute, table_source
from raysense._api.places import at_site, checked_files, on_the_map, require_origin
from raysense._api.recordings import MEASURING, ScansLike, recording_from
from raysense._api.settings import SettingsLike, changes_of
from raysense._base.errors import InputError, listing, suggest, warn
from raysense._formats.scans import Recording
from raysense._formats.truth import read_true_positions
from raysense._io.inputs import keeping_inputs
from raysense._io.output import write_table, write_text
from raysense._locating import survey as surveys
from raysense._locating.diagnosis import SAMPLE, Cause, Kind, likely_cause
from raysense._locating.estimate import METHODS
from raysense._locating.recording import Job, Outcome
from raysense._locating.visibility import visibility_of, wider_visibility
from raysense._model.fixes import Status
from raysense._parallel.runner import Runner
from raysense._scene.scenario import SITE_TABLES, Scenario, SiteLike, as_file, load_scenario
from raysense._scene.site import Site
from raysense._tracing.trace import open_site

USED = (*SITE_TABLES, "estimator", "plate.orientation_deg", *MEASURING)
"""The settings that bear on measured scans at a site."""


@keeping_inputs()
def locate(
    scans: ScansLike,
    scenario: SiteLike,
    *,
    method: str = "twin",
    conjugate: bool = False,
    settings: SettingsLike = None,
    output: PathLike | None = None,
    paths: PathLike | None = None,
    walls: PathLike | None = None,
    survey: PathLike | None = None,
    plan: PathLike | None = None,
    truth: PathLike | pd.DataFrame | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Each scan's transmitter and clock offset, fitted through the scenario's scene.

    The table is also written to `output`, and each fitted path with its walls to `paths`. If
    `walls` names a table, all scans together correct the map: each wall's shift and turn is
    written there, and the positions are those on the corrected map. `survey` does the same for the
    receiver's pose, and writes the scenario with it. `plan` names a picture; a `truth` table from
    `simulate` adds the errors to it, and serves for nothing else. The `method` "matched-filter" is
    a baseline, without standard errors or flags.
    """
    changes = changes_of(settings, "locate", USED)
    loaded = load_scenario(scenario, settings=changes.tables)
    files = checked_files(output=output, paths=paths, walls=walls, survey=survey, plan=plan)
    _check_method(method, files)
    setup = changes.setup.updated({"radio": loaded.radio, "estimator": loaded.estimator})
    recording = recording_from(scans, setup, conjugate)
    true = truth_for(plan, truth)
    with compute(workers, None, progress).runner(files.get("output")) as runner:
        site = site_for(loaded, recording, runner)
        require_origin(files, site)
        told = loaded.estimator if survey is None else surveys.for_survey(loaded.estimator)
        job = Job(recording, visibility_of(loaded, site, runner), told, method, runner)
        outcome = job.run()
        cause = _cause(outcome, loaded, site, runner) if method == "twin" else None
        if cause and cause.kind == Kind.SIDES and "sides" not in loaded.radio.model_fields_set:
            warn(f"{recording.origin}: {_BOTH_SIDES}")
            loaded, cause = loaded.updated({"radio.sides": "both"}), None
            outcome = replace(job, recording=_heard_on_both_sides(recording)).run()
        if cause and cause.kind == Kind.SLIP:
            outcome = outcome.distrusted()
        for _ in range(2 * ("survey" in files) or int("walls" in files)):
            outcome = outcome.again()
    table = handed_over(outcome.positions, loaded, site, files, true)
    _report(outcome, cause, loaded, site, files)
    return table


def truth_for(plan: PathLike | None, truth: PathLike | pd.DataFrame | None) -> pd.DataFrame | None:
    if truth is not None and plan is None:
        raise InputError("The truth is only drawn on the plan. Name a plan, or leave it out.")
    return None if truth is None else read_true_positions(table_source(truth, "truth"))


def site_for(scenario: Scenario, recording: Recording, runner: Runner) -> Site:
    """With its materials at the scans' own carrier."""
    return open_site(scenario, runner, min(max(recording.scans.layout.centre, 1e8), 1e12))


def handed_over(
    positions: pd.DataFrame,
    scenario: Scenario,
    site: Site,
    files: dict[str, Path],
    truth: pd.DataFrame | None,
) -> pd.DataFrame:
    """The positions as the caller gets them, once they are written and drawn."""
    table = on_the_map(positions, site)
    if "output" in files:
        write_table(files["output"], table)
    if "plan" in files:
        from raysense._report.backdrop import Backdrop
        from raysense._report.positions import draw_positions

        if truth is not None and truth.index.max() >= len(table):
            warn(f"truth: it has scans past the last, {len(table) - 1}. Is it these scans' own?")
        true = None if truth is None else truth.reindex(table["scan"]).to_numpy()[:, :3]
        draw_positions(table, Backdrop(scenario, site), true, files["plan"])
    return at_site(table, scenario)


_BOTH_SIDES = (
    "paths from behind the plate explain the scans far better, so both sides are used. Set "
    'radio.sides to "both", or to "front" if the antenna hears nothing there.'
)


def _check_method(method: object, files: dict[str, Path]) -> None:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method: unknown value '{method}'. {suggest(str(method), METHODS)}")
    if method != "twin" and (idle := files.keys() & {"walls", "survey"}):
        raise InputError(f"{listing(sorted(idle))}: only the method twin corrects the map. Use it.")


def _heard_on_both_sides(recording: Recording) -> Recording:
    layout = replace(recording.scans.layout, both_sides=True)
    return replace(recording, scans=replace(recording.scans, layout=layout))


def _cause(outcome: Outcome, scenario: Scenario, site: Site, runner: Runner) -> Cause | None:
    """Sought if most scans are flagged, or hold many paths that the scene lacks."""
    table, job = outcome.positions, outcome.job
    flagged = table["unexplained"].to_numpy()
    doubtful = flagged | (4 * table["free_paths"] > table["paths"]).to_numpy()
    if doubtful.mean() <= 0.5 or job.settings.needs_times or not job.settings.coherent:
        return None
    numbers, scans = max(job.recording.batches(), key=lambda batch: doubtful[batch[0]].sum())
    rows = np.flatnonzero(doubtful[numbers])
    sample = scans[rows[:: max(len(rows) // SAMPLE, 1)][:SAMPLE]]
    wider = partial(wider_visibility, scenario, site, job.visibility, runner)
    given = job.settings, job.visibility, wider if flagged.mean() > 0.5 else None
    return likely_cause(sample, *given) if len(sample) else None


def _report(
    outcome: Outcome, cause: Cause | None, scenario: Scenario, site: Site, files: dict[str, Path]
) -> None:
    """Warn of what deserves a second look, and write the tables and the survey."""
    job, table = outcome.job, outcome.positions
    origin, advice = job.recording.origin, cause.advice if cause else ""
    counts = table["status"][table["unexplained"]].value_counts()
    if len(counts) and job.method == "twin":
        if not advice and Status.UNEXPLAINED.name.lower() in counts:
            advice = "Check orientation_deg, the receiver's pose, and that they lie in the region."
        warn(
            f"{origin}: {counts.sum()} of {len(table)} scan(s) are not located: "
            f"{listing(f'{count} {status}' for status, count in counts.items())}. Their rows hold "
            f"the best guess, if the scan has live stops. {advice}".rstrip()
        )
    elif advice:
        warn(f"{origin}: the scans hold many paths that the scene lacks. {advice}")
    if outcome.moved and not job.settings.needs_times:
        fix = "State" if job.recording.takes_time else "Give the stops' times, and state"
        warn(
            f"{origin}: {outcome.moved} scan(s) show a moving transmitter or an offset between the "
            f"oscillators, which was fitted. {fix} estimator.speed_m_s and frequency_offset_hz."
        )
    for name in files.keys() & {"paths", "walls"}:
        write_table(files[name], getattr(outcome, name))
    if "survey" in files:
        _write_survey(outcome, scenario, site, files["survey"])
        return
    fitted = outcome.corrected()[0] if "walls" in files else outcome.sampled_map()
    names = job.visibility.wall_names if "walls" in files else ()
    for sentence in surveys.suspicions(job.stated, fitted, names):
        warn(f"{origin}: {sentence}")


def _write_survey(outcome: Outcome, scenario: Scenario, site: Site, file: Path) -> None:
    job, used = outcome.job, (~outcome.positions["unexplained"]).sum()
    if not used:
        raise InputError(f"{file}: not written, since no scan is located. Mend that first.")
    fitted = outcome.corrected()[0]
    lines = [
        f"The receiver as {used:,} located scan(s) show it. From the stated pose, it has moved by",
        *(f"  {change}" for change in surveys.changes(fitted, fitted.uncertain)),
    ]
    if untold := surveys.untold(job.stated, fitted):
        warn(f"{job.recording.origin}: {untold}")
        lines += untold.replace(": ", ":\n").splitlines()
    write_text(
        file, as_file(surveys.surveyed(scenario, site, fitted), file.parent, "\n".join(lines))
    )
