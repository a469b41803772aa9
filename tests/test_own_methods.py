"""A user's function beside the built-in methods, and the same road for other languages."""

import functools
import json
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

import raysense
from raysense import InputError, RaysenseWarning
from raysense._experiments.monte_carlo import MonteCarloChunk

from oracles import SYNTHETIC

JOB = {"snr_db": [0, 10], "trials": 600}
SMALL = {"snr_db": [10], "trials": 20, "workers": 1}
MINE = """
import numpy as np
from offsets import OFFSET

def guess(scans, priors):
    count, table = len(scans["samples"]), priors.to_frame()
    return {
        "scan": np.repeat(np.arange(count), len(table)),
        "zenith_deg": np.tile(table["zenith_mean_deg"], count) + OFFSET,
        "azimuth_deg": np.tile(table["azimuth_mean_deg"], count) + 0,
    }
"""


def wrapped(scans, priors):
    return raysense.estimate(scans, priors, method="map")


def means(scans, priors):
    count = len(scans["samples"])
    return {
        "scan": np.repeat(np.arange(count), len(priors)),
        "zenith_deg": np.tile(np.degrees(priors.zenith_mean), count),
        "azimuth_deg": np.tile(np.degrees(priors.azimuth_mean), count),
    }


def errors_of(table, method):
    rows = table[table["method"] == method].reset_index(drop=True)
    return rows.filter(regex="_(rmse|median)_|outlier|behind")


@pytest.fixture
def mine(monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.delitem(sys.modules, "offsets", raising=False)
    Path("code").mkdir()
    Path("code/offsets.py").write_text("OFFSET = 0")
    Path("code/mine.py").write_text(MINE)
    return "code/mine.py:guess"


@pytest.mark.parametrize("where", ["one worker", "two workers", "a cluster"])
def test_a_wrapped_map_scores_as_map_and_the_means_score_their_spread(where, request):
    options = {"workers": 1 if where == "one worker" else 2}
    if where == "a cluster":
        options = {"scheduler": request.getfixturevalue("cluster").scheduler.address}
    table = raysense.evaluate("synthetic", methods=[wrapped, "map", means], **JOB, **options)
    assert table["method"].unique().tolist() == ["wrapped", "map", "means"]
    pd.testing.assert_frame_equal(
        errors_of(table, "wrapped"), errors_of(table, "map"), check_exact=True
    )
    blind = errors_of(table, "means")
    assert blind["aoa_rmse_deg"].tolist() == pytest.approx([np.hypot(4, 4)] * 2, rel=0.03)
    assert blind.filter(like="toa").isna().all(axis=None)


def test_stated_errors_and_flags_are_scored_too():
    def careful(scans, priors):
        return raysense.estimate(scans, priors)

    table = raysense.evaluate("synthetic", methods=["refined", careful], **SMALL)
    ours, theirs = table[["aoa_coverage", "toa_coverage", "flag_rate"]].to_numpy()
    assert theirs.tolist() == ours.tolist()


def test_it_sees_the_scans_of_simulate_and_cannot_spoil_them_for_others():
    seen = []

    def vandal(scans, priors):
        seen.append({name: array.copy() for name, array in scans.items()})
        answer = means(scans, priors)
        for array in (*scans.values(), priors.zenith_mean):
            array *= 0
        return answer

    table = raysense.evaluate("synthetic", methods=[vandal, wrapped, "map"], **SMALL)
    np.testing.assert_equal(seen[0], raysense.simulate("synthetic", trials=20)[0])
    alone = errors_of(raysense.evaluate("synthetic", methods="map", **SMALL), "map")
    for name in ("wrapped", "map"):
        pd.testing.assert_frame_equal(errors_of(table, name), alone)


def answering(spoil):
    def faulty(scans, priors):
        return spoil(pd.DataFrame(means(scans, priors)))

    return faulty


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda t: 1 / 0,
            r"raised ZeroDivisionError: division by zero \(test_own_methods.py, line",
        ),
        (lambda t: sys.exit(3), "raised SystemExit"),
        (lambda t: None, "of type NoneType"),
        (lambda t: t.to_numpy(), "of type numpy.ndarray"),
        (lambda t: t.drop(columns="scan"), "no column scan"),
        (lambda t: t.assign(scan=t["scan"] + 1), "'20' must be a whole number from 0 to 19"),
        (lambda t: t.assign(zenith_deg=np.nan), "column zenith_deg: an empty or NaN cell"),
        (lambda t: t * [1, np.pi / 180, np.pi / 180], "look like radians"),
        (lambda t: t.assign(delay_s=100), "Give seconds"),
        (lambda t: {**t, "scan": np.zeros((20, 4))}, r"scan \(20, 4\)"),
        (lambda t: pd.concat([t] * 100), "past the limit of 256"),
    ],
)
def test_a_fault_is_reported_under_the_methods_name(spoil, message):
    with pytest.raises(InputError, match=f"^method 'faulty'.*{message}"):
        raysense.evaluate("synthetic", methods=["map", answering(spoil)], **SMALL)


def test_a_fault_on_a_worker_is_reported_likewise():
    lock = threading.Lock()

    def locked(scans, priors):
        with lock:
            return means(scans, priors)

    for method, message in ((answering(len), "of type int"), (locked, "cannot be sent")):
        with pytest.raises(InputError, match=f"^method '{method.__name__}'.*{message}"):
            raysense.evaluate("synthetic", methods=[method], **JOB, workers=2)
    assert len(raysense.evaluate("synthetic", methods=[locked], **SMALL)) == 1


def test_missing_and_spare_answers_are_counted_aloud():
    for spoil, column, share in (
        (lambda t: t[t["scan"] >= 5], "unanswered_rate", 0.25),
        (lambda t: t[:0], "unanswered_rate", 1),
        (lambda t: pd.concat([t, t[:1]]), "surplus_rate", 0.05),
    ):
        with pytest.warns(RaysenseWarning, match=f"faulty: up to {share:.1%}.*{column}"):
            table = raysense.evaluate("synthetic", methods=[answering(spoil)], **SMALL)
        assert table[column][0] == share
        assert table["aoa_rmse_deg"][0] > 5


def test_names():
    class Network:
        __call__ = staticmethod(means)

    table = raysense.evaluate("synthetic", methods=[functools.partial(means), Network()], **SMALL)
    assert table["method"].tolist() == ["means", "Network"]
    for methods, message in (([means, means], "stands twice"), ([map], "a built-in has this name")):
        with pytest.raises(InputError, match=message):
            raysense.evaluate("synthetic", methods=methods, **SMALL)


def test_saved_work_serves_the_built_ins_and_never_changed_code(cli, mine, runs):
    command = ["evaluate", "synthetic", "--methods", f"map,{mine}", "--trials", 50, "--snr-db", 10]
    assert "guess" in cli(*command, "--workers", 1)
    before = pd.read_csv("results/results.csv")["aoa_rmse_deg"]
    Path("code/mine.py").write_text(MINE.replace("+ 0", "+ 9"))
    runs.clear()
    cli(*command, "--workers", 1)
    after = pd.read_csv("results/results.csv")["aoa_rmse_deg"]
    assert runs == [MonteCarloChunk]
    assert after[0] == before[0]
    assert after[1] == pytest.approx(np.hypot(before[1], 9), rel=0.1)
    assert "guess" in Path("results/report.html").read_text("utf-8")


def test_a_cluster_gets_the_code_and_its_helpers_without_the_files(mine, cluster):
    options = {"methods": [mine], "snr_db": [10], "trials": 50}
    here = raysense.evaluate("synthetic", **options, workers=1)
    Path("code/offsets.py").unlink()
    there = raysense.evaluate("synthetic", **options, scheduler=cluster.scheduler.address)
    pd.testing.assert_frame_equal(there, here)


def test_neither_a_pipeline_nor_a_manifest_runs_code(cli, mine):
    Path("code/mine.py").write_text(MINE + "open('ran', 'w').close()")
    Path("my.toml").write_text(
        f'scenarios = ["synthetic"]\nmethods = ["map", "{mine}"]\ntrials = 9'
    )
    assert f"--methods {mine}" in cli("run", "my.toml", status=2)
    assert not Path("ran").exists()
    cli("run", "my.toml", "--methods", mine, "-o", "a", "--workers", 1)
    assert pd.read_csv("a/my.csv")["method"].tolist() == ["map", "guess"]
    Path("ran").unlink()
    assert "never runs code" in cli("run", "a/manifest.json", "-o", "b", status=2)
    assert not Path("ran").exists()
    cli("run", "a/manifest.json", "--methods", mine, "-o", "b", "--workers", 1)
    assert Path("a/my.csv").read_text() == Path("b/my.csv").read_text()


@pytest.mark.parametrize(
    ("text", "name", "message"),
    [
        ("def guess(:", "guess", "SyntaxError"),
        (
            "\nimport nothing_such",
            "guess",
            "ModuleNotFoundError: No module named 'nothing_such' (m",
        ),
        ("def guess(s, p): pass", "gues", "Did you mean 'guess'?"),
    ],
)
def test_a_bad_file_is_explained(cli, mine, text, name, message):
    Path("code/mine.py").write_text(text)
    assert message in cli("evaluate", "synthetic", "--methods", f"code/mine.py:{name}", status=2)


def test_estimate_takes_a_function_too():
    scans, _ = raysense.simulate("synthetic", trials=260)
    pd.testing.assert_frame_equal(
        raysense.estimate(scans, SYNTHETIC, method=wrapped), wrapped(scans, SYNTHETIC)
    )
    with pytest.raises(InputError, match="method 'len': it raised TypeError"):
        raysense.estimate(scans, SYNTHETIC, method=len)


@pytest.mark.parametrize("name", ["scans.npz", "scans.mat"])
def test_simulate_estimate_and_score_give_what_evaluate_does(cli, name):
    behind = SYNTHETIC.to_frame().assign(azimuth_mean_deg=[56, 115, 2, 121])
    behind.to_csv("priors.csv", index=False)
    settings = ["--set", "plate.criterion=none", "--set", "radio.subcarriers=4"]  # delays wrap
    common = ["priors.csv", "--trials", 80, "--snr-db", 5, *settings]
    cli("simulate", *common, "-o", name, "--truth", "truth.csv")
    cli("estimate", name, "--priors", "priors.csv", "--method", "map", "-o", "found.csv")
    scored = json.loads(cli("score", "found.csv", "--truth", "truth.csv", "--json"))
    cli("evaluate", *common, "--methods", "map")
    row = errors_of(pd.read_csv("results/results.csv"), "map").iloc[0]
    assert 0.1 < row["behind_rate"] < 0.9
    assert {key: scored[key] for key in row.index} == pytest.approx(row.to_dict(), rel=1e-6)
    assert "AoA RMSE" in cli("score", "found.csv", "--truth", "truth.csv")
    if name == "scans.mat":
        assert loadmat(name)["samples"].shape == (80, 32, 4)


def test_score_by_hand_and_scans_counted_from_one():
    truth = pd.DataFrame({"scan": [0, 0, 1], "zenith_deg": 90, "azimuth_deg": [60, 120, 80]})
    found = truth.assign(zenith_deg=[93, 90, 90], azimuth_deg=[124, 60, 81])
    row = raysense.score(found, truth).iloc[0]
    assert row["aoa_rmse_deg"] == pytest.approx(np.sqrt((25 / 2 + 1) / 2))
    assert np.isnan(row["toa_rmse_ns"])
    with pytest.raises(InputError, match="'2' is not in the truth, whose scans run from 0 to 1"):
        raysense.score(found.assign(scan=found["scan"] + 1), truth)
