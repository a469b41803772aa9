"""`inspect`: one scan, as a figure."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from raysense._api.estimation import USED, estimated
from raysense._api.options import PathLike, compute
from raysense._api.plates import PriorsLike
from raysense._api.recordings import ScansLike, recording_from
from raysense._api.settings import SettingsLike, changes_of
from raysense._base.errors import InputError, warn
from raysense._estimators.gridless.views import view_of
from raysense._estimators.registry import REFINED
from raysense._formats.priors import load_priors
from raysense._io.inputs import keeping_inputs
from raysense._io.output import check_output
from raysense._io.text import as_path, as_utf8
from raysense._model.priors import NO_PRIORS
from raysense._report.inspection import draw_inspection


@keeping_inputs()
def inspect(
    scans: ScansLike,
    priors: PriorsLike | None = None,
    *,
    scan: int = 0,
    conjugate: bool = False,
    settings: SettingsLike = None,
    output: PathLike | None = None,
) -> Figure:
    """One scan's spectra in angle and delay, the priors, `refined`'s paths and what they leave.

    The figure is also saved if `output` names a `.png` or `.pdf` file.
    """
    setup = changes_of(settings, "inspect", USED).setup
    files = [] if output is None else [as_path(output, "output")]
    for file in files:
        check_output(file, (".png", ".pdf"))
    whole = recording_from(scans, setup, conjugate)
    table = NO_PRIORS if priors is None else load_priors(priors)
    if not isinstance(scan, int | np.integer) or not 0 <= scan < len(whole.scans):
        raise InputError(
            f"{whole.origin}: there is no scan {scan}. Choose from 0 to {len(whole.scans) - 1}."
        )
    if setup.estimator.needs_times:
        warn(f"{whole.origin}: inspect draws a scan as still. Use estimate for its Dopplers.")
    one = replace(whole[scan : scan + 1], numbers=None, times=None)
    chosen = setup.estimator.updated({"paths": "auto"})
    estimated(one, table, REFINED, chosen, compute(1, None, False))  # for its warnings
    ((_, batch),) = one.batches()
    title = f"{as_utf8(Path(whole.origin).name)}, scan {scan}"
    return draw_inspection(view_of(batch.normalised()[0], table, chosen), table, title, *files)
