import runpy
from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import raysense
from raysense._fit.bound import cramer_rao
from raysense._maths.geometry import rotation
from raysense._model.layout import Layout
from raysense._signal.synthesis import synthesize
from raysense._signal.synthetic import draw_synthetic
from raysense.tensorflow import channel, crb, dataset

from oracles import PAPER_PLATE, SYNTHETIC, band, slopes, two_lines

PATHS = draw_synthetic(SYNTHETIC, range(3), 28e9, seed=0)
PATHS.azimuth[2, 1] = -1.5  # from behind
POSITIONS, FREQUENCIES, NOISE = two_lines(6), band(8, width=1e9), 1e-12
PROBE = np.random.default_rng(0).standard_normal((3, 12, 8)) * 1e5


def ours(function, orientation, positions):
    return function(PATHS, rotation(orientation), Layout(positions, FREQUENCIES))


def test_the_channel_and_the_bound_equal_numpys():
    arguments = (*PATHS.arrays[:4], PAPER_PLATE, POSITIONS, FREQUENCIES)
    samples = ours(synthesize, PAPER_PLATE, POSITIONS)
    assert np.abs(channel(*arguments).numpy() - samples).max() < 1e-9 * np.abs(samples).max()
    bound = NOISE * ours(cramer_rao, PAPER_PLATE, POSITIONS)
    assert np.isinf(bound[2, 1]).all()
    np.testing.assert_allclose(tf.function(crb)(*arguments, NOISE).numpy(), bound, rtol=1e-6)


@pytest.mark.parametrize("of_bound", [False, True])
def test_gradients_equal_finite_differences_of_ours(of_bound):
    def numpy_loss(x):
        if of_bound:
            return np.log(ours(cramer_rao, x[:3], x[3:].reshape(-1, 2))[:2]).sum()
        return (ours(synthesize, x[:3], x[3:].reshape(-1, 2)).real * PROBE).sum()

    point = np.concatenate([PAPER_PLATE, POSITIONS.ravel()])
    x = tf.Variable(point)
    with tf.GradientTape() as tape:
        arguments = (*PATHS.arrays[:4], x[:3], tf.reshape(x[3:], (-1, 2)), FREQUENCIES)
        loss = (
            tf.math.log(crb(*arguments, NOISE)[:2])
            if of_bound
            else tf.math.real(channel(*arguments)) * PROBE
        )
    np.testing.assert_allclose(
        tape.gradient(loss, x), slopes(numpy_loss, point, 1e-7), rtol=1e-4, atol=1e-4
    )


def test_the_dataset_holds_traced_scans_and_their_labels(courtyard):
    data = dataset(courtyard, trials=260, snr_db=20)
    assert len(data) == 260
    scans, paths = next(iter(data.batch(260)))
    assert np.array_equal(
        scans["samples"], raysense.simulate(courtyard, trials=260, snr_db=20)[0]["samples"]
    )
    layout = {name: scans[name][0] for name in ("orientation", "positions", "frequencies")}
    left = np.abs(scans["samples"] - channel(**paths, **layout)) ** 2
    assert (left.mean(axis=(1, 2)) / scans["noise_power"]).numpy() == pytest.approx(1, abs=0.15)


def test_the_example_lowers_the_bound(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples/optimise_positions.py"))
    before, after = (float(line.split()[-2]) for line in capsys.readouterr().out.splitlines())
    assert after < 0.9 * before


def test_dopplers_turn_the_channel_and_widen_the_bound_as_in_numpy(courtyard):
    settings = {"radio.dwell_s": 1e-3, "channel": {"speed_m_s": 0.5, "frequency_offset_hz": 20}}
    scans, paths = next(iter(dataset(courtyard, trials=8, snr_db=20, settings=settings).batch(8)))
    layout = {key: scans[key][0] for key in ("orientation", "positions", "frequencies", "times")}
    left = np.abs(scans["samples"] - channel(**paths, **layout)) ** 2
    assert (left.mean(axis=(1, 2)) / scans["noise_power"]).numpy() == pytest.approx(1, abs=0.15)

    times, doppler = np.linspace(-0.01, 0.01, 12) ** 3 * 1e4, np.full(PATHS.gain.shape, 30.0)
    timed = Layout(POSITIONS, FREQUENCIES, times=times)
    bound = NOISE * cramer_rao(PATHS, rotation(PAPER_PLATE), timed, False, doppler.cumsum(axis=1))
    arguments = (*PATHS.arrays[:4], PAPER_PLATE, POSITIONS, FREQUENCIES, NOISE)
    np.testing.assert_allclose(crb(*arguments, doppler.cumsum(axis=1), times), bound, rtol=1e-5)
