"""A first scenario for a scene: a receiver and a box on open ground that see several walls."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from raysense._errors import InputError, listing, warn
from raysense._geometry import Array, direction
from raysense._parallel.runner import progress_bar
from raysense._placement.ground import Ground
from raysense._placement.preview import Preview, preview_priors
from raysense._plate.moments import Moments
from raysense._plate.objective import cantelli, pairs
from raysense._random import Stream, generator
from raysense._scene.materials import SUBSTITUTE, not_radio
from raysense._scene.mesh import Mesh, normals_and_areas
from raysense._scene.region import draw_positions
from raysense._scene.scenario import (
    PathSettings,
    Receiver,
    Region,
    Scenario,
    SceneSettings,
)
from raysense._scene.sources import (
    Source,
    build_mesh,
    has_ground,
    looks_y_up,
    read_source,
    stood_up,
)
from raysense._tracing.geometry_tracer import GeometryTracer

_REACH_M = 240.0
_RECEIVERS = 120
_FACINGS = 12
_TRANSMITTERS = 120
_BOXES_M = ((24, 14, 10), (14, 8, 5), (6, 3, 2))  # distance, length, width; the largest first
_RECEIVER_HEIGHT_M, _TRANSMITTER_HEIGHTS_M = 5.0, (1.5, 3.0)


def propose(
    settings: SceneSettings, carrier: float, most: int, seed: int, progress: bool
) -> Scenario:
    """A scenario with `most` paths, or with as many as the scene can give."""
    source = read_source(settings)
    settings = settings.updated(_repairs(source)).updated(settings)
    mesh = build_mesh(source, settings, carrier, source.path)
    normal, _ = normals_and_areas(mesh.triangles)
    walls = mesh.triangles[np.abs(normal[:, 2]) < 0.5].mean(axis=1)[:, :2]
    if len(walls):
        centre = walls[np.linalg.norm(walls - np.median(walls, axis=0), axis=1).argmin()]
        reach = min(_REACH_M, float(np.abs(walls - centre).max()) + 60)
        tracer = GeometryTracer(mesh.select(mesh.near(centre, 2 * reach)), centre, carrier)
        ground = Ground.around(tracer, centre, reach)
        spots = ground.spots(3, 20, _RECEIVERS, generator(seed, Stream.PLACEMENT))
        for count in range(most, 0, -1):
            found: list[tuple[float, Receiver, Region]] = []
            with progress_bar(f"Looking for {count} walls", len(spots), progress) as advance:
                for spot in spots:
                    found += _candidates(tracer, ground, spot, count, seed)
                    advance()
            merit, receiver, region = max(found, key=lambda one: one[0], default=(0, None, None))
            if receiver and merit > (0.05 if count > 1 else 0):
                paths = PathSettings(count=count)
                return Scenario(scene=settings, receiver=receiver, transmitters=region, paths=paths)
    raise InputError(
        f"{source.path}: found no open ground from which a wall reflects. For an indoor scene, or "
        "one that is not in metres, write the scenario by hand (see docs/formats.md)."
    )


def _repairs(source: Source) -> dict[str, Any]:
    """The settings that an export needs in order to run."""
    if source.is_footprints:
        return {}
    mesh = Mesh.of(source.shapes, source.path)
    triangles, repairs = mesh.triangles, dict[str, Any]()
    if looks_y_up(triangles):
        triangles, repairs["up"] = stood_up(triangles), "y"
        warn(f'{source.path}: this looks like a Y-up export, so the scenario sets up = "y".')
    if not has_ground(triangles):
        repairs["ground"] = True
        warn(f"{source.path}: it has no ground plane, so the scenario sets ground = true.")
    if names := not_radio(mesh.materials):
        repairs["materials"] = dict.fromkeys(names, SUBSTITUTE)
        warn(f"{source.path}: the scenario makes {listing(names)} of {SUBSTITUTE}.")
    return repairs


def _candidates(
    tracer: GeometryTracer, ground: Ground, spot: Array, count: int, seed: int
) -> Iterator[tuple[float, Receiver, Region]]:
    position = np.round(spot + np.array([0, 0, _RECEIVER_HEIGHT_M]), 1)
    boxes = [
        box
        for facing in np.arange(_FACINGS) * 360 / _FACINGS
        if (box := _box(ground, spot, facing, seed))
    ]
    if not boxes:
        return
    paths = tracer.paths(position, np.vstack([positions for _, positions, _ in boxes]))
    owner = paths["transmitter"].to_numpy() // _TRANSMITTERS
    for index, (region, _, rank) in enumerate(boxes):
        seen = preview_priors(
            paths[owner == index], _TRANSMITTERS, np.radians(region.rotation_deg), count
        )
        receiver = Receiver(position_m=tuple(position), facing_deg=region.rotation_deg)
        yield _merit(seen) / (1 + rank / 2), receiver, region


def _box(ground: Ground, spot: Array, facing: float, seed: int) -> tuple[Region, Array, int] | None:
    """The largest box ahead that lies on open ground, transmitters in it, and its rank in size."""
    for rank, (distance, *size) in enumerate(_BOXES_M):
        centre = spot[:2] + distance * direction(np.pi / 2, np.radians(facing))[:2]
        level = ground.at(centre[None])[0][0]
        region = Region(
            center_m=tuple(centre.round(1)),
            size_m=tuple(size),
            rotation_deg=facing,
            height_m=tuple(np.round(level + np.array(_TRANSMITTER_HEIGHTS_M), 1)),
        )
        positions = draw_positions(region, range(_TRANSMITTERS), seed, Stream.PLACEMENT)
        if (ground.at(positions[:, :2])[1] >= 2).all():
            return region, positions, rank
    return None


def _merit(seen: Preview | None) -> float:
    """From 0 to 1: a high yield, and paths that lie apart, well in front and at like distances."""
    if seen is None:
        return 0.0
    moments = Moments.of(seen.priors)
    i, j = pairs(len(moments.mean))
    apart = np.linalg.norm(moments.mean[i] - moments.mean[j], axis=1).min(initial=2)
    behind = cantelli(moments.mean[:, 1], moments.covariance[:, 1, 1]).max()
    alike, ahead = seen.delay.min() / seen.delay.max(), max(moments.mean[:, 1].min(), 1e-3)
    marks = [apart / 0.4, 0.02 / max(behind, 1e-9), ahead / 0.5, alike / 0.4]
    return float(seen.yield_ * np.minimum(marks, 1).prod())
