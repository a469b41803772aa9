import numba
import numpy as np
import pytest
from scipy.linalg import block_diag

import raysense
from raysense._fit.blocks.free_paths import FreePaths
from raysense._fit.bound import cramer_rao
from raysense._fit.covariance import fisher
from raysense._fit.geometry import Geometry
from raysense._fit.model import Model
from raysense._maths.geometry import tangents
from raysense._model.layout import Layout
from raysense._model.paths import Paths
from raysense._model.settings import ChannelSettings, Radio
from raysense._signal.steering import phasor, steering
from raysense._signal.synthesis import centre_gains, hardware_faults, in_plate_frame, synthesize
from raysense._signal.synthetic import draw_synthetic, path_loss_db

from oracles import PAPER_PLATE, SYNTHETIC, C, band, channel, plate_matrix, slopes, two_lines, unit

PLATE = plate_matrix(PAPER_PLATE)
LAYOUT = Layout(two_lines(8), band(12, width=2e9))  # wide, so that beam squint matters
PATHS = draw_synthetic(SYNTHETIC, range(1), 28e9, seed=3)
ONE = [array[0] for array in PATHS.arrays[:4]]


def test_the_default_layout_is_the_papers():
    layout = Layout.of(Radio())
    assert layout.positions == pytest.approx(two_lines(16))
    assert layout.frequencies == pytest.approx(band(64), abs=1e-3)
    assert 1 / layout.spacing == pytest.approx(1.28e-6)


def test_our_sine_is_exact():
    turns = np.random.default_rng(0).uniform(-3, 3, 10_000)
    real, imag = np.array(numba.njit(lambda many: [phasor(one) for one in many])(turns)).T
    assert np.abs(real + 1j * imag - np.exp(2j * np.pi * turns)).max() < 1e-14


def test_the_signal_follows_the_formula():
    expected = channel(*ONE, PAPER_PLATE, LAYOUT.positions, LAYOUT.frequencies)
    assert (
        np.abs(synthesize(PATHS, PLATE, LAYOUT)[0] - expected).max() < 1e-9 * np.abs(expected).max()
    )


def test_numpys_steering_is_the_compiled_one():
    layout = Layout(np.random.default_rng(0).uniform(0, 0.1, (40, 3)), np.array([28e9]))
    responses = steering(in_plate_frame(PATHS, PLATE), layout.points / layout.wavelength)
    expected = centre_gains(PATHS, PLATE, layout)[0] @ responses[0]
    assert synthesize(PATHS, PLATE, layout)[0, :, 0] / expected == pytest.approx(1)


def test_a_spherical_wave_comes_from_the_mirror_image():
    one = PATHS[:, :1]
    image = C * one.delay[0, 0] * unit(one.zenith, one.azimuth)[0, 0]
    distance = np.linalg.norm(image - LAYOUT.positions @ PLATE[:, ::2].T, axis=1)
    expected = np.exp(-2j * np.pi * distance[:, None] / C * LAYOUT.frequencies)
    assert synthesize(one, PLATE, LAYOUT, spherical=True)[0] / one.gain[0, 0] == pytest.approx(
        expected
    )


def test_a_path_from_behind_is_not_received():
    behind = Paths(*np.array([[[1.5]], [[-1.5]], [[1e-7]]]), np.ones((1, 1), complex))
    assert not synthesize(behind, np.eye(3), LAYOUT).any()
    assert np.isinf(cramer_rao(behind, np.eye(3), LAYOUT)).all()


def _jacobian():
    """Finite differences by each path's zenith, azimuth, delay and the gain's two parts."""

    def samples(x):
        zenith, azimuth, delay, real, imag = x.reshape(-1, 5).T
        return channel(
            zenith,
            azimuth,
            delay,
            real + 1j * imag,
            PAPER_PLATE,
            LAYOUT.positions,
            LAYOUT.frequencies,
        ).ravel()

    point = np.column_stack([*ONE[:3], ONE[3].real, ONE[3].imag]).ravel()
    return slopes(samples, point, np.tile([1e-5, 1e-5, 1e-15, 1e-6, 1e-6], 4))


def angle_information():
    """The paper's Sec. III-A matrix: what is left of ours if gains and delays are known."""
    rows = np.column_stack([in_plate_frame(PATHS, PLATE)[0, :, ::2], PATHS.delay[0]])
    model = Model(Geometry(np.vstack([np.zeros(3), LAYOUT.points]), False), FreePaths(rows))
    cosines = np.flatnonzero(np.arange(rows.size) % 3 < 2)
    matrix = fisher(LAYOUT.band, model, centre_gains(PATHS, PLATE, LAYOUT)[0])
    by_angles = block_diag(*PLATE.T[::2] @ tangents(*ONE[:2]))
    return by_angles.T @ matrix[np.ix_(cosines, cosines)] @ by_angles


def test_the_papers_fisher_matrix_matches_finite_differences():
    by_angles = _jacobian().reshape(4, 5, -1)[:, :2].reshape(8, -1)
    expected = 2 * (by_angles.conj() @ by_angles.T).real
    assert np.abs(angle_information() - expected).max() < 1e-5 * expected.max()


def test_the_full_bound_matches_finite_differences():
    jacobian = _jacobian()
    scale = np.linalg.norm(jacobian, axis=1)
    unit_columns = jacobian / scale[:, None]
    variances = np.diag(np.linalg.inv(2 * (unit_columns.conj() @ unit_columns.T).real)) / scale**2
    ours = cramer_rao(PATHS, PLATE, LAYOUT)[0]
    assert ours / variances.reshape(4, 5)[:, :3] == pytest.approx(1, abs=1e-3)
    known_gains = np.diag(np.linalg.inv(angle_information()))
    assert (known_gains < ours[:, :2].ravel()).all()


def test_snr_is_the_mean_path_power_over_the_noise_in_one_sample():
    scans, truth = raysense.simulate(SYNTHETIC, trials=20, snr_db=7)
    clean, _ = raysense.simulate(SYNTHETIC, trials=20, snr_db=200)
    power = (truth["gain_re"] ** 2 + truth["gain_im"] ** 2).groupby(truth["scan"]).mean().to_numpy()
    noise = (np.abs(scans["samples"] - clean["samples"]) ** 2).mean(axis=(1, 2))
    assert 10 * np.log10(power / noise).mean() == pytest.approx(7, abs=0.1)
    assert scans["noise_power"] / power == pytest.approx(10**-0.7)


def test_the_synthetic_scenario_is_that_of_section_v():
    paths = draw_synthetic(SYNTHETIC, range(20_000), 28e9, seed=0)
    assert np.degrees(paths.zenith.mean(axis=0)) == pytest.approx([115, 98, 51, 51], abs=0.1)
    assert np.degrees(paths.azimuth.std(axis=0)) == pytest.approx([4] * 4, abs=0.1)
    assert 1e9 * np.ptp(paths.delay) == pytest.approx(20, abs=0.01)
    assert path_loss_db(np.array(100.0), 10e9) == pytest.approx(22.4 + 70.6 + 21.3)


def test_hardware_faults_have_the_stated_size():
    settings = ChannelSettings(position_error_m=1e-4, phase_drift_deg=3)
    displacement, phase = hardware_faults(LAYOUT, settings, range(500), seed=0)
    assert displacement.std() == pytest.approx(1e-4, rel=0.03)
    assert np.angle(phase[:, 1:] / phase[:, :-1], deg=True).std() == pytest.approx(3, rel=0.03)
