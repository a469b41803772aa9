"""The paper's estimator and its baselines."""

import math
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from benchmarks import plain
from raysense._estimators.paper.covariance import leading_subspaces
from raysense._estimators.paper.music import music
from raysense._estimators.registry import ESTIMATORS
from raysense._formats.scans import recording_of
from raysense._maths.assignment import hungarian, murty
from raysense._maths.geometry import arrival_angles
from raysense._model.layout import Layout
from raysense._model.priors import Priors
from raysense._model.scans import Scans
from raysense._model.settings import EstimatorSettings

from oracles import PAPER_PLATE, SYNTHETIC, band, channel, scan_file, two_lines, unit

DEFAULTS = EstimatorSettings()
seeds = st.integers(0, 10**6)


@pytest.fixture(scope="module")
def scans():
    return recording_of(scan_file(300, two_lines(), band(), PAPER_PLATE, snr_db=0)[0], "test").scans


def noiseless(u, v, delay, positions=None):
    zenith, azimuth = arrival_angles(np.array(u), np.array(v), np.eye(3))
    layout = Layout(two_lines() if positions is None else positions, band())
    gain = np.exp(1j * np.arange(len(u)))
    samples = channel(
        zenith, azimuth, np.array(delay), gain, np.zeros(3), layout.positions, layout.frequencies
    )
    priors = Priors(np.arange(len(u)), zenith, 0.1 + 0 * zenith, azimuth, 0.1 + 0 * zenith)
    return Scans(samples[None], layout, np.zeros(3)), priors


@given(seeds, st.integers(0, 7), st.integers(0, 4))
def test_hungarian_matches_scipy(seed, rows, spare):
    cost = np.random.default_rng(seed).integers(-5, 5, (rows, rows + spare)).astype(float)
    columns = hungarian(cost)
    assert len(set(columns)) == rows
    assert cost[range(rows), columns].sum() == cost[linear_sum_assignment(cost)].sum()


@given(seeds, st.integers(1, 6), st.integers(1, 130), st.booleans())
def test_murty_matches_brute_force(seed, size, count, with_ties):
    cost = np.random.default_rng(seed).normal(0, 3, (size, size)).round(0 if with_ties else 9)
    count = min(count, math.factorial(size))
    best = murty(cost[None], count)[0]
    everything = sorted(cost[range(size), order].sum() for order in permutations(range(size)))
    assert len(set(map(tuple, best))) == count
    assert cost[np.arange(size), best].sum(axis=1) == pytest.approx(everything[:count])


def test_murty_copes_with_sizes_beyond_enumeration():
    cost = np.random.default_rng(0).random((16, 16))
    totals = cost[np.arange(16), murty(cost[None], 10)[0]].sum(axis=1)
    assert totals[0] == pytest.approx(cost[linear_sum_assignment(cost)].sum())
    assert (np.diff(totals) > 0).all()


@given(seeds, st.integers(1, 5), st.sampled_from([0, 1e-3, 1, 30]), st.booleans())
def test_leading_subspaces_hold_as_much_as_lapacks(seed, count, noise, too_few):
    rng = np.random.default_rng(seed)
    rank = count - (too_few and count > 1)
    data = rng.normal(size=(4, 12, rank)) @ rng.normal(size=(4, rank, 40))
    data += noise * rng.normal(size=data.shape)
    matrices = data @ data.transpose(0, 2, 1)
    rows = leading_subspaces(matrices, count)
    assert rows @ rows.transpose(0, 2, 1) == pytest.approx(
        np.tile(np.eye(count), (4, 1, 1)), abs=1e-7
    )
    held = np.einsum("nai,nij,naj->n", rows, matrices, rows)
    assert held == pytest.approx(np.linalg.eigvalsh(matrices)[:, -count:].sum(axis=1), rel=1e-9)


@pytest.mark.parametrize("method", ["map", "somp"])
def test_stops_that_are_slightly_uneven_are_taken_where_they_are(method):
    positions = two_lines() * np.random.default_rng(0).uniform(0.997, 1.003, (32, 1))
    positions[[15, 31]] = two_lines()[[15, 31]]
    arrays, _ = scan_file(25, positions, band(), PAPER_PLATE, snr_db=0)
    assert_equal_to_plain(method, recording_of(arrays, "test").scans)


def test_music_resolves_coherent_paths():
    scans, _ = noiseless([-0.4, 0.1, 0.5], [0.3, -0.6, 0.0], [1e-7] * 3)
    assert np.sort(music(scans, 3, plain.GRID)[0][0]) == pytest.approx(
        np.array([[-0.4, 0.1, 0.5], [-0.6, 0, 0.3]])
    )


def test_polished_peaks_are_the_true_cosines():
    scans, _ = noiseless([-0.4093, 0.1071, 0.5], [0.3049, -0.6, 0.0099], [1e-7] * 3)
    peaks, offsets = music(scans, 3, plain.GRID, polish=True)
    assert np.sort(peaks + offsets)[0] == pytest.approx(
        np.array([[-0.4093, 0.1071, 0.5], [-0.6, 0.0099, 0.3049]]), abs=1e-6
    )


def test_scoring_off_the_grid_changes_nothing_but_the_pairing(scans):
    on, off = (ESTIMATORS[name].run(scans, SYNTHETIC, DEFAULTS) for name in ("map", "map-off-grid"))
    same = (on.zenith == off.zenith).all(axis=1)
    assert 0.9 < same.mean() < 1
    assert np.array_equal(on.delay[same], off.delay[same])
    cosines = (unit(off.zenith, off.azimuth) @ scans.plate)[..., ::2]
    assert np.median(np.abs(50 * cosines - np.rint(50 * cosines))) < 1e-9


@pytest.mark.parametrize("method", ["map", "somp"])
@pytest.mark.parametrize("offset", [(0, 0), (-0.04, 0.02)])
def test_paths_on_the_grids_are_found_exactly(method, offset):
    delays = [100e-9, 305e-9, 1200e-9]
    scans, priors = noiseless([-0.4, 0.1, 0.6], [0.3, -0.6, -0.1], delays, two_lines() + offset)
    found = ESTIMATORS[method].run(scans, priors, DEFAULTS)
    order = found.prior[0]
    assert found.zenith[0] == pytest.approx(
        priors.zenith_mean[order], abs=0.03 * (method == "somp") + 1e-9
    )
    assert found.azimuth[0] == pytest.approx(
        priors.azimuth_mean[order], abs=0.03 * (method == "somp") + 1e-9
    )
    assert found.delay[0] == pytest.approx(np.array(delays)[order], abs=0.2e-9)


@pytest.mark.parametrize("method", ["map", "somp"])
@pytest.mark.parametrize("side", [-1, 1])
def test_the_prior_settles_the_alias_at_grazing(side, method):
    scans, priors = noiseless([0.997 * side], [0.0], [1e-7])
    assert ESTIMATORS[method].run(scans, priors, DEFAULTS).azimuth[0] == pytest.approx(
        priors.azimuth_mean, abs=0.1
    )


def test_too_few_peaks_still_give_every_path_an_estimate():
    scans, priors = noiseless([0.2] * 3, [0.1] * 3, [1e-7] * 3, two_lines(4))
    found = ESTIMATORS["map"].run(scans, priors, DEFAULTS)
    assert np.isfinite([found.zenith, found.azimuth, found.delay]).all()


def test_all_pairings_equal_the_exhaustive_rule(scans):
    exhaustive = ESTIMATORS["map-exhaustive"].run(scans, SYNTHETIC, DEFAULTS)
    every = ESTIMATORS["map"].run(scans, SYNTHETIC, EstimatorSettings(pairings=24))
    assert every.objective == pytest.approx(exhaustive.objective, rel=1e-12)
    assert np.array_equal([every.zenith, every.azimuth], [exhaustive.zenith, exhaustive.azimuth])
    fewer = ESTIMATORS["map"].run(scans, SYNTHETIC, EstimatorSettings(pairings=1))
    assert (fewer.objective <= every.objective + 1e-6).all()
    assert (fewer.objective < every.objective - 1).any()


@pytest.mark.parametrize("method", ["map", "somp"])
@pytest.mark.parametrize("width", [50e6, 2e9])
def test_the_fast_estimators_equal_the_plain_ones(method, width):
    arrays, _ = scan_file(25, two_lines(), band(width=width), PAPER_PLATE, snr_db=0)
    assert_equal_to_plain(method, recording_of(arrays, "test").scans)


def assert_equal_to_plain(method, scans):
    fast = ESTIMATORS[method].run(scans, SYNTHETIC, DEFAULTS)
    slow = np.array([plain.METHODS[method](scans[n : n + 1], SYNTHETIC) for n in range(len(scans))])
    in_order = (np.arange(len(scans))[:, None], np.argsort(fast.prior))
    assert fast.zenith[in_order] == pytest.approx(slow[:, 0])
    assert fast.azimuth[in_order] == pytest.approx(slow[:, 1])
    assert 1e9 * fast.delay[in_order] == pytest.approx(1e9 * slow[:, 2])


@pytest.mark.parametrize("method", ["map", "somp", "refined", "nomp"])
def test_a_scan_gives_the_same_alone_as_in_a_batch(scans, method):
    together = ESTIMATORS[method].run(scans, SYNTHETIC, DEFAULTS)
    alone = ESTIMATORS[method].run(scans[7:8], SYNTHETIC, DEFAULTS)
    assert alone.azimuth[0] == pytest.approx(together.azimuth[7], abs=1e-12)
