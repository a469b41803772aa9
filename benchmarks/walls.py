"""How well 200 scans correct a map whose walls are off by 0.2 m and 0.5°."""

from pathlib import Path

import numpy as np
import pandas as pd

import raysense
from benchmarks.measure import table
from raysense._experiments.realisations import true_site
from raysense._scene.site import load_site

SCANS, OFTEN = 200, 20
CHANNEL = {"other_paths": True, "bounces": 2, "clock_offset_s": 33e-9}
CHANNEL |= {"wall_error_m": 0.2, "wall_error_deg": 0.5}


def run(folder: Path):
    header = ["Site", "Walls", "Shift, map (m)", "Fitted", "Turn, map (°)", "Fitted", "Within 95%"]
    header += ["Position, map (m)", "Corrected"]
    title = (
        f"R.m.s. errors of the walls that {OFTEN} or more of {SCANS} scans see; median "
        "position errors"
    )
    table(title, header, (_row(site, folder) for site in ("florence", "inha")))


def corrected(source, folder, scans=SCANS):
    """The fitted walls beside the true ones, and the position errors before and after."""
    settings = {"channel": CHANNEL, "plate.criterion": "crb"}
    scenario = raysense.load_scenario(source, settings=settings)
    arrays, truth = raysense.simulate(scenario, trials=scans)
    before, after = (
        raysense.locate(arrays, source, walls=file, settings={"estimator.receiver_error_deg": 0})
        for file in (None, folder / "walls.csv")
    )
    site, walls = load_site(scenario), pd.read_csv(folder / "walls.csv")
    errors = true_site(scenario, site, scenario.channel, 0, 0)[1][
        walls["wall"].map(site.walls.numbers)
    ]
    places = truth.groupby("scan")[["tx_x_m", "tx_y_m", "tx_z_m"]].first().to_numpy()
    offsets = [
        np.linalg.norm(found[["x_m", "y_m", "z_m"]] - places, axis=1) for found in (before, after)
    ]
    return walls.assign(true_m=errors[:, 0], true_deg=np.degrees(errors[:, 1])), *offsets


def _row(site, folder):
    walls, before, after = corrected(site, folder)
    walls = walls[walls["scans"] >= OFTEN]
    true = walls[["true_m", "true_deg"]].to_numpy()
    fitted = walls[["shift_m", "turn_deg"]].to_numpy()
    old, new = (np.sqrt((off**2).mean(axis=0)) for off in (true, fitted - true))
    covered = (
        np.abs(fitted - true) < 1.96 * walls[["shift_se_m", "turn_se_deg"]].to_numpy()
    ).mean()
    return (
        site,
        str(len(walls)),
        old[0],
        new[0],
        old[1],
        new[1],
        f"{covered:.0%}",
        np.median(before),
        np.median(after),
    )
