"""Scans in time: `twin` beside its bound, also on stock Sionna's scans; and the stops' order."""

import time
import warnings
from pathlib import Path

import numpy as np

import raysense
from benchmarks.measure import table
from raysense._model.layout import Layout
from raysense._model.settings import Radio
from raysense._scene.mitsuba.export import write_mitsuba
from raysense._scene.site import load_site
from tests import rooms, walking

TRIALS, STOCK_TRIALS = 100, 20
DENSE = {"other_paths": True, "bounces": 2, "wavefront": "spherical", "clock_offset_s": 33e-9}
WALK, FREE = {"speed_m_s": 1.4, "frequency_offset_hz": 100}, {"coherent": False}
EXACT = {"wall_error_m": 0, "wall_error_deg": 0, "receiver_error_deg": 0}
CASES = {  # what the channel does, and what the method is told
    "Still": ({}, EXACT),
    "1.4 m/s and 100 Hz": (WALK, WALK | EXACT | {"speed_m_s": 2}),
    "A random phase at every stop": (FREE, FREE | EXACT),
    "5 Hz, not stated": ({"frequency_offset_hz": 5}, {}),
    "0.1 m/s, not stated": ({"speed_m_s": 0.1}, {}),
}
TIMED = {"radio.dwell_s": 2e-3, "plate.criterion": "crb", "priors.realizations": 2000}
SCORES = ["Position (cm)", "Velocity (mm/s)", "Located", "Coverage", "Overconfident"]


def run(folder: Path):
    warnings.simplefilter("ignore", raysense.RaysenseWarning)
    room = rooms.scenario(folder / "room", (9.0, 6.5, 3.3), rooms.grid(), sides="")
    room.write_text(room.read_text() + "[radio]\nbandwidth_hz = 400e6\n")
    sites = {"Florence": "florence", "Inha": "inha", "Room": room}
    rows = (row for name, site in sites.items() for row in _ours(name, site))
    table("Our scans, with the bounds in brackets", ["Site", "Channel", *SCORES, "Time"], rows)
    rows = (row for name, site in sites.items() for row in _stock(name, site, folder))
    table("Stock Sionna's scans", ["Site", "Channel", *SCORES], rows)
    header = ["Order", "Scan (ms)", "Still", "`refined` at 1 m/s", "Its bound", "Flagged"]
    for site in ("florence", "inha"):
        table(f"Three paths at {site}: median AoA error (°)", header, _orders(site))


def _ours(name, site):
    """The time is that of `locate` for a scan, less its set-up, over that of a still one."""
    still = None
    for case, (channel, told) in CASES.items():
        settings = TIMED | {"channel": DENSE | channel}
        scans, truth = raysense.simulate(site, trials=TRIALS, settings=settings)
        first = {k: v[:1] if k in ("samples", "noise_power") else v for k, v in scans.items()}
        runs = [_located(one, site, told) for one in (first, first, scans)]
        _, (_, setting_up), (found, seconds) = runs
        still = still or seconds - setting_up
        options = {"methods": ["twin-crb"], "snr_db": 10, "trials": TRIALS, "workers": 1}
        bound = raysense.evaluate(site, settings=settings | {"estimator": told}, **options).iloc[0]
        position, velocity, *shares = _scores(found, truth)
        position += f" ({100 * bound['position_median_m']:.1f})"
        velocity += f" ({1e3 * bound['velocity_median_m_s']:.1f})" if "speed_m_s" in told else ""
        yield name, case, position, velocity, *shares, f"{(seconds - setting_up) / still:.1f}×"


def _stock(name, site, folder):
    loaded = load_site(raysense.load_scenario(site))
    write_mitsuba(loaded.mesh, file := folder / name / "scene.xml")
    for case in list(CASES)[1:3]:
        channel, told = CASES[case]
        settings = TIMED | {"channel": DENSE | channel}
        like, truth = raysense.simulate(site, trials=STOCK_TRIALS, settings=settings)
        true = truth.groupby("scan").first()
        given = (true.filter(regex=pattern).to_numpy() for pattern in ("tx_._m", "tx_v"))
        responses = walking.stock_responses(file, loaded.receiver, loaded.axes, like, *given)
        oscillator = channel.get("frequency_offset_hz", 0), channel.get("coherent", True)
        scans = walking.recorded(responses, like, 0, *oscillator)
        yield name, case, *_scores(_located(scans, site, told)[0], truth)


def _located(scans, site, told):
    start = time.process_time()
    found = raysense.locate(scans, site, settings={"estimator": told}, workers=1)
    return found, time.process_time() - start


def _scores(found, truth):
    true, located = truth.groupby("scan").first(), ~found["unexplained"].to_numpy()
    errors = found[["x_m", "y_m", "z_m"]].to_numpy() - true.filter(regex="tx_._m").to_numpy()
    slips = found[["vx_m_s", "vy_m_s"]].fillna(0).to_numpy() - true.filter(like="tx_v").to_numpy()
    stated, sizes = found[["x_se_m", "y_se_m", "z_se_m"]].to_numpy(), np.linalg.norm(errors, axis=1)
    return (
        f"{100 * np.median(sizes):.1f}",
        f"{1e3 * np.median(np.linalg.norm(slips, axis=1)):.1f}",
        f"{located.mean():.0%}",
        f"{(np.abs(errors) < 1.96 * stated)[located].mean():.0%}",
        f"{(located & (sizes > 3 * np.linalg.norm(stated, axis=1))).mean():.0%}",
    )


def _orders(site):
    """The scan's time is that with a stage of 5 m/s and 1 ms a stop; the errors are at 2 ms."""
    for order in ("given", "there-and-back"):
        options = {"methods": ["refined", "crb"], "snr_db": 10, "trials": TRIALS, "workers": 1}
        settings, speed = TIMED | {"radio.order": order}, {"speed_m_s": 1}
        still, moving = (
            raysense.evaluate(site, settings=settings | more, **options)
            for more in ({}, {"channel": speed, "estimator": speed})
        )
        times = Layout.of(Radio(dwell_s=1e-3, stage_speed_m_s=5, order=order)).times
        errors = still["aoa_median_deg"][0], *moving["aoa_median_deg"]
        yield order, 1e3 * np.ptp(times), *errors, f"{moving['flag_rate'][0]:.0%}"
