"""A first scenario for a scene: a receiver and a box, outdoors or in a room, that see walls."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from raysense._base.errors import InputError, listing, warn
from raysense._maths.geometry import Array, direction
from raysense._maths.random import Stream, generator, uniform_rows
from raysense._parallel.runner import progress_bar
from raysense._placement.open_space import OpenSpace
from raysense._placement.preview import Preview, most_yield, preview_priors
from raysense._plate.moments import Moments
from raysense._plate.objective import cantelli, pairs
from raysense._scene.guesses import has_ground, is_room, looks_y_up, stood_up, street_level
from raysense._scene.materials import SUBSTITUTE, not_radio
from raysense._scene.mesh import Mesh, are_upright
from raysense._scene.region import spread_over
from raysense._scene.scenario import Scenario
from raysense._scene.sources import (
    Source,
    build_mesh,
    read_source,
)
from raysense._scene.tables import PathSettings, Receiver, Region, SceneSettings
from raysense._tracing.geometry_tracer import GeometryTracer

_REACH_M = 240.0  # around the middle of the scene, where receivers are tried
_REFLECTORS_WITHIN_M = 120.0  # further walls give paths too weak to make a good placement
_RECEIVERS, _FACINGS, _TRANSMITTERS = 120, 12, 120  # to try, and to judge each by
_GOOD_ENOUGH, _WORTH_HAVING = 0.97, 0.05  # merits: to stop looking at, and to accept
_STREET_SCENE_M = 30.0  # anything smaller is furnished like a room
_SLOPE_M = 0.2  # across a region, past which its heights follow the ground


@dataclass(frozen=True)
class _Scale:
    """The sizes of a placement, in metres."""

    indoor: bool
    receiver_height: float
    transmitter_heights: tuple[float, float]
    receiver_clearance: tuple[float, float]
    transmitter_clearance: float
    boxes: tuple[tuple[float, float, float], ...]  # distance, length, width; the largest first
    digits: int


# A lamp post, and people in a square, a street or a lane.
_STREET = _Scale(False, 5.0, (1.5, 3.0), (3, 20), 2, ((24, 14, 10), (14, 8, 5), (6, 3, 2)), 1)


def propose(
    settings: SceneSettings, carrier: float, most: int, seed: int, progress: bool
) -> Scenario:
    """A scenario with `most` paths, or with as many as the scene can give."""
    source = read_source(settings)
    settings = settings.updated(_repairs(source, settings)).updated(settings)
    mesh = build_mesh(source, settings, carrier, source.path)
    walls = mesh.triangles[are_upright(mesh.triangles, 0.7)]  # within 45°, as for a path
    if not len(walls):
        raise InputError(
            f"{source.path}: it has no upright wall, and priors are walls' paths. Check which "
            "axis is up."
        )
    middles = walls.mean(axis=1)[:, :2]
    centre = middles[np.linalg.norm(middles - np.median(middles, axis=0), axis=1).argmin()]
    extent = float(np.abs(walls[..., :2] - centre).max())
    mesh = mesh.select(mesh.near(centre, _REACH_M + _REFLECTORS_WITHIN_M))
    tracer = GeometryTracer(mesh, centre, carrier)
    for scale in _scales(mesh.triangles, walls):
        reach = min(_REACH_M, extent + 3 * scale.boxes[0][0])
        space = OpenSpace.around(mesh.triangles, centre, reach, scale.indoor)
        spots = space.spots(
            *scale.receiver_clearance, _RECEIVERS, generator(seed, Stream.PLACEMENT)
        )
        for count in range(most, 0, -1):
            if best := _best(tracer, space, scale, spots, count, seed, progress):
                if count < most:
                    warn(f"{source.path}: no spot sees {most} walls, so paths.count is {count}.")
                return Scenario(
                    scene=settings,
                    receiver=best[0],
                    transmitters=best[1],
                    paths=PathSettings(count=count),
                )
    raise InputError(
        f"{source.path}: found no spot from which a wall reflects. Check that the scene is in "
        f"metres, or look at it with `raysense scene show` and write the scenario by hand."
    )


def _repairs(source: Source, settings: SceneSettings) -> dict[str, Any]:
    """The settings that an export needs in order to run, and those that pin a map in place."""
    if source.is_footprints:
        return {"origin_lat_lon_deg": source.origin} if source.origin else {}
    mesh = Mesh.of(source.shapes, source.path)
    triangles, repairs = mesh.triangles, dict[str, Any]()
    if source.is_y_up(settings):
        triangles = stood_up(triangles)
    elif settings.up is None and looks_y_up(triangles):
        triangles, repairs["up"] = stood_up(triangles), "y"
        warn(f'{source.path}: this looks like a Y-up export, so the scenario sets up = "y".')
    if settings.ground is None and settings.ground_level_m is None and not has_ground(triangles):
        repairs |= {"ground": True, "ground_level_m": street_level(triangles)}
        warn(
            f"{source.path}: it has no ground plane, so the scenario adds one at z = "
            f"{repairs['ground_level_m']:g} m."
        )
    names = [name for name in not_radio(mesh.materials) if name not in settings.materials]
    if names and "default" not in settings.materials:
        repairs["materials"] = dict.fromkeys(names, SUBSTITUTE)
        warn(f"{source.path}: the scenario makes {listing(names)} of {SUBSTITUTE}.")
    return repairs


def _scales(triangles: Array, walls: Array) -> list[_Scale]:
    """What to try, in order."""
    *sides, height = np.ptp(walls, axis=(0, 1))
    size, rise = min(max(sides) / 12, 3), min(height / 2.6, 1)  # against a room of 12 m by 2.6 m
    rooms = [_furnished(size / narrowing, rise, True) for narrowing in (1, 2, 4)]  # or corridors
    if is_room(triangles):
        return rooms
    return [*[_STREET] * int(max(sides) >= _STREET_SCENE_M), _furnished(size, rise, False), *rooms]


def _furnished(size: float, rise: float, indoor: bool) -> _Scale:
    boxes = np.multiply([(5, 5, 4), (3.5, 3, 2.5), (2.2, 1.6, 1.4), (1.3, 0.8, 0.8)], size).round(2)
    heights, clearance = (0.8 * rise, 1.5 * rise), (0.4 * size, 6 * size)
    return _Scale(indoor, 2.2 * rise, heights, clearance, 0.3 * size, tuple(map(tuple, boxes)), 2)


def _best(
    tracer: GeometryTracer,
    space: OpenSpace,
    scale: _Scale,
    spots: Array,
    count: int,
    seed: int,
    progress: bool,
) -> tuple[Receiver, Region] | None:
    highest, best = _WORTH_HAVING if count > 1 else 0, None
    with progress_bar(f"Looking for {count} walls", len(spots), progress) as advance:
        for spot in spots:
            for merit, receiver, region in _candidates(
                tracer, space, scale, spot, count, seed, highest
            ):
                if merit > highest:
                    highest, best = merit, (receiver, region)
            if highest >= _GOOD_ENOUGH:
                break
            advance()
    return best


def _candidates(
    tracer: GeometryTracer,
    space: OpenSpace,
    scale: _Scale,
    spot: Array,
    count: int,
    seed: int,
    least: float,
) -> Iterator[tuple[float, Receiver, Region]]:
    """The placements at a spot, but for those that cannot have more than the `least` merit."""
    position = np.round(spot + np.array([0, 0, scale.receiver_height]), scale.digits)
    uniform = uniform_rows(seed, Stream.PLACEMENT, range(_TRANSMITTERS), 4)
    facings = np.arange(_FACINGS) * 360 / _FACINGS
    boxes = [box for facing in facings if (box := _box(space, scale, spot, facing, uniform))]
    boxes = [box for box in boxes if _discount(box[2]) > least]
    if not boxes:
        return
    paths = tracer.paths(
        position, np.vstack([points for _, points, _ in boxes]), _REFLECTORS_WITHIN_M
    )
    owner = paths["transmitter"] // _TRANSMITTERS
    stated = {"position_m": tuple(position), **({"indoor": True} if scale.indoor else {})}
    for index, (region, _, rank) in enumerate(boxes):
        own = {name: cells[owner == index] for name, cells in paths.items()}
        if most_yield(own, _TRANSMITTERS, count) * _discount(rank) <= least:
            continue
        seen = preview_priors(own, _TRANSMITTERS, np.radians(region.rotation_deg), count)
        receiver = Receiver.model_validate(stated | {"facing_deg": region.rotation_deg})
        yield _merit(seen) * _discount(rank), receiver, region


def _discount(rank: int) -> float:
    """A smaller box must be that much better."""
    return 1 / (1 + rank / 2)


def _box(
    space: OpenSpace, scale: _Scale, spot: Array, facing: float, uniform: Array
) -> tuple[Region, Array, int] | None:
    """The largest box ahead that lies in the open, transmitters in it, and its rank in size."""
    for rank, (distance, length, width) in enumerate(scale.boxes):
        centre = spot[:2] + distance * direction(np.pi / 2, np.radians(facing))[:2]
        region = Region(
            center_m=tuple(centre.round(scale.digits)),
            size_m=(length, width),
            rotation_deg=facing,
            height_m=tuple(np.round(scale.transmitter_heights, scale.digits)),
        )
        positions = spread_over(region, uniform)
        level, clearance = space.at(positions[:, :2])
        if (clearance >= scale.transmitter_clearance).all():
            heights = np.round(level.mean() + np.array(region.height_m), scale.digits)
            change = {"above_ground": True} if np.ptp(level) > _SLOPE_M else {"height_m": heights}
            return region.updated(change), positions + level[:, None] * [0, 0, 1], rank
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
