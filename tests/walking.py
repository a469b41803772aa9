"""Scans in time from stock Sionna: its own array, velocity and Dopplers, and an oscillator."""

import numpy as np

from raysense._maths.geometry import SPEED_OF_LIGHT, rotation

try:
    from stock import stock_scene, stock_solver
except ImportError:  # from the benchmarks
    from tests.stock import stock_scene, stock_solver


def stock_responses(file, receiver, frame, like, points, velocities, rays=100_000):
    """(n, N, K) of up to two bounces, at the stops, times and frequencies of the scan file `like`.

    `frame` holds the receiver's axes. The transmitters are at their `points` in mid-scan.
    """
    scene = stock_scene(file)
    import mitsuba as mi
    from sionna import rt

    plate = frame @ rotation(np.radians(like["orientation_deg"]))
    stops, band = np.insert(like["positions_m"], 1, 0, axis=1) @ plate.T, like["frequencies_hz"]
    places = mi.Point3f(*(stops.T * band.mean() / SPEED_OF_LIGHT))
    scene.frequency = band.mean()
    scene.rx_array = rt.AntennaArray(scene.tx_array.antenna_pattern, places)
    scene.get("rx").position = list(map(float, receiver))
    times, responses = like["times_s"] - like["times_s"][-1] / 2, []
    options = {"max_depth": 2, "refraction": False, "los": False, "synthetic_array": False}
    for point, velocity in zip(points.tolist(), velocities.tolist(), strict=True):
        scene.get("tx").position, scene.get("tx").velocity = point, [*velocity, 0]
        paths = stock_solver()(scene, samples_per_src=rays, **options)
        real, imag, delay, doppler, zenith, azimuth = (
            np.array(one, dtype=float).reshape(len(stops), -1)
            for one in (*paths.a, paths.tau, paths.doppler, paths.theta_r, paths.phi_r)
        )
        way = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
        gain = (real + 1j * imag) * (np.dstack(way) @ plate[:, 1] > 0)
        gain *= np.exp(2j * np.pi * doppler * times[:, None])
        responses.append(np.vecmat(gain.conj(), np.exp(-2j * np.pi * delay[..., None] * band)))
    return np.array(responses)


def recorded(responses, like, seed, offset_hz=0.0, coherent=True):
    """With the noise power of `like`, and a clock that is 33 ns off."""
    rng, (count, stops, _) = np.random.default_rng(seed), responses.shape
    turns = offset_hz * like["times_s"] + (not coherent) * rng.random((count, stops))
    turns = turns[..., None] - 33e-9 * like["frequencies_hz"]
    noise = rng.standard_normal((*responses.shape, 2)) @ [1, 1j]
    noise *= np.sqrt(like["noise_power"] / 2)[:, None, None]
    samples = responses * np.exp(2j * np.pi * turns) + noise
    return {key: like[key] for key in like.keys() - {"plane_waves"}} | {"samples": samples}


def along(corners, count, interval=0.2, speed=1.4, height=2.0):
    """Times, points and level velocities of a walk that turns on the spot at its `corners`."""
    corners, times = np.array(corners, dtype=float), interval * np.arange(count)
    legs = np.diff(corners, axis=0)
    ends = np.append(0, np.hypot(*legs.T).cumsum())
    leg = np.searchsorted(ends, speed * times, side="right") - 1
    ways = legs[leg] / np.diff(ends)[leg, None]
    plan = corners[leg] + ways * (speed * times - ends[leg])[:, None]
    return times, np.column_stack([plan, np.full(count, height)]), speed * ways


def faded(responses, like, times, seed, fade_s=4.0, gap_s=10.0):
    """At the SNR of `like`, but for three seconds 20 dB weaker and a second of noise alone."""
    amplitude = np.where((times >= fade_s) & (times < fade_s + 3), 0.1, 1.0)
    amplitude[(times >= gap_s) & (times < gap_s + 1)] = 0
    scans = recorded(responses * amplitude[:, None, None], like, seed)
    return scans | {"times_s": times[:, None] + like["times_s"] - like["times_s"][-1] / 2}
