"""What earlier releases stored still opens, and what was written against them still runs."""

import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense

STORED = Path(__file__).parent / "stored/format-1"
SECOND = Path(__file__).parent / "stored/660ce66"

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


def assert_close(found, stored, columns, **tolerance):
    """All stored columns are still there, in their order, and these have their values."""
    stored = pd.read_csv(SECOND / stored)
    assert [name for name in found if name in stored] == list(stored)
    wanted = stored[columns].to_numpy(float)
    assert found[columns].to_numpy(float) == pytest.approx(wanted, **tolerance)


def test_files_of_660ce66_still_open():
    """Never regenerate these either."""
    scenario, scans = SECOND / "scenario.toml", SECOND / "scans.mat"
    traced = raysense.trace(scenario, transmitters=12, bounces=2, direct=True)
    assert_close(traced, "paths.csv", ["bounces", "azimuth_deg", "delay_s"], rel=1e-6)
    loaded = raysense.load_paths(SECOND / "paths.csv")
    pd.testing.assert_frame_equal(loaded, traced[list(loaded)], check_dtype=False)
    priors = raysense.fit_priors(scenario, realizations=200).to_frame()
    assert_close(priors, "priors.csv", ["azimuth_mean_deg", "zenith_std_deg"], rel=1e-6)
    found = raysense.estimate(scans, SECOND / "priors.csv", summary="summary.csv")
    assert_close(found, "estimates.csv", ["path", "azimuth_deg"], abs=0.3)
    assert_close(pd.read_csv("summary.csv"), "summary.csv", ["paths", "explained"], abs=0.01)
    assert raysense.score(SECOND / "estimates.csv", SECOND / "truth.csv")["outlier_rate"][0] == 0
    files = {"walls": "walls.csv", "paths": "paths.csv", "plan": "plan.png"}
    for settings in ({}, {"estimator.receiver_error_deg": 0}):  # walls then turn as they did
        options = {"truth": SECOND / "truth.csv", "settings": settings}
        found = raysense.locate(scans, scenario, **options, **files)
        assert_close(found, "positions.csv", ["x_m", "y_m", "z_m", "unexplained"], abs=0.05)
    assert_close(pd.read_csv("walls.csv"), "walls.csv", ["shift_m", "turn_deg"], abs=0.05)
    assert set(pd.read_csv(SECOND / "located-paths.csv")) <= set(pd.read_csv("paths.csv"))
    for name in ("paths.csv", "priors.csv", "estimates.csv", "run/results.csv"):
        assert raysense.plot(SECOND / name).axes


def test_a_manifest_of_660ce66_repeats_every_method():
    stored = pd.read_csv(SECOND / "run/results.csv")
    again = raysense.run(SECOND / "run/manifest.json", "out", workers=1)["results"]
    assert again["method"].tolist() == stored["method"].tolist()
    assert_close(again, "run/results.csv", ["aoa_median_deg"], rel=0.1)
    assert_close(again, "run/results.csv", ["position_median_m"], rel=0.15, nan_ok=True)


@pytest.mark.filterwarnings("ignore::raysense.RaysenseWarning")
def test_a_program_written_against_660ce66():
    runpy.run_path(str(SECOND / "program.py"))


@pytest.mark.filterwarnings("ignore::raysense.RaysenseWarning")
def test_the_commands_and_flags_that_660ce66_added(courtyard, cli):
    few = "--set priors.realizations=200"
    for command, written in (
        (f"simulate site.toml --trials 2 --snr-db 20 --seed 1 --truth t.csv {few}", "s.mat"),
        ("trace site.toml --transmitters 20 --bounces 2 --direct", "p.csv"),
        ("estimate s.mat --paths auto --conjugate --summary by-scan.csv", "mirrored.csv"),
        ("estimate s.mat --paths auto --set estimator.max_paths=8", "e.csv"),
        (f"inspect s.mat --scan 1 --priors {SECOND / 'priors.csv'} --conjugate", "scan.png"),
        (
            "locate s.mat --scenario site.toml --paths lp.csv --walls w.csv --plan plan.png "
            "--truth t.csv --conjugate --workers 1",
            "positions.csv",
        ),
        (f"evaluate site.toml --methods twin --snr-db 10 --trials 2 --keep-trials {few}", "a"),
        ("run a/manifest.json --methods map --keep-trials --set radio.positions=8", "b"),
        ("reproduce fig9 --methods map --trials 2 --keep-trials --set radio.positions=8", "c"),
    ):
        cli(*command.split(), "--output", written)
        assert Path(written).exists()
    assert "aoa_rmse_deg" in cli("score", "e.csv", "--truth", "t.csv", "--json")
