"""Why `map` and `somp` have outliers: the evidence in docs/paper.md. Not part of `make bench`."""

import numpy as np

from benchmarks.measure import table
from benchmarks.plain import GRID
from raysense._api.simulation import point_of, simulator
from raysense._estimators.paper.music import music
from raysense._estimators.registry import ESTIMATORS
from raysense._experiments.prepare import Preparer
from raysense._experiments.scoring import OUTLIER, score
from raysense._model.settings import EstimatorSettings
from raysense._parallel.runner import Runner
from raysense._signal.synthesis import in_plate_frame

TRIALS = {"synthetic": 5000, "florence": 4000, "inha": 4000}
BEAM = 2 / 16


def run(_folder):
    header = [
        "Scenario", "SNR", "Method", "Outliers", "Their share of the MSE", "RMSE without them, °",
        "MUSIC missed a u or v", "Two within a beam (all trials)", "Near grazing (all trials)",
        "Delay off by over 20 ns",
    ]  # fmt: skip
    table(
        "Outliers",
        header,
        (row for name in TRIALS for snr in (0, 10, 20) for row in _rows(name, snr)),
    )


def _rows(name, snr_db):
    point = point_of(name, None)
    priors = Preparer(Runner()).survey(point, 0).priors
    for method in ("map", "map-off-grid", "somp") if snr_db == 10 else ("map",):
        batches = simulator(point, TRIALS[name], snr_db, 0)()
        parts = [_facts(method, one.scans, one.simulation.truth, priors) for one in batches]
        error, missed, close, grazing, swapped = np.hstack(parts)
        bad = error > OUTLIER**2

        def among(fact, bad=bad):
            return f"{fact[bad].mean():.0%}" if bad.any() else "–"

        yield (
            *(name, snr_db, method, f"{bad.mean():.2%}", f"{error[bad].sum() / error.sum():.0%}"),
            np.degrees(np.sqrt(error[~bad].mean())),
            among(missed) if method != "somp" else "",
            *(f"{among(fact)} ({fact.mean():.0%})" for fact in (close, grazing)),
            f"{swapped.mean():.1%}",
        )


def _facts(method, batch, truth, priors):
    found = ESTIMATORS[method].run(batch, priors, EstimatorSettings())
    scores = score(found, truth, batch.layout.period)
    heading = in_plate_frame(truth, batch.plate)
    cosines = heading[..., ::2].transpose(0, 2, 1)
    misses = np.abs(cosines[..., None] - music(batch, len(priors), GRID)[0][:, :, None]).min(axis=3)
    return np.array(
        [
            scores.errors.aoa**2,
            misses.max(axis=(1, 2)) > 0.04,
            np.diff(np.sort(cosines), axis=2).min(axis=(1, 2)) < BEAM,
            heading[..., 1].min(axis=1) < np.sin(np.radians(12)),
            scores.errors.toa > 20e-9,
        ]
    )
