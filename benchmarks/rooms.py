"""`locate` and its baseline in rooms that other simulators made, and in measured ones if at hand.

`tests/rooms.py` has the rooms and the hardware. `locate` gets the bare walls and default settings.
"""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import table
from tests import rooms

SCANS = 16
SIZES = [(5.2, 4.1, 2.7), (9.0, 6.5, 3.3), (4.2, 7.0, 2.5), (7.8, 7.2, 2.9)]
GRIDS = [rooms.grid(carrier) for carrier in (5e9, 8e9, 6.5e9, 4e9)]
CLUTTERED = partial(rooms.sionna, cluttered=True)
SIMULATED = {  # the simulator, a rig for each room, and how far off the map's walls are
    "Sionna, furnished; grid": (rooms.sionna, GRIDS, 0),
    "pyroomacoustics; grid": (rooms.pyroomacoustics, GRIDS, 0),
    "Sionna, cabinets in the way; grid": (CLUTTERED, GRIDS[:2], 0),
    "Sionna, furnished; ring": (rooms.sionna, [rooms.ring()] * 2, 0.1),
    "pyroomacoustics; ring": (rooms.pyroomacoustics, [rooms.ring()] * 2, 0.1),
    "Sionna, furnished; line": (rooms.sionna, [rooms.line()] * 2, 0),
    "Sionna, furnished; one tone": (rooms.sionna, [rooms.tone()] * 2, 0),
}
MEASURED = [
    ("delft-ring", {}),
    ("polimi-line", {}),
    ("polimi-line", {"transmitters.height_m": [1.5, 1.5]}),
    ("techtile-room", {}),
]
HEADER = ["Scans", "Median (m)", "Matched filter", "Located", "Beyond 3 SE", "On some axis"]


def run(folder: Path):
    warnings.simplefilter("ignore", raysense.RaysenseWarning)
    if "RAYSENSE_MEASURED" in os.environ:
        sets = Path(os.environ["RAYSENSE_MEASURED"])
        rows = (_measured(sets / name, settings) for name, settings in MEASURED)
        table("Measured rooms", ["Data", *HEADER], rows)
    rows = (_simulated(number, name, folder) for number, name in enumerate(SIMULATED))
    table("Simulated rooms", ["Simulator and stops", *HEADER], rows)


def _measured(folder, settings):
    truth = pd.read_csv(folder / "truth.csv").iloc[:, 1:4].to_numpy()
    case = folder / "scans.npz", folder / "scenario.toml", truth
    name = folder.name + ", told the height" * bool(settings)
    return name, *_summary([case], {"radio.sides": "both"} | settings)


def _simulated(number, name, folder):
    (simulator, rigs, wall_error_m), cases = SIMULATED[name], []
    for seed, (size, rig) in enumerate(zip(SIZES, rigs, strict=False), 10 * number):
        own = folder / str(seed)
        responses, truth = rooms.channels(simulator, own, size, rig, seed, SCANS)
        scenario = rooms.scenario(own, size, rig, wall_error_m=wall_error_m, seed=seed)
        cases.append((rooms.recorded(responses, rig, seed), scenario, truth))
    return name, *_summary(cases, {})


def _summary(cases, settings):
    found, plain = (
        pd.concat(raysense.locate(*case[:2], method=method, settings=settings) for case in cases)
        for method in ("twin", "matched-filter")
    )
    truth = np.vstack([case[2] for case in cases])
    off, plain_off = (one[["x_m", "y_m", "z_m"]].to_numpy() - truth for one in (found, plain))
    errors, stated = np.linalg.norm(off, axis=1), found[["x_se_m", "y_se_m", "z_se_m"]].to_numpy()
    located = ~found["unexplained"].to_numpy()
    beyond = errors > 3 * np.linalg.norm(stated, axis=1), (np.abs(off) > 3 * stated).any(axis=1)
    counts = located, *(located & mask for mask in beyond)
    medians = np.median(errors), np.median(np.linalg.norm(plain_off, axis=1))
    return str(len(found)), *medians, *(str(mask.sum()) for mask in counts)
