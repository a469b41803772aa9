"""A Sionna `Scene` that was built or edited in Python, as a scenario's tables."""

from pathlib import Path
from typing import Any

import numpy as np
import platformdirs

from raysense._base.errors import InputError, listing
from raysense._maths.geometry import Array
from raysense._parallel.fingerprint import fingerprint
from raysense._scene.materials import Material
from raysense._scene.mesh import Mesh, Shape
from raysense._scene.mitsuba.export import write_mitsuba

ORIGIN = "Sionna's scene"


def tables_of(scene: Any, has_receiver: bool) -> dict[str, Any]:
    """Its geometry as it now stands, its frequency, and its receiver if it has just one.

    The geometry is saved in the user's cache, under a name that follows from it, so that workers
    and manifests can refer to it like any other.
    """
    mesh = Mesh.of([_shape(name, one) for name, one in sorted(scene.objects.items())], ORIGIN)
    file = Path(platformdirs.user_cache_dir("raysense"), "scenes", fingerprint(mesh), "scene.xml")
    if not file.is_file():
        write_mitsuba(mesh, file)
    carrier = float(f"{_number(scene.frequency):.7g}")  # as it was typed, before float32
    tables = {"scene": {"source": str(file)}, "radio": {"carrier_hz": carrier}}
    if len(scene.receivers) == 1:
        (receiver,) = scene.receivers.values()
        facing = np.degrees(_number(receiver.orientation))
        return tables | {"receiver": {"position_m": _point(receiver), "facing_deg": facing}}
    if not has_receiver:
        raise InputError(
            f"{ORIGIN} has {len(scene.receivers)} receivers ({listing(scene.receivers, 5)}). Add "
            "just one, or give receiver.position_m and receiver.facing_deg as settings."
        )
    return tables


def transmitters_of(scene: Any) -> Array:
    return np.array([_point(one) for one in scene.transmitters.values()]).reshape(-1, 3)


def _shape(name: str, one: Any) -> Shape:
    mesh, made_of = one.mi_mesh, one.radio_material
    vertices = np.array(mesh.vertex_positions_buffer(), dtype=float).reshape(-1, 3)
    itu = getattr(made_of, "itu_type", None)
    own = () if itu else ("relative_permittivity", "conductivity")
    keys = (*own, "thickness", "scattering_coefficient", "xpd_coefficient")
    material = Material(made_of.name, itu, **{key: _number(getattr(made_of, key)) for key in keys})
    return Shape(name, vertices[np.array(mesh.faces_buffer()).reshape(-1, 3)], material)


def _number(value: Any) -> float:
    return float(np.ravel(value)[0])


def _point(device: Any) -> list[float]:
    return list(map(float, np.ravel(device.position)))
