"""A grid of places over the region's open ground."""

from typing import NamedTuple

import numpy as np

from raysense._base import limits
from raysense._base.errors import InputError
from raysense._maths.geometry import Array
from raysense._scene.region import outline, placed
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._scene.whereabouts import Whereabouts, buried_and_roofed

_ROUND = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 2.5, 5]).ravel()  # steps that people choose


class Grid(NamedTuple):
    points: Array  # (n, 3) m, at the middle of the region's heights
    step: float  # m
    height: float  # m, from the lowest of those to the highest


def grid_over(scenario: Scenario, site: Site, step: float | None, wanted: int) -> Grid:
    """Along the scene's axes, about the region's middle. Without a `step`, about so many places."""
    import shapely

    region = region_of(scenario)
    corners = outline(region)
    shape, sides = shapely.make_valid(shapely.Polygon(corners)), np.ptp(corners, axis=0)
    if step is None:
        ideal = max(np.sqrt(shape.area / wanted), sides.max() / wanted, _ROUND[0])
        step = float(_ROUND[np.abs(np.log(_ROUND / ideal)).argmin()])
    counts = np.maximum(np.rint(np.minimum(sides / step, 1e9)), 1).astype(int)
    what = f"{scenario.origin}: places of a grid {step:g} m apart"
    limits.require(int(counts.prod()), limits.PLACES, what, "Take a longer step.")
    axes = (step * (np.arange(count) - (count - 1) / 2) for count in counts)
    plan = np.dstack(np.meshgrid(*axes, indexing="ij")).reshape(-1, 2)
    plan += corners.min(axis=0) + sides / 2
    plan = plan[shapely.dwithin(shape, shapely.points(plan), 1e-9 if shape.area else step / 2)]
    if not len(plan):
        raise InputError(f"{what}: none lies in the region. Take a shorter step.")
    heights = np.full(len(plan), np.mean(region.height_m))
    points = placed(np.column_stack([plan, heights]), region, site)
    is_open = ~np.any(buried_and_roofed(site, points), axis=0)
    if not is_open.any():
        raise InputError(
            f"{scenario.origin}: the region has no open ground. "
            f"{Whereabouts.of(site, points).described()} Move it."
        )
    return Grid(points[is_open].round(9), step, float(np.ptp(region.height_m)))
