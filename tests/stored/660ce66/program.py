"""A user's program, written against commit 660ce66. It uses every name and argument exported there.

It writes into the working directory. Never edit it.
"""

from pathlib import Path

import numpy as np
import pandas as pd

import raysense
import raysense.tensorflow

HERE = Path(__file__).parent
WHERE = {"workers": 1, "scheduler": None, "progress": False}
SMALL = {"radio": {"positions": 10, "subcarriers": 24}, "priors.realizations": 200}


def priors_means(scans, priors):
    table = priors.to_frame()
    rows = pd.DataFrame({"scan": range(len(scans["samples"]))}).merge(table, how="cross")
    names = {"zenith_mean_deg": "zenith_deg", "azimuth_mean_deg": "azimuth_deg"}
    return rows.rename(columns=names)[["scan", "zenith_deg", "azimuth_deg"]]


scenario = raysense.load_scenario(scenario=HERE / "scenario.toml", settings=SMALL)
assert isinstance(scenario, raysense.Scenario)
assert scenario.updated({"radio": {"carrier_hz": 3.5e9}}).radio.carrier_hz == 3.5e9
assert scenario.estimator.wall_error_m == 0.2
assert "[receiver]" in repr(scenario)

paths = raysense.trace(
    scenario=scenario,
    transmitters=50,
    bounces=2,
    direct=True,
    engine="exact",
    settings={"receiver.facing_deg": 90},
    seed=1,
    **WHERE,
)
assert set(paths["bounces"]) == {0, 1, 2}
assert len(raysense.trace(scenario, positions=[[10, 5, 2]])) == 4
assert len(raysense.load_paths(source=HERE / "paths.csv", settings=None)) == 137

priors = raysense.fit_priors(
    source=scenario, realizations=200, count=3, walls=None, settings=None, seed=0, **WHERE
)
priors.save(path="priors.csv")
assert isinstance(raysense.load_priors(source="priors.csv"), raysense.Priors)
assert priors.zenith_mean.shape == priors.zenith_std.shape == (3,)
assert priors.azimuth_mean.shape == priors.azimuth_std.shape == (3,)

plate = raysense.orient(
    priors=priors,
    epsilon=0.2,
    criterion="crb",
    traced=paths,
    starts=2,
    settings={"radio.positions": 10},
    seed=1,
)
assert plate == raysense.Plate(plate.orientation_deg, plate.objective, plate.epsilon)

scans, truth = raysense.simulate(
    scenario=scenario,
    trials=4,
    snr_db=20,
    settings={"plate.orientation_deg": (0, 20, 0), "channel.other_paths": True},
    seed=1,
    output="scans.npz",
    truth="truth.csv",
)
estimates = raysense.estimate(
    scans=scans,
    priors=priors,
    method="refined",
    paths="priors",
    wavefront="plane",
    conjugate=False,
    settings={"estimator.max_paths": 12},
    output="estimates.csv",
    summary="summary.csv",
    workers=1,
    progress=False,
)
assert np.median(np.abs(estimates["azimuth_deg"] - truth["azimuth_deg"])) < 0.2
assert len(raysense.estimate("scans.npz", priors, method=priors_means)) == 12
assert raysense.score(estimates=estimates, truth=truth, seed=0)["aoa_median_deg"].item() < 0.5

figure = raysense.inspect(
    scans=scans, priors=priors, scan=1, conjugate=False, settings=None, output="scan.png"
)
assert figure.axes

positions = raysense.locate(
    scans=scans,
    scenario=scenario,
    conjugate=False,
    settings={"estimator.wall_error_m": 0.1},
    output="positions.csv",
    paths="located-paths.csv",
    walls="walls.csv",
    plan="plan.png",
    truth=truth,
    workers=1,
    progress=False,
)
true_x = truth.groupby("scan")["tx_x_m"].first()
assert np.median(np.abs(positions["x_m"] - true_x)) < 0.5

options = {"settings": {"radio.subcarriers": 16}, "keep_trials": True, "seed": 1, **WHERE}
results = raysense.evaluate(
    scenario=scenario,
    methods=["refined", "twin", "twin-crb", priors_means],
    snr_db=[10, 20],
    trials=3,
    criterion="none",
    paths="priors",
    output="evaluated",
    **options,
)
assert len(results) == 8
again = raysense.run(
    pipeline=HERE / "run/manifest.json", output="again", methods=["map"], trials=2, **options
)
assert len(again["results"]) == 1
tables = raysense.reproduce(
    output="reproduced", names=["fig9"], methods=["map"], trials=2, **options
)
assert "fig9" in tables
for value in (priors, scenario, paths, estimates):
    assert raysense.plot(value=value).axes
assert raysense.plot(results, y=["aoa_median_deg"]).axes

inputs, labels = next(
    iter(raysense.tensorflow.dataset("synthetic", trials=2, snr_db=10, settings=None, seed=0))
)
arguments = {name: labels[name] for name in ("zenith", "azimuth", "delay", "gain")}
arguments |= {name: inputs[name] for name in ("orientation", "positions", "frequencies")}
assert raysense.tensorflow.channel(**arguments).shape == inputs["samples"].shape
assert raysense.tensorflow.crb(**arguments, noise_power=inputs["noise_power"]).shape == (4, 3)

assert issubclass(raysense.InputError, ValueError)
assert issubclass(raysense.SetupError, RuntimeError)
assert issubclass(raysense.RaysenseWarning, UserWarning)
assert raysense.__version__
