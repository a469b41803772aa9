"""Walks as input, their truth, and positions on a map."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import raysense
from raysense import InputError, RaysenseWarning

import maps
from oracles import C, unit
from sites import courtyard_shapes, gains, quad, write_scenario, write_scene

QUICK = {"priors.realizations": 500, "plate.criterion": "none"}
PLAN = np.column_stack([np.linspace(-3, 5, 9), np.linspace(1, 7, 9)])
TRUE = ["tx_x_m", "tx_y_m", "tx_z_m"]


@pytest.fixture
def placed():
    """An XML scene whose origin is stated."""
    write_scene(Path(), courtyard_shapes())
    return write_scenario(".", scene=f"origin_lat_lon_deg = [{maps.LATITUDE}, {maps.LONGITUDE}]")


def test_each_row_is_a_scan_in_order_and_its_truth_rebuilds_the_channel(courtyard):
    points = np.column_stack([PLAN, np.linspace(1.5, 3, 9)])
    dense = QUICK | {"channel": {"other_paths": True, "bounces": 2, "direct_path": True}}
    scans, truth = raysense.simulate(courtyard, positions=points, snr_db=150, settings=dense)
    assert truth.groupby("scan")[TRUE].first().to_numpy() == pytest.approx(points)
    assert truth["prior"].sum() == 27 and len(truth) > 90
    for n, paths in truth[truth["received"]].groupby("scan"):
        ways = unit(*np.radians(paths[["zenith_deg", "azimuth_deg"]].to_numpy().T))
        delays = paths[["delay_s"]].to_numpy() - ways[:, ::2] @ scans["positions_m"].T / C
        turns = delays[..., None] * scans["frequencies_hz"]
        rebuilt = np.einsum("p,pmk->mk", gains(paths), np.exp(-2j * np.pi * turns))
        assert np.abs(rebuilt - scans["samples"][n]).max() < 1e-5 * np.abs(rebuilt).max()
    few, every = (
        raysense.simulate(courtyard, trials=2, settings=dense, all_paths=asked)[1]
        for asked in (False, True)
    )
    assert few["delay_s"].tolist() == every["delay_s"][every["prior"]].tolist()
    assert len(every) > 3 * len(few)


def test_a_table_of_paths_keeps_its_transmitters_in_the_truth(courtyard):
    paths = raysense.trace(courtyard, transmitters=40)
    truth = raysense.simulate(paths, trials=5, settings={"plate.criterion": "none"})[1]
    assert len(truth.merge(paths, on=[*TRUE, "delay_s"])) == len(truth)


@pytest.mark.filterwarnings("ignore:.*coasting")
def test_a_walker_goes_out_of_sight_and_is_found_again():
    corners = np.array([[1, 3], [3, 3], [3, 5], [1, 5.0]])
    sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    hut = np.vstack([quad([*p, 0], [*q, 0], [*p, 9]) for p, q in sides])
    write_scene(Path(), courtyard_shapes() | {"hut": hut})
    walk = pd.DataFrame({"x_m": -3 + 0.28 * np.arange(38), "y_m": 4.0, "t": 0.2 * np.arange(38)})
    site, inside = write_scenario("."), walk["x_m"].between(1, 3)
    settings = QUICK | {"paths.count": 1, "channel": {"other_paths": True, "bounces": 2}}
    with pytest.warns(RaysenseWarning, match=f"{inside.sum()} of the 38 scans hold no path"):
        scans, truth = raysense.simulate(site, positions=walk, settings=settings)
    assert truth.groupby("scan")["path"].count().eq(0).tolist() == inside.tolist()
    rows = raysense.track(scans, site)
    assert (rows["status"][inside] == "coasting").all() and rows["status"].iloc[-1] == "located"
    assert (np.abs(rows["x_m"] - walk["x_m"]) < 3 * rows["x_se_m"]).all()


def test_from_a_geojson_line_to_a_geojson_track_along_geodesics(placed, cli):
    moments = pd.date_range("2026-03-01 12:00", periods=9, freq="800ms", tz="UTC")
    line = maps.feature(maps.degrees(PLAN), "LineString", coordTimes=[*map(str, moments)])
    maps.geojson(line, name="walk.geojson")
    cli("simulate", placed, "--positions", "walk.geojson", "--set", "priors.realizations=500")
    true = pd.read_csv("truth.csv").groupby("scan").first()
    assert true[TRUE[:2]].to_numpy() == pytest.approx(PLAN, abs=0.01)
    assert true["time_s"].to_numpy() == pytest.approx(0.8 * np.arange(9))
    for command in ("track", "locate"):
        cli(command, "scans.npz", "--scenario", placed, "-o", f"{command}.geojson")
        meta, _, geometry, cells = pyogrio.raw.read(f"{command}.geojson")  # GDAL, as QGIS does
        rows = pd.DataFrame(dict(zip(meta["fields"], cells, strict=True)))
        expected = np.array(maps.degrees(rows[["x_m", "y_m"]]))
        centimetre = 0.01 / 111_320
        assert meta["crs"] in ("EPSG:4326", "EPSG:4979") and len(rows) == 9
        drawn = shapely.get_coordinates(shapely.from_wkb(geometry))
        assert drawn == pytest.approx(expected, abs=centimetre)
        assert rows[["longitude_deg", "latitude_deg"]].to_numpy() == pytest.approx(drawn, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x_m,y_m,time_s\n0,1,1\n1,1,0.5\n", "is no later than the one before"),
        ("x_m,time_s\n0,1\n", "y_m"),
        ("lat,lon\n16.4,48.2\n", "check which is which"),
        ("x_m,y_m,time_s\n0,1,0\n1,1,0.01\n", "a scan takes 0.062 s"),
        ("x_m,y_m,time\n0,1,12:00:00\n1,1,noon\n", "neither seconds nor an ISO 8601 time"),
        ("1,2,1.5\n2,3,1.5\n", "no header row found. Add one that names some of x_m"),
    ],
)
def test_bad_walks_are_explained(placed, text, message):
    Path("walk.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        raysense.simulate(placed, positions="walk.csv", settings=QUICK | {"radio.dwell_s": 2e-3})


def test_degrees_need_an_origin(courtyard):
    Path("walk.geojson").write_text(json.dumps(maps.feature(maps.degrees(PLAN), "LineString")))
    with pytest.raises(InputError, match=r"State scene\.origin_lat_lon_deg"):
        raysense.simulate(courtyard, positions="walk.geojson", settings=QUICK)
    scans = raysense.simulate(courtyard, trials=1, settings=QUICK)[0]
    with pytest.raises(InputError, match="GeoJSON needs latitudes"):
        raysense.locate(scans, courtyard, output="places.geojson")
