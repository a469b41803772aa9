"""Walks at a site: from a table or a GeoJSON line, or at random through the region."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from raysense._base.errors import InputError, warn
from raysense._formats.paths import POSITIONS
from raysense._io.table_files import read_table
from raysense._io.tables import Schema, Table
from raysense._maths.geometry import Array, wrap
from raysense._model.walk import Walk
from raysense._scene.region import placed
from raysense._scene.site import Site
from raysense._scene.tables import Region

_DEGREES = ("longitude_deg", "latitude_deg")
_NAMES = {
    **dict.fromkeys(("lon", "lng", "longitude"), _DEGREES[0]),
    **dict.fromkeys(("lat", "latitude"), _DEGREES[1]),
}
_TIMES = ("time_s", "times_s", "times", "time", "coordTimes")  # the last is from GPX converters
_ALTITUDE_M = 1.0  # outside the region's heights, from which a third coordinate is not z
_TURN_RADIUS_M, _CLIMB = 1.5, 0.03  # of a random walk; the latter as a slope


def places_schema(what: str, further: tuple[str, ...], names: Mapping[str, str]) -> Schema:
    """Of a table in metres or in degrees, with `further` columns that have other `names` too."""
    return Schema(
        what,
        (),
        (*POSITIONS.required, *POSITIONS.optional, *_DEGREES, *further),
        rename=lambda name: (_NAMES | dict(names)).get(name, POSITIONS.rename(name)),
        prepare=POSITIONS.prepare,
    )


_WALK = places_schema(
    "positions", ("time_s", "snr_db"), dict.fromkeys(("t", "t_s", "time"), "time_s")
)


def read_walk(source: Path | pd.DataFrame, region: Region, site: Site) -> Walk:
    """Without heights, the transmitter is at the middle of the region's."""
    is_line = isinstance(source, Path) and source.suffix.lower() in (".geojson", ".json")
    table = _line_table(Path(source)) if is_line else read_table(source, _WALK)
    plan = plan_of(table, site)
    heights = np.full(len(plan), np.mean(region.height_m))
    points = placed(np.column_stack([plan, heights]), region, site)
    if "z_m" in table:
        off = np.median(table.numbers("z_m") - points[:, 2])
        if is_line and abs(off) > np.ptp(region.height_m) / 2 + _ALTITUDE_M:
            warn(
                f"{table.origin}: its altitudes are {off:+.0f} m from the region's heights, so "
                "the transmitter is at the middle of those. Give a table with z_m for others."
            )
        else:
            points[:, 2] = table.numbers("z_m")
    table.check(table.cells.columns[0], np.abs(points).max(axis=1) <= 1e8, "is too far away.")
    times = snr_db = None
    if "time_s" in table:
        times = _seconds(table)
        is_later = np.diff(times, prepend=-np.inf) > 0
        table.check("time_s", is_later, "is no later than the one before. Put the rows in order.")
    if "snr_db" in table:
        snr_db = table.numbers("snr_db", optional=True)
        table.check("snr_db", ~(np.abs(snr_db) > 200), "must be from −200 to 200.")
    return Walk(points, times, snr_db)


def random_walk(goals: Array, count: int, interval: float, speed: float) -> Walk:
    """From the first of the `goals` (G, 3) to each of the others in turn, in bends."""
    radius = min(_TURN_RADIUS_M, np.ptp(goals[:, :2], axis=0).max() / 10 + 1e-9)
    stride, points, goal, heading = speed * interval, [goals[0]], 1, None
    for _ in range(count - 1):
        for _ in goals:
            x, y, z = goals[goal % len(goals)] - points[-1]
            if np.hypot(x, y) > 2 * radius + stride:
                break
            goal += 1
        heading = np.arctan2(y, x) if heading is None else heading
        heading += np.clip(wrap(np.arctan2(y, x) - heading), -stride / radius, stride / radius)
        slope = np.clip(z / (np.hypot(x, y) + 1e-9), -_CLIMB, _CLIMB)
        points.append(points[-1] + stride * np.array([np.cos(heading), np.sin(heading), slope]))
    return Walk(np.array(points), interval * np.arange(count))


def plan_of(table: Table, site: Site) -> Array:
    """Its x and y (n, 2) in the scene's frame."""
    if "x_m" in table or not any(name in table for name in _DEGREES):
        table.require("x_m", "y_m")
        return np.column_stack([table.numbers("x_m"), table.numbers("y_m")])
    table.require(*_DEGREES)
    if not site.origin:
        raise InputError(
            f"{table.origin}: it is in degrees, and the scene's origin is not known. State "
            "scene.origin_lat_lon_deg, or give a table of x_m and y_m."
        )
    from raysense._scene.maps.projection import to_metres

    plan = to_metres(np.column_stack([table.numbers(name) for name in _DEGREES]), site.origin)
    table.check(
        _DEGREES[0],
        np.linalg.norm(plan - site.receiver[:2], axis=1) < 1e5,
        f"is far from the scene, at longitude {site.origin[1]:.4f} and latitude "
        f"{site.origin[0]:.4f}. Give degrees, and check which is which.",
    )
    return plan


def _seconds(table: Table) -> Array:
    """Dates and times count from the first."""
    if not table.text("time_s").str.contains(r"\d:\d").any():
        return table.numbers("time_s")
    text = table.text("time_s").str.replace(r"^(?=\d\d:)", "1970-01-01 ", regex=True)
    moments = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    table.check("time_s", moments.notna().to_numpy(), "is neither seconds nor an ISO 8601 time.")
    return np.asarray((moments - moments.iloc[0]).dt.total_seconds())


def _line_table(path: Path) -> Table:
    """The vertices of a line, or points in their order."""
    from raysense._scene.maps.json_files import read_json

    document, rows = read_json(path), list[dict[str, Any]]()
    try:
        features = document.get("features", [document])
        lines = [one for one in features if "Line" in str((one.get("geometry") or one)["type"])]
        if len(lines) > 1:
            raise InputError(f"{path}: it holds {len(lines)} lines. Keep the one that is walked.")
        for feature in lines or features:
            rows += _vertices(feature, path)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        rows = []
    if not rows:
        raise InputError(
            f"{path}: it holds no line and no points. Export the walk as a LineString."
        )
    return Table(str(path), pd.DataFrame(rows, index=range(1, len(rows) + 1)), "vertex")


def _vertices(feature: Mapping[str, Any], path: Path) -> list[dict[str, Any]]:
    geometry, stated = feature.get("geometry") or feature, feature.get("properties") or {}
    stated = {**stated, **(stated.get("coordinateProperties") or {})}
    parts = {"Point": [[geometry["coordinates"]]], "MultiLineString": geometry["coordinates"]}
    parts |= dict.fromkeys(("LineString", "MultiPoint"), (geometry["coordinates"],))
    vertices = [vertex for part in parts[geometry["type"]] for vertex in part]
    rows = [dict(zip((*_DEGREES, "z_m"), vertex, strict=False)) for vertex in vertices]
    given = (stated[key] for key in _TIMES if stated.get(key) is not None)
    times = next((one for one in given if isinstance(one, list) or len(rows) == 1), None)
    if times is None:
        return rows
    if len(times := np.hstack([times] if len(rows) == 1 else times).tolist()) != len(rows):
        raise InputError(
            f"{path}: it has {len(times)} times for {len(rows)} vertices. Give one each."
        )
    return [row | {"time_s": time} for row, time in zip(rows, times, strict=True)]
