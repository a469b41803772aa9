"""Scans of rooms from two simulators that share nothing with ours, through imperfect hardware.

Stock Sionna traces a furnished room to every stop, with scattering. pyroomacoustics gives one with
absorbing walls and a diffuse tail, in sound whose wavelengths are the radio's. The antenna hears
all around. The scenario holds the bare walls only, and its receiver faces north.
"""

from typing import NamedTuple

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, rotation
from raysense._tracing import backend

try:
    from sites import BOX, quad, write_scenario, write_scene
    from stock import stock_solver
except ImportError:  # from the benchmarks
    from tests.sites import BOX, quad, write_scenario, write_scene
    from tests.stock import stock_solver

SOUND = 343
FACES = ("west", "east", "south", "north", "floor", "ceiling")


class Rig(NamedTuple):
    stops: np.ndarray  # (N, 2) m
    frequencies: np.ndarray
    orientation_deg: tuple
    receiver: tuple  # this and the region's corners are shares of the room's size
    low: tuple
    high: tuple
    absorption: tuple = (0.3, 0.8)  # of sound's energy, by each wall


def grid(carrier=5e9):
    """6 × 6 stops and 1 GHz."""
    stops = SPEED_OF_LIGHT / (carrier + 5e8) / 2 * (np.indices((6, 6)).reshape(2, -1).T - 2.5)
    band = carrier + np.linspace(-5e8, 5e8, 161)
    return Rig(stops, band, (0, 0, 0), (0.4, 0.2, 0.45), (0.1, 0.4, 0.35), (0.9, 0.9, 0.7))


def ring():
    """Ten stops on a level ring, over two octaves, with transmitters all around."""
    turn = np.arange(10) * np.pi / 5
    stops, band = 0.11 * np.column_stack([np.cos(turn), np.sin(turn)]), np.linspace(1e9, 4e9, 301)
    return Rig(stops, band, (0, 0, 90), (0.6, 0.45, 0.4), (0.08, 0.08, 0.3), (0.92, 0.92, 0.6))


def line():
    """A line of 0.8 m, with transmitters about as far away."""
    stops, band = np.outer(np.arange(24) - 11.5, [0.035, 0]), np.linspace(1.5e9, 4e9, 161)
    return Rig(stops, band, (0, 0, 0), (0.5, 0.3, 0.5), (0.35, 0.38, 0.42), (0.65, 0.6, 0.58))


def tone():
    """One frequency on a level raster, under transmitters at the ceiling of a room that echoes."""
    stops = 0.08 * (np.indices((10, 10)).reshape(2, -1).T - 4.5)
    places = (0.45, 0.5, 0.35), (0.15, 0.15, 0.85), (0.85, 0.85, 0.92)
    return Rig(stops, np.array([1.4e9]), (0, 0, 90), *places, absorption=(0.15, 0.5))


def channels(simulator, folder, size, rig, seed, count):
    """The responses (count, N, K) of an ideal instrument, and the transmitters."""
    rng, size = np.random.default_rng(seed), np.array(size)
    transmitters = rng.uniform(size * rig.low, size * rig.high, (count, 3))
    offsets = np.insert(rig.stops, 1, 0, axis=1) @ rotation(np.radians(rig.orientation_deg)).T
    return simulator(folder / "true", size, rig, offsets, transmitters, rng), transmitters


def recorded(responses, rig, seed, snr_db=20, ringing=True, gain_db=1.5, phase_deg=3):
    """A scan file's arrays: a clock offset, two resonances, a gain for each stop, and noise."""
    rng, band = np.random.default_rng(seed), rig.frequencies
    samples = responses * np.exp(-2j * np.pi * band * rng.uniform(0, 2e-8))
    for _ in range(2 * (ringing and len(band) > 1)):
        peak, width = rng.uniform(band[0], band[-1]), np.ptp(band) * rng.uniform(0.08, 0.25)
        samples = samples * (
            1 + 1.5 * np.exp(6.3j * rng.random()) / (1 + 2j * (band - peak) / width)
        )
    errors = [gain_db * np.log(10) / 20, 1j * np.radians(phase_deg)]
    samples = samples * np.exp(rng.standard_normal((len(rig.stops), 1, 2)) @ errors)
    noise = np.mean(np.abs(samples) ** 2) * 10 ** (-snr_db / 10)
    samples = samples + (noise / 2) ** 0.5 * rng.standard_normal((*samples.shape, 2)) @ [1, 1j]
    return {
        "samples": samples,
        "positions_m": rig.stops,
        "frequencies_hz": band,
        "orientation_deg": np.array(rig.orientation_deg, dtype=float),
    }


def scenario(folder, size, rig, sides="both", wall_error_m=0, seed=0):
    """The bare room, with its four walls off by so much."""
    size, errors = np.array(size), np.random.default_rng(seed).standard_normal((2, 3)) * [1, 1, 0]
    corner, far = wall_error_m * errors + [0 * size, size]
    write_scene(folder, box(corner, far - corner))
    low, high = size * rig.low, size * rig.high
    region = (low + high)[:2] / 2, (high - low)[:2], np.array([low[2], high[2]])
    rest = "indoor = true\n" + BOX.format(*(array.tolist() for array in region))
    rest += f'[radio]\nsides = "{sides}"\n' * bool(sides)
    return write_scenario(folder, receiver=size * rig.receiver, rest=rest)


def sionna(folder, size, rig, offsets, transmitters, rng, cluttered=False):
    """Tall cabinets stand against the walls; or anywhere, where they hide many transmitters."""
    backend.start()
    import mitsuba as mi
    from sionna import rt

    receiver, carrier = size * rig.receiver, rig.frequencies.mean()
    shapes = box(np.zeros(3), size)
    materials = {"west": "itu_brick", "north": "itu_plasterboard", "ceiling": "itu_ceiling_board"}
    taken = np.vstack([transmitters, receiver + offsets])
    for height, material in (
        (0.75, "wood"),
        (0.75, "wood"),
        (1.0, "metal"),
        (1.9, "wood"),
        (1.8, "metal"),
    ):
        while True:
            extent = np.append(
                rng.permutation([rng.uniform(0.6, 1.4), rng.uniform(0.3, 0.7)]), height
            )
            corner = np.append(rng.uniform(0.03, (size - extent - 0.03)[:2]), 0.01)
            if height > 1.5 and not cluttered:
                thin = extent.argmin()
                corner[thin] = rng.choice([0.03, size[thin] - extent[thin] - 0.03])
            if (np.abs(taken - corner - extent / 2) > extent / 2 + 0.1).any(axis=1).all():
                break
        name = f"furniture{len(shapes)}"
        shapes[name], materials[name] = (
            np.vstack([*box(corner, extent).values()]),
            f"itu_{material}",
        )
    scene = rt.load_scene(str(write_scene(folder, shapes, materials)))
    scene.frequency = carrier
    for material in scene.radio_materials.values():
        material.scattering_coefficient = 0.4
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    places = mi.Point3f(*(offsets.T * carrier / SPEED_OF_LIGHT))
    scene.rx_array = rt.AntennaArray(scene.tx_array.antenna_pattern, places)
    scene.add(rt.Receiver("rx", position=receiver.tolist()))
    scene.add(rt.Transmitter("tx", position=[0, 0, 0]))
    options = {"max_depth": 4, "diffuse_reflection": True, "refraction": False}
    solve, responses = stock_solver(), []
    for transmitter in transmitters:
        scene.get("tx").position = transmitter.tolist()
        paths = solve(scene, synthetic_array=False, samples_per_src=3000, **options)
        cfr = paths.cfr(rig.frequencies - carrier, normalize_delays=False, out_type="numpy")
        responses.append(cfr.reshape(len(offsets), -1))
    return np.array(responses, dtype=complex)


def pyroomacoustics(folder, size, rig, offsets, transmitters, rng):
    import pyroomacoustics as pra

    pra.random.seed(int(rng.integers(2**31)))
    materials, rate = (
        {face: pra.Material(rng.uniform(*rig.absorption), 0.2) for face in FACES},
        32_000,
    )
    room = pra.ShoeBox(size, fs=rate, materials=materials, max_order=5, ray_tracing=True)
    room.set_sound_speed(SOUND)
    room.set_ray_tracing(n_rays=3000)
    room.add_microphone_array((size * rig.receiver + offsets).T)
    for transmitter in transmitters:
        room.add_source(transmitter)
    room.compute_rir()
    times = np.arange(rate // 8) / rate
    kernel = np.exp(-2j * np.pi * np.outer(times, rig.frequencies * SOUND / SPEED_OF_LIGHT))
    responses = [[one[: len(times)] @ kernel[: len(one)] for one in row] for row in room.rir]
    return np.swapaxes(responses, 0, 1)


def box(corner, size):
    """Its six faces, by name."""
    edges = np.diag(size)
    faces = (
        quad(start, start + edges[axis - 1], start + edges[axis - 2])
        for axis in range(3)
        for start in (corner, corner + edges[axis])
    )
    return dict(zip(FACES, faces, strict=True))
