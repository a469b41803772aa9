"""What is a building, where it starts, how rings join, and the formats that maps come in.

Most maps have a hall whose front is the line y = 30. Between ends at (∓5, 0, 2) it gives a path of
√(10² + 60²) m, unless something at y = 10 is in the way, which gives √(10² + 20²) m.
"""

import json
import struct
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import raysense
from raysense import InputError, RaysenseWarning
from raysense._model.priors import COLUMNS
from raysense._scene.sources import read_source
from raysense._scene.tables import SceneSettings

from maps import LATITUDE, LONGITUDE, degrees, feature, geojson, osm, roof_area, shapes_of, square
from sites import lengths, write_scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*heights were guessed")

ORIGIN = f"origin_lat_lon_deg = [{LATITUDE}, {LONGITUDE}]\n"
GROUND, NEAR, FAR = np.hypot(10, 4), np.hypot(10, 20), np.hypot(10, 60)
BUILDING = {"building": "yes", "height": 20}


def box(x0, y0, x1, y1):
    return degrees([(x0, y0), (x1, y0), (x1, y1), (x0, y1), (x0, y0)])


HALL, BETWEEN = box(-20, 30, 20, 40), box(-10, 10, 10, 15)


def traced(source, scene="", rest=""):
    scenario = write_scenario(".", source, ORIGIN + scene, receiver=[-5, 0, 2], rest=rest)
    return pytest.approx(lengths(scenario, [5, 0, 2]), abs=0.03)


def relation(members, **tags):
    inside = "".join(f'<member type="way" ref="{way}" role="{role}"/>' for way, role in members)
    tags = {"type": "multipolygon"} | tags
    inside += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
    return f'<relation id="9">{inside}</relation>'


def heights_of(shape):
    return shape[..., 2].min(), shape[..., 2].max()


@pytest.mark.filterwarnings("ignore:.*(underground|bridge|demolished|from that base)")
@pytest.mark.parametrize("form", ["osm", "geojson"])
@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"building": "yes"}, NEAR),
        ({"building": "yes", "layer": -1, "height": 8}, NEAR),
        ({"building": "garages", "building:levels": 2, "parking": "underground"}, NEAR),
        ({"building": "roof", "height": 5}, FAR),
        ({"building": "carport"}, FAR),
        ({"building": "yes", "amenity": "shelter"}, FAR),
        ({"building": "yes", "wall": "no", "height": 6}, FAR),
        ({"man_made": "canopy"}, FAR),
        ({"building": "yes", "location": "underground"}, FAR),
        ({"building": "yes", "is_underground": True, "height": 6}, FAR),
        ({"building": "parking", "layer": -1, "building:levels": 0}, FAR),
        ({"building": "demolished"}, FAR),
        ({"building": "no", "height": 5}, FAR),
        ({"building": "bridge"}, FAR),
        ({"building": "bridge", "min_height": 12}, FAR),
        ({"building": "yes", "minHeight": 9, "height": 12}, FAR),
        ({"building": "yes", "min_floor": 3, "num_floors": 4}, FAR),
        ({"building": "yes", "building:min_level": 2, "building:levels": 1}, FAR),
        ({"leisure": "park"}, FAR),
    ],
)
def test_only_what_stands_on_the_ground_is_in_the_way(form, tags, expected):
    if form == "osm":
        source = osm({1: (HALL, BUILDING), 2: (BETWEEN, tags)})
    else:
        source = geojson(feature([HALL], **BUILDING), feature([BETWEEN], **tags))
    found = lengths(write_scenario(".", source, ORIGIN, receiver=[-5, 0, 2]), [5, 0, 2])
    assert found == pytest.approx([GROUND, expected], abs=0.01)


def test_a_negative_layer_alone_is_questioned_and_built():
    with pytest.warns(RaysenseWarning, match="negative layer"):
        assert traced(osm({1: (BETWEEN, {"building": "yes", "layer": -1})})) == [GROUND, NEAR]


def test_an_unmarked_footprint_is_kept_if_it_has_a_height_and_else_counted():
    shed = feature([square(2, x=60, y=60)], building="shed", height=3)
    assert traced(geojson(shed, feature([HALL], building=None, height=20))) == [GROUND, FAR]
    with pytest.warns(RaysenseWarning, match="left out 1 area.* neither a building tag.*: hall"):
        assert traced(geojson(shed, feature([HALL], name="hall"))) == [GROUND]


@pytest.mark.parametrize(
    ("properties", "scene"),
    [
        ({"tags": {"building": "yes", "height": "20"}}, {}),
        ({"other_tags": '"height"=>"20","building:levels"=>"9"'}, {}),
        ({"HEIGHTROOF": 65.617}, {}),
        ({"Z_MAX": 20, "height": 3}, {"height_field": "z_max"}),
        ({"hgt": "65.617"}, {"height_field": "hgt", "height_unit": "ft"}),
        ({"height": 65.617}, {"height_unit": "ft"}),
        ({"etagen": 5}, {"height_field": "etagen", "height_unit": "levels", "level_height_m": 4}),
    ],
)
def test_heights_wherever_they_are_kept(properties, scene):
    (shape,) = shapes_of(geojson(feature([HALL], **properties)), **scene).values()
    assert heights_of(shape) == pytest.approx((0, 20), abs=1e-3)


def test_the_unit_of_heights_is_that_of_the_base_too():
    source = geojson(feature([square(5)], height=100, min_height=20))
    raised = max(shapes_of(source, height_unit="ft").values(), key=lambda one: one[..., 2].max())
    assert np.unique(raised[..., 2]) == pytest.approx([6.096, 30.48])


def test_an_unknown_height_field_is_offered_or_refused():
    source = geojson(feature([HALL], bldg_hgt=20))
    with pytest.warns(RaysenseWarning, match="If bldg_hgt holds them, set scene.height_field"):
        shapes_of(source)
    with pytest.raises(InputError, match="Did you mean 'bldg_hgt'"):
        shapes_of(source, height_field="bldg_ht")


@pytest.mark.parametrize("base", [20, 8])
def test_a_building_stays_beneath_a_raised_part(base):
    part = {"building:part": "yes", "min_height": base, "height": 26}
    assert traced(osm({1: (HALL, BUILDING), 2: (box(-10, 30, 10, 36), part)})) == [GROUND, FAR]


def test_parts_that_describe_a_whole_building_leave_its_archway_open():
    def part(x0, x1, **tags):
        return box(x0, 10, x1, 15), {"building:part": "yes", "height": 9, **tags}

    gate = {2: (BETWEEN, BUILDING), 3: part(-10, -6), 4: part(-6, 6, min_height=4), 5: part(6, 10)}
    assert traced(osm({1: (HALL, BUILDING), **gate})) == [GROUND, FAR]


def test_a_part_that_shares_its_buildings_way_inherits_its_height():
    ways = {1: (square(20), BUILDING | {"name": "hall"}), 2: (square(5), {})}
    shapes = shapes_of(
        osm(ways, relation([(1, "outer"), (2, "inner")], **{"building:part": "yes"}))
    )
    assert {name: (round(roof_area(s)), *heights_of(s)) for name, s in shapes.items()} == {
        "relation_9": (1500, 0, 20),
        "hall": (100, 0, 20),
    }


@pytest.mark.parametrize(
    ("rings", "area"),
    [
        ({"outer": [square(20)], "inner": [box(-10, -5, 0, 5), box(0, -5, 10, 5)]}, 1400),
        ({"outer": [box(-20, 0, 0, 10), box(0, 0, 20, 10)]}, 400),
        ({"outer": [square(20), square(2)], "inner": [square(10)]}, 1216),
        ({"": [square(20), square(10)]}, 1200),
    ],
)
def test_rings_that_touch_nest_or_lack_roles(rings, area):
    listed = [(role, ring) for role, of_role in rings.items() for ring in of_role]
    ways = {i: (ring, {}) for i, (_, ring) in enumerate(listed)}
    members = [(i, role) for i, (role, _) in enumerate(listed)]
    (shape,) = shapes_of(osm(ways, relation([*members, members[0]], **BUILDING))).values()
    assert roof_area(shape) == pytest.approx(area, rel=1e-3)


def test_tags_on_the_outer_way_serve_a_bare_multipolygon():
    ways = {1: (square(20), BUILDING), 2: (square(10), {})}
    (shape,) = shapes_of(osm(ways, relation([(1, "outer"), (2, "inner")]))).values()
    assert roof_area(shape) == pytest.approx(1200, rel=1e-4)


def test_a_missing_way_neither_invents_a_block_nor_passes_in_silence():
    members = [(1, "outer"), (4, "outer"), (2, "inner")]
    ways = {1: (box(-30, 30, 30, 90)[:3], {}), 2: (box(-20, 40, 20, 80), {})}
    with pytest.warns(RaysenseWarning, match="only the known walls"):
        assert traced(osm(ways, relation(members, **BUILDING))) == [GROUND, FAR]
    with pytest.warns(RaysenseWarning, match="filled a courtyard"):
        shapes_of(osm({1: (HALL, {})}, relation([(1, "outer"), (2, "inner")], **BUILDING)))


def test_a_way_that_overpass_repeats_without_tags_stays():
    file = Path(osm({1: (HALL, BUILDING)}))
    again = "".join(f'<nd ref="{i}"/>' for i in range(3))
    file.write_text(file.read_text().replace("</osm>", f'<way id="1">{again}</way></osm>'))
    assert traced(file.name) == [GROUND, FAR]


def test_what_is_newly_left_out_or_kept_does_not_move_the_origin():
    """Stored scenarios give their positions from it."""
    metro = feature([square(5, x=100)], building="yes", is_underground=True)
    unmarked = feature([square(5, y=300)], height=9)
    with pytest.warns(RaysenseWarning, match="underground"):
        source = read_source(
            SceneSettings(source=geojson(feature([square(5)], **BUILDING), metro, unmarked))
        )
    assert source.origin[::-1] == pytest.approx(degrees([(50, 0)])[0], abs=1e-7)


def write_overpass_json(name):
    nodes = [{"type": "node", "id": i, "lon": x, "lat": y} for i, (x, y) in enumerate(HALL[:4])]
    way = {"type": "way", "id": 1, "nodes": [0, 1, 2, 3, 0], "tags": BUILDING}
    Path(name).write_text(json.dumps({"elements": [way, *nodes]}))


def write_lines(name):
    features = feature([square(2, x=60, y=60)], height=3), feature([HALL], height=20)
    Path(name).write_text("".join(f"\x1e{json.dumps(one)}\n" for one in features))


def write_pbf(name, sign=1):
    import osmium

    with osmium.SimpleWriter(name) as writer:
        for i, location in enumerate(HALL[:4], start=1):
            writer.add_node(osmium.osm.mutable.Node(id=sign * i, location=tuple(location)))
        writer.add_way(osmium.osm.mutable.Way(id=sign, nodes=[sign * i for i in (1, 2, 3, 4, 1)]))
        tags = {"type": "multipolygon", "building": "yes", "height": "20"}
        writer.add_relation(
            osmium.osm.mutable.Relation(id=sign, members=[("w", sign, "outer")], tags=tags)
        )


def in_utm():
    to_utm = pyproj.Transformer.from_crs(4326, 32633, always_xy=True).transform
    return shapely.Polygon([to_utm(*point) for point in HALL]).wkb


def write_by_gdal(name):
    from pyogrio.raw import write

    geometry = np.array([in_utm()], dtype=object)
    write(name, geometry, [np.array([20.0])], ["HEIGHT"], geometry_type="Polygon", crs="EPSG:32633")


def write_curved(name):
    """A MultiSurface, as cadastres store even plain polygons."""
    import pyarrow as pa
    import pyogrio

    table = pa.table({"height": [20.0], "geom": [struct.pack("<BII", 1, 12, 1) + in_utm()]})
    with warnings.catch_warnings(action="ignore"):
        pyogrio.write_arrow(
            table, name, geometry_name="geom", geometry_type="Unknown", crs="EPSG:32633"
        )


def write_geoparquet(name):
    import pyarrow as pa
    from pyarrow import parquet

    column = {"encoding": "WKB", "crs": pyproj.CRS(32633).to_json_dict()}
    geo = json.dumps({"primary_column": "geometry", "columns": {"geometry": column}})
    table = pa.table({"geometry": [in_utm()], "height": [20.0], "is_underground": [False]})
    parquet.write_table(table.replace_schema_metadata({"geo": geo}), name)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("map.json", write_overpass_json),
        ("map.geojsonl", write_lines),
        ("map.osm.pbf", write_pbf),
        ("edited.osm.pbf", partial(write_pbf, sign=-1)),
        ("curved.gpkg", write_curved),
        ("map.shp", write_by_gdal),
        ("map.gpkg", write_by_gdal),
        ("map.fgb", write_by_gdal),
        ("map.parquet", write_geoparquet),
    ],
)
def test_every_format_gives_the_hall(name, write):
    write(name)
    assert traced(name) == [GROUND, FAR]
    assert max(shape[..., 2].max() for shape in shapes_of(name).values()) == 20
    Path(name).write_bytes(Path(name).read_bytes()[:60])
    with pytest.raises(InputError, match=name):
        shapes_of(name)


def test_the_account_covers_what_is_used_and_what_is_not(cli):
    ways = {
        1: (HALL, BUILDING | {"roof:shape": "gabled"}),
        2: (BETWEEN, {"building": "roof", "height": 4, "name": "stop"}),
        3: (square(50), {"highway": "path"}),
    }
    for command in ("build", "show"):
        printed = cli("scene", command, osm(ways))
        for line in (
            "read 2 building(s)",
            "as slabs without walls: stop",
            "highway 1",
            "roof:shape",
        ):
            assert line in printed


def test_a_scenarios_own_constants_and_a_carrier_below_1_ghz():
    def reflection(scene):
        source = osm({1: (HALL, BUILDING)})
        scenario = write_scenario(
            ".", source, ORIGIN + scene, [0, 0, 2], rest="[radio]\ncarrier_hz = 9e8"
        )
        path = raysense.trace(scenario, positions=[[0, 10, 2]]).query("surface == 'wall'").iloc[0]
        return np.hypot(path["gain_re"], path["gain_im"]) * 4 * np.pi * 50 * 9e8 / 299_792_458

    own = "{ relative_permittivity = 9, conductivity = 0.01, thickness = 50 }"
    assert reflection(f"materials = {{ building = {own}, ground = {own} }}") == pytest.approx(
        0.5, rel=0.01
    )
    with pytest.warns(RaysenseWarning, match=r"concrete's constants at 1 GHz \(5.24, 0.0462"):
        thick = reflection("materials.building.thickness = 50")
    index = np.sqrt(5.24 - 0.0462j / (2 * np.pi * 9e8 * 8.854e-12))
    assert thick == pytest.approx(abs((index - 1) / (index + 1)), rel=0.01)
    with pytest.raises(InputError, match="Did you mean 'relative_permittivity'"):
        reflection("materials.building.permittivity = 5")


def street(noise, seed, front_nodes=4):
    """Three blocks around the origin. The north one is a terrace whose houses share no node."""
    random = np.random.default_rng(seed)

    def block(corners):
        ring = np.array(corners, dtype=float) + random.uniform(-noise, noise, (len(corners), 2))
        return degrees([*ring, ring[0]]), BUILDING

    along = np.linspace(-20, 28, front_nodes)
    ways = [
        block([*((20, y) for y in along[::-1]), (30, -20), (30, 28)]),
        block([*((-20, y) for y in along), (-30, 28), (-30, -20)]),
        *(block([(x, 30), (x + 20, 30), (x + 20, 40), (x, 40)]) for x in (-20, 0)),
    ]
    return write_scenario(".", osm(dict(enumerate(ways))), ORIGIN)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.floats(0.005, 0.03), st.integers(3, 7))
def test_centimetres_of_noise_on_a_map_leave_its_priors(seed, noise, front_nodes):
    true, found = (
        raysense.fit_priors(street(size, seed, front_nodes), realizations=2000).to_frame()
        for size in (0, noise)
    )
    assert (found[list(COLUMNS[::2])] - true[list(COLUMNS[::2])]).abs().max(axis=None) < 0.5
    assert (found[list(COLUMNS[1::2])] / true[list(COLUMNS[1::2])]).to_numpy() == pytest.approx(
        1, abs=0.1
    )
    assert found["yield"][0] > 0.9


def test_any_walls_name_stands_for_its_facade():
    scenario = street(0.02, seed=1)
    paths = raysense.trace(scenario, transmitters=500)
    halves = paths.query("facade == 'way_2:1'")["reflector"].unique().tolist()
    assert sorted(halves) == ["way_2:1", "way_3:1"]
    whole = raysense.fit_priors(scenario, walls=["way_2:1"], realizations=400).to_frame()
    for source in (scenario, paths):
        other = raysense.fit_priors(source, walls=["way_3:1"], realizations=400).to_frame()
        pd.testing.assert_frame_equal(other[list(COLUMNS)], whole[list(COLUMNS)])
        assert other["reflector"][0] == "way_3:1"
    half = raysense.fit_priors(paths.drop(columns="facade"), walls=["way_3:1"]).to_frame()
    assert half["yield"][0] < 0.9 < whole["yield"][0]
