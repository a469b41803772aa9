"""The estimators against plain NumPy, and our MUSIC against pyroomacoustics', on one core."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import raysense
from benchmarks import plain
from benchmarks.measure import fastest, table
from raysense._estimators.paper.music import music
from raysense._estimators.registry import ESTIMATORS
from raysense._experiments.scoring import score
from raysense._formats.scans import recording_of
from raysense._io import bundled
from raysense._maths.geometry import SPEED_OF_LIGHT
from raysense._model.estimates import Estimates
from raysense._model.paths import Paths
from raysense._model.priors import COLUMNS
from raysense._model.scans import batch_size
from raysense._model.settings import EstimatorSettings
from raysense._signal.synthesis import in_plate_frame

SCANS = 1000


def even_priors(count):
    """Priors of ±2° that lie evenly across the plate's front."""
    zenith = np.linspace(50, 130, count)[np.argsort(np.arange(count) % 2, kind="stable")]
    columns = zip(COLUMNS, (zenith, 2, np.linspace(45, 135, count), 2), strict=True)
    return raysense.load_priors(pd.DataFrame(dict(columns)))


def simulated(priors, count, settings=None):
    arrays, truth = raysense.simulate(priors, trials=count, snr_db=10, settings=settings)
    zenith, azimuth, delay = (truth[c].to_numpy().reshape(count, -1) for c in truth.columns[2:5])
    return recording_of(arrays, "bench").scans, Paths(
        *np.radians([zenith, azimuth]), delay, np.ones_like(delay)
    )


def ours(name, batch, priors, repeats=3):
    """Seconds a scan, and zenith, azimuth and delay (3, n, L)."""

    def work():
        size = batch_size(batch.layout)
        parts = (batch[at : at + size] for at in range(0, len(batch), size))
        found = [ESTIMATORS[name].run(part, priors, EstimatorSettings()) for part in parts]
        return np.hstack([[one.zenith, one.azimuth, one.delay] for one in found])

    seconds, found = fastest(work, repeats)
    return seconds / len(batch), found


def accuracy(found, truth):
    errors = np.degrees(score(Estimates(*found, None), truth, 1.28e-6).errors.aoa)
    return f"{np.sqrt(np.mean(errors**2)):.3g} ({np.median(errors):.3g})"


def run(_folder):
    priors = raysense.load_priors(bundled.PRIORS / "synthetic.csv")
    batch, truth = simulated(priors, SCANS)
    with threadpool_limits(1):
        header = [
            "Method",
            "µs a scan",
            "Against map",
            "Plain, µs",
            "Speed-up",
            "RMSE (median), °",
            "Plain's",
        ]
        table(
            f"Estimators, {SCANS:,} synthetic scans at 10 dB",
            header,
            _methods(batch, truth, priors),
        )
        header = [
            "MUSIC along one line",
            "µs",
            "Against ours",
            "Median error in u",
            "Paths missed by 0.05",
        ]
        table("MUSIC", header, _music(batch[:100], truth[:100]))


def _methods(batch, truth, priors):
    times = {}
    for name, method in plain.METHODS.items():
        times[name], found = ours(name, batch, priors)
        slow, theirs = fastest(
            lambda m=method: [m(batch[n : n + 1], priors) for n in range(SCANS)], 1
        )
        slow /= SCANS
        costs = 1e6 * times[name], times[name] / times["map"], 1e6 * slow, slow / times[name]
        yield name, *costs, accuracy(found, truth), accuracy(np.swapaxes(theirs, 0, 1), truth)


def _music(batch, truth):
    """Theirs gets the same grid, and our subarrays as snapshots, since it does not smooth."""
    from pyroomacoustics.doa import MUSIC

    line, grid = batch.layout.positions[:12].T, np.arccos(plain.GRID[:-1])
    locator = MUSIC(line, 4 * batch.layout.centre, 4, c=SPEED_OF_LIGHT, num_src=4, azimuth=grid)

    def theirs():
        found = []
        for scan in batch.samples[:, :16]:
            snapshots = np.hstack([scan[start : start + 12] for start in range(5)])
            spectrum = np.zeros((12, 3, 2 * snapshots.shape[1]), complex)
            spectrum[:, 1] = np.hstack([snapshots, snapshots[::-1].conj()])
            locator.locate_sources(spectrum, num_src=4, freq_bins=[1])
            found.append(np.resize(np.cos(locator.azimuth_recon), 4))
        return np.array(found)

    fast, found = fastest(lambda: music(batch[:], 4, plain.GRID)[0][:, 0])
    fast /= 2  # ours does both lines; the slice has none of the last run's subspaces
    u = in_plate_frame(truth, batch.plate)[..., 0]
    for name, (seconds, peaks) in (
        ("raysense", (fast, found)),
        ("pyroomacoustics", fastest(theirs)),
    ):
        miss = np.abs(u[:, :, None] - peaks[:, None]).min(axis=2)
        yield (
            name,
            1e6 * seconds / len(batch),
            seconds / fast,
            np.median(miss),
            f"{np.mean(miss > 0.05):.1%}",
        )
