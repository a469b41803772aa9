"""Scenes as people export them. Each must give the courtyard's hand-calculated paths."""

import os
import struct
import subprocess
import sys
import unicodedata
import zlib

import numpy as np
import pandas as pd
import pytest

import raysense
from raysense import InputError, RaysenseWarning
from raysense._base import limits
from raysense._scene.account import Account
from raysense._scene.guesses import looks_y_up
from raysense._scene.mitsuba.reader import read_mitsuba
from raysense._scene.scenario import builtin_scenes
from raysense._scene.sources import read_source
from raysense._scene.tables import SceneSettings
from raysense._tracing import backend

from sites import (
    LENGTHS,
    RECEIVER,
    TRANSMITTER,
    WALL_LENGTHS,
    courtyard_shapes,
    lengths,
    quad,
    write_ply,
    write_scenario,
    write_scene,
)

SHAPES = courtyard_shapes()
BY_HAND = pytest.approx(LENGTHS, abs=1e-6)


def gains(folder, materials, scene=""):
    write_scene(folder, SHAPES, materials)
    paths = raysense.trace(write_scenario(folder, scene=scene), positions=[TRANSMITTER])
    return dict(zip(paths["reflector"], paths["gain_re"] + 1j * paths["gain_im"], strict=True))


def test_blenders_suffixes_keep_their_material(tmp_path):
    metal = gains(tmp_path, {"north": "itu_metal.002"})
    assert metal == gains(tmp_path, {"north": "itu_metal"})
    free_space = 299_792_458 / 28e9 / (4 * np.pi * np.linalg.norm([3, 50, 3]))
    assert abs(metal["north"]) == pytest.approx(free_space, rel=0.01)


def test_a_material_undefined_at_the_carrier_is_replaced_with_a_warning(tmp_path):
    with pytest.warns(
        RaysenseWarning, match="very_dry_ground.*undefined at 28 GHz; using concrete"
    ):
        assert gains(tmp_path, {"ground": "itu_very_dry_ground"}) == gains(tmp_path, {})


def test_non_radio_materials_are_listed_and_can_be_mapped(tmp_path):
    odd = {"north": "Paint.001", "east": "Roof tiles", "west": None}
    with pytest.raises(InputError, match=r"\(no material\), Paint.001, Roof tiles"):
        gains(tmp_path, odd)
    mapped = gains(tmp_path, odd, '[scene.materials]\nPaint = "metal"\ndefault = "itu_brick"')
    assert mapped == gains(
        tmp_path, {"north": "itu_metal", "east": "itu_brick", "west": "itu_brick"}
    )
    with pytest.raises(InputError, match="Did you mean 'brick'"):
        gains(tmp_path, odd, 'materials = {default = "brik"}')
    with pytest.raises(InputError, match="no material 'Roof tile'"):
        gains(tmp_path, odd, 'materials = {"Roof tile" = "brick"}')


def test_a_radio_material_keeps_its_own_constants(tmp_path):
    file = write_scene(tmp_path, SHAPES, {"north": "own"})
    own = '<float name="relative_permittivity" value="9"/><float name="conductivity" value="0.3"/>'
    own += '<float name="thickness" value="5"/>'
    file.write_text(
        file.read_text().replace(
            '"diffuse" id="mat-own"/>', f'"radio-material" id="mat-own">{own}</bsdf>'
        )
    )
    paths = raysense.trace(write_scenario(tmp_path), positions=[[0, 5, 5]]).set_index("reflector")
    size = np.hypot(*paths.loc["north", ["gain_re", "gain_im"]])
    assert size == pytest.approx(
        (3 - 1) / (3 + 1) * 299_792_458 / 28e9 / (4 * np.pi * 50), rel=0.01
    )


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_backslashes_spaces_and_letters_in_any_locale(tmp_path, locale):
    shapes = {name.replace("north", "Façade 北"): shape for name, shape in SHAPES.items()}
    write_scene(tmp_path, shapes, meshes="my meshes\\Straße\\")
    (tmp_path / "at.csv").write_text("x_m,y_m,z_m\n3,5,2\n")
    environment = os.environ | {"LC_ALL": locale, "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [
        sys.executable,
        "-m",
        "raysense",
        "trace",
        write_scenario(tmp_path),
        "--positions",
        "at.csv",
    ]
    subprocess.run(command, env=environment, check=True)
    paths = pd.read_csv("paths.csv")
    assert sorted(paths["delay_s"] * 299_792_458) == BY_HAND
    assert set(paths["reflector"]) == set(shapes)


def test_names_are_found_as_windows_and_macos_find_them(tmp_path):
    file = write_scene(
        tmp_path, {name.replace("east", "café"): shape for name, shape in SHAPES.items()}
    )
    text = file.read_text("utf-8").replace("meshes/north", "MESHES/North")
    text = text.replace("meshes/west", "C:\\Users\\me\\meshes\\west")
    file.write_text(unicodedata.normalize("NFD", text), "utf-16")
    assert lengths(write_scenario(tmp_path)) == BY_HAND


def test_every_missing_mesh_is_listed(courtyard):
    for name in ("east", "west"):
        (courtyard.parent / f"meshes/{name}.ply").unlink()
    with pytest.raises(
        InputError, match=r"2 file\(s\) not found: meshes/east.ply, meshes/west.ply"
    ):
        lengths(courtyard)


def test_meshes_in_the_working_directory_are_ignored_and_no_input_changes(tmp_path):
    write_ply(tmp_path / "meshes/north.ply", SHAPES["north"] - [0, 3, 0])
    write_scene(tmp_path / "site", SHAPES)
    scenario = write_scenario(tmp_path / "site")
    before = {file: file.read_bytes() for file in tmp_path.rglob("*.*")}
    assert lengths(scenario) == BY_HAND
    assert {file: file.read_bytes() for file in tmp_path.rglob("*.*")} == before


def test_a_y_up_export_is_noticed_and_can_be_stood_up(tmp_path, cli):
    write_scene(
        tmp_path, {name: shape[..., [0, 2, 1]] * [1, 1, -1] for name, shape in SHAPES.items()}
    )
    assert 'set up = "y"' in cli("trace", write_scenario(tmp_path), status=(0, 2))
    assert lengths(write_scenario(tmp_path, scene='up = "y"')) == BY_HAND


def test_no_built_in_scene_looks_y_up():
    for name in ("box", "simple_street_canyon", "floor_wall", "simple_wedge", "etoile", "inha"):
        assert name in builtin_scenes()
        assert not looks_y_up(
            np.vstack([s.triangles for s in read_source(SceneSettings(source=name)).shapes])
        )


def test_a_missing_ground_is_noticed_and_can_be_added(tmp_path):
    write_scene(tmp_path, {name: shape for name, shape in SHAPES.items() if name != "ground"})
    with pytest.warns(RaysenseWarning, match="no ground plane"):
        assert lengths(write_scenario(tmp_path)) == pytest.approx(WALL_LENGTHS)
    assert lengths(write_scenario(tmp_path, scene="ground = true")) == BY_HAND


def test_zero_area_and_doubled_triangles_are_dropped(tmp_path):
    flat = np.array([[[0, 0, 1], [1, 1, 2], [2, 2, 3]], [[5, 5, 5]] * 3])
    write_scene(tmp_path, SHAPES | {"junk": np.vstack([flat, SHAPES["north"][:, ::-1]])})
    with pytest.warns(RaysenseWarning, match="dropped 2 zero-area and 2 doubled"):
        assert lengths(write_scenario(tmp_path)) == BY_HAND


def test_overlapping_faces_give_one_path(tmp_path):
    write_scene(tmp_path, SHAPES | {"poster": quad([-5, 20, 1], [7, 20, 1], [-5, 20, 8])})
    assert lengths(write_scenario(tmp_path)) == BY_HAND


def test_an_oblique_float32_wall_of_many_triangles_is_one_wall(tmp_path):
    wall = quad([-20, 13, 0], [20, 26, 0], [-20, 13, 15], splits=40) + np.array([700, 700, 0])
    write_scene(tmp_path, {"wall": wall.astype(np.float32).astype(float)})
    box = "[transmitters]\ncenter_m = [702, 704]\nsize_m = [12, 8]\nheight_m = [1.5, 3]"
    scenario = write_scenario(
        tmp_path, scene="ground = false", receiver=RECEIVER + np.array([700, 700, 0]), rest=box
    )
    assert raysense.trace(scenario, transmitters=5000)["reflector"].tolist() == ["wall"] * 5000


def test_coordinates_of_utm_size_lose_nothing(tmp_path):
    shift = np.array([691_234.567, 5_334_567.891, 512.3])
    write_scene(tmp_path, {name: shape + shift for name, shape in SHAPES.items()})
    assert (
        lengths(write_scenario(tmp_path, receiver=RECEIVER + shift), TRANSMITTER + shift) == BY_HAND
    )
    write_scene(
        tmp_path,
        {name: (shape + shift).astype("f4").astype(float) for name, shape in SHAPES.items()},
    )
    with pytest.warns(RaysenseWarning, match="rounded them to 0.5 m"):
        lengths(write_scenario(tmp_path, receiver=RECEIVER + shift), TRANSMITTER + shift)


TRANSFORMS = [
    '<scale x="2" z="3"/><rotate x="0.48" y="0.64" z="-0.6" angle="40"/>'
    '<translate value="1, 2, $up"/>',
    '<lookat origin="1, 2, 3" target="4, 0, 1" up="0, 0, 1"/><scale value="2"/>',
    '<matrix value="0 1 0 5  -1 0 0 6  0 0 2 7  0 0 0 1"/>',
]


@pytest.mark.parametrize("transform", TRANSFORMS)
@pytest.mark.parametrize("kind", ["rectangle", "cube", "obj", "serialized"])
def test_shapes_and_transforms_are_read_as_mitsuba_reads_them(tmp_path, kind, transform):
    (tmp_path / "mesh.obj").write_text(
        "v 0 0 0\nv 2 0 0\nv 2 1 0\nv 0 1 0\nv 0 0 3\nf 1 2 3 4\nf 1 2 5\n"
    )
    body = struct.pack("<I2sQQ9f3I", 0x1000, b"m\0", 3, 1, 0, 0, 0, 1, 0, 0, 0, 2, 5, 0, 1, 2)
    (tmp_path / "mesh.serialized").write_bytes(
        struct.pack("<HH", 0x041C, 4) + zlib.compress(body) + struct.pack("<QI", 0, 1)
    )
    name = f'<string name="filename" value="mesh.{kind}"/>' * (kind in ("obj", "serialized"))
    shape = f'<shape type="{kind}">{name}<transform name="to_world">{transform}</transform></shape>'
    (tmp_path / "part.xml").write_text(f'<scene version="3.0.0">{shape}</scene>')
    default = '<default name="up" value="9"/>' * ("$" in transform)
    file = tmp_path / "scene.xml"
    file.write_text(f'<scene version="3.0.0">{default}<include filename="part.xml"/></scene>')
    backend.start()
    import mitsuba

    (theirs,), (ours,) = mitsuba.load_file(str(file)).shapes(), read_mitsuba(file, Account(file))
    corners = np.array(theirs.vertex_positions_buffer()).reshape(-1, 1, 3)
    gaps = np.linalg.norm(corners - ours.triangles.reshape(-1, 3), axis=2)
    assert max(gaps.min(axis=0).max(), gaps.min(axis=1).max()) < 1e-5
    assert len(ours.triangles) == theirs.face_count()


def test_instances_are_placed(tmp_path):
    (tmp_path / "scene.xml").write_text(
        '<scene><shape type="shapegroup" id="g"><shape type="rectangle"/></shape>'
        '<shape type="instance">'
        '<ref id="g"/><transform name="to_world"><translate z="4"/></transform></shape></scene>'
    )
    (shape,) = read_mitsuba(tmp_path / "scene.xml", Account(""))
    assert (shape.triangles[..., 2] == 4).all()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('<shape type="sphere"/>', "does not load shape type 'sphere'"),
        ('<python filename="x.py"/>', "does not load <python>"),
        ('<include filename="scene.xml"/>', "loop"),
        ('<shape type="instance" id="a"><ref id="a"/></shape>', "nest too deeply"),
        ('<shape type="cube"><transform><scale x="big"/></transform></shape>', "is not 3 number"),
        ("<shape", "not valid XML"),
    ],
)
def test_what_we_do_not_load_is_refused(tmp_path, extra, message):
    write_scene(tmp_path, SHAPES, extra=extra)
    with pytest.raises(InputError, match=message):
        lengths(write_scenario(tmp_path))


def test_entities_are_not_expanded(courtyard):
    file = courtyard.with_name("scene.xml")
    file.write_text('<!DOCTYPE scene [<!ENTITY a "aaaa">]>' + file.read_text())
    with pytest.raises(InputError, match="entities"):
        lengths(courtyard)


@pytest.mark.parametrize(
    "damage", [lambda t: t[:-30], lambda t: "junk", lambda t: t.replace("15.0", "nan")]
)
def test_a_damaged_mesh_is_named(courtyard, damage):
    mesh = courtyard.parent / "meshes/east.ply"
    mesh.write_text(damage(mesh.read_text()))
    with pytest.raises(InputError, match=r"east\.ply"):
        lengths(courtyard)


@pytest.mark.parametrize("limit", ["TRIANGLES", "MARKUP_BYTES", "DATA_BYTES", "SETTINGS_BYTES"])
def test_limits_are_enforced(courtyard, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 9)
    with pytest.raises(InputError, match="past the limit of 9"):
        lengths(courtyard)
