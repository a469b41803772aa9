"""Tracks: on a walk that stock Sionna made, through fades, gaps and jumps, and in a closed loop."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense import InputError, RaysenseWarning
from raysense._fit.blocks.walls import SiteMap
from raysense._io import array_files
from raysense._locating.mapping import Evidence
from raysense._tracking.dynamics import STATE, Dynamics
from raysense._tracking.filter import Filter

import walking
from sites import RECEIVER, courtyard_shapes, write_courtyard, write_scenario, write_scene

PLACE, SPREADS = ["x_m", "y_m", "z_m"], ["x_se_m", "y_se_m", "z_se_m"]
EXACT = {"estimator": {"wall_error_m": 0, "wall_error_deg": 0, "receiver_error_deg": 0}}
QUICK = {"priors.realizations": 500, "plate.criterion": "none"}
TIMED = QUICK | {"radio.dwell_s": 2e-3}
TIMES, POINTS, VELOCITIES = walking.along([(-3, 1), (7, 1), (7, 7), (-3, 7)], 62)
WALK = pd.DataFrame(POINTS, columns=PLACE).assign(time_s=TIMES)
coasting = pytest.mark.filterwarnings("ignore:.*coasting")


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    return write_courtyard(tmp_path_factory.mktemp("yard"))


@pytest.fixture(scope="module")
def stock(yard):
    like = raysense.simulate(yard, trials=1, settings=TIMED)[0]
    like["noise_power"] = raysense.simulate(yard, positions=WALK, settings=TIMED)[0]["noise_power"]
    given = yard.with_name("scene.xml"), RECEIVER, np.eye(3), like, POINTS, VELOCITIES
    return walking.faded(walking.stock_responses(*given, rays=3000), like, TIMES, seed=1)


def part(scans, rows):
    by_scan = scans.keys() & {"samples", "noise_power", "times_s"}
    return scans | {name: scans[name][rows] for name in by_scan}


def covered(rows, points):
    return np.abs(rows[PLACE].to_numpy() - points) < 1.96 * rows[SPREADS].to_numpy()


def test_filter_and_smoother_equal_one_solve_of_the_whole_walk():
    rng, count, entries = np.random.default_rng(0), 6, 4
    dynamics = Dynamics(np.array([1.0, 2, 1.5]), np.diag([9.0, 4, 0.2]), 2.0, 1.0)
    stated = SiteMap(None, None, np.zeros(entries), np.diag([0.04, 0.01, 0.09, 0.02]), None)
    times, size = np.cumsum(rng.uniform(0.1, 0.4, count)), STATE * count + entries
    states = [np.arange(STATE) + STATE * n for n in range(count)]
    information, pull = np.zeros((size, size)), np.zeros(size)

    def told(columns, slopes, value, covariance):
        weighed = slopes.T @ np.linalg.inv(covariance)
        information[np.ix_(columns, columns)] += weighed @ slopes
        pull[columns] += weighed @ value

    told(states[0], np.eye(STATE), *dynamics.at_first)
    told(np.arange(size - entries, size), np.eye(entries), stated.mean, stated.covariance)
    now, beliefs = Filter.of(dynamics, stated, times[0]), []
    for n, time in enumerate(times):
        if n:
            transition, offset, noise = dynamics.over(time - times[n - 1])
            slopes = np.hstack([-transition, np.eye(STATE)])
            told(np.append(states[n - 1], states[n]), slopes, offset, noise)
        if n == 3:  # holds nothing
            beliefs.append(None)
            continue
        own, slopes = rng.permutation(entries)[:2], rng.standard_normal((5, STATE + 2))
        value = slopes[:, :3] @ dynamics.centre + 0.1 * rng.standard_normal(5)
        told(np.append(states[n], size - entries + own), slopes, value, np.eye(5))
        now = now.updated(time, Evidence(own, slopes.T @ slopes, slopes.T @ value))
        beliefs.append(now.belief)
    whole = np.linalg.inv(information)
    for own, belief in zip(states[::-1], now.smoothed(times, beliefs), strict=True):
        mean, covariance = now.marginal(belief)
        assert mean[:5] == pytest.approx((whole @ pull)[own[:5]], abs=1e-3)
        assert covariance[:5, :5] == pytest.approx(whole[np.ix_(own[:5], own[:5])], abs=2e-3)


@pytest.mark.parametrize("causal", [False, True])
def test_a_stock_walk_through_a_fade_and_a_gap(yard, stock, causal):
    with pytest.warns(RaysenseWarning, match="5 coasting"):
        rows = raysense.track(stock, yard, settings=EXACT, causal=causal)
    errors, gap = np.linalg.norm(rows[PLACE] - POINTS, axis=1), (TIMES >= 10) & (TIMES < 11)
    assert rows["status"].tolist() == np.where(gap, "coasting", "located").tolist()
    assert np.median(errors) < 0.04 and errors.max() < 0.4
    assert covered(rows, POINTS).mean() >= 0.9
    assert rows["time_s"].to_numpy() == pytest.approx(TIMES)
    assert np.median(np.abs(rows[["vx_m_s", "vy_m_s"]] - VELOCITIES)) < 0.01
    assert rows["x_se_m"][gap].is_monotonic_increasing == causal
    assert rows["x_se_m"][gap].min() > 2 * rows["x_se_m"].median()


@coasting
def test_a_wrong_maps_errors_do_not_average_away(yard, stock):
    hits, rng = [], np.random.default_rng(0)
    for _ in range(5):
        shapes = courtyard_shapes()
        for name, axis in (("south", 1), ("east", 0), ("north", 1), ("west", 0)):
            shapes[name] = shapes[name] + 0.2 * rng.standard_normal() * np.eye(3)[axis]
        write_scene(Path(), shapes)
        rows = raysense.track(part(stock, slice(30)), write_scenario("."))
        hits.append(covered(rows, POINTS[:30]).mean())
        assert not rows["unexplained"].any()
    assert np.mean(hits) >= 0.9


@coasting
def test_after_a_jump_of_ten_metres_it_is_right_again_and_never_wrongly_located(yard, stock):
    taken = np.r_[:3, 40:48]
    scans = part(stock, taken) | {"times_s": stock["times_s"][: len(taken)]}
    for causal in (False, True):
        rows = raysense.track(scans, yard, causal=causal)
        errors = np.linalg.norm(rows[PLACE] - POINTS[taken], axis=1)
        assert np.linalg.norm(POINTS[40] - POINTS[2]) > 9.5
        assert (errors[~rows["unexplained"]] < 0.3).all()
        assert not rows["unexplained"][6:].any()


def test_a_tracker_is_the_causal_track_and_its_priors_hold_the_next_scan(yard):
    settings = TIMED | {"channel.wavefront": "spherical"}
    scans, truth = raysense.simulate(yard, positions=WALK[:6], settings=settings)
    tracker = raysense.Tracker(yard, settings=EXACT | {"priors.realizations": 200})
    wide = tracker.priors().to_frame()
    rows = pd.DataFrame([tracker.update(part(scans, slice(n, n + 1))) for n in range(5)])
    whole = raysense.track(scans, yard, causal=True, settings=EXACT)
    pd.testing.assert_frame_equal(rows, whole[:5], check_dtype=False, rtol=1e-4)
    narrow, true = tracker.priors().to_frame(), truth.query("scan == 5 and prior")
    for angle in ("zenith", "azimuth"):
        off = narrow[f"{angle}_mean_deg"].to_numpy() - true[f"{angle}_deg"].to_numpy()
        assert (np.abs(off) < 3 * narrow[f"{angle}_std_deg"]).all()
    assert (narrow["azimuth_std_deg"] < wide["azimuth_std_deg"] / 10).all()
    with pytest.raises(InputError, match="scan 5 is no later than the one before"):
        tracker.update(part(scans, slice(1)))
    with pytest.raises(InputError, match="Give one at a time"):
        tracker.update(scans)


def test_the_example_closes_the_loop(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples/closed_loop.py"))
    printed = capsys.readouterr().out
    assert printed.count("located") == 8
    x, y = map(float, printed.split("1.4 s: (")[1].split(")")[0].split(","))
    assert (x, y) == pytest.approx((-47, 8 + 1.96), abs=0.6)


def test_an_adaptive_plate_follows_the_walk_and_its_scans_can_be_read(yard, cli):
    WALK[:40].to_csv("walk.csv", index=False)
    quick = "--set", "priors.realizations=500", "--set", "plate.control=adaptive"
    cli("simulate", yard, "--positions", "walk.csv", *quick)
    plates = np.load("scans.npz")["orientation_deg"]
    assert plates.shape == (40, 3) and 1 < len(np.unique(plates, axis=0)) < 20
    printed = cli(
        "track", "scans.npz", "--scenario", yard, "--plan", "a.png", "--truth", "truth.csv"
    )
    assert "40 located" in printed and Path("a.png").exists()
    assert covered(pd.read_csv("track.csv"), POINTS[:40]).mean() > 0.9
    found = raysense.estimate("scans.npz", paths="auto", workers=1)
    assert raysense.score(found, "truth.csv")["aoa_median_deg"][0] < 0.3


def test_a_long_file_is_followed_in_pieces_with_the_same_rows(yard, monkeypatch):
    scans = raysense.simulate(yard, positions=WALK[:9], settings=QUICK, output="scans.npz")[0]
    monkeypatch.setattr(array_files, "_PIECE_BYTES", 2 * scans["samples"][0].nbytes)
    rows = array_files.read_arrays(Path("scans.npz"), scans.keys(), ["samples"])["samples"]
    assert len([*rows.pieces()]) == 5
    pd.testing.assert_frame_equal(raysense.track("scans.npz", yard), raysense.track(scans, yard))


def test_a_run_scores_tracks_beside_single_scans_with_both_plates(yard):
    Path("loop.toml").write_text(
        f'scenarios = ["{yard.as_posix()}"]\nmethods = ["map", "twin", "track", "track-causal"]\n'
        "trials = 12\npriors.realizations = 500\nsweep.positions = [8, 16]\n"
        'figure = { y = ["position_median_m"], cases = "lines" }\n'
        "channel = { speed_m_s = 1.4, scan_interval_s = 0.2 }\n"
        "estimator = { wall_error_m = 0, wall_error_deg = 0, receiver_error_deg = 0 }\n"
        '[[cases]]\nname = "fixed"\n[[cases]]\nname = "adaptive"\nplate.control = "adaptive"\n'
    )
    table = raysense.run("loop.toml", "out", workers=1)["loop"]
    errors = table.pivot_table("position_median_m", ["case", "positions"], "method")
    assert (errors["track"] < errors["twin"]).all() and (errors["track-causal"] < 0.2).all()
    assert table.query("method == 'map'")["aoa_median_deg"].max() < 5
    assert table.groupby("case")["alpha_deg"].count().to_dict() == {"adaptive": 0, "fixed": 8}


def test_what_cannot_be_tracked_is_refused_or_flagged(yard):
    scans = raysense.simulate(yard, positions=WALK[:4], settings=QUICK)[0]
    with pytest.raises(InputError, match="a track needs times_s on one running clock"):
        raysense.track({key: scans[key] for key in scans.keys() - {"times_s"}}, yard)
    with pytest.raises(InputError, match="scan 1 is no later"):
        raysense.track(part(scans, slice(None, None, -1)), yard)
    with pytest.raises(InputError, match="track needs a walk"):
        raysense.evaluate(yard, methods=["track"])
    with pytest.raises(InputError, match="needs a walk in time"):
        raysense.simulate(yard, settings=QUICK | {"plate.control": "adaptive"})
    noise = raysense.simulate(yard, positions=WALK[:4], snr_db=-60, settings=QUICK)[0]
    with pytest.warns(RaysenseWarning, match="The track never began"):
        rows = raysense.track(noise, yard, plan="plan.png")
    assert rows[PLACE].isna().all(axis=None) and rows["unexplained"].all()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        raysense.track(scans | {"times_s": 1e3 * scans["times_s"]}, yard)
    assert "Is it in seconds?" in str(caught[0].message)
