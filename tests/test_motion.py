"""Scans that take time: a transmitter that moves, and oscillators that run free."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense import InputError, RaysenseWarning

import walking
from oracles import C, plate_matrix, unit
from sites import RECEIVER, gains, write_courtyard

TIMED = {"radio.dwell_s": 2e-3, "priors.realizations": 500, "plate.criterion": "none"}
DENSE = {"other_paths": True, "bounces": 2, "wavefront": "spherical"}
WALK = {"speed_m_s": 1.4, "frequency_offset_hz": 100}
TOLD = {"speed_m_s": 2, "frequency_offset_hz": 100}
PLACE, VELOCITY = ["tx_x_m", "tx_y_m", "tx_z_m"], ["tx_vx_m_s", "tx_vy_m_s"]


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    return write_courtyard(tmp_path_factory.mktemp("yard"))


def simulated(yard, channel, trials=8, snr_db=10, **radio):
    settings = TIMED | {"channel": DENSE | channel} | {f"radio.{k}": v for k, v in radio.items()}
    scans, truth = raysense.simulate(yard, trials=trials, snr_db=snr_db, settings=settings)
    return scans, truth.groupby("scan").first(), truth


def assert_right(found, true, columns=("x", "y", "z"), unit="m", of=PLACE, within=0.3):
    errors = found[[f"{c}_{unit}" for c in columns]].to_numpy() - true[of].to_numpy()
    assert not found["unexplained"].any()
    assert np.abs(errors).max() < within
    assert (np.abs(errors) < 4 * found[[f"{c}_se_{unit}" for c in columns]].to_numpy()).all()


def test_the_stops_times_and_order_by_hand(yard):
    radio = {"positions": 3, "order": "there-and-back", "stage_speed_m_s": 0.5}
    scans, step = simulated(yard, {}, 1, **radio)[0], C / 28e9 / 2
    assert scans["positions_m"] / step == pytest.approx(
        np.array([[0, 0], [2, 0], [0, 1], [0, 2], [0, 0], [1, 0]])
    )
    assert np.diff(scans["times_s"]) == pytest.approx(
        2e-3 + np.array([2, 5**0.5, 1, 2, 1]) * step / 0.5
    )


def test_a_moving_scan_is_what_tracing_at_each_stops_own_time_gives(yard):
    scans, true, _ = simulated(yard, {"speed_m_s": 14}, 1, snr_db=100)
    times = scans["times_s"] - scans["times_s"][-1] / 2
    places = true[PLACE].to_numpy() + np.outer(times, [*true[VELOCITY].iloc[0], 0])
    paths = raysense.trace(yard, positions=places, bounces=2).query("azimuth_deg > 0")
    images = (
        C
        * paths[["delay_s"]].to_numpy()
        * unit(*np.radians(paths[["zenith_deg", "azimuth_deg"]].to_numpy().T)).reshape(-1, 3)
    )
    stops = np.insert(scans["positions_m"], 1, 0, axis=1)[paths["transmitter"]]
    delays = np.linalg.norm(images - stops, axis=1) / C
    samples = np.zeros_like(scans["samples"][0])
    atoms = np.exp(-2j * np.pi * np.outer(delays, scans["frequencies_hz"]))
    np.add.at(samples, paths["transmitter"], gains(paths)[:, None] * atoms)
    # The simulation keeps each gain as it is in mid-scan, which the walk of 0.9 m changes by 1%.
    assert np.linalg.norm(samples - scans["samples"][0]) < 0.03 * np.linalg.norm(samples)


def test_stock_sionnas_moving_scans_are_ours_and_are_located(yard):
    like, true, _ = simulated(yard, {"speed_m_s": 1.4}, 3, snr_db=100)
    given = true[PLACE].to_numpy(), true[VELOCITY].to_numpy()
    file = Path(yard).with_name("scene.xml")
    theirs = walking.stock_responses(file, RECEIVER, plate_matrix([0, 0, 0]), like, *given, 20_000)
    assert np.linalg.norm(theirs - like["samples"]) < 0.1 * np.linalg.norm(theirs)

    like["noise_power"] *= 1e9
    found = raysense.locate(
        walking.recorded(theirs, like, 0, 80), yard, settings={"estimator": TOLD}
    )
    assert_right(found, true)
    assert_right(found, true, ("vx", "vy"), "m_s", VELOCITY, 0.03)
    assert found["frequency_offset_hz"].to_numpy() == pytest.approx(80, abs=2)
    assert found["time_s"].to_numpy() == pytest.approx(0.031)


@pytest.mark.parametrize(("channel", "told"), [(WALK, TOLD), ({"coherent": False},) * 2])
def test_twin_is_near_its_bound(yard, channel, told):
    exact = {"wall_error_m": 0, "wall_error_deg": 0, "receiver_error_deg": 0}
    settings = TIMED | {"channel": DENSE | channel, "estimator": told | exact}
    options = {"methods": ["twin", "twin-crb"], "snr_db": 10, "trials": 30, "workers": 1}
    twin, bound = raysense.evaluate(yard, settings=settings, link=False, **options).to_dict(
        "records"
    )
    for column in ("position_median_m", "velocity_median_m_s")[: 1 + (told is TOLD)]:
        assert 0.5 < twin[column] / bound[column] < 1.5
    assert min(twin["located_rate"], twin["position_coverage"]) >= 0.9


@pytest.mark.parametrize("channel", [{"frequency_offset_hz": 5}, {"speed_m_s": 0.1}])
@pytest.mark.parametrize("has_times", [True, False])
def test_what_was_not_stated_is_noticed(yard, channel, has_times):
    scans, true, _ = simulated(yard, channel)
    scans = {key: scans[key] for key in scans if has_times or key != "times_s"}
    with pytest.warns(RaysenseWarning, match="show a moving transmitter or an offset"):
        found = raysense.locate(scans, yard)
    assert_right(found, true, within=0.5)
    assert ("vx_m_s" in found) == has_times


def test_still_scans_are_located_as_they_are_without_times(yard):
    scans = simulated(yard, {})[0]
    timed, plain = (
        raysense.locate(one, yard)
        for one in (scans, {k: v for k, v in scans.items() if k != "times_s"})
    )
    pd.testing.assert_frame_equal(timed[plain.columns], plain)
    assert timed["vx_m_s"].isna().all()


@pytest.mark.parametrize("told", [{"speed_m_s": 1}, {}])
def test_there_and_back_gives_each_paths_doppler(yard, told):
    few = {"speed_m_s": 1, "other_paths": False, "bounces": 1, "wavefront": "plane"}
    scans, _, truth = simulated(yard, few, order="there-and-back")
    found = raysense.estimate(scans, raysense.fit_priors(yard), settings={"estimator": told})
    for column, error in (("doppler_hz", "doppler_se_hz"), ("azimuth_deg", "azimuth_se_deg")):
        assert (np.abs(found[column] - truth[column]) < 4 * found[error]).all()
    assert found["doppler_se_hz"].max() < 0.2 < truth["doppler_hz"].abs().median()


def test_a_steady_scan_says_that_it_tells_no_doppler(yard):
    scans = simulated(yard, {"speed_m_s": 1, "other_paths": False, "bounces": 1}, 2)[0]
    with pytest.warns(RaysenseWarning, match="Visit the stops there and back"):
        found = raysense.estimate(scans, paths="auto", settings={"estimator.speed_m_s": 1})
    assert found["doppler_hz"].isna().all()
    assert found["unexplained"].all()


def test_a_reference_antenna_gives_every_method_its_phase_back(yard):
    def errors(**settings):
        options = {"methods": ["map", "somp", "refined"], "snr_db": 10, "trials": 40, "workers": 1}
        settings = {"priors.realizations": 500, **settings}
        return raysense.evaluate(yard, settings=settings, link=False, **options)["aoa_median_deg"]

    free = {"channel.coherent": False}
    still = errors()
    assert (errors(**free, **{"radio.reference": True}) < 2.5 * still).all()
    scans, truth = raysense.simulate(yard, trials=5, settings=free | {"radio.reference": True})
    found = raysense.estimate(scans, raysense.fit_priors(yard))
    assert raysense.score(found, truth)["aoa_median_deg"].item() < 2.5 * still[2]
    del scans["reference"]
    with warnings.catch_warnings(action="ignore"):  # of paths far from their priors
        found = raysense.estimate(scans, raysense.fit_priors(yard), method="somp")
    assert raysense.score(found, truth)["aoa_median_deg"].item() > 10 * still[2]


def test_times_that_are_missing_backwards_or_in_milliseconds(yard):
    scans = simulated(yard, {"other_paths": False, "bounces": 1}, 1, order="there-and-back")[0]
    times, told = scans.pop("times_s"), {"estimator": {"paths": "auto", "speed_m_s": 1}}
    with pytest.raises(InputError, match="need the stops' times"):
        raysense.estimate(scans, settings=told)
    with pytest.raises(InputError, match="runs backwards from stop 0 to 1 of scan 0"):
        raysense.estimate(scans | {"times_s": -times}, settings=told)
    with pytest.raises(InputError, match=r"times_s \(3,\) must be \(32,\)"):
        raysense.estimate(scans | {"times_s": times[:3]}, settings=told)
    with pytest.warns(RaysenseWarning, match="If those are milliseconds"):
        raysense.estimate(scans | {"times_s": 1000 * times}, paths="auto")
    by_dwell = raysense.estimate(scans, settings=told | {"radio.dwell_s": 2e-3})
    pd.testing.assert_frame_equal(
        by_dwell, raysense.estimate(scans | {"times_s": times + 1e3}, settings=told)
    )


def test_each_scan_may_have_times_of_its_own(yard):
    scans, true, _ = simulated(yard, WALK, 2)
    jitter = 2e-6 * np.random.default_rng(0).standard_normal((2, 32))
    scans["times_s"] = scans["times_s"] + jitter + [[10], [20]]
    found = raysense.locate(scans, yard, settings={"estimator": TOLD})
    assert_right(found, true)
    assert found["time_s"].to_numpy() == pytest.approx([10.031, 20.031], abs=1e-4)


def test_dopplers_without_a_scene_are_clarkes_and_a_scatterers_follow_from_its_place(yard):
    most, moving = 1.4 * 28e9 / C, {"channel.speed_m_s": 1.4, "radio.dwell_s": 1e-3}
    dopplers = raysense.simulate("synthetic", trials=500, settings=moving)[1]["doppler_hz"]
    assert dopplers.abs().max() == pytest.approx(most, rel=1e-3)
    assert dopplers.std() == pytest.approx(most / 2**0.5, rel=0.05)

    from raysense._api.simulation import point_of
    from raysense._experiments.prepare import Preparer
    from raysense._experiments.simulate import Simulation
    from raysense._parallel.runner import Runner

    rough = {"channel.scattering": 0.3, "channel.rays": 600}
    (trials,) = Preparer(Runner()).prepare(point_of(yard, TIMED | moving | rough), 1, 0).trials()
    one = Simulation(trials)
    zenith, azimuth, delay = (array[0, 3:] for array in one.paths.arrays[:3])
    # A scatterer is where the two legs add up to the path's length.
    way, end = unit(zenith, azimuth).reshape(-1, 3), trials.transmitters[0] - RECEIVER
    first = ((C * delay) ** 2 - end @ end) / (2 * (C * delay - way @ end))
    leaves = (first[:, None] * way - end) / (C * delay - first)[:, None]
    assert len(delay) > 20
    assert one.dopplers[0, 3:] == pytest.approx(
        leaves @ one.movement.velocity[0] * 28e9 / C, abs=0.5
    )


@pytest.mark.parametrize("told", [{}, TOLD, {"coherent": False}])
def test_no_motion_is_found_in_noise(yard, told):
    scans = simulated(yard, WALK, 6, snr_db=-30)[0]
    with pytest.warns(RaysenseWarning, match="6 of 6 scan.* not located"):
        raysense.locate(scans, yard, settings={"estimator": told})
