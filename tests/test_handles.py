"""Settings from the caller, plots, and arguments of the wrong type."""

import contextlib
import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import raysense
from raysense import InputError, RaysenseWarning

from oracles import SYNTHETIC

LOW = {"radio": {"carrier_hz": 3.5e9}}
QUICK = {"methods": ["crb"], "snr_db": [10], "trials": 20, "workers": 1}


def test_every_way_to_change_a_setting_changes_it(courtyard):
    scenario = raysense.load_scenario(courtyard)
    for source, settings in (
        (courtyard, LOW),
        (SYNTHETIC.to_frame(), {"radio.carrier_hz": np.float64(3.5e9)}),
        (raysense.load_scenario(courtyard, settings=LOW), None),
        (scenario.updated(LOW), None),
        (scenario.model_copy(update=LOW), None),
        (
            scenario.model_copy(update={"radio": scenario.radio.model_copy(update=LOW["radio"])}),
            None,
        ),
    ):
        scans, _ = raysense.simulate(source, trials=1, settings=settings)
        assert scans["frequencies_hz"].mean() == pytest.approx(3.5e9)
    assert scenario.radio.carrier_hz == 28e9
    with pytest.raises(InputError, match=r"Did you mean 'radio\.carrier_hz'"):
        scenario.model_copy(update={"carrier_hz": 3.5e9})


def test_settings_win_over_files_and_a_sweep_over_them(cli):
    Path("my.toml").write_text(
        'scenarios = ["synthetic"]\nmethods = ["crb"]\ntrials = 5\nsweep.positions = [8]\n'
        'radio.bandwidth_hz = 1e7\n[[cases]]\nname = "a"\nradio.subcarriers = 4'
    )
    sets = ["radio.positions=12", "radio.subcarriers=6", "plate.criterion=none"]
    cli("run", "my.toml", *(f"--set={one}" for one in sets), "-o", "a")
    settings = json.loads(Path("a/manifest.json").read_text())["jobs"][0]["resolved"][0]["settings"]
    assert [settings["radio"][k] for k in ("positions", "subcarriers", "bandwidth_hz")] == [
        8,
        6,
        1e7,
    ]
    cli("run", "a/manifest.json", "-o", "b")
    assert Path("a/my.csv").read_text() == Path("b/my.csv").read_text()


def test_a_sites_own_tables_can_be_set(courtyard, cli):
    cli("priors", courtyard, "--set", "receiver.facing_deg=80", "--set", 'paths.walls=["north"]')
    ahead = raysense.fit_priors(courtyard, walls=["north"]).to_frame()["azimuth_mean_deg"][0]
    assert pd.read_csv("priors.csv")["azimuth_mean_deg"].tolist() == pytest.approx([ahead + 10])
    low, high = (raysense.trace(courtyard, transmitters=1, settings=s) for s in (LOW, None))
    size = [np.hypot(paths["gain_re"], paths["gain_im"]).median() for paths in (low, high)]
    assert size[0] / size[1] == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("radio.carrier_hz", "write KEY=VALUE"),
        ("carrier_hz=3e9", "Did you mean 'radio.carrier_hz'?"),
        ("radio.carier_hz=3e9", "Did you mean 'carrier_hz'?"),
        ("radio.carrier_hz=3.5GHz", "radio.carrier_hz is '3.5GHz'"),
        ("plate.orientation_deg=[1, 2", "not valid TOML"),
        ("plate.orientation_deg=[1, 2]", "too few values"),
        ("plate={criterion='crb', orientation_deg=[1,2,3]}", "in place of a criterion"),
        ("receiver.facing_deg=3", "needs a traced scenario"),
        ("estimator.scoring=offgrid", "Did you mean 'off-grid'?"),
    ],
)
def test_a_bad_setting_is_explained(cli, setting, message):
    assert message in cli("evaluate", "synthetic", "--set", setting, status=2)


def test_a_setting_that_is_idle_or_contradicted_is_reported():
    scans, _ = raysense.simulate(SYNTHETIC, trials=1)
    with pytest.warns(RaysenseWarning, match="radio.carrier_hz has no effect on estimate"):
        raysense.estimate(scans, SYNTHETIC, method="map", settings=LOW)
    with pytest.raises(InputError, match="one value as an option"):
        raysense.orient(SYNTHETIC, epsilon=0.1, settings={"plate": {"epsilon": 0.2}})


def test_a_plate_given_by_hand(courtyard, cli):
    designed = raysense.evaluate(SYNTHETIC, **QUICK)
    angles = designed[["alpha_deg", "beta_deg", "gamma_deg"]].to_numpy()[0]
    by_hand = raysense.evaluate(SYNTHETIC, **QUICK, settings={"plate": {"orientation_deg": angles}})
    assert by_hand["aoa_rmse_deg"][0] == designed["aoa_rmse_deg"][0]
    assert np.isnan(by_hand["epsilon_used"][0])

    courtyard.write_text(courtyard.read_text() + "[plate]\norientation_deg = [5, 20, -3]")
    raysense.evaluate(courtyard, **QUICK, output="a")
    assert raysense.run("a/manifest.json", "b")["results"]["beta_deg"][0] == 20
    assert raysense.evaluate(courtyard, **QUICK, criterion="none")["beta_deg"][0] == 0
    with pytest.warns(RaysenseWarning, match="puts path 1, 3 behind"):
        plate = raysense.orient(SYNTHETIC, settings={"plate.orientation_deg": [70, 0, 0]})
    assert (plate.orientation_deg, plate.epsilon) == ((70, 0, 0), 1)


def test_orient_is_for_the_radio_that_is_set(cli):
    SYNTHETIC.save("priors.csv")

    def analysis(*settings):
        sets = [f"--set={one}" for one in ("plate.criterion=none", *settings)]
        return json.loads(cli("orient", "priors.csv", "--json", *sets))

    usual, long = analysis(), analysis("radio.positions=64")
    assert long["resolved_share"] > usual["resolved_share"] + 0.2
    assert "M = 64 is enough" in cli(
        "orient", "priors.csv", "--set=radio.positions=64", "--starts", 1
    )


def test_kept_trials_give_the_results(cli):
    options = ["--methods", "map,crb", "--snr-db", "0,10", "--trials", 300, "--workers", 1]
    cli("evaluate", "synthetic", *options, "--keep-trials")
    trials, results = pd.read_parquet("results/trials.parquet"), pd.read_csv("results/results.csv")
    assert list(trials)[:5] == ["method", "snr_db", "trial", "aoa_error_deg", "toa_error_ns"]
    assert trials["trial"].tolist() == [*range(300)] * 4
    squares = (trials[["aoa_error_deg", "toa_error_ns"]] ** 2).groupby(trials.index // 300).mean()
    assert np.sqrt(squares.to_numpy()) == pytest.approx(
        results[["aoa_rmse_deg", "toa_rmse_ns"]].to_numpy()
    )
    assert Path("results/report.html").read_text("utf-8").count("<img") == 2
    curve = raysense.plot("results/trials.parquet").axes[1].get_lines()[0]
    assert np.interp(0.5, *curve.get_data()[::-1]) == pytest.approx(
        results["aoa_median_deg"][1], rel=0.01
    )
    with pytest.raises(InputError, match="Name a folder"):
        raysense.evaluate("synthetic", keep_trials=True)


def test_plot_draws_what_it_is_given(courtyard):
    results = raysense.evaluate(
        SYNTHETIC, methods=["map", "crb"], snr_db=[0, 10], trials=9, output="a"
    )
    for value in (results, "a/results.csv"):
        (axes,) = raysense.plot(value).axes
        assert "received" in axes.get_ylabel()
        assert axes.get_lines()[0].get_ydata() == pytest.approx(
            results["aoa_rmse_received_deg"][:2]
        )
    assert len(raysense.plot(results, y=["aoa_median_deg", "toa_rmse_ns"]).axes) == 2
    for value in (SYNTHETIC, SYNTHETIC.to_frame(), "synthetic"):
        ring = raysense.plot(value).axes[0].patches[0]
        assert (*ring.center, ring.width) == pytest.approx((56, 115, 8))
    for value in (courtyard, raysense.trace(courtyard, transmitters=9)):
        figure = raysense.plot(value)
        assert isinstance(figure, Figure)
        assert "north" in " ".join(text.get_text() for text in figure.legends[0].get_texts())
        assert figure._repr_png_().startswith(b"\x89PNG")


def test_values_are_readable(courtyard):
    scenario = raysense.load_scenario(courtyard, settings=LOW)
    Path("again.toml").write_text(repr(scenario))
    assert raysense.load_scenario("again.toml").model_dump() == scenario.model_dump()
    assert "<td>115</td>" in SYNTHETIC._repr_html_()
    assert "α = 0.00°" in str(raysense.orient(SYNTHETIC, criterion="none"))


def test_the_version(cli):
    assert cli("--version") == f"raysense {raysense.__version__}\n"
    assert (
        f'version = "{raysense.__version__}"'
        in (Path(__file__).parents[1] / "pyproject.toml").read_text()
    )


def test_a_table_is_not_saved_under_another_formats_name():
    with pytest.raises(InputError, match=r"\.csv or \.parquet"):
        SYNTHETIC.save("priors.xlsx")
    assert not list(Path().iterdir())


class Foreign:
    pass


@pytest.mark.parametrize(
    "name",
    [name for name in raysense.__all__ if name.islower()],
)
@pytest.mark.filterwarnings("ignore::raysense.RaysenseWarning")
def test_a_wrong_type_in_any_argument_is_an_input_error(courtyard, name):
    scans, truth = raysense.simulate(SYNTHETIC, trials=1)
    Path("my.toml").write_text('scenarios = ["synthetic"]\nmethods = ["crb"]\nplate.starts = 1')
    usual = {
        "scenario": SYNTHETIC if name in ("simulate", "evaluate") else courtyard,
        "source": courtyard if name == "fit_priors" else SYNTHETIC,
        **{"priors": SYNTHETIC, "value": SYNTHETIC, "scans": scans, "estimates": truth},
        **{"pipeline": "my.toml", "names": ["fig6"], "trials": 1, "workers": 1},
        **({"output": "out"} if name in ("run", "reproduce") else {}),
        **({"truth": truth} if name == "score" else {}),
        **({"source": raysense.trace(courtyard, transmitters=9)} if name == "load_paths" else {}),
        **({"scenario": None} if name == "plot" else {}),
        **({"source": courtyard} if name in ("scene_show", "scene_build") else {}),
        **({"source": raysense.load_scenario(courtyard).scene.source} if name == "init" else {}),
        **({"output": "built"} if name == "scene_build" else {}),
        **({"scans": scans | {"times_s": np.zeros(1)}} if name == "track" else {}),
        **{"starts": 1, "steps": 0, "spots": 2},
    }
    if name == "scene_fit":
        usual["target"] = raysense.fit_priors(courtyard, realizations=100, workers=1)
    function = getattr(raysense, name)
    parameters = inspect.signature(function).parameters.keys() - {"progress", "keep_trials"}
    arguments = {key: usual[key] for key in parameters & usual.keys()}
    function(**arguments)
    for key in sorted(parameters):
        for junk in (Foreign(), [Foreign()], {"a": Foreign()}, 1j):
            with pytest.raises(InputError):
                function(**arguments | {key: junk})
        with contextlib.suppress(InputError):  # any other exception fails the test
            function(**arguments | {key: pd.DataFrame({"a": [1]})})
