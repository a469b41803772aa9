"""Bare meshes, the ground, rooms, mounted receivers, and curved walls."""

import re
import struct
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import trimesh

import raysense
from raysense import InputError, RaysenseWarning
from raysense._api.scenes import site_paths
from raysense._maths.geometry import about
from raysense._scene.account import Account
from raysense._scene.guesses import has_ground, looks_y_up
from raysense._scene.mesh import normals_and_areas
from raysense._scene.meshes.files import read_triangles
from raysense._scene.mitsuba.reader import read_mitsuba

from sites import (
    LENGTHS,
    REGION,
    courtyard_shapes,
    lengths,
    quad,
    write_ply,
    write_scenario,
    write_scene,
)
from stock import stock_paths, stock_scene

SHAPES = courtyard_shapes()
BY_HAND = pytest.approx(LENGTHS, abs=1e-4)


def block(low, high):
    return np.array(trimesh.creation.box(bounds=[low, high]).triangles)


def as_mesh(triangles):
    return trimesh.Trimesh(**trimesh.triangles.to_kwargs(triangles))


@pytest.mark.parametrize("suffix", ["obj", "ply", "stl", "glb", "gltf"])
def test_a_bare_mesh_is_a_source(suffix):
    turn = about(0, -np.pi / 2).T if suffix.startswith("gl") else np.eye(3)  # glTF is Y-up
    scene = trimesh.Scene({name: as_mesh(shape @ turn) for name, shape in SHAPES.items()})
    (scene.to_mesh() if suffix in ("ply", "stl") else scene).export(f"site.{suffix}")
    with pytest.warns(RaysenseWarning, match="for concrete"):
        assert lengths(write_scenario(".", f"site.{suffix}")) == BY_HAND
    scenario = write_scenario(".", f"site.{suffix}", 'materials.default = "brick"')
    names = set(raysense.trace(scenario, transmitters=1)["reflector"])
    assert names == set(SHAPES) or suffix in ("ply", "stl")


def test_obj_faces_indented_relative_continued_and_concave():
    Path("a.obj").write_text(
        "v 0 0 0\nv 1 0 0\nv 0 1 0\n  f -3 -2 -1\nl 1 2\n"
        "v\t0 0 5\nv 3 0 5\nv 0 2 5\nf -3 \\\n -2 -1 # two lines\n"
    )
    assert normals_and_areas(read_triangles(Path("a.obj"), "obj", Account("")))[1].tolist() == [
        0.5,
        3,
    ]
    door = [(-10, 0), (-1, 0), (-1, 3), (1, 3), (1, 0), (10, 0), (10, 5), (-10, 5)]
    Path("a.obj").write_text("".join(f"v {x} 7 {z}\n" for x, z in door) + "f 1 2 3 4 5 6 7 8")
    normal, area = normals_and_areas(read_triangles(Path("a.obj"), "obj", Account("")))
    assert area.sum() == pytest.approx(94)
    assert normal == pytest.approx(np.tile([0, -1, 0], (len(area), 1)))


def test_a_binary_ply_with_faces_of_mixed_sizes():
    header = "ply\nformat binary_big_endian 1.0\nelement vertex 5\n"
    header += "".join(f"property float32 {axis}\n" for axis in "xyz")
    header += (
        "element face 2\nproperty list uint8 int32 vertex_indices\nproperty uchar red\nend_header\n"
    )
    body = struct.pack(">15f", 0, 0, 0, 2, 0, 0, 2, 1, 0, 0, 1, 0, 0, 0, 3)
    body += struct.pack(">B4iB", 4, 0, 1, 2, 3, 9) + struct.pack(">B3iB", 3, 0, 1, 4, 9)
    Path("a.ply").write_bytes(header.encode() + body)
    assert normals_and_areas(read_triangles(Path("a.ply"), "ply", Account("")))[1].tolist() == [
        1,
        1,
        3,
    ]


@pytest.mark.parametrize("mirror", [1, -1])
def test_a_cube_is_wound_outwards(tmp_path, mirror):
    shape = (
        f'<shape type="cube"><transform name="to_world"><scale x="{mirror}"/></transform></shape>'
    )
    (file := tmp_path / "scene.xml").write_text(f"<scene>{shape}</scene>")
    (cube,) = read_mitsuba(file, Account(file))
    assert (
        np.einsum("tc,tc->t", normals_and_areas(cube.triangles)[0], cube.triangles[:, 0]) > 0
    ).all()


def test_lamps_are_counted_and_each_include_has_its_own_meshes(tmp_path, cli):
    lamp = (
        '<shape type="rectangle" id="lamp"><transform name="to_world"><scale '
        'value="30"/><translate z="9"/></transform><emitter type="area"/></shape>'
    )
    for name in ("east", "west"):
        write_ply(tmp_path / name / "a.ply", SHAPES[name])
        shape = (
            '<shape type="ply"><string name="filename" value="a.ply"/><ref '
            'id="mat-itu_concrete"/></shape>'
        )
        (tmp_path / name / "part.xml").write_text(f"<scene>{shape}</scene>")
    includes = '<include filename="east/part.xml"/><include filename="west/part.xml"/>'
    write_scene(
        tmp_path,
        {name: SHAPES[name] for name in ("north", "south", "ground")},
        extra=lamp + includes,
    )
    assert lengths(write_scenario(tmp_path)) == BY_HAND
    assert "left out 1 lamp(s) or invisible shape(s): lamp" in cli(
        "scene", "build", "site.toml", "-o", "b"
    )


def test_shapes_without_a_material_are_named(tmp_path):
    write_scene(tmp_path, SHAPES, {"east": None})
    with pytest.raises(InputError, match=r"\(no material\) \(on east\)"):
        lengths(write_scenario(tmp_path))


def test_an_added_ground_is_at_street_level_or_where_it_is_stated(tmp_path):
    def ground_path(scene):
        paths = raysense.trace(write_scenario(tmp_path, scene=scene), positions=[[0, -5, 5]])
        return paths.query("surface == 'ground'")["delay_s"].item() * 299_792_458

    blocks = {
        "cellared": block([25, -20, -8], [35, 20, 20]),
        "hall": block([-20, 30, 0], [20, 32, 20]),
        "storey": block([-19, 30, 20], [19, 32, 30]),
        "sign": block([-9, 9, 4], [-8, 9.1, 5]),
    }
    write_scene(tmp_path, blocks)
    with pytest.warns(RaysenseWarning, match="ground at z = 0 m.*down to -8 m"):
        assert ground_path("ground = true") == pytest.approx(np.hypot(10, 10))
    assert ground_path("ground_level_m = -1") == pytest.approx(np.hypot(10, 12))


def test_undersides_are_no_ground_and_a_sunk_object_hides_none():
    town = np.vstack(
        [block([x, y, 0], [x + 60, y + 60, 40]) for x in (0, 80, 160) for y in (0, 80, 160)]
    )
    assert not has_ground(town)
    assert not looks_y_up(town)
    assert looks_y_up(town[..., [0, 2, 1]] * [1, 1, -1])
    assert has_ground(np.vstack([*SHAPES.values(), block([0, 0, -16], [4, 2, -14])]))
    room = block([0, 0, 0], [12, 8, 3])
    assert has_ground(room) and not looks_y_up(room) and looks_y_up(room[..., [0, 2, 1]])


def test_transmitters_on_a_slope_are_reported_if_buried_or_follow_it(tmp_path):
    slope = quad([-40, -40, -24], [40, -40, -24], [-40, 40, 24])  # z = 0.6 y, so 2.4 m at y = 4
    walls = {
        name: shape * [1, 1, 3] - [0, 0, 20] for name, shape in SHAPES.items() if name != "ground"
    }
    write_scene(tmp_path, walls | {"slope": slope, "car": block([0, 2, -30], [4, 4, -28])})
    with pytest.warns(RaysenseWarning, match="53% of the transmitters are under the ground"):
        raysense.trace(write_scenario(tmp_path))
    scenario = write_scenario(tmp_path, rest=REGION + "above_ground = true")
    paths = raysense.trace(scenario, transmitters=2000)
    above = paths["tx_z_m"] - 0.6 * paths["tx_y_m"]
    assert (above.min(), above.max()) == pytest.approx((1.5, 3), abs=0.01)
    assert raysense.fit_priors(scenario, realizations=100, count=2).yield_[0] == 1


@pytest.mark.filterwarnings("ignore:.*hung the receiver")
@pytest.mark.parametrize("depth", [0, 0.02])
def test_a_receiver_on_an_oblique_facade(depth):
    ends, into = np.array([[-40, -6], [-20, 0.0]]), np.array([-3, 10]) / np.hypot(3, 10)
    corners = [*ends, *(ends[::-1] + 10 * into)]
    Path("b.csv").write_text(
        "building,height_m,x_m,y_m\n" + "".join(f"a,20,{x},{y}\n" for x, y in corners)
    )
    for along in np.linspace(0.1, 0.9, 7):
        spot = ends[0] + along * (ends[1] - ends[0])
        scenario = write_scenario(".", "b.csv", receiver=[*(spot + depth * into), 8], facing=-73)
        expected = np.linalg.norm([*(spot - [-20, -30]), 10])
        assert lengths(scenario, [-20, -30, 2]) == pytest.approx([expected], abs=0.005)


def test_a_receiver_on_a_rooms_ceiling_sees_the_other_five_faces(tmp_path):
    write_scene(tmp_path, {"room": block([0, 0, 0], [12, 8, 3])})
    assert len(lengths(write_scenario(tmp_path, receiver=[3, 3, 3]), [8, 5, 1])) == 5


@pytest.mark.parametrize("engine", ["exact", "sionna"])
def test_a_curved_wall_keeps_all_its_reflections(tmp_path, engine):
    turns = np.linspace(0, np.pi, 513)
    feet = 20 * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns])
    apse = np.vstack([quad(a, b, a + np.array([0, 0, 10])) for a, b in pairwise(feet)])
    receiver, transmitter = np.array([-16, 3, 5.0]), np.array([12, 2, 2.0])
    scene = write_scene(tmp_path, {"apse": apse})
    scenario = write_scenario(tmp_path, scene='ground = false\nup = "z"', receiver=receiver)
    paths = raysense.trace(scenario, positions=[transmitter], engine=engine)
    delays, _ = stock_paths(stock_scene(scene), transmitter, receiver)
    assert len(delays) >= 3
    assert np.sort(paths["delay_s"]) == pytest.approx(delays, abs=0.02e-9)
    assert set(paths["reflector"]) == {"apse"}


def test_a_prior_takes_the_strongest_of_a_facades_paths():
    rows = [
        {"transmitter": t, "reflector": "apse", "delay_s": 1e-7, "zenith_deg": 90 + t, "gain_im": 0}
        | {"azimuth_deg": azimuth - t % 2, "gain_re": gain}
        for t in range(4)
        for azimuth, gain in ((40, 1), (100, 2), (150, 1))
    ]
    prior = raysense.fit_priors(pd.DataFrame(rows), count=1).to_frame().iloc[0]
    assert (prior["azimuth_mean_deg"], prior["share"]) == pytest.approx((99.5, 1))


@pytest.mark.parametrize(("source", "count"), [("room", 3), ("floor_wall", 1)])
def test_init_works_in_a_room_and_in_a_small_scene(tmp_path, cli, source, count):
    if source == "room":
        source = write_scene(tmp_path, {"room": block([100, 0, 7], [112, 8, 10])})
    assert ("paths.count is 1" in cli("init", source)) == (count == 1)
    assert "warning" not in cli("priors", "scenario.toml", "--realizations", 500)
    priors = pd.read_csv("priors.csv")
    assert len(priors) == count
    assert priors["yield"][0] > 0.9


def test_a_low_yield_is_explained_and_the_plan_shades_where_all_walls_are_seen(tmp_path, cli):
    write_scene(tmp_path, SHAPES | {"north": quad([0, 20, 0], [3, 20, 0], [0, 20, 15])})
    scenario = write_scenario(tmp_path)
    share = re.search(r"'north' reaches only (\d+)%", cli("scene", "show", scenario))[1]
    assert int(share) == pytest.approx(100 * 3 * 51 / 35 / 12, abs=1.5)  # its beam, over the box
    shown = site_paths(raysense.load_scenario(scenario), 0)
    centre, reach = shown.window()
    cells = np.argwhere(shown.coverage)
    x, y = (centre + reach * ((2 * cells + 1) / len(shown.coverage) - 1)).T
    across = x * 35 / (55 - y)  # where the path meets the north wall
    assert (across.min(), across.max()) == pytest.approx((0, 3), abs=0.1)
