"""Dense channels and faulty hardware: no ghosts, right names, and intervals that cover."""

import numpy as np
import pandas as pd
import pytest
import rooms

import raysense

from oracles import PAPER_PLATE, SYNTHETIC, C, band, channel, scan_file, two_lines

DENSE = {"channel": {"other_paths": True, "bounces": 2}}
ONE = raysense.load_priors(SYNTHETIC.to_frame()[:1])


def result(site, settings, trials=100, snr_db=10, methods=("refined",)):
    options = {"methods": methods, "trials": trials, "snr_db": snr_db, "settings": settings}
    return raysense.evaluate(site, link=False, **options).set_index("method")


@pytest.mark.parametrize("site", ["inha", "florence"])
def test_with_every_second_bounce_refined_stays_near_the_bound(site):
    table = result(site, DENSE, methods=["refined", "crb"])
    assert table.loc["refined", "aoa_median_deg"] < 1.25 * table.loc["crb", "aoa_median_deg"]
    assert table.loc["refined", "outlier_rate_low"] < 0.02
    assert table.loc["refined", "flag_rate"] < 0.05


def test_a_later_and_weaker_path_in_the_middle_of_a_prior_does_not_take_its_name():
    prior = pd.DataFrame([[95, 1, 80, 8]], columns=SYNTHETIC.to_frame().columns[1:5])
    paths = (
        np.radians([95.8, 95]),
        np.radians([68, 81]),
        np.array([100e-9, 150e-9]),
        np.array([1, 0.4]),
    )
    samples = channel(*paths, PAPER_PLATE, two_lines(), band())
    arrays = {"samples": samples, "positions_m": two_lines(), "frequencies_hz": band()}
    found = raysense.estimate(arrays | {"orientation_deg": np.degrees(PAPER_PLATE)}, prior)
    assert found["azimuth_deg"].item() == pytest.approx(68)


def test_reaching_the_limit_of_paths_is_told():
    scans, _ = raysense.simulate("inha", trials=3, settings=DENSE)
    assert raysense.estimate(scans, paths="auto").groupby("scan").size().min() > 9
    with pytest.warns(
        raysense.RaysenseWarning, match="3 of 3 scan.*more paths than a fit may.*max_paths is 5"
    ):
        found = raysense.estimate(scans, paths="auto", settings={"estimator.max_paths": 5})
    assert found.groupby("scan").size().max() <= 5
    with pytest.warns(raysense.RaysenseWarning, match="estimator.max_paths"):
        result("inha", DENSE | {"estimator.max_paths": 4}, trials=3)


@pytest.mark.parametrize(
    "faults",
    [
        {"position_error_m": 1e-4},
        {"phase_drift_deg": 2},
        {"gain_error_db": 1, "phase_error_deg": 5},
    ],
)
def test_intervals_cover_the_stated_tolerances(faults):
    row = result("synthetic", {"channel": faults, "estimator": faults}, 200, 20).loc["refined"]
    assert 0.9 < row["aoa_coverage"] < 0.99
    assert row["flag_rate"] < 0.1
    assert row["outlier_rate"] < 0.02


def test_unstated_ripple_makes_no_paths_and_widens_the_intervals():
    rng = np.random.default_rng(1)
    arrays, truth = scan_file(100, two_lines(), band(), PAPER_PLATE, 25)
    decibels, degrees = rng.standard_normal((2, 100, 32, 1))
    arrays["samples"] *= 10 ** (0.5 * decibels / 20) * np.exp(1j * np.radians(3 * degrees))
    assert (raysense.estimate(arrays, paths="auto").groupby("scan").size() == 4).mean() >= 0.9
    found = raysense.estimate(arrays, SYNTHETIC)
    off = np.abs(found["azimuth_deg"] - np.degrees(truth[1]).ravel())
    assert 0.88 < (off < 1.96 * found["azimuth_se_deg"]).mean() < 0.99
    assert not found["unexplained"].any()


@pytest.mark.parametrize(
    ("snr_db", "edge_db", "curved"), [(10, 3, 0), (40, 3, 0), (10, 20, 0), (40, 20, 0), (40, 20, 1)]
)
def test_a_tapered_beam_is_one_path(snr_db, edge_db, curved):
    positions = two_lines(24, start=-11.5)
    arrays, truth = scan_file(10, positions, band(), PAPER_PLATE, 300, priors=ONE)
    out = (positions**2).sum(axis=1, keepdims=True) / (positions**2).max()
    noise = np.random.default_rng(0).standard_normal((10, 48, 128)).view(complex)
    samples = arrays["samples"] * 10 ** (-edge_db * out / 20) * np.exp(4j * curved * out)
    samples *= 1 + 0.05 * curved * noise[..., :1]  # a near source, as real hardware sees it
    arrays = arrays | {"samples": samples + noise * 10 ** (-snr_db / 20) / np.sqrt(2)}
    del arrays["noise_power"]
    found = raysense.estimate(arrays, paths="auto").assign(
        size=lambda t: np.hypot(t["gain_re"], t["gain_im"])
    )
    strongest = found.loc[found.groupby("scan")["size"].idxmax()]
    assert found.groupby("scan").size().median() == 1
    assert found["size"].max() < 1.1
    assert np.median(np.abs(strongest["azimuth_deg"] - np.degrees(truth[1]).ravel())) < 0.3


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("snr_db", [10, 25])
def test_a_ringing_source_is_one_path(count, snr_db):
    rig, paths = rooms.grid(), np.array([[0.3, 0.1, 60], [-0.5, 0.2, 68], [0.1, -0.6, 85]])[:count]
    delays = 1e-9 * paths[:, 2:] - paths[:, :2] @ rig.stops.T / C
    clean = np.tensordot(
        0.6 ** np.arange(count), np.exp(-2j * np.pi * delays[..., None] * rig.frequencies), 1
    )
    scans = [rooms.recorded(clean, rig, seed, snr_db, phase_deg=0) for seed in range(8)]
    found = raysense.estimate(
        scans[0] | {"samples": [one["samples"] for one in scans]}, paths="auto"
    )
    assert (found.groupby("scan").size() == count).sum() >= 7
    assert not found["unexplained"].any()
    assert np.abs(found["zenith_deg"].min() - np.degrees(np.arccos(paths[:, 1].max()))) < 0.5


def test_a_second_path_from_the_same_direction_is_no_ringing_if_other_paths_lack_it():
    delays = np.array([100e-9, 135e-9, 400e-9])
    paths = np.radians([95, 95, 80]), np.radians([70, 70, 120]), delays, np.array([1, 0.5, 1])
    samples = channel(*paths, np.zeros(3), two_lines(), band())
    samples += 0.1 * np.random.default_rng(0).standard_normal((32, 128)).view(complex)
    scans = {"samples": samples, "positions_m": two_lines(), "frequencies_hz": band()}
    found = raysense.estimate(scans, paths="auto")
    assert sorted(found["delay_s"]) == pytest.approx(delays, abs=1e-9)


def test_diffuse_power_is_noise_at_its_own_delays_and_hides_no_path_elsewhere():
    rng, count = np.random.default_rng(0), 30
    paths = (
        np.radians([100, 80]),
        np.radians([70, 110]),
        np.array([100e-9, 700e-9]),
        np.array([1, 0.03]),
    )
    clean = channel(*paths, np.zeros(3), two_lines(), band())
    late = np.arange(100e-9, 300e-9, 5e-9)  # a tail, from all directions alike
    tail = rng.standard_normal((count, 32, 80)).view(complex) * 0.1 * np.exp(-(late - 1e-7) / 1e-7)
    noise = 0.03 * rng.standard_normal((count, 32, 128)).view(complex)
    samples = clean + tail @ np.exp(-2j * np.pi * np.outer(late, band())) + noise
    found = raysense.estimate(
        {"samples": samples, "positions_m": two_lines(), "frequencies_hz": band()}, paths="auto"
    )
    far, near = found[found["delay_s"] > 600e-9], found[(found["azimuth_deg"] - 70).abs() < 2]
    assert found.groupby("scan").size().median() <= 3
    assert ((far["azimuth_deg"] - 110).abs() < 2).sum() == count
    assert ((near["azimuth_deg"] - 70).abs() < 1.96 * near["azimuth_se_deg"]).mean() > 0.8


@pytest.mark.parametrize("method", ["refined", "map"])
def test_the_share_explained_is_that_of_the_signal(method):
    arrays, _ = scan_file(20, two_lines(), band(), PAPER_PLATE, 0)
    share = raysense.estimate(arrays, SYNTHETIC, method=method).groupby("scan")["explained"].first()
    wanted = 1 - 1 / (np.abs(arrays["samples"]) ** 2).mean(axis=(1, 2))
    assert np.median(share / wanted) == pytest.approx(1, abs=0.01 if method == "refined" else 0.06)


@pytest.mark.parametrize(
    ("slip", "advice"),
    [
        (lambda a: {"samples": a["samples"].conj()}, "try --conjugate"),
        (lambda a: {"positions_m": a["positions_m"][:, ::-1]}, "Swapped scans would"),
        (lambda a: {"orientation_deg": np.zeros(3)}, "A missing orientation would"),
    ],
)
def test_paths_far_from_their_priors_are_flagged_with_the_likely_cause(slip, advice):
    # On the paper's plate these paths have u ≈ v, so a swap would do no harm there.
    plate = {"plate.criterion": "none"} if "Swapped" in advice else {}
    scans, _ = raysense.simulate("inha", trials=6, settings=plate)
    priors = raysense.fit_priors("inha")
    with pytest.warns(
        raysense.RaysenseWarning, match=f"6 of 6 scan.*far from their priors.*{advice}"
    ):
        found = raysense.estimate(scans | slip(scans), priors)
    assert found["unexplained"].all()
    if "conjugate" in advice:
        mended = raysense.estimate(scans | slip(scans), priors, conjugate=True)
        pd.testing.assert_frame_equal(mended, raysense.estimate(scans, priors))


def test_a_clock_offset_moves_the_delays_alone():
    scans, truth = raysense.simulate(
        "synthetic", trials=2, snr_db=60, settings={"channel.clock_offset_s": 33e-9}
    )
    found = raysense.estimate(scans, SYNTHETIC)
    assert (found["delay_s"] - truth["delay_s"]).to_numpy() * C == pytest.approx(
        33e-9 * C, abs=0.01
    )
    assert (found["azimuth_deg"] - truth["azimuth_deg"]).abs().max() < 0.01
