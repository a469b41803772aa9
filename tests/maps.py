"""Small maps in degrees, made along geodesics and so by no map projection."""

import json
from pathlib import Path

import numpy as np
import pyproj

from raysense._scene.sources import read_source
from raysense._scene.tables import SceneSettings

LATITUDE, LONGITUDE = 48.2, 16.4


def degrees(points):
    """[longitude, latitude] of points in metres, along geodesics and so by no map projection."""
    x, y = np.array(points, dtype=float).T
    start = np.full_like(x, LONGITUDE), np.full_like(x, LATITUDE)
    lon, lat, _ = pyproj.Geod(ellps="WGS84").fwd(
        *start, np.degrees(np.arctan2(x, y)), np.hypot(x, y)
    )
    return np.column_stack([lon, lat]).tolist()


def square(half, x=0, y=0):
    return degrees(
        [(x + half * i, y + half * j) for i, j in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    )


def feature(coordinates, kind="Polygon", **properties):
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": kind, "coordinates": coordinates},
    }


def geojson(*features, name="map.json", **more):
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": features, **more}))
    return name


def shapes_of(source, **settings):
    return {
        shape.name: shape.triangles
        for shape in read_source(SceneSettings(source=source, **settings)).shapes
    }


def roof_area(triangles):
    level = triangles[(triangles[..., 2] == triangles[..., 2].max()).all(axis=1)]
    return np.abs(np.linalg.det(level[:, 1:, :2] - level[:, :1, :2])).sum() / 2


def osm(ways, relations=""):
    """`ways` maps an id to its points and its tags."""
    points = sorted({tuple(point) for ring, _ in ways.values() for point in ring})
    xml = [f'<node id="{i}" lon="{lon!r}" lat="{lat!r}"/>' for i, (lon, lat) in enumerate(points)]
    for number, (ring, tags) in ways.items():
        inside = "".join(f'<nd ref="{points.index(tuple(point))}"/>' for point in ring)
        inside += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items())
        xml.append(f'<way id="{number}">{inside}</way>')
    Path("map.osm").write_text(f"<osm>{''.join(xml)}{relations}</osm>")
    return "map.osm"
