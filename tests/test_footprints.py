from pathlib import Path

import numpy as np
import pyproj
import pytest

import raysense
from raysense import InputError, RaysenseWarning
from raysense._model.settings import ChannelSettings
from raysense._scene.maps.heights import metres
from raysense._scene.site import load_site
from raysense._tracing.chunks import solver_paths

from maps import LATITUDE, LONGITUDE, degrees, feature, geojson, osm, roof_area, shapes_of, square
from sites import LENGTHS, RECEIVER, TRANSMITTER, lengths, write_scenario
from stock import stock_paths, stock_scene

BY_HAND = pytest.approx(LENGTHS, abs=2e-3)
COURTYARD = feature([square(30), square(20)], height=15)


def test_a_geojson_courtyard_by_hand():
    assert lengths(write_scenario(".", geojson(COURTYARD))) == BY_HAND


def test_an_osm_multipolygon_whose_ring_is_two_ways():
    members = "".join(
        f'<member type="way" ref="{i}" role="{role}"/>'
        for i, role in enumerate(["outer", "outer", "inner"])
    )
    tags = '<tag k="type" v="multipolygon"/><tag k="building" v="yes"/><tag k="height" v="15"/>'
    ways = {
        0: (square(30)[:3], {}),
        1: (square(30)[:1:-1], {}),
        2: (square(20), {}),
        3: (square(500), {"highway": "path"}),
    }
    assert (
        lengths(write_scenario(".", osm(ways, f'<relation id="9">{members}{tags}</relation>')))
        == BY_HAND
    )


def test_a_projected_system_is_turned_to_true_north():
    to_mercator = pyproj.Transformer.from_crs(4326, 3857, always_xy=True).transform
    rings = [[to_mercator(*point) for point in ring] for ring in (square(30), square(20))]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    assert lengths(write_scenario(".", geojson(feature(rings, height=15), crs=crs))) == BY_HAND
    with pytest.raises(InputError, match=r"not \[longitude, latitude\]"):
        shapes_of(geojson(feature(rings)))


def test_the_origin_is_the_centre_unless_given_and_a_receiver_may_be_in_degrees():
    source = geojson(COURTYARD, feature([square(5, x=225)], height=3))
    shifted = np.array([100, 0, 0])
    assert (
        lengths(write_scenario(".", source, receiver=RECEIVER - shifted), TRANSMITTER - shifted)
        == BY_HAND
    )
    ((lon, lat),) = degrees([RECEIVER[:2]])
    text = f'[scene]\nsource = "{source}"\norigin_lat_lon_deg = [{LATITUDE}, {LONGITUDE}]\n'
    text += "[receiver]\nheight_m = 5\nfacing_deg = 90\nlatitude_deg = {}\nlongitude_deg = {}"
    Path("site.toml").write_text(text.format(lat, lon))
    assert lengths("site.toml") == BY_HAND
    Path("site.toml").write_text(text.format(lon, lat))
    with pytest.raises(InputError, match="swapped"):
        lengths("site.toml")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (18, 18),
        ("18", 18),
        ("18 m", 18),
        ("18,5", 18.5),
        ("18.5m", 18.5),
        ("60 ft", 18.288),
        ("60'", 18.288),
        ("7'4\"", 2.2352),
        ("tall", None),
        ("1,250", None),
        ("-3", None),
        (None, None),
    ],
)
def test_heights(text, expected):
    assert metres(text) == pytest.approx(expected)


def test_guessed_heights_are_counted():
    tags = [{"Height": "18,5"}, {"building:levels": "4"}, {"Floor": 2}, {}, {"height": "tall"}]
    source = geojson(*(feature([square(5, x=20 * i)], **t) for i, t in enumerate(tags)))
    with pytest.warns(
        RaysenseWarning, match="4 of 5 heights were guessed: 2 from levels.*2 as 7 m.*'tall'"
    ):
        shapes = shapes_of(source, default_height_m=7)
    assert [shape[..., 2].max() for shape in shapes.values()] == [18.5, 12, 6, 7, 7]


def test_multipolygons_and_invalid_rings():
    bow_tie = degrees([(0, 0), (10, 10), (10, 0), (0, 10)])  # and not closed
    source = geojson(
        feature([[square(5, x=50)], [square(2, x=80)]], "MultiPolygon", name="two", height=5),
        feature([bow_tie], name="bow", height=5),
        feature([square(5)[:2]], name="line", height=5),
        feature([16.4, 48.2], "Point"),
    )
    with pytest.warns(RaysenseWarning) as caught:
        areas = {name: roof_area(shape) for name, shape in shapes_of(source).items()}
    assert areas == pytest.approx({"two": 116, "bow": 50}, rel=1e-4)
    told = " ".join(str(warning.message) for warning in caught)
    assert "left out 1 incomplete or empty outline(s): line" in told
    assert "repaired 1 invalid outline(s): bow" in told


def test_parts_replace_their_building_where_they_cover_it():
    ways = {
        1: (square(10), {"building": "yes", "height": "30", "name": "hall"}),
        2: (square(5), {"building:part": "yes", "height": "12", "name": "low"}),
        3: (
            square(2, x=30),
            {"building:part": "yes", "height": "9", "min_height": "6", "name": "bridge"},
        ),
    }
    shapes = shapes_of(osm(ways))
    assert roof_area(shapes["hall"]) == pytest.approx(300, rel=1e-4)
    spans = {name: (shape[..., 2].min(), shape[..., 2].max()) for name, shape in shapes.items()}
    assert spans == {"hall": (0, 30), "low": (0, 12), "bridge": (6, 9)}


def test_a_way_cut_by_the_download_keeps_its_known_walls():
    file = Path(osm({i: (square(5, x=20 * i), {"building": "yes", "height": "9"}) for i in (1, 2)}))
    file.write_text(file.read_text().replace('<node id="0"', '<node id="gone"'))
    with pytest.warns(RaysenseWarning, match="only the known walls, without a roof, of 1.*way_1"):
        assert {name: len(shape) for name, shape in shapes_of(file.name).items()} == {
            "way_1": 4,
            "way_2": 10,
        }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ('{"a": []}', "not GeoJSON"),
        ('{"type": "CityJSON"}', "does not read CityJSON"),
        ('{"geometryType": "esriGeometryPolygon", "features": []}', "Esri JSON"),
        ('{"type": "FeatureCollection", "features": []}', "no building outlines"),
        ('{"type": "Polygon", "coordinates": [[[1, "a"]]]}', "feature 1 is malformed"),
    ],
)
def test_bad_geojson_is_named(text, message):
    Path("map.json").write_text(text)
    with pytest.raises(InputError, match=message):
        shapes_of("map.json")


def test_stock_sionna_loads_a_built_scene(cli):
    named = COURTYARD | {"properties": {"height": 15, "name": '<a> & "b"/../c'}}
    cli("scene", "build", geojson(named), "-o", "built")
    delay, _ = stock_paths(stock_scene(Path("built/scene.xml").resolve()), TRANSMITTER, RECEIVER)
    assert (delay * 299_792_458).tolist() == BY_HAND
    assert lengths(write_scenario(".", "built/scene.xml")) == BY_HAND


def test_a_buildings_corner_and_roof_edge_diffract():
    Path("block.csv").write_text(
        "building,height_m,x_m,y_m\na,8,0,0\na,8,0,10\na,8,30,10\na,8,30,0"
    )
    site = load_site(raysense.load_scenario(write_scenario(".", "block.csv", receiver=[5, -12, 3])))
    settings = ChannelSettings(diffraction=True, rays=100_000)
    delay = solver_paths(site, np.array([[12, -9, 3.0]]), settings, exact=1, seed=0)[0].delay
    by_corner, by_roof = 13 + 15, np.hypot(7, 13 + np.hypot(9, 5))
    for length in (by_corner, by_roof):
        assert np.abs(delay * 299_792_458 - length).min() < 1e-3
