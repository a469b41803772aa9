"""`track` on walks that stock Sionna made; what a scan costs; and how time and memory grow."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import process, table
from benchmarks.waits import DENSE, EARLIER, earlier_code, milliseconds_a_scan
from raysense._scene.departures import wall_errors, with_walls_moved
from raysense._scene.mitsuba.export import write_mitsuba
from raysense._scene.region import outline
from raysense._scene.site import load_site
from tests import walking

SCANS, SEEDS, MAPS, LENGTHS = 70, 5, 8, (1000, 10_000, 100_000)
PLACE, SPREADS = ["x_m", "y_m", "z_m"], ["x_se_m", "y_se_m", "z_se_m"]
TIMED = {"radio.dwell_s": 2e-3, "plate.criterion": "crb", "priors.realizations": 2000}
EXACT = {"estimator": {"wall_error_m": 0, "wall_error_deg": 0, "receiver_error_deg": 0}}
SCORES = ["Median (cm)", "Worst (cm)", "Coverage", "Located", "Overconfident", "No position"]


def run(folder: Path):
    warnings.simplefilter("ignore", raysense.RaysenseWarning)
    rows = (row for site in ("florence", "inha") for row in _stock(site, folder))
    table("Stock Sionna's walks", ["Site", "Map", "Rows", *SCORES], rows)
    header = ["Scans", f"`locate` at {EARLIER} (ms)", "`track` (ms)", "Ratio"]
    table("A scan at Inha", header, _costs(folder))
    table("`track --causal`", ["Scans", "Seconds", "ms a scan", "Peak MB"], _growth(folder))


def _walk(site, count):
    """Round the middle of the region, at half its size."""
    corners = outline(raysense.load_scenario(site).transmitters)
    times, points, velocities = walking.along(
        np.tile((corners + corners.mean(axis=0)) / 2, (count, 1)), count
    )
    return pd.DataFrame(points, columns=PLACE).assign(time_s=times), velocities


def _stock(name, folder):
    """For a wrong map the scans stay, and the map's walls move."""
    scenario, (walk, velocities) = raysense.load_scenario(name), _walk(name, SCANS)
    site, points = load_site(scenario), walk[PLACE].to_numpy()
    write_mitsuba(site.mesh, file := folder / name / "scene.xml")
    like = raysense.simulate(name, trials=1, settings=TIMED)[0]
    like["noise_power"] = raysense.simulate(name, positions=walk, settings=TIMED)[0]["noise_power"]
    responses = walking.stock_responses(file, site.receiver, site.axes, like, points, velocities)
    scans = [walking.faded(responses, like, walk["time_s"].to_numpy(), n) for n in range(MAPS)]
    for label, causal in (("smoothed", False), ("causal", True)):
        tracks = [raysense.track(one, name, causal=causal, settings=EXACT) for one in scans[:SEEDS]]
        yield name, "true", label, *_scores(tracks, points)
    tracks = []
    for n, one in enumerate(scans):
        moved = with_walls_moved(site, wall_errors(site, 0.2, 0, np.random.default_rng(n)))
        write_mitsuba(moved.mesh, wrong := folder / f"{name}-{n}" / "scene.xml")
        tracks.append(raysense.track(one, name, settings={"scene.source": str(wrong)}))
    yield name, "off by 0.2 m", "smoothed", *_scores(tracks, points)


def _scores(tracks, points):
    rows = pd.concat(tracks)
    errors = rows[PLACE].to_numpy() - np.tile(points, (len(tracks), 1))
    sizes, stated = np.nan_to_num(np.linalg.norm(errors, axis=1), nan=np.inf), rows[SPREADS]
    located = ~rows["unexplained"].to_numpy()
    return (
        100 * np.median(sizes),
        100 * sizes[np.isfinite(sizes)].max(),
        f"{np.mean(np.abs(errors) < 1.96 * stated.to_numpy()):.0%}",
        f"{located.mean():.0%}",
        f"{(located & (sizes > 3 * np.linalg.norm(stated, axis=1))).mean():.0%}",
        f"{np.isinf(sizes).sum()} of {len(sizes)}",
    )


def _costs(folder):
    """The earlier code cannot fit a scan that takes time, so it is given the still ones."""
    earlier, walk = earlier_code(folder), _walk("inha", 200)[0]
    for label, settings in (("three paths", {}), ("every path of two bounces", DENSE)):
        scans = raysense.simulate("inha", positions=walk, settings=settings)[0]
        kept = scans.keys() - {"times_s", "plane_waves"}
        np.savez(still := folder / "still.npz", **{name: scans[name] for name in kept})
        before = milliseconds_a_scan(still, "locate(scans, 'inha', workers=1)", earlier, folder)
        for dwell in (0, 2e-3):
            timed = settings | {"radio.dwell_s": dwell}
            raysense.simulate("inha", positions=walk, settings=timed, output=folder / "walk.npz")
            now = milliseconds_a_scan(folder / "walk.npz", "track(scans, 'inha')")
            yield f"{label}, {1e3 * dwell:g} ms a stop", before, now, now / before


def _growth(folder):
    """One walk, there and back again and again."""
    settings = {"radio": {"positions": 8, "subcarriers": 16}}
    scans = raysense.simulate("inha", positions=_walk("inha", 100)[0], settings=settings)[0]
    for count in LENGTHS:
        order = np.abs((np.arange(count) + 99) % 198 - 99)
        arrays = scans | {name: scans[name][order] for name in ("samples", "noise_power")}
        np.savez(file := folder / "long.npz", **arrays | {"times_s": 0.2 * np.arange(count)})
        command = "track", file, "--scenario", "inha", "--causal", "-o", folder / "track.parquet"
        seconds, peak, _ = process("-m", "raysense", *command)
        yield count, seconds, 1e3 * seconds / count, peak
