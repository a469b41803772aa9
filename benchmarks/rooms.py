"""`locate` in rooms that other simulators made, and in measured ones if they are at hand.

Stock Sionna traces a furnished room to every stop, with scattering. pyroomacoustics gives a bare
one with absorbing walls and a diffuse tail, in sound whose wavelengths are the radio's. In both the
antenna hears all around, and `locate` is given the bare walls and its default settings.
"""

import os
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import table
from raysense._maths.geometry import SPEED_OF_LIGHT
from raysense._tracing import backend
from tests.sites import BOX, quad, write_scenario, write_scene

SCANS, SNR_DB, CLOCK_S, SOUND = 8, 20, 9e-9, 343
ROOMS = {"office": (5.2, 4.1, 2.7), "hall": (9.0, 6.5, 3.3)}
CARRIERS, BAND = (5e9, 8e9), np.linspace(-5e8, 5e8, 161)
MEASURED = ("delft-ring", "polimi-line", "techtile-room")
HEADER = ["Scans", "Median error (m)", "Located", "Of those, beyond 3 standard errors"]


def run(folder: Path):
    warnings.simplefilter("ignore", raysense.RaysenseWarning)
    if "RAYSENSE_MEASURED" in os.environ:
        sets = (Path(os.environ["RAYSENSE_MEASURED"]) / name for name in MEASURED)
        table("Measured rooms", ["Data", *HEADER], map(_measured, sets))
    rows = (_simulated(simulator, folder) for simulator in (sionna, pyroomacoustics))
    table("Simulated rooms: 1 GHz, 6 × 6 stops", ["Simulator", *HEADER], rows)


def _measured(folder):
    settings = {"estimator.wavefront": "spherical"}
    found = raysense.locate(folder / "scans.npz", folder / "scenario.toml", settings=settings)
    return folder.name, *_summary(found, pd.read_csv(folder / "truth.csv").iloc[:, 1:4].to_numpy())


def _simulated(simulator, folder):
    tables, truths = [], []
    for seed, (size, carrier) in enumerate(product(ROOMS.values(), CARRIERS)):
        own = folder / f"{simulator.__name__}{seed}"
        scans, scenario, truth = room(simulator, own, np.array(size), carrier, seed)
        tables.append(raysense.locate(scans, scenario))
        truths.append(truth)
    return simulator.__name__, *_summary(pd.concat(tables), np.vstack(truths))


def _summary(found, truth):
    """A scan without a position counts as infinitely far off."""
    errors = np.nan_to_num(np.linalg.norm(found[["x_m", "y_m", "z_m"]] - truth, axis=1), nan=np.inf)
    stated = np.linalg.norm(found[["x_se_m", "y_se_m", "z_se_m"]], axis=1)
    located = ~found["unexplained"].to_numpy()
    wrong = located & (errors > 3 * stated)
    return str(len(found)), np.median(errors), str(located.sum()), str(wrong.sum())


def room(simulator, folder, size, carrier, seed, count=SCANS):
    """Scans, the scenario of the bare room, and the transmitters. The plate faces north."""
    rng, receiver = np.random.default_rng(seed), size * [0.4, 0.2, 0.45]
    low, high = size * [0.1, 0.4, 0.35], size * [0.9, 0.9, 0.7]
    transmitters = rng.uniform(low, high, (count, 3))
    step = SPEED_OF_LIGHT / (carrier + BAND[-1]) / 2
    stops, response = simulator(folder / "true", size, receiver, transmitters, carrier, step, rng)
    noise = np.mean(np.abs(response) ** 2) * 10 ** (-SNR_DB / 10)
    samples = response * np.exp(-2j * np.pi * BAND * CLOCK_S)
    samples += (noise / 2) ** 0.5 * rng.standard_normal((*samples.shape, 2)) @ [1, 1j]
    write_scene(folder, _box(np.zeros(3), size))
    region = (low + high)[:2] / 2, (high - low)[:2], np.array([low[2], high[2]])
    rest = "indoor = true\n" + BOX.format(*(array.tolist() for array in region))
    scans = {"samples": samples, "positions_m": stops, "frequencies_hz": carrier + BAND}
    return scans, write_scenario(folder, receiver=receiver, rest=rest), transmitters


def sionna(folder, size, receiver, transmitters, carrier, step, rng):
    """The stops' x and z (N, 2), and the channel (scans, N, K)."""
    backend.start()
    from sionna import rt

    shapes, materials = _box(np.zeros(3), size), {}
    for number, material in enumerate(("itu_wood", "itu_wood", "itu_metal", "itu_wood")):
        extent = rng.uniform([0.5, 0.4, 0.5], [1.4, 0.8, 0.9])  # tables and low cabinets
        corner = rng.uniform([0.05, 0.05, 0.01], [*(size - extent - 0.05)[:2], 0.02])
        shapes[f"furniture{number}"] = np.concatenate(list(_box(corner, extent).values()))
        materials[f"furniture{number}"] = material
    scene = rt.load_scene(str(write_scene(folder, shapes, materials)))
    scene.frequency = carrier
    for material in scene.radio_materials.values():
        material.scattering_coefficient = 0.3
    element, apart = {"pattern": "iso", "polarization": "V"}, step * carrier / SPEED_OF_LIGHT
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, **element)
    scene.rx_array = rt.PlanarArray(
        num_rows=6, num_cols=6, vertical_spacing=apart, horizontal_spacing=apart, **element
    )
    scene.add(rt.Receiver("rx", position=receiver.tolist(), orientation=[np.pi / 2, 0, 0]))
    scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
    options = {"max_depth": 4, "diffuse_reflection": True, "refraction": False}
    responses = []
    for transmitter in transmitters:
        scene.get("tx").position = transmitter.tolist()
        paths = rt.PathSolver()(scene, synthetic_array=False, samples_per_src=3000, **options)
        responses.append(paths.cfr(BAND, normalize_delays=False, out_type="numpy").reshape(36, -1))
    _, left, up = np.array(scene.rx_array.positions(scene.wavelength), dtype=float)
    return np.column_stack([-left, up]), np.array(responses, dtype=complex)


def pyroomacoustics(folder, size, receiver, transmitters, carrier, step, rng):
    import pyroomacoustics as pra

    pra.random.seed(int(rng.integers(2**31)))
    stops, rate = step * (np.indices((6, 6)).reshape(2, -1).T - 2.5), 32_000
    walls = ("west", "east", "south", "north", "floor", "ceiling")
    materials = {wall: pra.Material(rng.uniform(0.4, 0.8), 0.2) for wall in walls}
    box = pra.ShoeBox(size, fs=rate, materials=materials, max_order=4, ray_tracing=True)
    box.set_sound_speed(SOUND)
    box.set_ray_tracing(n_rays=5000)
    box.add_microphone_array((receiver + np.insert(stops, 1, 0, axis=1)).T)
    for transmitter in transmitters:
        box.add_source(transmitter)
    box.compute_rir()
    times = np.arange(rate // 8) / rate
    kernel = np.exp(-2j * np.pi * np.outer(times, (carrier + BAND) * SOUND / SPEED_OF_LIGHT))
    responses = [[one[: len(times)] @ kernel[: len(one)] for one in row] for row in box.rir]
    return stops, np.swapaxes(responses, 0, 1)


def _box(corner, size):
    """Its six faces, by name."""
    edges, names = np.diag(size), ("west", "east", "south", "north", "floor", "ceiling")
    faces = (
        quad(start, start + edges[axis - 1], start + edges[axis - 2])
        for axis in range(3)
        for start in (corner, corner + edges[axis])
    )
    return dict(zip(names, faces, strict=True))
