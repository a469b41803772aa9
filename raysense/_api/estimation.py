"""From scans to paths."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from raysense._api.methods import MethodLike, estimator_of
from raysense._api.options import Compute, PathLike, compute
from raysense._api.plates import PriorsLike
from raysense._api.recordings import MEASURING, ScansLike, recording_from
from raysense._api.settings import SettingsLike, changes_of
from raysense._base.errors import InputError, listing, warn
from raysense._estimators.gridless.estimate import Batch
from raysense._estimators.registry import ESTIMATORS, REFINED, Estimator
from raysense._estimators.review import completed, far_from_priors
from raysense._fit.aperture import Aperture
from raysense._formats.estimates import Slots, estimate_columns
from raysense._formats.priors import load_priors
from raysense._formats.scans import Recording
from raysense._io.inputs import keeping_inputs
from raysense._io.output import TABLES, check_output, write_table
from raysense._io.text import as_path
from raysense._maths.geometry import Array, direction
from raysense._model.priors import NO_PRIORS, Priors
from raysense._model.scans import Scans, batch_size
from raysense._model.settings import EstimatorSettings
from raysense._parallel.runner import spans
from raysense._parallel.store import Arrays, prefixed, under

USED = ("estimator", "plate.orientation_deg", *MEASURING)
"""The settings that bear on measured scans."""

_BY_PATH, _BY_SCAN = "path:", "scan:"  # a chunk's two tables


@keeping_inputs()
def estimate(
    scans: ScansLike,
    priors: PriorsLike | None = None,
    *,
    method: MethodLike = "refined",
    paths: str | None = None,
    wavefront: str | None = None,
    conjugate: bool = False,
    settings: SettingsLike = None,
    output: PathLike | None = None,
    summary: PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Each scan's paths, from a scan file, a folder of Touchstone files or a mapping of arrays.

    `paths` is "priors" (the default), for one path a prior, or "auto", to find how many each scan
    holds. It and `wavefront` are short for the settings of those names under `estimator`.
    `conjugate` is for an instrument with the opposite sign of phase. The table is also written to
    `output`, and one with a row for every scan to `summary`.
    """
    options = {"estimator.paths": paths, "estimator.wavefront": wavefront}
    setup = changes_of(settings, "estimate", USED, options).setup
    file = None if output is None else as_path(output, "output")
    summary_file = None if summary is None else as_path(summary, "summary")
    for named in filter(None, (file, summary_file)):
        check_output(named, TABLES)
    if file and summary_file and file.resolve() == summary_file.resolve():
        raise InputError(f"{file}: it is named for both the estimates and the summary. Name two.")
    recording = recording_from(scans, setup, conjugate)
    if priors is None and setup.estimator.paths != "auto":
        raise InputError("No priors are given. Give them, or let --paths auto do without.")
    table = NO_PRIORS if priors is None else load_priors(priors)
    where = compute(workers, None, progress)
    found, by_scan = estimated(recording, table, estimator_of(method), setup.estimator, where, file)
    for target, frame in ((file, found), (summary_file, by_scan)):
        if target:
            write_table(target, frame)
    return found


def estimated(
    recording: Recording,
    priors: Priors,
    estimator: Estimator,
    settings: EstimatorSettings,
    where: Compute,
    output: Path | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The estimates, and a row for each scan. Warns of all that deserves a second look.

    Work is saved beside the `output`, so that an interrupted run resumes.
    """
    origin, chunks = recording.origin, list[_EstimateChunk]()
    if estimator.on_grid and (settings.paths, settings.wavefront) != ("priors", "plane"):
        able = listing(name for name, other in ESTIMATORS.items() if not other.on_grid)
        raise InputError(f"--paths auto and --wavefront are for {able}, not {estimator.name}.")
    _warn_of_layout(Aperture.of(recording.scans.layout), origin)
    if not settings.coherent:
        raise InputError(
            f"{origin}: without a phase from stop to stop, only locate can tell directions. Add "
            "the array reference from a fixed antenna, and leave estimator.coherent out."
        )
    for numbers, batch in recording.batches():
        if not chunks and batch.layout.times is not None:
            _warn_of_order(batch, estimator, settings, origin)
        estimator.check(batch.layout, len(priors), settings, origin)
        for piece in spans(len(batch), batch_size(batch.layout)):
            rows = slice(piece.start, piece.stop)
            chunks.append(_EstimateChunk(batch[rows], numbers[rows], estimator, priors, settings))
    with where.runner(output) as runner:
        results = list(runner.map(chunks, len(chunks), "Estimating", brief=True))
    found, by_scan = (
        pd.concat([pd.DataFrame(under(table, result)) for result in results], ignore_index=True)
        for table in (_BY_PATH, _BY_SCAN)
    )
    found["path"] = pd.array([*priors.path, None], dtype="Int64")[found["path"].to_numpy()]
    by_scan = _summary(recording, found, by_scan.set_index("scan"), priors)
    if "unexplained" in found:
        found["unexplained"] = by_scan["unexplained"].to_numpy()[found["scan"]]
    order = ["scan", "path", "azimuth_deg", *(["cone_deg"] if "cone_deg" in found else [])]
    _warn_of_scans(by_scan, settings, origin)
    found = found.sort_values(order, ignore_index=True)
    return recording.numbered(found), recording.numbered(by_scan)


@dataclass(frozen=True)
class _EstimateChunk:
    scans: Scans
    numbers: Array
    estimator: Estimator
    priors: Priors
    settings: EstimatorSettings

    @property
    def is_repeatable(self) -> bool:
        return not self.estimator.is_own

    def run(self) -> Arrays:
        as_given = self.scans, np.ones(len(self.scans))
        scans, scale = as_given if self.estimator.is_own else self.scans.normalised()
        found = completed(self.estimator.run(scans, self.priors, self.settings), scans)
        if found.fixes and not found.has_paths:
            raise InputError(
                f"method '{self.estimator.name}': it gives positions alone, and estimate writes "
                "paths. Run it with evaluate, or give its table to score."
            )
        if found.fixes:
            warn(
                f"method '{self.estimator.name}': estimate writes its paths, and not its positions."
            )
        columns = estimate_columns(found, scans.layout.centre, scale)
        by_scan = {"scan": self.numbers} | {
            name: getattr(found, name)
            for name in ("fitted", "explained", "unexplained", "at_limit")
        }
        by_scan = {name: cells for name, cells in by_scan.items() if cells is not None}
        columns["scan"] = self.numbers[columns["scan"]]
        return prefixed(_BY_PATH, columns) | prefixed(_BY_SCAN, by_scan)


def _summary(
    recording: Recording, found: pd.DataFrame, fits: pd.DataFrame, priors: Priors
) -> pd.DataFrame:
    count, real = len(recording.scans), found[found["detected"]] if "detected" in found else found
    table = pd.DataFrame({"scan": np.arange(count), "stops": recording.live.sum(axis=1)})
    table["paths"] = np.bincount(real["scan"], minlength=count)
    for name, cells in fits.items():  # a scan without live stops has no fit
        nothing = name == "unexplained" if cells.dtype == bool else 0
        table[name] = cells.reindex(table.index, fill_value=nothing)
    if len(priors):
        headings = direction(*np.radians(real[["zenith_deg", "azimuth_deg"]].to_numpy(float).T))
        slots = Slots(real["scan"].to_numpy(), count, recording.origin)
        headings = np.dstack([slots.fill(axis) for axis in headings.T])
        table["far_from_priors"], cause = far_from_priors(headings, priors, recording.scans)
        if cause:
            warn(
                f"{recording.origin}: in {table['far_from_priors'].sum()} of {count} scan(s) the "
                f"paths lie far from their priors. {cause}"
            )
        if "unexplained" in table:
            table["unexplained"] |= table["far_from_priors"]
    return table


def _warn_of_layout(aperture: Aperture, origin: str) -> None:
    if aperture.is_line:
        warn(
            f"{origin}: the stops lie on one line, along "
            f"{(aperture.axes[:, 0].round(2) + 0).tolist()}. "
            "They tell only a path's angle from it, cone_deg; zenith and azimuth are unknown."
        )
    elif aperture.layout.both_sides:
        warn(
            f"{origin}: stops in one plane cannot tell its front from its back, and no method here "
            "tries. A path with a prior is given on that prior's side, and any other in front; "
            "it may as well be the mirror image."
        )
    if (step := 1 / aperture.alias_periods().min()) > 0.51:
        warn(f"{origin}: positions_m steps by {step:.2f} wavelengths; past 0.5, directions alias.")


def _warn_of_order(
    scans: Scans, estimator: Estimator, settings: EstimatorSettings, origin: str
) -> None:
    if estimator is not REFINED:
        if settings.needs_times and not estimator.is_own:
            warn(f"{origin}: {estimator.name} takes the channel as still. Use the method refined.")
        return
    moving = Batch.of(scans, NO_PRIORS, settings).moving
    told = f"{origin}: this order of the stops tells Dopplers up to {moving.reach:.3g} Hz"
    if not moving.is_told_apart:
        warn(
            f"{told}. So no Doppler is given, and a scan that is not still is flagged. Visit the "
            "stops there and back."
        )
    elif moving.stated > moving.reach:
        warn(
            f"{told}, and the settings allow {moving.stated:.3g} Hz. Spend less time at each stop."
        )


def _warn_of_scans(by_scan: pd.DataFrame, settings: EstimatorSettings, origin: str) -> None:
    def told(mask: pd.Series) -> str:
        numbers = listing(map(str, by_scan["scan"][mask]), 5)
        return f"{origin}: {mask.sum()} of {len(mask)} scan(s) ({numbers})"

    if (empty := by_scan["paths"] == 0).any():
        warn(f"{told(empty)} gave no path. The summary has a row for every scan.")
    if "at_limit" in by_scan and by_scan["at_limit"].any():
        warn(
            f"{told(by_scan['at_limit'])} hold more paths than a fit may. "
            f"estimator.max_paths is {settings.max_paths}; raise it to fit more."
        )
