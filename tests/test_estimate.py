"""Users' own scans, and the gridless estimators against the bound."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import raysense
from raysense._fit.bound import cramer_rao
from raysense._model.layout import Layout
from raysense._model.paths import Paths

from oracles import (
    PAPER_PLATE,
    SYNTHETIC,
    band,
    channel,
    errors,
    plate_matrix,
    scan_file,
    two_lines,
)

JITTER = np.random.default_rng(0).uniform(0.9, 1.1, (32, 1))
RADIOS = {
    "the paper's": (two_lines(), band(), PAPER_PLATE),
    "small, at 3.5 GHz": (two_lines(10, 3.5e9), band(24, 3.5e9, 20e6), np.radians([-10, 30, 15])),
    "wide, at 60 GHz": (
        two_lines(24, 60e9, 0.4),
        band(512, 60e9, 2e9)[::2],
        np.radians([-15, -25, 10]),
    ),
    "a cross, with a null": (two_lines(start=-7.5), np.delete(band(33), 16)[::-1], PAPER_PLATE),
    "uneven stops": (two_lines(step=0.45) * JITTER, band(32), PAPER_PLATE),
}


@pytest.fixture(scope="module")
def scans():
    return scan_file(30, *RADIOS["the paper's"], snr_db=10)


@pytest.mark.parametrize("radio", RADIOS)
@pytest.mark.parametrize("noise_known", [True, False])
def test_refined_reaches_the_bound_with_honest_intervals(radio, noise_known):
    positions, frequencies, orientation = RADIOS[radio]
    arrays, truth = scan_file(250, positions, frequencies, orientation, snr_db=10)
    bound = 0.1 * cramer_rao(
        Paths(*truth), plate_matrix(orientation), Layout(positions, frequencies)
    )
    if not noise_known:
        del arrays["noise_power"]
    found = raysense.estimate(arrays, SYNTHETIC)
    error = errors(found, truth)
    ratio = np.sqrt((error**2).mean(axis=(0, 1)) / bound.mean(axis=(0, 1)))
    assert ratio == pytest.approx([1, 1, 1], abs=0.15)
    stated = found[["zenith_se_deg", "azimuth_se_deg", "delay_se_s"]] * [
        np.pi / 180,
        np.pi / 180,
        1,
    ]
    assert 0.93 < (np.abs(error.reshape(-1, 3)) < 1.96 * stated.to_numpy()).mean() < 0.97
    assert found["unexplained"].mean() < 0.02


@pytest.mark.parametrize("method", ["map", "somp", "nomp", "refined"])
@pytest.mark.parametrize("scale", [1e-170, 1e9])
def test_amplitude_scale_changes_nothing(scans, method, scale):
    arrays = {name: value for name, value in scans[0].items() if name != "noise_power"}
    plain = raysense.estimate(arrays, SYNTHETIC, method=method)
    scaled = raysense.estimate(
        arrays | {"samples": arrays["samples"] * scale}, SYNTHETIC, method=method
    )
    assert scaled["azimuth_deg"].to_numpy() == pytest.approx(
        plain["azimuth_deg"].to_numpy(), abs=1e-4
    )
    assert np.degrees(np.median(np.abs(errors(plain, scans[1])[..., :2]))) < 0.6


def test_the_estimates_rebuild_a_noiseless_scan():
    arrays, truth = scan_file(1, *RADIOS["the paper's"], snr_db=300)
    found = raysense.estimate(arrays | {"samples": arrays["samples"][0]}, SYNTHETIC)
    paths = *np.radians([found["zenith_deg"], found["azimuth_deg"]]), found["delay_s"].to_numpy()
    gain = (found["gain_re"] + 1j * found["gain_im"]).to_numpy()
    rebuilt = channel(*paths, gain, PAPER_PLATE, two_lines(), band())
    assert np.abs(rebuilt - arrays["samples"][0]).max() < 1e-5
    assert np.abs(errors(found, truth)[..., :2]).max() < 1e-6
    assert not found["unexplained"].any()


@pytest.mark.parametrize("method", ["map", "refined"])
def test_one_subcarrier_gives_angles_but_no_delay(method):
    arrays, truth = scan_file(20, two_lines(), band(1), PAPER_PLATE, snr_db=30)
    found = raysense.estimate(arrays, SYNTHETIC, method=method)
    assert found["delay_s"].isna().all()
    assert np.degrees(np.median(np.abs(errors(found, truth)[..., :2]))) < 0.6


def test_auto_reports_a_path_without_a_prior_and_omits_a_prior_without_a_path(scans, cli):
    table = SYNTHETIC.to_frame().assign(path=[11, 12, 13, 14])
    table.loc[3, ["zenith_mean_deg", "azimuth_mean_deg"]] = 85, 75
    table.to_csv("priors.csv", index=False)
    np.savez("scan.npz", **scans[0])
    cli("estimate", "scan.npz", "--priors", "priors.csv", "--paths", "auto", "-o", "found.csv")
    found = pd.read_csv("found.csv")
    assert found["path"].fillna(0).tolist() == [11, 12, 13, 0] * 30
    assert np.degrees(np.abs(errors(found, scans[1])[..., :2])).max() < 0.5


def test_auto_needs_no_priors_and_finds_nothing_in_noise(scans):
    assert raysense.estimate(scans[0], paths="auto").groupby("scan").size().eq(4).mean() >= 0.95
    noise, _ = scan_file(100, *RADIOS["the paper's"], snr_db=-80)
    with pytest.warns(raysense.RaysenseWarning, match="gave no path"):
        raysense.estimate(noise, paths="auto", summary="scans.csv")
    assert pd.read_csv("scans.csv")["paths"].agg(["size", "sum"]).tolist() in (
        [100, n] for n in range(4)
    )


def test_priors_find_nothing_in_noise_either():
    noise, _ = scan_file(40, *RADIOS["the paper's"], snr_db=-80)
    with pytest.warns(raysense.RaysenseWarning, match="gave no path"):
        found = raysense.estimate(noise, SYNTHETIC)
    assert found["detected"].sum() <= 2


def test_a_bad_fit_is_flagged_and_a_further_path_is_not(scans):
    found = raysense.estimate(scans[0], SYNTHETIC.to_frame()[:3])
    assert not found["unexplained"].any()
    assert np.degrees(np.abs(errors(found, [a[:, :3] for a in scans[1]])[..., :2])).max() < 0.5
    phases = np.exp(0.8j * np.random.default_rng(0).standard_normal((32, 1)))
    found = raysense.estimate(scans[0] | {"samples": scans[0]["samples"] * phases}, SYNTHETIC)
    assert found["unexplained"].mean() > 0.8
    assert found["unexplained"][found["explained"] < 0.75].all()


def test_a_prior_without_a_path_is_marked_and_keeps_its_own_spread():
    arrays, _ = scan_file(
        5, *RADIOS["the paper's"], 10, priors=raysense.load_priors(SYNTHETIC.to_frame()[:3])
    )
    last = raysense.estimate(arrays, SYNTHETIC).query("path == 4")
    assert not last["detected"].any()
    assert last["unexplained"].all()
    assert last[["azimuth_deg", "azimuth_se_deg"]].to_numpy() == pytest.approx(
        np.tile([121, 4], (5, 1))
    )


def test_matlab_files_give_the_same_and_refined_is_the_default(scans, cli):
    SYNTHETIC.save("priors.csv")
    np.savez("scan.npz", **scans[0])
    savemat("scan.mat", scans[0], oned_as="column")
    cli("estimate", "scan.npz", "--priors", "priors.csv", "--method", "refined", "-o", "a.csv")
    cli("estimate", "scan.mat", "--priors", "priors.csv", "-o", "b.parquet")
    pd.testing.assert_frame_equal(
        pd.read_csv("a.csv"), pd.read_parquet("b.parquet"), check_dtype=False
    )


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("samples", lambda a: a.transpose(0, 2, 1), "samples (30, 64, 32) must be (scans, 32, 64)"),
        ("samples", np.abs, "is real"),
        ("samples", np.zeros_like, "is zero, NaN or infinite at all stops"),
        ("samples", lambda a: np.array([{}], dtype=object), "pickled objects are never loaded"),
        ("positions_m", lambda a: a.T, "must be (N, 2)"),
        ("positions_m", lambda a: 1000 * a, "Give metres"),
        ("frequencies_hz", lambda a: a / 1e9, "absolute frequencies in hertz"),
        ("frequencies_hz", lambda a: a - 28e9, "carrier included"),
        ("orientation_deg", lambda a: a[:2], "three angles"),
        ("noise_power", lambda a: -90, "not dB"),
    ],
)
def test_bad_scans_are_named(scans, cli, name, spoil, message):
    SYNTHETIC.save("priors.csv")
    np.savez("scan.npz", **scans[0] | {name: spoil(scans[0][name])})
    printed = cli("estimate", "scan.npz", "--priors", "priors.csv", status=2)
    assert "scan.npz" in printed
    assert message in printed


@pytest.mark.filterwarnings("ignore:.*far from their priors")
def test_an_orientation_in_radians_is_questioned(scans):
    with pytest.warns(raysense.RaysenseWarning, match="radians"):
        raysense.estimate(scans[0] | {"orientation_deg": PAPER_PLATE}, SYNTHETIC, method="map")


def test_map_refuses_what_it_cannot_do():
    for positions, message in (
        (two_lines(4), "more positions"),
        (RADIOS["uneven stops"][0], "evenly"),
    ):
        arrays, _ = scan_file(1, positions, band(), PAPER_PLATE, 10)
        with pytest.raises(raysense.InputError, match=message):
            raysense.estimate(arrays, SYNTHETIC, method="map")
