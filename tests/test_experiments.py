import json
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from benchmarks import outliers
from raysense._experiments import prepare, statistics
from raysense._experiments.pipeline import WHOLE_PAPER
from raysense._experiments.scoring import detection, pairing_held, score
from raysense._io import bundled
from raysense._model.estimates import Estimates
from raysense._model.paths import Paths
from raysense._paper.claims import CLAIMS, judge

from oracles import SYNTHETIC
from sites import courtyard_shapes, quad, write_scenario, write_scene


def run(text, trials=100):
    Path("my.toml").write_text(text, "utf-8")
    return raysense.run("my.toml", "out", trials=trials, workers=1)["my"]


def rows(*angles_and_delays):
    return [*np.radians(angles_and_delays[:2])[:, None], 1e-9 * np.array(angles_and_delays[2:])]


def test_scores_match_by_assignment_and_wrap():
    truth = Paths(*rows([90, 100], [179, 10], [5, 50]), np.ones((1, 2)))
    found = Estimates(*rows([103, 90], [14, -179], [52, 99]), np.array([[0, 1]]))
    scores = score(found, truth, period=100e-9)
    assert np.degrees(scores.errors.aoa) == pytest.approx(np.sqrt((4 + 9 + 16) / 2))
    assert 1e9 * scores.errors.toa == pytest.approx(np.sqrt((36 + 4) / 2))


def test_a_missed_path_still_counts():
    truth = Paths(*rows([90, 90, 0], [60, 100, 0], [5, 5, 0]), np.array([[1, 1, 0]]))
    found = Estimates(*rows([90, np.nan], [61, np.nan], [5, np.nan]), np.array([[0, -1]]))
    assert np.degrees(score(found, truth, 1e-6).errors.aoa) == pytest.approx(
        np.sqrt((1 + 39**2) / 2)
    )
    rates = detection(found, truth, truth.present)
    assert rates == {
        "count_correct_rate": (0, 1),
        "detection_rate": (1, 2),
        "miss_rate": (1, 2),
        "false_alarms_per_scan": (0, 1),
    }


def test_confidence_limits_cover_the_truth():
    samples = np.abs(np.random.default_rng(0).standard_normal((200, 400)))
    for summary, truth in (
        (lambda x: statistics.rmse(x, 0), 1),
        (statistics.median, 0.67449),
        (lambda x: statistics.proportion(int((x > 1).sum()), len(x)), 0.31731),
    ):
        assert (
            0.9 < np.mean([low <= truth <= high for _, low, high in map(summary, samples)]) < 0.99
        )


@pytest.mark.parametrize("site", ["synthetic", "florence", "inha"])
def test_map_is_at_the_grids_floor_and_refined_at_the_bound(site):
    methods = ["map", "single-path", "refined", "crb"]
    table = raysense.evaluate(
        site, methods=methods, snr_db=[0, 10, 20], trials=600, workers=1, link=False
    )
    median, aoa, toa, coverage = (
        table.pivot(index="snr_db", columns="method", values=name)
        for name in (
            "aoa_median_deg",
            "aoa_rmse_received_deg",
            "toa_rmse_received_ns",
            "aoa_coverage",
        )
    )
    assert (median["map"] / median["single-path"])[[10, 20]].max() < 1.2
    assert (aoa["refined"] / aoa["crb"]).between(0.8, 1.2).all()
    assert (toa["refined"] / toa["crb"])[[10, 20]].between(0.8, 1.2).all()
    assert 0.93 < coverage["refined"][10] < 0.97


def test_refined_untangles_paths_that_the_untilted_plate_confuses():
    options = {"methods": ["refined", "crb"], "snr_db": [10], "trials": 1500, "workers": 1}
    table = raysense.evaluate("synthetic", criterion="none", link=False, **options)
    refined, bound = table["aoa_rmse_deg"]
    assert refined < 1.2 * bound


def test_a_path_from_behind_counts_in_the_error_and_is_reported():
    table = SYNTHETIC.to_frame()[:2].assign(azimuth_mean_deg=[90, -90])
    options = {"methods": ["refined", "crb"], "snr_db": [20], "criterion": "none", "trials": 200}
    results = raysense.evaluate(raysense.load_priors(table), **options)
    assert (results["behind_rate"] == 1).all()
    assert results["aoa_rmse_deg"][0] == pytest.approx(4, rel=0.1)  # √((4² + 4²) / 2)
    assert results["aoa_rmse_deg"][1] == pytest.approx(results["aoa_rmse_received_deg"][1])
    assert results["aoa_rmse_received_deg"].max() < 0.02


def test_the_bound_leaves_out_a_trial_with_nothing_received():
    table = SYNTHETIC.to_frame()[:1].assign(azimuth_mean_deg=0)
    options = {"methods": ["crb"], "snr_db": [0, 20], "criterion": "none", "trials": 200}
    results = raysense.evaluate(table, **options)
    assert results["behind_rate"][0] == pytest.approx(0.5, abs=0.1)
    assert results["aoa_rmse_deg"][0] / results["aoa_rmse_deg"][1] == pytest.approx(10)


@pytest.mark.parametrize("site", ["synthetic", "florence", "inha"])
def test_the_bound_falls_tenfold_for_each_20_db(site):
    table = raysense.evaluate(
        site, methods=["crb"], snr_db=[0, 20, 40], trials=4000, workers=1, link=False
    )
    errors = table[["aoa_rmse_deg", "aoa_median_deg", "toa_rmse_ns"]].to_numpy()
    assert errors[:-1] / errors[1:] == pytest.approx(10, rel=1e-5)


def test_the_true_pairing_is_found_among_candidates_by_hand():
    true = np.array([[[0.31, -0.5], [-0.2, 0.41]]])
    right, wrong = [[-0.2, 0.4], [0.3, -0.5]], [[-0.2, -0.5], [0.3, 0.4]]

    def held(candidates, truth=true, heard=(True, True)):
        sums = pairing_held(np.array([candidates]), truth, np.array([heard]), beamwidth=1 / 8)
        return sums["pairing_held_rate"]

    assert [held([wrong]), held([wrong, right]), held([right])] == [(0, 1), (1, 1), (1, 1)]
    assert held([wrong, right], true + np.array([0.1, 0])) == (0, 1)  # MUSIC missed the paths
    assert held([wrong, right], heard=(True, False)) == (0, 1)


def test_more_candidates_hold_the_true_pairing_more_often():
    table = run(
        'scenarios = ["synthetic"]\nmethods = ["map"]\npriors.spread_deg = 10\n'
        "sweep.pairings = [1, 3, 24]",
        500,
    )
    one, three, every = table["pairing_held_rate"]
    assert 0.3 < one < three <= every < 1
    assert (table["pairing_held_rate"] >= 1 - table["outlier_rate"] - 0.1).all()


def test_scoring_off_the_grid_removes_maps_outliers():
    options = {"snr_db": [20], "trials": 1500, "workers": 1}
    table = raysense.evaluate(
        "synthetic", methods=["map", "map-off-grid", "single-path"], **options
    )
    on, off, floor = table["aoa_rmse_deg"]
    assert on > 3 * floor and off < 1.5 * floor
    settings = {"estimator": {"scoring": "off-grid"}}
    by_setting = raysense.evaluate("synthetic", methods=["map"], settings=settings, **options)
    assert by_setting["aoa_rmse_deg"][0] == off


def test_the_account_of_outliers_counts_those_of_evaluate(monkeypatch, capsys):
    monkeypatch.setattr(outliers, "TRIALS", {"synthetic": 200})
    outliers.run(None)
    rate = raysense.evaluate("synthetic", methods="map", snr_db=10, trials=200)["outlier_rate"][0]
    assert f"| synthetic | 10 | map | {rate:.2%} |" in capsys.readouterr().out


def test_the_grid_grows_with_the_aperture_unless_it_is_stated():
    text = (
        'scenarios = ["synthetic"]\nmethods = ["map", "somp"]\nsweep.positions = [16, 32, 64, 128]'
    )
    table = run(text, 30)
    median = table.pivot(index="positions", columns="method", values="aoa_median_deg")
    assert (median.to_numpy()[1:] < 0.7 * median.to_numpy()[:-1]).all()
    again = raysense.run("out/manifest.json", "again", workers=1)["my"]
    pd.testing.assert_frame_equal(again, table)
    with pytest.warns(raysense.RaysenseWarning, match="grid = 101 is too coarse for .* use 201"):
        coarse = run(text.replace(", 64, 128", "") + "\nestimator.grid = 101", 30)
    pd.testing.assert_frame_equal(coarse[:2], table[:2])


def test_results_depend_on_neither_chunks_nor_company(monkeypatch):
    options = {"trials": 30, "workers": 1}
    whole = raysense.evaluate(SYNTHETIC, methods=["somp", "map"], snr_db=[0, 10], **options)
    monkeypatch.setattr(prepare, "batch_size", lambda *_: 7)
    alone = raysense.evaluate(SYNTHETIC, methods=["map"], snr_db=[10], **options)
    pd.testing.assert_series_equal(alone.iloc[0], whole.iloc[3], check_names=False)
    other = raysense.evaluate(SYNTHETIC, methods=["map"], snr_db=[10], seed=1, **options)
    assert other["aoa_rmse_deg"][0] != alone["aoa_rmse_deg"][0]


def test_trials_are_not_the_realisations_behind_the_priors(courtyard):
    _, truth = raysense.simulate(courtyard, trials=50)
    surveyed = raysense.trace(courtyard, transmitters=10_000)
    assert not np.isin(truth["delay_s"], surveyed["delay_s"]).any()


def test_sweeps_scale_the_bound_as_theory_says():
    table = run(
        'scenarios = ["synthetic"]\nmethods = ["crb"]\n[sweep]\nsnr_db = [0, 20]\n'
        "subcarriers = [16, 64]\npositions = [16, 32]\nbandwidth_hz = [50e6, 100e6]"
    ).set_index(["snr_db", "subcarriers", "positions", "bandwidth_hz"])
    aoa, toa = table["aoa_rmse_deg"], table["toa_rmse_ns"]
    base = (0, 16, 16, 50e6)
    assert aoa[base] / aoa[20, 16, 16, 50e6] == pytest.approx(10)
    assert aoa[base] / aoa[0, 64, 16, 50e6] == pytest.approx(2, rel=0.02)
    assert aoa[base] / aoa[0, 16, 32, 50e6] == pytest.approx(2**1.5, rel=0.1)
    assert toa[base] / toa[0, 16, 16, 100e6] == pytest.approx(2, rel=0.05)


def test_an_infeasible_epsilon_is_relaxed_and_recorded():
    with pytest.warns(raysense.RaysenseWarning, match="smallest that works"):
        table = run(
            'scenarios = ["synthetic"]\nmethods = ["map"]\n[sweep]\nspread_deg = [4, 20]', 5
        )
    assert table["epsilon_used"][0] == 0.05 < table["epsilon_used"][1]
    assert table["alpha_deg"].nunique() == 2


def test_auto_counts_absent_and_unforeseen_paths():
    table = raysense.run(bundled.PIPELINES / "detection.toml", "out", trials=150, workers=1)[
        "detection"
    ]
    assert table.query("method == 'refined'")["count_correct_rate"].min() >= 0.95


def test_each_idealisation_can_be_switched_off(tmp_path):
    short = quad([-20, 20, 0], [2, 20, 0], [-20, 20, 15])
    corner = np.vstack(
        [quad([12, 14, 0], [14, 14, 0], [12, 14, 9]), quad([12, 16, 0], [12, 14, 0], [12, 16, 9])]
    )
    write_scene(tmp_path, courtyard_shapes() | {"north": short, "pillar": corner})
    cases = {
        "clean": "",
        "others": "channel.other_paths = true",
        "missing": "channel.missing_paths = true",
        "second": "channel.bounces = 2",
        "diffuse": "channel = {scattering = 0.5, rays = 500}",
        "edges": "channel.diffraction = true",
        "sphere": 'channel.wavefront = "spherical"',
        "modelled": 'channel.wavefront = "spherical"\nestimator.wavefront = "spherical"',
        "shaky": "channel.position_error_m = 2e-4",
        "drift": "channel.phase_drift_deg = 3",
        "biased": "priors = {bias_deg = 4, spread_scale = 0.5}",
    }
    write_scenario(tmp_path)
    text = 'scenarios = ["site.toml"]\nmethods = ["refined"]\nsweep.snr_db = [20]\n'
    table = run(
        text + "".join(f'[[cases]]\nname = "{n}"\n{body}\n' for n, body in cases.items()), 24
    ).set_index("case")
    error = table["aoa_median_deg"] / table["aoa_median_deg"]["clean"]
    assert error.nunique() == len(cases)
    assert error[["others", "missing", "modelled", "biased"]].max() < 2
    assert error[["sphere", "shaky", "drift"]].min() > 2
    assert table["flag_rate"][["clean", "others", "second", "shaky"]].max() == 0  # all fit well


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trails = 5", "unknown key 'trails'. Did you mean 'trials'?"),
        ("[sweep]\nsnr = [1]", "Did you mean 'snr_db'?"),
        ('[[cases]]\nname = "a"\nchannel.bounce = 2', "Did you mean 'bounces'?"),
        ('methods = ["mapp"]', "Did you mean 'map'?"),
        ("[sweep]\npositions = [16, 1]", "[sweep]: radio.positions is 1"),
        ("[sweep]\npositions = [4]", "cannot find 4 paths with 4 positions"),
        ("trials = 100000000", "less than or equal to 10000000"),
        ('name = "../up"', "name is '../up'"),
        ("channel.other_paths = true", "need a traced scenario"),
        ('figure.y = ["miss_rate"]', "needs one of refined, nomp"),
    ],
)
def test_a_bad_pipeline_is_explained(cli, text, message):
    Path("my.toml").write_text(f'scenarios = ["synthetic"]\n{text}')
    assert message in cli("run", "my.toml", status=2)


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with pytest.warns(raysense.RaysenseWarning, match="smallest that works"):
        return folder, raysense.reproduce(folder, ["all"], trials=40, workers=1)


def test_reproduce_all_writes_the_whole_paper(paper):
    folder, tables = paper
    figures = {f"{name}.{kind}" for name in WHOLE_PAPER[1:] for kind in ("png", "pdf", "csv")}
    others = {"table1.csv", "table1.md", "table1.tex", "claims.csv", "report.html", "manifest.json"}
    assert figures | others <= {file.name for file in folder.iterdir()}
    assert list(tables["table1"])[:3] == ["scenario", "path", "zenith_mean_deg"]
    assert len(tables["fig9"]) == 2 * 6 * 7
    page = (folder / "report.html").read_text("utf-8")
    assert page.count('src="data:image/png') == page.count("src=") == 6
    assert len(pd.read_csv(folder / "claims.csv")) == len(CLAIMS)
    assert str(bundled.SCENES) not in page + (folder / "manifest.json").read_text("utf-8")


def test_verdicts_follow_the_figures(paper):
    def verdict(worse_from):
        table = paper[1]["fig7"]
        error = np.where(
            table["method"] != "map", 5, np.where(table["bandwidth_hz"] >= worse_from, 9, 1)
        )
        return judge({"fig7": table.assign(aoa_rmse_deg=error)}).iloc[0]

    verdicts = [verdict(start)["verdict"] for start in (np.inf, 1e8, 0)]
    assert verdicts == ["holds", "partly", "does not hold"]
    assert verdict(np.inf)["verdict_off_grid"] == "does not hold"  # it only ties the benchmarks


def test_table_1s_verdict_counts_correlations(paper):
    table = paper[1]["table1"]
    assert judge({"table1": table})["verdict"][0] == "holds"
    assert judge({"table1": table.assign(correlation=0.6)})["verdict"][0] == "partly"


def test_a_manifest_repeats_its_run(courtyard, cli):
    courtyard.write_text(courtyard.read_text() + "[radio]\npositions = 12\n")
    cli(
        "evaluate",
        courtyard,
        "--trials",
        20,
        "--snr-db",
        "-5,5",
        "--seed",
        3,
        "--methods",
        "map,crb",
        "-o",
        "a",
    )
    courtyard.unlink()
    cli("run", "a/manifest.json", "-o", "b")
    assert Path("a/results.csv").read_text() == Path("b/results.csv").read_text()
    record = json.loads(Path("b/manifest.json").read_text())
    assert record["jobs"][0]["resolved"][0]["settings"]["radio"]["positions"] == 12
    assert "sionna-rt" in record["versions"]


def test_a_folders_manifest_covers_every_result_in_it(cli):
    for name in ("fig6", "fig4", "fig6"):
        cli("reproduce", name, "--trials", 2, "--workers", 1)
    jobs = json.loads(Path("results/manifest.json").read_text("utf-8"))["jobs"]
    assert [job["pipeline"]["name"] for job in jobs] == ["fig4", "fig6"]


def test_users_names_stay_text(tmp_path):
    name, wall = r"<script>x</script> | $\bad{_}$ & 5%", "=cmd()"
    write_scene(
        tmp_path, {key.replace("north", wall): shape for key, shape in courtyard_shapes().items()}
    )
    scenario = write_scenario(tmp_path)
    scenario.write_text(f"name = '{name}'\n" + scenario.read_text())
    head = f"title = '{name}'\nscenarios = ['site.toml']\n"
    run(head + f"methods = ['crb']\n[[cases]]\nname = '{name}'", 3)
    run(head + "kind = 'priors'")

    class Page(HTMLParser):
        seen = ()

        def handle_starttag(self, tag, attrs):
            assert tag != "script"

        def handle_data(self, data):
            self.seen += (data,)

    page = Page()
    page.feed(Path("out/report.html").read_text("utf-8"))
    assert page.seen.count(name) >= 4
    assert r"\<script\>x\</script\> \| \$\\bad{\_}\$ \& 5%" in Path("out/my.md").read_text("utf-8")
    assert r"\$\textbackslash{}bad\{\_\}\$ \& 5\%" in Path("out/my.tex").read_text("utf-8")
    assert f"'{wall}" in pd.read_csv("out/my.csv")["reflector"].tolist()
    assert wall in raysense.load_priors("out/my.csv").to_frame()["reflector"].tolist()


def test_an_output_never_replaces_an_input(cli):
    SYNTHETIC.save("results.csv")
    assert "would overwrite" in cli("evaluate", "results.csv", "-o", ".", status=2)
    assert "would overwrite" in cli("priors", "results.csv", "-o", "results.csv", status=2)
    assert len(raysense.load_priors("results.csv")) == 4
