"""A receiver that is not quite where the scenario has it, and the slips that look like that."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from test_locate import DENSE, MIRRORS, ROUTES, SE, XYZ, by_hand

import raysense

from oracles import plate_matrix, two_lines
from sites import RECEIVER, TRANSMITTER, lengths, write_scenario

POINTS = np.random.default_rng(0).uniform([-3, 1, 1.6], [7, 7, 2.9], (12, 3))
TRUE_WALLS = {"wall_error_m": 0, "wall_error_deg": 0}


def scans_of(points=POINTS, routes=(*ROUTES, "direct"), **options):
    scans = [by_hand(routes, point=point, **options) for point in points]
    return scans[0] | {"samples": np.concatenate([one["samples"] for one in scans])}


def errors(found, points=POINTS):
    return np.linalg.norm(found[XYZ] - points, axis=1)


def test_pitch_and_roll_turn_the_arrivals_as_a_hand_calculation_does(courtyard):
    tilt = {"receiver": {"facing_deg": 80, "pitch_deg": 10, "roll_deg": -20}}
    paths = raysense.trace(courtyard, positions=[TRANSMITTER], direct=True, settings=tilt)
    x, y, z = (TRANSMITTER - RECEIVER) @ plate_matrix(np.radians([-10, -20, 10]))
    direct = paths[paths["bounces"] == 0].iloc[0]
    assert direct["azimuth_deg"] == pytest.approx(np.degrees(np.arctan2(y, x)))
    assert direct["zenith_deg"] == pytest.approx(np.degrees(np.arctan2(np.hypot(x, y), z)))
    assert sorted(paths["delay_s"] * 299792458)[1:] == pytest.approx(lengths(courtyard))


@pytest.mark.filterwarnings("ignore:.*off its stated pose")
@pytest.mark.parametrize("axis", range(3))
def test_a_tilt_of_one_degree_costs_little_by_default(courtyard, axis):
    level = raysense.locate(scans_of(), courtyard)
    tilted = raysense.locate(scans_of(turned=np.radians(np.eye(3)[axis])), courtyard)
    assert np.median(errors(tilted)) < 2 * np.median(np.linalg.norm(level[SE], axis=1))
    assert np.abs((tilted[XYZ] - POINTS) / tilted[SE].to_numpy()).max(axis=None) < 3
    assert not tilted["unexplained"].any()


def test_a_stated_pose_error_is_fitted_near_its_bound():
    pose = {"receiver_error_deg": 2, "receiver_error_m": 0.3}
    settings = {"channel": DENSE | pose | {"trials_a_map": 5}, "estimator": pose | TRUE_WALLS}
    options = {"methods": ["twin", "twin-crb"], "snr_db": 10, "trials": 50, "settings": settings}
    twin, bound = raysense.evaluate("inha", link=False, **options).to_dict("records")
    assert 0.5 < twin["position_median_m"] / bound["position_median_m"] < 1.5
    assert twin["position_coverage"] > 0.85
    assert twin["overconfident_rate"] <= 0.02


def test_a_survey_finds_the_attitude_and_stops_that_count_from_elsewhere(courtyard):
    offset, turned = np.array([0.25, 0.1, -0.2]), np.radians([2, -1, 1.5])
    stops = np.insert(two_lines(), 1, 0, axis=1)
    scans = scans_of(positions=stops + offset, turned=turned) | {"positions_m": stops}
    found = raysense.locate(scans, courtyard, settings={"estimator": TRUE_WALLS}, survey="s.toml")
    surveyed = raysense.load_scenario("s.toml")
    receiver = surveyed.receiver
    assert receiver.position_m == pytest.approx(RECEIVER + plate_matrix(turned) @ offset, abs=0.02)
    angles = receiver.facing_deg - 90, receiver.roll_deg, receiver.pitch_deg
    assert angles == pytest.approx(np.degrees(turned), abs=0.03)
    assert 0 < surveyed.estimator.receiver_error_deg < 0.03
    assert errors(found).max() < 0.04
    assert errors(raysense.locate(scans, "s.toml")).max() < 0.04


def test_a_survey_says_what_walls_and_receiver_could_do_together(courtyard, cli):
    np.savez("scans.npz", **scans_of(turned=np.radians([2, -1, 1.5])))
    said = cli("locate", "scans.npz", "--scenario", courtyard, "--survey", "s.toml")
    assert "cannot tell the receiver's x, y, facing:" in said
    assert "cannot tell" in Path("s.toml").read_text("utf-8")
    surveyed = raysense.load_scenario("s.toml")
    assert surveyed.receiver.pitch_deg == pytest.approx(1.5, abs=0.05)
    assert 0.05 < surveyed.estimator.receiver_error_m < 0.2
    arguments = "locate", "scans.npz", "--scenario", courtyard, "--survey", courtyard
    assert "input" in cli(*arguments, status=2)


def test_walls_are_not_blamed_for_the_facing(courtyard):
    scans = scans_of(turned=np.radians([2, 0, 0]))
    with pytest.warns(raysense.RaysenseWarning, match=r"off its stated pose: facing \+1\.[89]"):
        raysense.locate(scans, courtyard, walls="walls.csv")
    assert pd.read_csv("walls.csv")["turn_deg"].abs().max() < 0.3


def test_a_wall_far_beyond_its_tolerance_is_named(courtyard, monkeypatch):
    monkeypatch.setitem(MIRRORS, "east", (0, 20.75))
    with pytest.warns(raysense.RaysenseWarning, match="move east by over 3 tolerances"):
        raysense.locate(scans_of(POINTS[:6]), courtyard, walls="walls.csv")


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda a: {"samples": a["samples"].conj()}, "--conjugate"),
        (lambda a: {"positions_m": a["positions_m"] * [1, -1]}, "A reversed z would"),
        (lambda a: {"positions_m": a["positions_m"][:, ::-1]}, "Swapped axes would"),
        (lambda a: {"orientation_deg": [14, 0, 0]}, "add about -1[345] to receiver.facing_deg"),
    ],
)
def test_a_slip_is_named_and_corrects_no_wall(courtyard, slip, advice):
    scans = scans_of(POINTS[:3])
    with pytest.warns(raysense.RaysenseWarning, match=f"3 of 3 .*not located.*{advice}"):
        raysense.locate(scans | slip(scans), courtyard, walls="walls.csv")
    assert pd.read_csv("walls.csv").empty


def test_transmitters_outside_the_region_are_named_and_keep_a_guess(courtyard):
    with pytest.warns(raysense.RaysenseWarning, match="3 of 3 .*outside the region would"):
        found = raysense.locate(scans_of(POINTS[:3] - [6, 11, 0]), courtyard)
    assert found[XYZ].notna().all(axis=None)


def test_a_receiver_on_a_wall_slides_along_it(courtyard):
    scenario = write_scenario(courtyard.parent, receiver=[0, -20, 5])
    settings = {"channel": {"receiver_error_m": 1, "trials_a_map": 1}, "priors.realizations": 100}
    scans, _ = raysense.simulate(scenario, trials=6, snr_db=30, settings=settings)
    assert (np.mean(np.abs(scans["samples"]) ** 2, axis=(1, 2)) > 100 * scans["noise_power"]).all()
