"""Where a receiver works, and where to mount it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense import InputError, RaysenseWarning
from raysense._experiments.methods import BUILT_IN
from raysense._experiments.monte_carlo import MonteCarloChunk
from raysense._experiments.plan import Point
from raysense._experiments.prepare import Preparer
from raysense._model.settings import Setup
from raysense._model.walk import Walk
from raysense._parallel.runner import Runner

from sites import BOX, courtyard_shapes, gains, quad, write_scenario, write_scene

PLACE = ["x_m", "y_m", "z_m"]
QUICK = {"priors.realizations": 500, "plate.starts": 5}
EXACT = {"wall_error_m": 0, "wall_error_deg": 0, "receiver_error_deg": 0}
DENSE = {"other_paths": True, "bounces": 2, "direct_path": True, "wavefront": "spherical"}


def twin_crb(scenario, points, snr_db):
    """The method of that name, with a transmitter at each of the points."""
    preparer, point = Preparer(Runner()), Point(scenario, {}, Setup().under(scenario))
    prepared = preparer.prepare(point, len(points), 0, Walk(points))
    told = prepared.priors, np.radians(prepared.plate.orientation_deg), scenario.estimator
    asked, known = ((BUILT_IN["twin-crb"],), (snr_db,)), preparer.visibility(point)
    chunks = (MonteCarloChunk(trials, *asked, *told, known) for trials in prepared.trials())
    return np.concatenate([chunk.run()["errors"][0, 0, 6] for chunk in chunks])


def two_yards():
    """A wall parts the courtyard at x = 0, and a house stands in its eastern half."""
    corners = np.array([[8, 2], [12, 2], [12, 6], [8, 6.0]])
    sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    house = [quad([*p, 0], [*q, 0], [*p, 9]) for p, q in sides]
    shapes = {"house": np.vstack([*house, quad([8, 2, 9], [12, 2, 9], [8, 6, 9])])}
    shapes["between"] = quad([0, -20, 0], [0, 20, 0], [0, -20, 15])
    write_scene(Path(), courtyard_shapes() | shapes)
    region = BOX.format([6, 4], [24, 12], [1, 2]) + "[paths]\ncount = 1\n"
    return write_scenario(".", receiver=[-10, -15, 5], rest=region)


@pytest.mark.parametrize(
    ("site", "settings"),
    [
        ("yard", {"estimator": EXACT}),
        ("yard", {"channel": DENSE, "radio.sides": "both", "estimator.receiver_error_m": 0.3}),
        ("yard", {"radio.power_dbm": 10, "antenna.pattern": "tr38901", "radio.layout": "circle"}),
        ("inha", {"channel.other_paths": True}),
    ],
)
def test_the_bound_is_twin_crbs_at_the_same_places(courtyard, site, settings):
    scenario = raysense.load_scenario(
        courtyard if site == "yard" else site, settings=QUICK | settings
    )
    places = raysense.coverage(scenario, step_m=2.5, workers=1)
    snr_db = np.nan if scenario.radio.power_dbm else 10
    fixed = places[places["paths"] > 1]
    assert len(fixed) > 10
    expected = twin_crb(scenario, fixed[PLACE].to_numpy(), snr_db)
    assert fixed["position_bound_m"].to_numpy() == pytest.approx(expected, rel=0.03)


def test_paths_and_a_link_budget_by_hand(courtyard):
    settings = QUICK | {"radio": {"power_dbm": 20, "noise_figure_db": 7}, "plate.criterion": "none"}
    places = raysense.coverage(courtyard, step_m=4, settings=settings, plan="plan.png", workers=1)
    assert len(places) == 6 and (places["paths"] == 3).all() and (places["z_m"] == 2.25).all()
    paths = raysense.trace(courtyard, positions=places[PLACE])
    paths = paths[(paths["surface"] == "wall") & (paths["azimuth_deg"] > 0)]
    gain_db = 10 * np.log10(np.mean(np.abs(gains(paths).reshape(6, 3)) ** 2, axis=1))
    noise_dbm = 10 * np.log10(1.380649e-23 * 290 * 50e6 * 1e3) + 7
    assert places["snr_db"].to_numpy() == pytest.approx(20 + gain_db - noise_dbm, abs=0.01)
    row = raysense.evaluate(courtyard, methods=["crb"], trials=50, settings=settings, workers=1)
    assert row["snr_db"].item() == pytest.approx(places["snr_db"].median(), abs=0.5)
    with pytest.raises(InputError, match=r"Both an SNR and radio\.power_dbm"):
        raysense.coverage(courtyard, snr_db=3, settings=settings)


def test_places_without_a_path_count_and_those_in_a_house_do_not(cli):
    site, settings = two_yards(), QUICK | {"channel.other_paths": True, "plate.criterion": "none"}
    places = raysense.coverage(site, step_m=1, settings=settings, workers=1)
    west = places["x_m"] < 0
    assert len(places) == 24 * 12 - 16 and west.sum() == 6 * 12
    assert ((places["paths"] > 0) == west).all()
    assert (np.isinf(places["position_bound_m"]) == ~west).all()
    row = raysense.evaluate(
        site, methods=["crb"], snr_db=10, trials=5, settings=settings, workers=1
    )
    assert row["yield"].item() == pytest.approx(0.25, abs=0.03)
    printed = cli("coverage", site, "--step-m", 1, "--set", "priors.realizations=500")
    assert "73.5% have no path, and 0.0% can be fixed" in printed
    assert "Set channel.other_paths = true" in printed


def test_the_best_mount_is_in_the_yard_that_holds_most_of_the_region(cli):
    site = two_yards()
    spots = raysense.mount(site, spots=16, step_m=2, plan="plan.png", workers=1)
    assert len(spots) == 16 and spots["share"].is_monotonic_decreasing
    assert spots["x_m"][0] > 0 and 0.5 < spots["share"][0] <= 0.74
    assert (spots["share"][spots["x_m"] < 0] <= 0.27).all() and (spots["z_m"] == 5).all()
    best = {"position_m": spots.loc[0, PLACE].tolist(), "facing_deg": spots["facing_deg"][0]}
    settings = {"receiver": best, "channel.other_paths": True, "plate.criterion": "none"}
    there = raysense.coverage(site, step_m=2, settings=QUICK | settings, workers=1)
    assert (there["position_bound_m"] <= 0.5).mean() == pytest.approx(spots["share"][0], abs=0.05)

    Path("mine.csv").write_text("x,y,facing\n-10,-15,90\n10,-15,\n10,-15,270\n10,4,0\n")
    printed = cli("mount", site, "--candidates", "mine.csv", "--step-m", 2, "--workers", 1)
    first, second, *rest = pd.read_csv("mounts.csv").itertuples()
    assert first.x_m == 10 and 0 < first.facing_deg < 180 and second.x_m == -10
    assert [one.share for one in rest] == [0, 0] and "spot 4 is under a roof" in printed


def test_in_a_room_the_spots_are_inside_its_walls():
    room = raysense.init(Path(__file__).parents[1] / "examples/room.obj")
    spots = raysense.mount(
        room, spots=6, within_m=1, settings={"radio.bandwidth_hz": 4e8}, workers=1
    )
    assert len(spots) == 6 and (spots["heard_share"] > 0.5).all()
    assert raysense.plot(spots).axes[0].get_title("left").startswith("room: 6 spots")


def test_bad_plans_are_explained(courtyard):
    for options, message in (
        ({"step_m": 0}, "step_m is 0"),
        ({"step_m": 1e-3}, "Take a longer step"),
        ({"output": "map.geojson"}, "GeoJSON needs latitudes"),
        ({"settings": {"transmitters.height_m": [-9, -8]}}, "no open ground"),
    ):
        with pytest.raises(InputError, match=message):
            raysense.coverage(courtyard, **options)
    with pytest.raises(InputError, match="no wall near the region reaches"):
        raysense.mount(courtyard, settings={"receiver.position_m": [0, -15, 40]})
    with pytest.raises(InputError, match="no column y_m"):
        raysense.mount(courtyard, candidates=pd.DataFrame({"x_m": [1]}))
    with pytest.warns(RaysenseWarning, match=r"channel\.scattering has no effect on coverage"):
        raysense.coverage(courtyard, step_m=4, settings=QUICK | {"channel.scattering": 0.3})
