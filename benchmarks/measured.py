"""Three public measurements, from the folder that `RAYSENSE_MEASURED` names.

It holds `horn`, `techtile` and `rail`, repacked as the arrays that are read below. They are other
people's data, and are not part of this repository.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import table
from raysense._maths.geometry import SPEED_OF_LIGHT, direction

RASTER_EXPERIMENT, RASTER_STOPS = 3, 121


def run(_: Path):
    if "RAYSENSE_MEASURED" not in os.environ:
        sys.exit("Set RAYSENSE_MEASURED to the folder that holds horn, techtile and rail.")
    folder = Path(os.environ["RAYSENSE_MEASURED"])
    warnings.simplefilter("ignore", raysense.RaysenseWarning)
    header = ["Data", "Way", "Scans answered", "Median error (°)", "Worst", "Stated", "Paths"]
    table(
        "The strongest path's direction",
        header,
        [*_horn(folder / "horn"), *_techtile(folder / "techtile")],
    )
    table(
        "Rail: the strongest delay",
        ["Set", "refined (ns)", "Delay profile (ns)"],
        _rail(folder / "rail"),
    )


def _strongest(found, count):
    order = np.hypot(found["gain_re"], found["gain_im"]).sort_values(ascending=False).index
    return found.loc[order].drop_duplicates("scan").set_index("scan").reindex(range(count))


def _row(data, way, found, wanted):
    """A scan without an answer counts as 90° off."""
    best = _strongest(found, len(wanted))
    heading = direction(*np.radians(best[["zenith_deg", "azimuth_deg"]].to_numpy(float).T))
    errors = np.nan_to_num(_angles(heading, wanted), nan=90)
    stated = np.hypot(best["zenith_se_deg"], best["azimuth_se_deg"]).median()
    answered, paths = f"{found['scan'].nunique()} of {len(wanted)}", found.groupby("scan").size()
    return data, way, answered, np.median(errors), errors.max(), stated, paths.median()


def _angles(a, b):
    return np.degrees(np.arccos((a * b).sum(axis=1).clip(-1, 1)))


def _horn(folder):
    reference = pd.read_csv(folder / "reference.csv")
    wanted = direction(*np.radians(reference[["zenith_deg", "azimuth_deg"]].to_numpy().T))
    grid = np.load(folder / "grid.npz")
    full = {
        "samples": grid["H"].reshape(len(grid["H"]), -1, len(grid["frequencies_hz"])),
        "positions_m": np.stack(np.meshgrid(grid["x_m"], grid["y_m"]), axis=-1).reshape(-1, 2),
        "frequencies_hz": grid["frequencies_hz"],
    }
    for data, scans, rows in (
        ("Horn, two lines", folder / "scan_20planes.npz", slice(None)),
        ("Horn, full grid", full, grid["planes"]),
    ):
        yield _row(
            data, "with a prior", raysense.estimate(scans, folder / "priors.csv"), wanted[rows]
        )
        yield _row(data, "auto", raysense.estimate(scans, paths="auto"), wanted[rows])


def _techtile(folder):
    data = np.load(folder / "grid.npz")
    to_plate = np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]])  # its normal is up, its z the room's −y
    stops = data["rover_m"][RASTER_EXPERIMENT, :RASTER_STOPS] @ to_plate
    samples, middle = data["H"][RASTER_EXPERIMENT, :RASTER_STOPS].T, np.nanmean(stops, axis=0)
    wanted = data["antenna_m"] @ to_plate - middle
    wanted /= np.linalg.norm(wanted, axis=1, keepdims=True)
    scans = {
        "samples": samples,
        "positions_m": stops - middle,
        "frequencies_hz": data["frequency_hz"],
    }
    yield _row("Techtile", "auto", raysense.estimate(scans, paths="auto", conjugate=True), wanted)

    u, v = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-1, 1, 201)] * 2))
    tried = np.column_stack([u, np.sqrt((1 - u**2 - v**2).clip(0)), v])[u**2 + v**2 <= 1]
    turns = np.nan_to_num(stops - middle) @ tried.T * data["frequency_hz"] / SPEED_OF_LIGHT
    beams = np.abs(np.nan_to_num(samples) @ np.exp(2j * np.pi * turns))
    errors = _angles(tried[beams.argmax(axis=1)], wanted)
    yield (
        "Techtile",
        "a plain beamformer",
        f"{len(wanted)} of {len(wanted)}",
        np.median(errors),
        errors.max(),
        "",
        "1",
    )


def _rail(folder):
    data = np.load(folder / "line.npz")
    samples, frequencies = data["H"], data["frequencies_hz"]
    scans = {
        "samples": samples,
        "positions_m": np.outer(data["x_m"], [1, 0]),
        "frequencies_hz": frequencies,
    }
    best = _strongest(raysense.estimate(scans, paths="auto"), len(samples))
    size, step = 64 * len(frequencies), np.ptp(frequencies) / (len(frequencies) - 1)
    middle = (
        np.abs(np.fft.ifft(samples[:, len(data["x_m"]) // 2], size)).argmax(axis=1) / size / step
    )
    for number, (ours, plain) in enumerate(zip(best["delay_s"], middle, strict=True)):
        yield str(number), f"{1e9 * ours:.2f}", f"{1e9 * plain:.2f}"
