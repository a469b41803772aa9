"""Locating in rooms that other simulators made, through hardware that rings."""

import numpy as np
import pandas as pd
import pytest
import rooms

import raysense

from oracles import C

XYZ, SE = ["x_m", "y_m", "z_m"], ["x_se_m", "y_se_m", "z_se_m"]
SIZE = (5.0, 4.4, 2.7)

pytestmark = pytest.mark.filterwarnings("ignore:.*(not located|off its stated pose|than a fit may)")


@pytest.fixture(scope="module", params=[rooms.sionna, rooms.pyroomacoustics])
def room(request, tmp_path_factory):
    """Six scans on the grid, their scenario, and their transmitters."""
    folder, rig = tmp_path_factory.mktemp("room"), rooms.grid()
    responses, truth = rooms.channels(request.param, folder, SIZE, rig, 7, 6)
    return rooms.recorded(responses, rig, 7), rooms.scenario(folder, SIZE, rig), truth


def errors(found, truth):
    """In metres, and in standard errors along the worst axis."""
    off = found[XYZ].to_numpy() - truth
    return np.linalg.norm(off, axis=1), np.abs(off / found[SE].to_numpy()).max(axis=1)


def images_of(point, size=SIZE):
    """The point, and its images in a box's six faces."""
    images = np.tile(point, (7, 1))
    for axis in range(3):
        images[1 + 2 * axis : 3 + 2 * axis, axis] = -point[axis], 2 * size[axis] - point[axis]
    return images


def ideal(rig, points, gains=(1, *[0.4] * 6), snr_db=30):
    """Exact distances and spreading, by hand, for a rig whose plate is upright."""
    stops = np.multiply(SIZE, rig.receiver) + np.insert(rig.stops, 1, 0, axis=1)
    lengths = np.array([np.linalg.norm(images_of(one)[:, None] - stops, axis=2) for one in points])
    waves = np.exp(-2j * np.pi * lengths[..., None] * rig.frequencies / C) / lengths[..., None]
    samples = np.tensordot(gains, waves, (0, 1))
    return rooms.recorded(samples, rig, 0, snr_db, ringing=False, gain_db=0, phase_deg=0)


def test_a_furnished_room_with_honest_errors(room):
    scans, scenario, truth = room
    found = raysense.locate(scans, scenario)
    metres, sigmas = errors(found, truth)
    assert np.median(metres) < 0.08
    assert (~found["unexplained"]).sum() >= 5
    assert sigmas[~found["unexplained"]].max() < 3


def test_the_matched_filter_is_a_baseline_that_claims_nothing(room):
    scans, scenario, truth = room
    found = raysense.locate(scans, scenario, method="matched-filter")
    assert np.median(errors(found, truth)[0]) < 0.4
    assert set(found["status"]) == {"unchecked"}
    assert found[SE].isna().all(axis=None)
    with pytest.raises(raysense.InputError, match="only the method twin corrects"):
        raysense.locate(scans, scenario, method="matched-filter", walls="walls.csv")
    with pytest.raises(raysense.InputError, match="Did you mean 'matched-filter'"):
        raysense.locate(scans, scenario, method="matched")


def test_a_reversed_axis_is_named_though_most_of_a_box_looks_the_same(room):
    scans, scenario, _ = room
    flipped = {"samples": scans["samples"][:3], "positions_m": scans["positions_m"] * [-1, 1]}
    with pytest.warns(raysense.RaysenseWarning, match="3 of 3 .*A reversed x would"):
        raysense.locate(scans | flipped, scenario)


def test_estimate_reports_no_paths_that_cancel_and_calls_these_fits_good(room):
    scans = room[0]
    with pytest.warns(raysense.RaysenseWarning, match="cannot tell its front from its back"):
        found = raysense.estimate(scans, paths="auto", settings={"radio.sides": "both"})
    power = np.mean(np.abs(scans["samples"]) ** 2, axis=(1, 2))[found["scan"]]
    assert (found["gain_re"] ** 2 + found["gain_im"] ** 2 < 2 * power).all()
    assert found.groupby("scan")["unexplained"].first().sum() <= 1


def test_the_back_is_used_if_sides_is_left_out_and_only_named_if_it_is_stated(tmp_path):
    rig, points = rooms.grid(), np.array([[1.2, 3, 1.4], [3.9, 2.5, 1.1]])
    rig = rig._replace(receiver=(0.4, 0.7, 0.45), low=(0.1, 0.1, 0.35))
    scans = ideal(rig, points[:, [0, 1, 2]] * [1, 0.5, 1])
    with pytest.warns(raysense.RaysenseWarning, match="so both sides are used"):
        found = raysense.locate(scans, rooms.scenario(tmp_path, SIZE, rig, None), paths="p.csv")
    assert errors(found, points * [1, 0.5, 1])[0].max() < 0.02
    assert (pd.read_csv("p.csv").query("reflector == 'direct'")["azimuth_deg"] < 0).all()
    with pytest.warns(raysense.RaysenseWarning, match='set radio.sides = "both"'):
        raysense.locate(scans, rooms.scenario(tmp_path, SIZE, rig, "front"))


def test_sources_as_near_as_the_line_is_long(tmp_path):
    rig = rooms.line()._replace(
        receiver=(0.5, 0.3, 0.35), low=(0.3, 0.35, 0.3), high=(0.7, 0.6, 0.6)
    )
    points = np.array([[2.5, 1.75, 1.2]] * 3)  # beyond the line's ends, most are flagged
    found = raysense.locate(ideal(rig, points), rooms.scenario(tmp_path, SIZE, rig))
    error, stated = errors(found, points)[0], found[["x_se_m", "y_se_m", "z_se_m"]]
    assert (error < np.minimum(np.linalg.norm(stated, axis=1), 0.05)).all()
    assert not found["unexplained"].any()


@pytest.mark.parametrize(
    "gains", [(0, *[0.4] * 6), (1, 0.9, 0.05, 0.9, 0.4, 0.02, 0.6)], ids=["blocked", "materials"]
)
def test_gains_unlike_the_tracers_do_no_harm(tmp_path, gains):
    rig, points = rooms.grid(), np.array([[1.2, 3, 1.4], [3.9, 2.5, 1.1]])
    found = raysense.locate(ideal(rig, points, gains), rooms.scenario(tmp_path, SIZE, rig))
    assert errors(found, points)[0].max() < 0.02
    assert not found["unexplained"].any()


def test_echoes_off_walls_that_are_several_bins_from_the_map(tmp_path):
    rig = rooms.grid()._replace(frequencies=np.linspace(2e9, 5.5e9, 301))
    points = np.array([[1.2, 3, 1.4], [3.9, 2.5, 1.1]])
    scenario = rooms.scenario(tmp_path, SIZE, rig, wall_error_m=0.15, seed=3)
    found = raysense.locate(ideal(rig, points), scenario)
    assert errors(found, points)[0].max() < 0.02
    assert (found["paths"] >= 7).all()


def test_no_position_lies_outside_the_region_and_one_that_should_is_flagged(tmp_path):
    rig, points = rooms.grid(), np.array([[1.2, 3, 1.88], [3.9, 2.5, 2.05], [2, 1.6, 1.2]])
    found = raysense.locate(ideal(rig, points), rooms.scenario(tmp_path, SIZE, rig))
    low, high = np.multiply(SIZE, [rig.low, rig.high])
    assert found[XYZ].to_numpy() == pytest.approx(found[XYZ].to_numpy().clip(low, high))
    assert found["unexplained"].tolist() == [False, True, True]


@pytest.mark.parametrize(
    "region",
    [
        {"height_m": [1.35, 1.35]},
        {"height_m": [1.35, 1.35], "size_m": [0, 0], "center_m": [2.2, 1.8]},
    ],
)
def test_a_flat_region_and_a_line_halfway_up_where_floor_and_ceiling_look_alike(tmp_path, region):
    rig, points = rooms.line(), np.array([[2.2, 1.8, 1.35]])
    scenario = rooms.scenario(tmp_path, SIZE, rig)
    found = raysense.locate(ideal(rig, points), scenario, settings={"transmitters": region})
    assert errors(found, points)[0].max() < 0.02


def test_one_tone_amid_echoes_is_placed_but_not_trusted(tmp_path):
    rig, rng = rooms.tone(), np.random.default_rng(0)
    points = rng.uniform(*np.multiply(SIZE, [rig.low, rig.high]), (6, 3))
    stops = np.multiply(SIZE, rig.receiver) + np.insert(rig.stops * [1, -1], 2, 0, axis=1)
    turns, ways = rig.frequencies / C, rng.standard_normal((6, 200, 3))
    ways /= np.linalg.norm(ways, axis=2, keepdims=True)
    echoes = np.exp(2j * np.pi * (turns * ways @ stops.T + rng.random((6, 200, 1)))).sum(axis=1)
    direct = np.exp(-2j * np.pi * turns * np.linalg.norm(points[:, None] - stops, axis=2))
    scans = rooms.recorded((direct + echoes / 10)[..., None], rig, 0)
    found = raysense.locate(scans, rooms.scenario(tmp_path, SIZE, rig))
    assert np.median(errors(found, points)[0]) < 0.3
    assert found["unexplained"].all()
