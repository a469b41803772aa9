"""What earlier releases stored still opens, and what was written against them still runs."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense

STORED = Path(__file__).parent / "stored/format-1"

pytestmark = pytest.mark.filterwarnings("ignore:A Gaussian fits")


def test_files_of_format_1_still_open():
    """Never regenerate these: they stand for what users have stored."""
    priors = raysense.load_priors(STORED / "priors.csv")
    for source in (STORED / "paths.csv", STORED / "paths.parquet", STORED / "scenario.toml"):
        again = raysense.fit_priors(source, realizations=20).to_frame()
        pd.testing.assert_frame_equal(again, priors.to_frame(), check_dtype=False, atol=1e-6)
    estimates = pd.read_csv(STORED / "estimates.csv")
    found = raysense.estimate(STORED / "scan.npz", priors)[list(estimates)]
    pd.testing.assert_frame_equal(
        found.iloc[:, :4], estimates.iloc[:, :4], check_dtype=False, atol=0.01
    )
    results = pd.read_csv(STORED / "results.csv")
    for source in ("manifest.json", "pipeline.toml"):
        again = raysense.run(STORED / source, "out", workers=1)["results"][list(results)]
        assert again["aoa_median_deg"].to_numpy() == pytest.approx(
            results["aoa_median_deg"].to_numpy(), rel=0.05
        )


def test_each_function_and_argument_of_the_first_release(courtyard):
    where = {"workers": 1, "scheduler": None, "progress": False}
    scenario = raysense.load_scenario(scenario=courtyard)
    assert isinstance(scenario, raysense.Scenario)
    assert (scenario.name, scenario.paths.wanted, scenario.receiver.facing_deg) == ("site", 3, 90)
    assert scenario.scene.source and scenario.transmitters.height_m
    paths = raysense.trace(scenario=scenario, transmitters=200, engine="exact", seed=1, **where)
    assert len(raysense.trace(scenario, positions=[[3, 5, 2]], engine="sionna")) == 5
    assert len(raysense.fit_priors(paths, count=2)) == 2
    priors = raysense.fit_priors(
        source=scenario, realizations=200, walls=["east", "west"], seed=1, **where
    )
    priors.save(path="priors.csv")
    assert isinstance(raysense.load_priors(source="priors.csv"), raysense.Priors)
    assert raysense.load_priors(priors.to_frame()).to_frame()["path"].tolist() == [1, 2]
    plate = raysense.orient(
        priors=priors, epsilon=0.2, criterion="crb", traced=paths, starts=2, seed=1
    )
    assert plate == raysense.Plate(plate.orientation_deg, plate.objective, plate.epsilon)
    scans, truth = raysense.simulate(scenario=priors, trials=3, snr_db=20, seed=1)
    options = {
        "method": "refined",
        "paths": "auto",
        "wavefront": "plane",
        "workers": 1,
        "progress": False,
    }
    found = raysense.estimate(scans=scans, priors=priors, **options)
    assert found["azimuth_deg"].to_numpy() == pytest.approx(
        truth["azimuth_deg"].to_numpy(), abs=0.2
    )
    options = {
        "methods": ["map", "crb"],
        "snr_db": [10],
        "trials": 3,
        "criterion": "none",
        "paths": "priors",
    }
    assert len(raysense.evaluate(scenario=priors, **options, seed=1, output="a", **where)) == 2
    again = raysense.run(pipeline="a/manifest.json", output="b", trials=2, seed=2, **where)
    assert len(again["results"]) == 2
    tables = raysense.reproduce(output="c", names=["fig6"], trials=2, seed=1, **where)
    assert list(tables) == ["fig6"]
    assert issubclass(raysense.InputError, ValueError)
    assert issubclass(raysense.SetupError, RuntimeError)
    assert issubclass(raysense.RaysenseWarning, UserWarning) and raysense.__version__


@pytest.mark.filterwarnings("ignore::raysense.RaysenseWarning")
def test_each_command_and_flag_of_the_first_release(courtyard, cli, cluster):
    Path("places.csv").write_text("x_m,y_m,z_m\n3,5,2\n")
    np.savez("scan.npz", **raysense.simulate(courtyard, trials=2)[0])
    run = f"--seed 1 --workers 1 --scheduler {cluster.scheduler.address}"
    for command, written in (
        ("init scene.xml --seed 1", "own.toml"),
        (f"trace site.toml --transmitters 200 --engine exact {run}", "p.parquet"),
        ("trace site.toml --positions places.csv --engine sionna", "one.csv"),
        (f"priors site.toml --realizations 200 --count 3 {run}", "three.csv"),
        ("priors p.parquet --wall east --wall west", "two.csv"),
        (
            "evaluate two.csv --methods map,nomp --snr-db 0,10 --trials 2 --criterion none "
            f"--paths priors {run}",
            "a",
        ),
        (f"run a/manifest.json --trials 3 {run}", "b"),
        (f"reproduce fig6 --trials 2 {run}", "c"),
        (
            "estimate scan.npz --priors three.csv --method nomp --paths auto --wavefront "
            "spherical --workers 1",
            "e.csv",
        ),
        ("scene show site.toml --seed 1", "plan.png"),
        ("scene build site.toml", "built"),
        (
            "scene fit site.toml --target three.csv --starts 1 --steps 1 --reach-m 10 --seed "
            "1 --workers 1",
            "fit.toml",
        ),
    ):
        cli(*command.split(), "--output", written)
        assert Path(written).exists()
    orient = (
        "orient two.csv --epsilon 0.2 --criterion crb --traced p.parquet --starts 2 --json --seed 1"
    )
    said, _ = json.JSONDecoder().raw_decode(cli(*orient.split()))
    assert {"orientation_deg", "objective", "epsilon", "order_reversal", "front_side"} <= set(said)
    assert "ok" in cli("doctor")
    assert raysense.__version__ in cli("--version")
