"""The closed loop: priors from blind scans at Inha, and their plate, beside the traced ones."""

from pathlib import Path

import numpy as np

import raysense
from benchmarks.measure import table

SCANS, TRIALS, SNR_DB = 500, 4000, 10


def run(folder: Path):
    # Another seed than that of the trials below, so that nothing is judged on what it learnt from.
    untilted = {"plate.criterion": "none"}
    scans, _ = raysense.simulate("inha", trials=SCANS, snr_db=SNR_DB, settings=untilted, seed=1)
    both = {
        "traced": raysense.fit_priors("inha"),
        "learnt": raysense.fit_priors(raysense.estimate(scans, paths="auto")),
    }
    rows = [
        (str(row.path), name, *(f"{m:.2f} ± {s:.2f}" for m, s in (row[2:4], row[4:6])))
        for name, priors in both.items()
        for row in priors.to_frame().itertuples()
    ]
    table(
        f"Priors from {SCANS} scans", ["Path", "Priors", "Zenith (°)", "Azimuth (°)"], sorted(rows)
    )
    header = ["Priors", "Plate (°)", "map RMSE (°)", "Outliers", "refined RMSE (°)", "Outliers"]
    table(
        f"{TRIALS:,} fresh trials at {SNR_DB} dB", header, (_tried(*pair) for pair in both.items())
    )


def _tried(name, priors):
    plate = raysense.orient(priors).orientation_deg
    settings = {"plate.orientation_deg": plate}
    scans, truth = raysense.simulate("inha", trials=TRIALS, snr_db=SNR_DB, settings=settings)
    cells = [name, ", ".join(f"{angle:.1f}" for angle in np.array(plate))]
    for method in ("map", "refined"):
        scores = raysense.score(raysense.estimate(scans, priors, method=method), truth).iloc[0]
        cells += [scores["aoa_rmse_deg"], f"{scores['outlier_rate']:.2%}"]
    return cells
