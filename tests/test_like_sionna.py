"""Varied XML, OBJ and PLY files, loaded by stock Sionna and by us."""

import struct
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from raysense import InputError
from raysense._scene.account import Account
from raysense._scene.materials import AT_1_GHZ, ITU_BANDS_GHZ
from raysense._scene.mesh import normals_and_areas
from raysense._scene.mitsuba.reader import read_mitsuba
from raysense._tracing import backend

from stock import stock_load

SCENES = 200
ODD_LINES = ["# from C:\\models\\", "#v 1 2 3", "mtllib C:\\paints\\", "o wall\\", "# a\x0cv 0 0 0"]
ODD_COMMENTS = ["comment a test", "comment before end_header", "comment element face 99"]


def numbers(random, values):
    return random.choice([" ", ", ", ","]).join(f"{value:.6f}" for value in np.ravel(values))


def polygon(random, corners):
    turns = np.sort(random.uniform(0, 1, corners) / 2 + np.arange(corners)) * 2 * np.pi / corners
    flat = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(corners)]) * random.uniform(1, 5)
    return (Rotation.random(rng=random).apply(flat) + random.uniform(-9, 9, 3)).round(4)


def obj_bytes(random):
    gap, end = random.choice([" ", "\t", "  "]), random.choice(["\n", "\r\n"])
    lines, count = ["# made for a test", "vt 0 0", "vn 0 0 1"], 0
    for corners in random.integers(3, 7, random.integers(1, 5)):
        lines += [random.choice(["g part", "o thing", "s off", "usemtl paint", "", *ODD_LINES])]
        lines += [gap.join(["v", *map(str, point)]) for point in polygon(random, corners)]
        form, indent = random.choice(["{}", "{}/1", "{}//1", "{}/1/1"]), random.choice(["", "  "])
        lines += [indent + gap.join(["f", *(form.format(count + i + 1) for i in range(corners))])]
        count += corners
    return (end.join(lines) + end).encode()


def ply_bytes(random):
    points = np.vstack([polygon(random, 3) for _ in range(random.integers(1, 5))])
    form, order = [("ascii", ""), ("binary_little_endian", "<"), ("binary_big_endian", ">")][
        random.integers(3)
    ]
    real, code = [("float", "f"), ("double", "d")][random.integers(2)]
    normals = random.random() < 0.5
    names = ["x", "y", "z", *["nx", "ny", "nz"] * normals]
    header = (
        f"ply\nformat {form} 1.0\n{random.choice(ODD_COMMENTS)}\nelement vertex {len(points)}\n"
    )
    header += "".join(f"property {real} {name}\n" for name in names)
    index = random.choice(["int vertex_indices", "uint vertex_indices", "int vertex_index"])
    header += f"element face {len(points) // 3}\nproperty list uchar {index}\nend_header\n"
    rows = [(code * len(names), [*point, *[0, 0, 1] * normals]) for point in points.tolist()]
    rows += [("Biii", [3, i, i + 1, i + 2]) for i in range(0, len(points), 3)]
    if order:
        return header.encode() + b"".join(struct.pack(order + kinds, *row) for kinds, row in rows)
    return (header + "".join(" ".join(map(str, row)) + "\n" for _, row in rows)).encode()


def step(random):
    a, b, angle = random.uniform(-5, 5, 3), random.uniform(-5, 5, 3), random.uniform(-180, 180)
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([Rotation.random(rng=random).as_matrix(), a])
    return random.choice(
        [
            f'<translate value="{numbers(random, a)}"/>',
            f'<translate x="{a[0]}" z="$lift"/>',
            f'<scale value="{random.uniform(0.5, 2)}"/>',
            f'<scale x="{random.choice([-1.5, 2])}" y="$lift_more"/>',
            f'<rotate {random.choice(list("xyz"))}="1" angle="{angle}"/>',
            f'<rotate value="{numbers(random, a / np.linalg.norm(a))}" angle="{angle}"/>',
            f'<matrix value="{numbers(random, matrix)}"/>',
            f'<lookat origin="{numbers(random, a)}" target="{numbers(random, b)}"/>',
            f'<lookat origin="{numbers(random, a)}" target="{numbers(random, b)}" up="0, 0, 1"/>',
        ]
    )


def bsdf(random, number):
    kind, thick = random.choice(["concrete", "brick", "glass", "metal"]), random.uniform(0.05, 0.5)
    thickness = random.choice(["", f'<float name="thickness" value="{thick}"/>'])
    stated = f'<string name="type" value="{kind}"/>'
    own = (
        f'<float name="relative_permittivity" value="{2 + number}"/><float name="conductivity" '
        'value="0.2"/>'
    )
    rough = '<float name="scattering_coefficient" value="0.3"/>'
    name, plugin, inside = [
        (f"mat-itu_{number}", "diffuse", stated + thickness),
        (f"itu_{['wood', 'marble', 'plywood'][number]}", "twosided", '<bsdf type="diffuse"/>'),
        (f"m{number}", "itu-radio-material", stated + thickness + rough),
        (f"mat-own{number}", "radio-material", own + thickness + rough),
    ][random.integers(4)]
    return name, f'<bsdf type="{plugin}" id="{name}">{inside}</bsdf>'


def maybe_apart(folder, random, version, xml):
    """The same, or an include of it, or of a file that includes it, and so on."""
    while random.random() < 0.25:
        file = folder / f"part{random.integers(10**9)}.xml"
        file.write_text(f'<scene version="{version}">{xml}</scene>')
        xml = f'<include filename="{file.name}"/>'
    return xml


def write_varied_scene(folder, random):
    (folder / "more").mkdir(parents=True)
    names, bsdfs = zip(*(bsdf(random, number) for number in range(3)), strict=True)
    old, shapes, merged = random.random() < 0.2, [], []
    version = "0.6.0" if old else "2.1.0"
    for number in range(random.integers(1, 5)):
        kind, inside = random.choice(["obj", "ply", "obj", "ply", "rectangle", "cube"]), ""
        if kind in ("obj", "ply"):
            for place in random.choice([".", "more", ". more"]).split():
                data = obj_bytes(random) if kind == "obj" else ply_bytes(random)
                (folder / place / f"a_{number}.{kind}").write_bytes(data)
            inside = (
                f'<string name="filename" value="{random.choice(["a", "$n"])}_{number}.{kind}"/>'
            )
        material = random.choice(names)
        steps = "".join(step(random) for _ in range(random.integers(3)))
        moved = f'<transform name="{"toWorld" if old else "to_world"}">{steps}</transform>'
        inside += f"{moved}<!-- <shape/> -->"
        shape = f'<shape type="{kind}" id="s{number}">{inside}<ref id="{material}"/></shape>'
        shape = maybe_apart(folder, random, version, shape)
        is_merged = kind in ("obj", "ply") and random.random() < 0.3
        (merged if is_merged else shapes).append(shape)
    if merged:
        inside = maybe_apart(folder, random, version, "".join(merged))
        shapes.append(f'<shape type="merge">{inside}</shape>')
    defaults = {"n": "a", "lift": 2, "lift_more": 3}
    head = "".join(f'<default name="{key}" value="{value}"/>' for key, value in defaults.items())
    text = (
        f'<scene version="{version}">{head}<path value="more"/>{"".join([*bsdfs, *shapes])}</scene>'
    )
    (folder / "scene.xml").write_text(text)
    return folder / "scene.xml"


def by_stock(file):
    for one in stock_load(file, merge_shapes=False).objects.values():
        vertices = np.array(one.mi_mesh.vertex_positions_buffer()).reshape(-1, 3)
        material = one.radio_material
        itu = getattr(material, "itu_type", None)
        electric = (0, 0) if itu else (material.relative_permittivity[0], material.conductivity[0])
        constants = (material.thickness[0], material.scattering_coefficient[0], *electric)
        yield (
            vertices[np.array(one.mi_mesh.faces_buffer()).reshape(-1, 3)].astype(float),
            itu,
            constants,
        )


def by_us(file):
    account = Account(file)
    shapes = read_mitsuba(file, account)
    account.close()
    for shape in shapes:
        one = shape.material
        electric = (0, 0) if one.itu else (one.relative_permittivity, one.conductivity)
        yield shape.triangles, one.itu, (one.thickness, one.scattering_coefficient, *electric)


def summaries(shapes):
    """What does not depend on how a face is cut: its area, its centre and its second moments."""
    alike = defaultdict(list)  # since stock merges shapes of one material
    for triangles, itu, constants in shapes:
        alike[itu, *(round(float(value), 5) for value in constants)].append(triangles)
    for (itu, *constants), parts in alike.items():
        triangles = np.concatenate(parts)
        area = normals_and_areas(triangles)[1]
        middles = (triangles + np.roll(triangles, 1, axis=1)) / 2
        centre = area @ triangles.mean(axis=1) / area.sum()
        moments = np.einsum(
            "t,tki,tkj->ij", area / area.sum() / 3, middles - centre, middles - centre
        )
        yield [len(triangles), area.sum(), *centre, *moments.ravel(), *constants], itu


def test_whatever_stock_sionna_loads_we_load_alike(tmp_path):
    loaded = 0
    for seed in range(SCENES):
        file = write_varied_scene(tmp_path / str(seed), np.random.default_rng(seed))
        ours = list(summaries(by_us(file)))  # any warning is an error
        try:
            theirs = list(summaries(by_stock(file)))
        except (RuntimeError, ValueError):
            continue
        loaded += 1
        assert len(ours) == len(theirs), seed
        for values, itu in ours:
            same = (
                itu == other and np.allclose(values, those, 1e-3, 2e-3) for those, other in theirs
            )
            assert any(same), seed
    assert loaded > 0.8 * SCENES


RECTANGLE = '<shape type="rectangle" id="s"><ref id="{}"/>{}</shape>'
BRICK = '<bsdf type="diffuse" id="itu_brick"/>'


@pytest.mark.parametrize(
    ("xml", "message"),
    [
        (
            BRICK
            + RECTANGLE.format(
                "itu_brick", '<transform name="to_world"><rotate z="2" angle="90"/></transform>'
            ),
            "normalised 1 rotation axis",
        ),
        (
            (
                '<bsdf type="radio-material" id="itu_brick"><float name="relative_permittivity" '
                'value="2"/></bsdf>'
            )
            + RECTANGLE.format("itu_brick", ""),
            "kept the constants",
        ),
        (
            '<bsdf type="itu-radio-material" id="itu_brick"><string name="type" value="brick"/>'
            '<float name="scattering_coefficient" value="0.7"/></bsdf>'
            + RECTANGLE.format("itu_brick", ""),
            "kept the scattering",
        ),
        (
            BRICK
            + (
                '<shape type="obj" id="s"><string name="filename" value="l.obj"/><ref '
                'id="itu_brick"/></shape>'
            ),
            "kept 1 concave face",
        ),
    ],
)
def test_where_we_differ_a_warning_says_how(tmp_path, xml, message):
    corners = "10 0", "10 4", "4 4", "4 10", "0 10", "0 0"
    Path("l.obj").write_text("".join(f"v {corner} 0\n" for corner in corners) + "f 1 2 3 4 5 6\n")
    (file := tmp_path / "scene.xml").write_text(f'<scene version="2.1.0">{xml}</scene>')
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ((ours, _),) = summaries(by_us(file))
    ((theirs, _),) = summaries(by_stock(file))
    assert not np.allclose(ours, theirs, 1e-3, 2e-3)
    assert ours[1] == pytest.approx(64 if "concave" in message else 4)
    assert [
        message in str(one.message) and "stock Sionna" in str(one.message) for one in caught
    ] == [True]


@pytest.mark.parametrize(
    ("inside", "message"),
    [
        ('type="itu-radio-material"><string name="type" value="Metal"/>', "Did you mean 'metal'"),
        ('type="radio-material"><float name="permittivity" value="5"/>', "'relative_permittivity'"),
    ],
)
def test_a_material_that_stock_refuses_is_not_guessed(tmp_path, inside, message):
    xml = f'<scene version="2.1.0"><bsdf id="m" {inside}</bsdf>{RECTANGLE.format("m", "")}</scene>'
    (file := tmp_path / "scene.xml").write_text(xml)
    with pytest.raises(InputError, match=message):
        list(by_us(file))
    with pytest.raises((RuntimeError, ValueError, TypeError)):
        list(by_stock(file))


def test_an_included_scene_keeps_its_own_values_to_itself(tmp_path):
    moved = '<transform name="to_world"><translate x="5"/></transform>'
    (tmp_path / "part.xml").write_text(f'<scene version="2.1.0">{moved}</scene>')
    shape = RECTANGLE.format("itu_brick", '<include filename="part.xml"/>')
    (file := tmp_path / "scene.xml").write_text(f'<scene version="2.1.0">{BRICK}{shape}</scene>')
    with pytest.warns(UserWarning, match="left out the <transform>"):
        ((ours, _),) = summaries(by_us(file))
    assert ours == pytest.approx(next(summaries(by_stock(file)))[0], abs=1e-6)


def test_our_constants_at_1_ghz_are_sionnas():
    backend.start()
    from sionna.rt.radio_materials.itu import itu_material

    assert set(AT_1_GHZ) == {name for name, bands in ITU_BANDS_GHZ.items() if bands[0][0] == 1}
    for name, constants in AT_1_GHZ.items():
        assert itu_material(name, 1e9) == pytest.approx(constants)
