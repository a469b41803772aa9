"""Write a mesh as a Mitsuba scene that stock Sionna loads."""

import re
from dataclasses import asdict
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from raysense._io.output import atomic, write_text
from raysense._parallel.fingerprint import fingerprint
from raysense._scene.materials import Material
from raysense._scene.mesh import Mesh
from raysense._scene.meshes.ply import ply_bytes


def write_mitsuba(mesh: Mesh, path: Path) -> None:
    """Write `path`, and one PLY file a shape in a folder beside it."""
    # Sionna prefers a `meshes` folder in the working directory, and an older scene may still
    # use an older folder; so the folder is named after its content.
    folder = f"meshes-{fingerprint(mesh)[:8]}"
    root = ElementTree.Element("scene", version="2.1.0")
    for index, material in enumerate(mesh.materials):
        root.append(_bsdf(material, f"material-{index}"))
    shapes, starts = np.unique(mesh.shape, return_index=True)
    taken: set[str] = set()
    for shape, start, part in zip(
        shapes, starts, np.split(mesh.triangles, starts[1:]), strict=True
    ):
        name = re.sub(r"[^A-Za-z0-9_-]", "_", mesh.names[shape])[:100]
        while name.lower() in taken:
            name += f"_{shape}"
        taken.add(name.lower())
        with atomic(path.parent / folder / f"{name}.ply") as draft:
            draft.write_bytes(ply_bytes(part))
        node = ElementTree.SubElement(root, "shape", type="ply", id=f"mesh-{name}")
        ElementTree.SubElement(node, "string", name="filename", value=f"{folder}/{name}.ply")
        ElementTree.SubElement(node, "boolean", name="face_normals", value="true")
        ElementTree.SubElement(node, "ref", name="bsdf", id=f"material-{mesh.material[start]}")
    ElementTree.indent(root)
    write_text(path, ElementTree.tostring(root, encoding="unicode") + "\n")


def _bsdf(material: Material, identifier: str) -> ElementTree.Element:
    numbers = {k: v for k, v in asdict(material).items() if k not in ("name", "itu")}
    node = ElementTree.Element("bsdf", type="radio-material", id=identifier)
    if material.itu:
        node.set("type", "itu-radio-material")
        ElementTree.SubElement(node, "string", name="type", value=material.itu)
        del numbers["relative_permittivity"], numbers["conductivity"]
    for name, value in numbers.items():
        ElementTree.SubElement(node, "float", name=name, value=repr(value))
    return node
