"""Small scenes of our own, with paths that can be worked out by hand.

The courtyard is 40 m square around the origin, with walls 15 m high. The receiver stands at
(0, −15, 5) and faces north.
"""

from pathlib import Path

import numpy as np

import raysense
from raysense._maths.geometry import SPEED_OF_LIGHT

RECEIVER = np.array([0, -15, 5.0])
TRANSMITTER = np.array([3, 5, 2.0])
# The transmitter's mirror images, less the receiver.
WALL_LENGTHS = sorted(
    np.linalg.norm([[37, 20, -3], [-43, 20, -3], [3, 50, -3], [3, -30, -3]], axis=1)
)
GROUND_LENGTH = np.linalg.norm([3, 20, -7])
LENGTHS = sorted([*WALL_LENGTHS, GROUND_LENGTH])
BOX = "[transmitters]\ncenter_m = {}\nsize_m = {}\nheight_m = {}\n"
REGION = BOX.format([2, 4], [12, 8], [1.5, 3])

_CORNERS = np.array([[-20, -20], [20, -20], [20, 20], [-20, 20.0]])


def quad(a, b, d, splits=1):
    """The parallelogram with sides a-b and a-d, as 2·splits² triangles."""
    a, b, d = np.array([a, b, d], dtype=float)
    cell = np.array([[[0, 0], [1, 0], [1, 1]], [[0, 0], [1, 1], [0, 1]]])
    grid = np.concatenate([cell + np.array([i, j]) for i in range(splits) for j in range(splits)])
    return a + grid / splits @ np.array([b - a, d - a])


def courtyard_shapes(splits=1):
    ends = zip(_CORNERS, np.roll(_CORNERS, -1, axis=0), strict=True)
    walls = [quad([*p, 0], [*q, 0], [*p, 15], splits) for p, q in ends]
    shapes = dict(zip(("south", "east", "north", "west"), walls, strict=True))
    return shapes | {"ground": quad([-40, -40, 0], [40, -40, 0], [-40, 40, 0])}


def write_ply(path, triangles):
    path.parent.mkdir(parents=True, exist_ok=True)
    header = (
        f"ply\nformat ascii 1.0\nelement vertex {3 * len(triangles)}\n"
        "property double x\nproperty double y\nproperty double z\n"
        f"element face {len(triangles)}\nproperty list uchar int vertex_indices\nend_header\n"
    )
    vertices = "".join("{!r} {!r} {!r}\n".format(*v) for v in triangles.reshape(-1, 3).tolist())
    faces = "".join(f"3 {i} {i + 1} {i + 2}\n" for i in range(0, 3 * len(triangles), 3))
    path.write_text(header + vertices + faces)


def write_scene(folder, shapes, materials=None, meshes="meshes/", extra=""):
    """Mitsuba XML as Blender exports it. A material of None leaves a shape without one."""
    materials = dict.fromkeys(shapes, "itu_concrete") | (materials or {})
    xml = [
        f'<bsdf type="diffuse" id="mat-{name}"/>' for name in sorted({*materials.values()} - {None})
    ]
    for name, triangles in shapes.items():
        write_ply(folder / meshes.replace("\\", "/") / f"{name}.ply", triangles)
        ref = f'<ref id="mat-{materials[name]}" name="bsdf"/>' if materials[name] else ""
        xml.append(
            f'<shape type="ply"><string name="filename" value="{meshes}{name}.ply"/>{ref}</shape>'
        )
    (folder / "scene.xml").write_text(
        f'<scene version="2.1.0">{"".join(xml)}{extra}</scene>', "utf-8"
    )
    return folder / "scene.xml"


def write_scenario(folder, source="scene.xml", scene="", receiver=RECEIVER, facing=90.0, rest=None):
    path = Path(folder) / "site.toml"
    path.write_text(
        f'[scene]\nsource = "{source}"\n{scene}\n'
        f"[receiver]\nposition_m = {list(map(float, receiver))}\nfacing_deg = {facing}\n"
        + (REGION if rest is None else rest),
        "utf-8",
    )
    return path


def write_courtyard(folder):
    write_scene(folder, courtyard_shapes())
    return write_scenario(folder)


def lengths(scenario, transmitter=TRANSMITTER):
    return sorted(raysense.trace(scenario, positions=[transmitter])["delay_s"] * SPEED_OF_LIGHT)


def built_in(name):
    placements = {
        "box": ([1, -2, 2], BOX.format([0, 0], [9.9, 9.9], [0.05, 4.95])),
        "simple_street_canyon": ([-30, 1, 8], BOX.format([5, 0], [50, 12], [1.5, 10])),
        "munich": ([8.5, 21, 27], BOX.format([45, 90], [40, 40], [1.5, 6])),
    }
    if name not in placements:
        return name
    return write_scenario(
        ".", name, receiver=placements[name][0], facing=20, rest=placements[name][1]
    )


def gains(paths):
    return (paths["gain_re"] + 1j * paths["gain_im"]).to_numpy()
