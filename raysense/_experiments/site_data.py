"""A site with its traced paths: what the plan and Fig. 8 show."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from raysense._maths.geometry import Array, angles, direction
from raysense._parallel.runner import Runner
from raysense._priors.identity import gather, with_facades_named
from raysense._priors.survey import Draw, bounces_of
from raysense._scene.region import outline, placed
from raysense._scene.scenario import Scenario, region_of
from raysense._scene.site import Site
from raysense._tracing.probes import BouncePointsChunk
from raysense._tracing.trace import trace_rows

_RAYS = 3  # drawn for each path; more would hide the plan
_RASTER = 180  # cells along the window, a few pixels each


@dataclass(frozen=True)
class SitePaths:
    scenario: Scenario
    site: Site
    drawn: Draw | None = None  # None if the site gives no realisations
    points: tuple[Array, ...] = ()  # by path, its reflections (n, bounces, 3) from the receiver on
    coverage: Array | None = None  # (n, n) over the window, x first: where all the walls are seen

    def region_heights(self) -> tuple[float, float]:
        """The lowest and highest z of the transmitters, over the ground at their middle."""
        region = region_of(self.scenario)
        low, high = placed(
            np.array([[*outline(region).mean(axis=0), z] for z in region.height_m]),
            region,
            self.site,
        )[:, 2]
        return low, high

    def rays(self, path: int) -> Array:
        """A few of a path's polylines (n, bounces + 2, 3), from transmitter to receiver."""
        assert self.drawn is not None
        points = self.points[path][:_RAYS, ::-1]
        receiver = np.broadcast_to(self.site.receiver, (len(points), 1, 3))
        return np.hstack([self.drawn.positions[:_RAYS, None], points, receiver])

    def window(self) -> tuple[Array, float]:
        """The centre (2,) and half-width of a square around all that matters."""
        points = [self.site.receiver[None, :2]]
        if self.scenario.transmitters:
            points.append(outline(self.scenario.transmitters))
        points += [reflections[..., :2].reshape(-1, 2) for reflections in self.points]
        low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
        scene = np.ptp(self.site.mesh.triangles[..., :2], axis=(0, 1)).max()
        margin = (
            min(20.0, scene / 5, max(np.ptp([low, high], axis=0).max(), 2))
            if self.drawn
            else min(50.0, scene)
        )
        return (low + high) / 2, float(0.55 * (high - low).max() + margin)


def site_paths_of(scenario: Scenario, site: Site, drawn: Draw, runner: Runner) -> SitePaths:
    paths = drawn.realizations
    heading = direction(paths.zenith, paths.azimuth) @ site.axes.T
    chunks = (
        BouncePointsChunk(site, heading[:, i], *bounces_of([wall], site))
        for i, wall in enumerate(drawn.walls)
    )
    return SitePaths(scenario, site, drawn, tuple(runner.one(chunk)["points"] for chunk in chunks))


def with_coverage(shown: SitePaths, runner: Runner) -> SitePaths:
    """Trace a raster of transmitters over the window, at their region's middle height."""
    if shown.drawn is None:
        return shown
    site = shown.site
    walls = shown.drawn.walls
    region = region_of(shown.scenario)
    centre, reach = shown.window()
    steps = reach * ((2 * np.arange(_RASTER) + 1) / _RASTER - 1)
    plan = centre + np.stack(np.meshgrid(steps, steps, indexing="ij"), axis=-1).reshape(-1, 2)
    ground = (
        np.nan_to_num(site.terrain.heights(plan)) if region.above_ground else np.zeros(len(plan))
    )
    positions = np.column_stack([plan, ground + np.mean(region.height_m)])
    paths = pd.concat(
        trace_rows(site, positions, range(len(positions)), runner, bounces_of(walls, site))
    )
    _, seeing = gather(with_facades_named(paths, walls, site.walls.facade_name), walls)
    return replace(shown, coverage=np.isin(np.arange(len(plan)), seeing).reshape(_RASTER, _RASTER))


def cloud_rows(name: str, drawn: Draw, plate: Array) -> pd.DataFrame:
    """Every arrival, in the receiver's frame and in the plate's."""
    paths = drawn.realizations
    turned = angles(direction(paths.zenith, paths.azimuth) @ plate)
    realization, path = np.indices(paths.gain.shape)
    columns = {
        "realization": realization,
        "path": path + 1,
        "zenith_deg": np.degrees(paths.zenith).round(4),
        "azimuth_deg": np.degrees(paths.azimuth).round(4),
        "plate_zenith_deg": np.degrees(turned[0]).round(4),
        "plate_azimuth_deg": np.degrees(turned[1]).round(4),
        "delay_s": paths.delay.round(13),
    }
    return pd.DataFrame(
        {"scenario": name, **{key: np.asarray(a).ravel() for key, a in columns.items()}}
    )
