import json
from pathlib import Path

import numpy as np
import pyproj
import pytest

import raysense
from raysense import InputError, RaysenseWarning
from raysense._scene.maps.heights import metres
from raysense._scene.scenario import SceneSettings
from raysense._scene.site import load_site
from raysense._scene.sources import read_source
from raysense._settings import ChannelSettings
from raysense._tracing.chunks import further_paths

from sites import LENGTHS, RECEIVER, TRANSMITTER, lengths, write_scenario
from stock import stock_paths, stock_scene

LATITUDE, LONGITUDE = 48.2, 16.4
BY_HAND = pytest.approx(LENGTHS, abs=2e-3)


def degrees(points):
    """[longitude, latitude] of points in metres, along geodesics and so by no map projection."""
    x, y = np.array(points, dtype=float).T
    start = np.full_like(x, LONGITUDE), np.full_like(x, LATITUDE)
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        *start, np.degrees(np.arctan2(x, y)), np.hypot(x, y)
    )
    return np.column_stack([lon, lat]).tolist()


def square(half, x=0, y=0):
    return degrees(
        [(x + half * i, y + half * j) for i, j in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    )


def feature(coordinates, kind="Polygon", **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def geojson(*features, name="map.json", **more):
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}))
    return name


def shapes_of(source, **settings):
    return {
        shape.name: shape.triangles
        for shape in read_source(SceneSettings(source=source, **settings)).shapes
    }


def roof_area(triangles):
    level = triangles[(triangles[..., 2] == triangles[..., 2].max()).all(axis=1)]
    return np.abs(np.linalg.det(level[:, 1:, :2] - level[:, :1, :2])).sum() / 2


def osm(ways, relations=""):
    """`ways` maps an id to its points and its tags."""
    points = sorted({tuple(point) for ring, _ in ways.values() for point in ring})
    xml = [f'<node id="{i}" lon="{lon!r}" lat="{lat!r}"/>' for i, (lon, lat) in enumerate(points)]
    for number, (ring, tags) in ways.items():
        inside = "".join(f'<nd ref="{points.index(tuple(point))}"/>' for point in ring)
        inside += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        xml.append(f'<way id="{number}">{inside}</way>')
    Path("map.osm").write_text(f"<osm>{''.join(xml)}{relations}</osm>")
    return "map.osm"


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
    assert ["left out 1" in str(caught[0].message), "repaired 1" in str(caught[1].message)] == [
        True,
        True,
    ]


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


def test_a_way_cut_by_the_download_is_left_out():
    file = Path(osm({i: (square(5, x=20 * i), {"building": "yes", "height": "9"}) for i in (1, 2)}))
    file.write_text(file.read_text().replace('<node id="0"', '<node id="gone"'))
    with pytest.warns(RaysenseWarning, match="left out 1 incomplete"):
        assert list(shapes_of(file.name)) == ["way_2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{", "not valid JSON"),
        ('{"elements": []}', "not GeoJSON"),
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
    ((_, _, delay, _),) = further_paths(site, np.array([[12, -9, 3.0]]), settings, seed=0)
    by_corner, by_roof = 13 + 15, np.hypot(7, 13 + np.hypot(9, 5))
    for length in (by_corner, by_roof):
        assert np.abs(delay * 299_792_458 - length).min() < 1e-3
