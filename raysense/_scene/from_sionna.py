"""A Sionna `Scene` that was built or edited in Python, as a scenario's tables."""

import sys
from itertools import product
from pathlib import Path
from typing import Any, get_args

import numpy as np
import platformdirs

from raysense._base.errors import InputError, listing, warn
from raysense._maths.geometry import Array
from raysense._model.settings import Pattern
from raysense._parallel.fingerprint import fingerprint
from raysense._scene.materials import Material
from raysense._scene.mesh import Mesh, Shape
from raysense._scene.mitsuba.export import write_mitsuba

ORIGIN = "Sionna's scene"

_UNSET_BANDWIDTH_HZ = 1e6  # Sionna's default, which no one means for sensing
_PLAIN = {"pattern": "iso", "polarization": "V"}
_PROBES = (
    [0.4, 1.1, 1.6, 2.5],
    [0.1, 0.9, -0.5, 2.8],
)  # zeniths and azimuths that tell patterns apart


def tables_of(scene: Any, has_receiver: bool) -> dict[str, Any]:
    """Its geometry as it now stands, its band, its receiving antenna and its one receiver.

    The geometry is saved in the user's cache, under a name that follows from it, so that workers
    and manifests can refer to it like any other.
    """
    mesh = Mesh.of(
        [_shape(name, one, scene.frequency) for name, one in sorted(scene.objects.items())], ORIGIN
    )
    file = Path(platformdirs.user_cache_dir("raysense"), "scenes", fingerprint(mesh), "scene.xml")
    if not file.is_file():
        write_mitsuba(mesh, file)
    radio = {"carrier_hz": _as_typed(scene.frequency)}
    if _as_typed(scene.bandwidth) != _UNSET_BANDWIDTH_HZ:
        radio["bandwidth_hz"] = _as_typed(scene.bandwidth)
    tables: dict[str, Any] = {"scene": {"source": str(file)}, "radio": radio}
    if (antenna := _element(scene.rx_array)) and antenna != _PLAIN:
        tables["antenna"] = antenna
    if unused := _unused(scene):
        warn(f"{ORIGIN}: left out {'; '.join(unused)}.")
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


def _unused(scene: Any) -> list[str]:
    """What the scene sets that a scenario does not take from it, each with what holds instead."""
    arrays = {"transmitter": scene.tx_array, "receiver": scene.rx_array}
    things = (*scene.transmitters.values(), *scene.receivers.values(), *scene.objects.values())
    moving = [one.name for one in things if np.ravel(one.velocity).any()]
    checks = {
        "the transmitter's pattern and polarisation, which are isotropic and vertical": (
            scene.tx_array and _element(scene.tx_array) != _PLAIN
        ),
        "the transmitters' orientation, which is upright": any(
            np.ravel(one.orientation)[1:].any() for one in scene.transmitters.values()
        ),
        "the receiver's pattern, which is none that [antenna] has": (
            scene.rx_array and not _element(scene.rx_array)
        ),
        "the receiver's pitch and roll: tilt the plate, or set receiver.pitch_deg": any(
            np.ravel(one.orientation)[1:].any() for one in scene.receivers.values()
        ),
        f"the velocity of {listing(moving, 3)}": moving,
        **{
            f"all but the first antenna of the {end}'s array": array and array.num_ant > 1
            for end, array in arrays.items()
        },
    }
    return [what for what, is_so in checks.items() if is_so]


def _element(array: Any) -> dict[str, str] | None:
    """The [antenna] table of an array's first port. A pattern has no name, so it is probed."""

    def values(one: Any) -> Array:
        angles = map(sys.modules["mitsuba"].Float, _PROBES)
        parts = one.antenna_pattern.patterns[0](*angles)
        count = len(_PROBES[0])
        return np.array([np.resize(x, count) for part in parts for x in (part.real, part.imag)])

    for pattern, polarization in product(get_args(Pattern) if array else (), "VH"):
        table = {"pattern": pattern, "polarization": polarization}
        known = sys.modules["sionna.rt"].PlanarArray(num_rows=1, num_cols=1, **table)
        if np.allclose(values(array), values(known), atol=1e-5):
            return table
    return None


def _shape(name: str, one: Any, frequency: Any) -> Shape:
    mesh, made_of = one.mi_mesh, one.radio_material
    vertices = np.array(mesh.vertex_positions_buffer(), dtype=float).reshape(-1, 3)
    itu, own = getattr(made_of, "itu_type", None), ("relative_permittivity", "conductivity")
    if itu:  # unless its constants were edited since
        listed = sys.modules["sionna.rt.radio_materials.itu"].itu_material(itu, frequency)
        pairs = zip(own, listed, strict=True)
        is_same = (np.isclose(_number(getattr(made_of, k)), _number(v), 1e-4, 0) for k, v in pairs)
        itu = itu if all(is_same) else None
    keys = (*(() if itu else own), "thickness", "scattering_coefficient", "xpd_coefficient")
    material = Material(made_of.name, itu, **{key: _number(getattr(made_of, key)) for key in keys})
    return Shape(name, vertices[np.array(mesh.faces_buffer()).reshape(-1, 3)], material)


def _as_typed(value: Any) -> float:
    """Before it became single precision."""
    return float(f"{_number(value):.7g}")


def _number(value: Any) -> float:
    return float(np.ravel(value)[0])


def _point(device: Any) -> list[float]:
    return list(map(float, np.ravel(device.position)))
