"""A site: geometry with a receiver in it. All that a tracer needs, as one value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from raysense._base.errors import InputError
from raysense._maths.geometry import Array, receiver_axes
from raysense._parallel.fingerprint import fingerprint
from raysense._scene.ground import Terrain
from raysense._scene.mesh import Mesh
from raysense._scene.mount import mounted
from raysense._scene.scenario import Scenario
from raysense._scene.sources import build_mesh, read_source
from raysense._scene.walls import Walls, find_walls


@dataclass(frozen=True)
class Site:
    mesh: Mesh
    walls: Walls
    receiver: Array  # (3,) m
    attitude: Array  # (3,) rad: the facing, counter-clockwise from +x; the roll; and the pitch
    carrier: float  # Hz
    mounts: tuple[int, ...] = ()  # the mirrors that the receiver hangs on, which send it no path
    ground_level: float | None = None  # m, if the scenario states it
    account: tuple[str, ...] = ()
    origin: tuple[float, float] | None = None  # latitude and longitude of x = y = 0

    @cached_property
    def digest(self) -> str:
        return fingerprint(
            self.mesh, self.receiver, self.attitude, self.carrier, self.mounts, self.ground_level
        )

    @property
    def facing(self) -> float:
        return float(self.attitude[0])

    @property
    def axes(self) -> Array:
        """The receiver's X, Y and Z as columns in the scene's frame; Y is the way that it faces."""
        return receiver_axes(self.attitude)

    def scattering(self, coefficient: float) -> "Site":
        """The site with this scattering coefficient in all its materials, unless it is zero."""
        if not coefficient:
            return self
        share = min(coefficient, 1 - 1e-6)  # so that every reflection keeps a gain to be found by
        materials = tuple(replace(m, scattering_coefficient=share) for m in self.mesh.materials)
        return replace(self, mesh=replace(self.mesh, materials=materials))

    @cached_property
    def terrain(self) -> Terrain:
        return Terrain.of(self.mesh.triangles, self.ground_level)


def load_site(scenario: Scenario, carrier: float | None = None) -> Site:
    """Read the scenario's scene, at its own carrier unless one is given."""
    carrier = carrier or scenario.radio.carrier_hz
    source = read_source(scenario.scene)
    mesh = build_mesh(source, scenario.scene, carrier, scenario.origin)
    position, walls = _receiver_position(scenario, source.origin, mesh), find_walls(mesh)
    receiver = scenario.receiver
    attitude = np.radians([receiver.facing_deg, receiver.roll_deg, receiver.pitch_deg])
    position, mounts = mounted(position, attitude[0], receiver.indoor, mesh, walls, source.account)
    level, lines = scenario.scene.ground_level_m, source.account.lines
    return Site(mesh, walls, position, attitude, carrier, mounts, level, lines, source.origin)


def _receiver_position(scenario: Scenario, origin: tuple[float, float] | None, mesh: Mesh) -> Array:
    receiver = scenario.receiver
    if receiver.position_m:
        return np.array(receiver.position_m)
    if origin is None:
        raise InputError(
            f"{scenario.origin}: receiver.latitude_deg needs a map in degrees as the source. "
            "Give position_m for this scene, or state scene.origin_lat_lon_deg."
        )
    from raysense._scene.maps.projection import to_metres

    plan = to_metres(np.array([[receiver.longitude_deg, receiver.latitude_deg]]), origin)[0]
    if not mesh.near(plan, 10_000).any():
        raise InputError(
            f"{scenario.origin}: receiver.latitude_deg and longitude_deg lie far from the scene, "
            f"which is at latitude {origin[0]:.4f}, longitude {origin[1]:.4f}. Are they swapped?"
        )
    return np.array([*plan, receiver.height_m])
