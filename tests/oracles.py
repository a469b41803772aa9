"""Slow, plain versions of the product's maths, written from the formulas."""

import numpy as np
from scipy.spatial.transform import Rotation

from raysense import load_priors
from raysense._io import bundled

C = 299_792_458.0
SYNTHETIC = load_priors(bundled.PRIORS / "synthetic.csv")
PAPER_PLATE = np.radians([-28.24, -16.23, 22.08])


def plate_matrix(orientation):
    return Rotation.from_euler("ZYX", orientation).as_matrix()


def unit(zenith, azimuth):
    flat = np.sin(zenith)
    return np.stack([flat * np.cos(azimuth), flat * np.sin(azimuth), np.cos(zenith)], axis=-1)


def channel(zenith, azimuth, delay, gain, orientation, positions, frequencies):
    """Σ gain · exp(−j2πf(delay − a·p/c)) for one realisation, (N, K)."""
    stops = positions @ plate_matrix(orientation)[:, :: 4 - positions.shape[1]].T
    lag = delay[:, None] - unit(zenith, azimuth) @ stops.T / C
    return np.einsum("l,lmk->mk", gain, np.exp(-2j * np.pi * lag[..., None] * frequencies))


def slopes(function, point, steps):
    """Central differences, one for each entry of `point`."""
    moves = np.diag(np.broadcast_to(steps, np.shape(point)))
    return np.array([(function(point + h) - function(point - h)) / (2 * h.sum()) for h in moves])


def scan_file(count, positions, frequencies, orientation, snr_db, seed=0, priors=SYNTHETIC):
    """A user's scan arrays, and the true (zenith, azimuth, delay, gain), each (count, L)."""
    random, table = np.random.default_rng(seed), priors.to_frame()
    shape = (count, len(table))
    zenith, azimuth = (
        np.radians(random.normal(table[f"{name}_mean_deg"], table[f"{name}_std_deg"], shape))
        for name in ("zenith", "azimuth")
    )
    truth = (
        zenith,
        azimuth,
        random.uniform(100e-9, 120e-9, shape),
        np.exp(2j * np.pi * random.random(shape)),
    )
    samples = np.array(
        [channel(*one, orientation, positions, frequencies) for one in zip(*truth, strict=True)]
    )
    noise = 10 ** (-snr_db / 10)
    samples += np.sqrt(noise / 2) * random.standard_normal((*samples.shape, 2)) @ [1, 1j]
    arrays = {
        "samples": samples,
        "positions_m": positions,
        "frequencies_hz": frequencies,
        "orientation_deg": np.degrees(orientation),
        "noise_power": noise,
    }
    return arrays, truth


def errors(found, truth):
    """(scans, L, 3) in radians and seconds. Paths are compared by their names, not by nearness."""
    values = np.radians(found[["zenith_deg", "azimuth_deg"]]).assign(delay=found["delay_s"])
    return values.to_numpy().reshape(*truth[0].shape, 3) - np.stack(truth[:3], axis=-1)


def two_lines(count=16, carrier=28e9, step=0.5, start=0):
    return np.kron(np.eye(2), (start + np.arange(count))[:, None] * step * C / carrier)


def band(count=64, carrier=28e9, width=50e6):
    return carrier + (np.arange(count) - (count - 1) / 2) * width / count
