"""Research chores: the link's gain, one's own locating method, any sweep, and all in Python."""

import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import raysense
from raysense import InputError, RaysenseWarning

from oracles import SYNTHETIC, C, plate_matrix, unit
from sites import courtyard_shapes, gains, write_scene

QUICK = {"priors.realizations": 300, "plate.starts": 5}
PLACE = ["x_m", "y_m", "z_m"]
FEW = {"snr_db": 10, "trials": 6, "workers": 1}


def responses(paths, scans, points):
    """(points, subcarriers, paths), of plane waves."""
    plate = plate_matrix(np.radians(scans["orientation_deg"]))
    ways = unit(*np.radians(paths[["zenith_deg", "azimuth_deg"]].to_numpy(float).T)) @ plate
    delays = paths["delay_s"].to_numpy() - points @ ways[:, ::2].T / C
    return np.exp(-2j * np.pi * delays[:, None] * scans["frequencies_hz"][:, None])


@pytest.mark.parametrize("method", ["map", "refined"])
def test_the_nmse_and_the_rates_by_brute_force(courtyard, method):
    settings = QUICK | {"radio.positions": 6, "channel.other_paths": True}
    settings |= {"channel.clock_offset_s": 20e-9}
    scans, truth = raysense.simulate(courtyard, trials=6, settings=settings, all_paths=True)
    priors = raysense.fit_priors(courtyard, realizations=300, workers=1)
    found = raysense.estimate(scans, priors, method=method, workers=1)
    axis = np.arange(11) * C / 28e9 / 4
    grid, rows = np.dstack(np.meshgrid(axis, axis)).reshape(-1, 2), []
    for n, samples in enumerate(scans["samples"]):
        true, own = truth.query("scan == @n and received"), found.query("scan == @n")
        late = np.exp(-2j * np.pi * 20e-9 * scans["frequencies_hz"])
        channel = responses(true, scans, grid) @ gains(true) * late
        atoms = responses(own, scans, scans["positions_m"]).reshape(samples.size, -1)
        predicted = responses(own, scans, grid) @ np.linalg.lstsq(atoms, samples.ravel())[0]
        rate, promised = (
            np.log2(1 + np.abs(one) ** 2 / scans["noise_power"][n]).mean(axis=1)
            for one in (channel, predicted)
        )
        nmse = np.sum(np.abs(predicted - channel) ** 2) / np.sum(np.abs(channel) ** 2)
        rows.append([nmse, rate[promised.argmax()], rate.max(), rate[0]])
    nmse, *rates = np.mean(rows, axis=0)
    row = raysense.evaluate(courtyard, methods=[method, "crb"], settings=settings, **FEW)
    assert row["channel_nmse_db"][0] == pytest.approx(10 * np.log10(nmse), abs=0.01)
    assert row.filter(like="bps_hz").iloc[0].tolist() == pytest.approx(rates, abs=1e-4)
    assert row.filter(regex="bps_hz|nmse").iloc[1].isna().all()


def test_a_map_predicts_the_channel_through_a_clock_offset_and_curved_waves(courtyard):
    channel = {"clock_offset_s": 33e-9, "wavefront": "spherical"}
    row = raysense.evaluate(
        courtyard, methods=["twin"], settings=QUICK | {"channel": channel}, **FEW
    )
    assert row["channel_nmse_db"].item() < -35
    assert row["rate_bps_hz"].item() == pytest.approx(row["rate_best_bps_hz"].item(), abs=0.01)


def test_a_locating_method_of_ones_own_is_scored_beside_twin_and_by_score(courtyard, cli):
    def middle(scans, priors, scenario):
        assert not scenario.channel.model_fields_set and scenario.radio.positions == 8
        x, y = scenario.transmitters.center_m
        return {"scan": np.arange(len(scans["samples"])), "x_m": x, "y_m": y, "z_m": 2.0}

    def wrapped(scans, scenario):
        return raysense.locate(scans, scenario)

    settings = QUICK | {"radio.positions": 8, "channel.clock_offset_s": 1e-8}
    methods = ["twin", wrapped, middle]
    table = raysense.evaluate(courtyard, methods=methods, settings=settings, output="out", **FEW)
    twin, same, guess = (table.iloc[n] for n in range(3))
    scans, truth = raysense.simulate(courtyard, trials=6, settings=settings, truth="truth.csv")
    offsets = truth.groupby("scan").first().filter(regex="tx_._m") - [2, 4, 2]
    assert guess["position_median_m"] == pytest.approx(np.sort(np.linalg.norm(offsets, axis=1))[2])
    assert guess[["aoa_rmse_deg", "position_coverage", "overconfident_rate"]].isna().all()
    raysense.locate(scans, courtyard, output="positions.csv", workers=1)
    scored = raysense.score("positions.csv", truth)
    for name in scored.columns:
        assert [same[name], scored[name][0]] == pytest.approx([twin[name]] * 2, rel=1e-3)
    assert {"position_p90_m", "located_rate", "position_coverage"} < {*scored}
    assert "Position (m)" in cli("score", "positions.csv", "--truth", "truth.csv")
    assert "Median position error (m)" in [
        axes.get_xlabel()[:25] for axes in raysense.plot(table).axes
    ]

    with pytest.raises(InputError, match="has the parameter scenario, and there is no scene"):
        raysense.evaluate("synthetic", methods=[middle], **FEW)
    both = truth.assign(x_m=truth["tx_x_m"] + 0.5, y_m=truth["tx_y_m"], z_m=truth["tx_z_m"])
    row = raysense.score(both, truth).iloc[0]
    assert [row["aoa_rmse_deg"], row["position_median_m"]] == pytest.approx([0, 0.5], abs=1e-6)
    with pytest.raises(InputError, match="differs within its scan"):
        raysense.score(both.assign(x_m=np.arange(len(both))), truth)
    with pytest.raises(InputError, match="no column z_m"):
        raysense.score(both.drop(columns="z_m"), truth)


def pipeline(text, scenario="site.toml"):
    head = f'scenarios = ["{scenario}"]\nmethods = ["crb"]\ntrials = 20\n'
    Path("own.toml").write_text(
        f"{head}priors.realizations = 300\nplate.criterion = 'none'\n{text}"
    )
    return "own.toml"


def test_cases_and_sweeps_take_any_key_and_repeat_from_their_manifest(courtyard):
    write_scene(Path("metal"), courtyard_shapes(), {"east": "itu_metal"})
    text = (
        "[sweep]\nantenna.pattern = ['iso', 'tr38901']\nreceiver.facing_deg = [85, 95]\n"
        "[[cases]]\nname = 'as it is'\n"
        "[[cases]]\nname = 'higher'\nreceiver.position_m = [0, -15, 9]\n"
        "scene.source = 'metal/scene.xml'\n"
    )
    table = raysense.run(pipeline(text), "out", workers=1)["own"]
    changes = {"receiver": {"position_m": [0, -15, 9], "facing_deg": 95}, "plate.criterion": "none"}
    changes |= {"antenna.pattern": "tr38901", "scene.source": "metal/scene.xml"}
    options = {"methods": ["crb"], "snr_db": 10, "trials": 20, "workers": 1}
    alone = raysense.evaluate(courtyard, settings=changes | {"priors.realizations": 300}, **options)
    assert table["aoa_rmse_deg"].nunique() == 8
    assert table["aoa_rmse_deg"].iloc[-1] == alone["aoa_rmse_deg"].item()
    axes = raysense.plot("out/own.csv").axes[0]
    assert axes.get_xlabel() == "receiver.facing_deg" and axes.lines[0].get_xdata().tolist() == [
        85,
        95,
    ]
    assert str(Path.cwd()) not in Path("out/manifest.json").read_text()
    pd.testing.assert_frame_equal(
        raysense.run("out/manifest.json", "again", workers=1)["own"], table
    )
    lowered = {"receiver.position_m": [0, -15, 5], "scene.source": "scene.xml"}
    assert raysense.run("own.toml", "low", settings=lowered)["own"]["aoa_rmse_deg"].nunique() == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "[[cases]]\nname = 'a'\nradoi.x = 1\n[[cases]]\nname = 'b'\nradoi.x = 1",
            "'a': unknown key",
        ),
        ("[[cases]]\nname = 'a'\nreceiver.facing = 1", "case 'a': unknown key 'receiver.facing'"),
        ("[sweep]\nwall_error_m = [0, 1]", "estimator.wall_error_m or channel.wall_error_m"),
        ("[sweep]\nchannel.wall_error_m = 1", "must be a list of values"),
        ("[sweep]\nchannel.wall_error_m = [1, 9]", r"\[sweep\]: channel.wall_error_m is 9"),
        ("[sweep]\npositions = [4]\nradio.positions = [8]", "are one setting"),
    ],
)
def test_a_bad_case_or_sweep_is_named_once(courtyard, text, message):
    with pytest.raises(InputError, match=message) as error:
        raysense.run(pipeline(text), "out")
    assert len(str(error.value).splitlines()) == 1


def test_a_method_that_guesses_hundreds_of_paths_is_marked_in_the_figure():
    def scatter(scans, priors):
        scan, zenith, azimuth = np.mgrid[: len(scans["samples"]), 60:130:5, 20:160:10].reshape(
            3, -1
        )
        return {"scan": scan, "zenith_deg": zenith, "azimuth_deg": azimuth}

    with pytest.warns(RaysenseWarning, match="more estimates than paths"):
        table = raysense.evaluate("synthetic", methods=[scatter, "map"], snr_db=[0, 9], trials=4)
    labels = [text.get_text() for text in raysense.plot(table).legends[0].get_texts()]
    assert labels == ["scatter\n(196 guesses a scan)", "MAP"]


def test_scene_commands_and_doctor_are_functions_and_a_mapping_is_a_scenario(courtyard):
    scenario = raysense.init(Path("scene.xml"), settings={"paths.count": 2}, output="first.toml")
    assert scenario.receiver == raysense.load_scenario("first.toml").receiver
    tables = tomllib.loads(courtyard.read_text())
    assert isinstance(raysense.scene_show(tables, output="plan.png"), Figure)
    assert raysense.scene_build(tables, "built") == Path("built/scene.xml")
    same = {"transmitters": 5, "workers": 1}
    pd.testing.assert_frame_equal(raysense.trace(tables, **same), raysense.trace(courtyard, **same))
    priors = raysense.fit_priors(tables, realizations=300, workers=1)
    fitted = raysense.scene_fit(tables, priors, starts=0, steps=0, workers=1)
    assert fitted.receiver.facing_deg == pytest.approx(90, abs=10)
    assert any("LLVM" in line or "GPU" in line for line in raysense.doctor())
    with pytest.raises(InputError, match="receiver is missing"):
        raysense.coverage({"scene.source": "scene.xml"})


@pytest.mark.filterwarnings("ignore::raysense.RaysenseWarning")
def test_plot_takes_every_table_that_is_returned_and_its_file(courtyard):
    walk = pd.DataFrame({"x_m": [0, 0.3, 0.6], "y_m": 4, "time_s": [0, 0.2, 0.4]})
    scans, truth = raysense.simulate(courtyard, positions=walk, settings=QUICK)
    found = raysense.estimate(scans, paths="auto", workers=1)
    places = raysense.locate(scans, courtyard, workers=1)
    line = {"radio.layout": [[0.005 * n, 0] for n in range(8)]}
    tables = [
        *(truth, found, places, raysense.track(scans, courtyard)),
        *(raysense.score(one, truth) for one in (found, places)),
        raysense.estimate(raysense.simulate(SYNTHETIC, trials=1, settings=line)[0], paths="auto"),
        raysense.coverage(courtyard, step_m=3, settings=QUICK),
        raysense.mount(courtyard, spots=2, step_m=4, workers=1),
    ]
    for table in tables:
        table.to_csv("table.csv", index=False)
        for drawn in (raysense.plot(table), raysense.plot("table.csv")):
            assert any(axes.has_data() for axes in drawn.axes)
    titles = [
        raysense.plot(value, **options).axes[0].get_title("left")
        for value, options in ((places, {}), (places[PLACE].copy(), {"scenario": courtyard}))
    ]
    assert titles == ["site: 3 of 3 scans located"] * 2
