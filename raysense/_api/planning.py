"""Where a receiver works, and where to mount it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from raysense._api.options import PathLike, checked, compute, table_source
from raysense._api.places import at_site, checked_files, on_the_map, require_origin
from raysense._api.settings import SettingsLike, changes_of
from raysense._api.simulation import snr_of
from raysense._base.errors import InputError, listing, warn
from raysense._experiments.plan import Point
from raysense._experiments.prepare import Preparer
from raysense._io.inputs import keeping_inputs
from raysense._io.output import write_table
from raysense._locating.visibility import gaussian_of
from raysense._maths.geometry import rotation
from raysense._model.settings import Setup
from raysense._parallel.runner import spans
from raysense._planning.coverage import CoverageChunk
from raysense._planning.mounts import ranked, with_receiver
from raysense._planning.places import Grid, grid_over
from raysense._planning.spots import read_spots, spots_along_walls
from raysense._scene.scenario import EVERY_TABLE, Scenario, SiteLike, load_scenario
from raysense._scene.site import Site
from raysense._scene.whereabouts import buried_and_roofed
from raysense._tracing.trace import open_site

_MAPPED, _JUDGED_BY = 2500, 400  # places, about: of a map, and by which each spot is judged
_PLACES_A_CHUNK = 16_384
_CHANNEL = {"other_paths", "direct_path", "bounces", "wavefront", "missing_paths", "clock_offset_s"}


@keeping_inputs()
def coverage(
    scenario: SiteLike,
    *,
    step_m: float | None = None,
    snr_db: float | None = None,
    settings: SettingsLike = None,
    seed: int = 0,
    output: PathLike | None = None,
    plan: PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """The paths, the SNR and the position bound, on a grid over the region's open ground.

    The channel, the plate and the bound are those of `evaluate` with the method "twin-crb". The SNR
    is 10 dB, unless `snr_db` or a link budget is given. The table is also written to `output`, and
    drawn in `plan`.
    """
    loaded, options = _loaded(scenario, settings, "coverage"), checked(step_m=step_m, seed=seed)
    files, snr_db = checked_files(output=output, plan=plan), snr_of(loaded, snr_db)
    with compute(workers, None, progress).runner(files.get("output")) as runner:
        point, preparer = Point(loaded, {}, Setup().under(loaded)), Preparer(runner)
        site = preparer.site(point)
        require_origin(files, site)
        grid = grid_over(loaded, site, options.step_m, _MAPPED)
        whole = _without_priors(loaded, site, grid, snr_db)
        try:
            priors, plate = preparer.priors_and_plate(point, options.seed)
        except InputError as error:
            warn(
                f"{error} Meanwhile the map counts every single bounce, on a plate as it is stated."
            )
        else:
            assert priors.reflector is not None
            turn, walls = rotation(np.radians(plate.orientation_deg)), tuple(priors.reflector)
            whole = replace(whole, walls=walls, foreseen=len(walls), plates=turn[None])
            whole = replace(whole, setup=point.setup)
        pieces = spans(len(grid.points), _PLACES_A_CHUNK)
        chunks = (replace(whole, points=grid.points[rows]) for rows in pieces)
        results = list(runner.map(chunks, len(pieces), "Mapping"))
    cells = {name: np.hstack([one[name] for one in results]).ravel() for name in results[0]}
    table = pd.DataFrame(grid.points, columns=["x_m", "y_m", "z_m"])
    table = table.assign(paths=cells["paths"], snr_db=cells["snr_db"].round(9))
    table = on_the_map(table.assign(position_bound_m=cells["bound"]), site)
    others = np.mean(cells["any"] & (cells["paths"] < 2))
    if whole.walls and others > 0.05 and "other_paths" not in loaded.channel.model_fields_set:
        warn(
            f"{loaded.origin}: the channel holds the priors' paths alone, and {others:.0%} of the "
            "places have fewer than two. Set channel.other_paths = true to count all walls."
        )
    if "output" in files:
        write_table(files["output"], table)
    if "plan" in files:
        from raysense._report.backdrop import Backdrop
        from raysense._report.coverage import draw_coverage

        draw_coverage(table, Backdrop(loaded, site), files["plan"])
    return at_site(table, loaded)


@keeping_inputs()
def mount(
    scenario: SiteLike,
    *,
    candidates: PathLike | pd.DataFrame | None = None,
    within_m: float = 0.5,
    spots: int = 100,
    step_m: float | None = None,
    snr_db: float | None = None,
    settings: SettingsLike = None,
    output: PathLike | None = None,
    plan: PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Spots for the receiver, best first: by the share of the region whose bound is `within_m`.

    They are the `candidates`, or so many `spots` along the walls at the receiver's height. Every
    single bounce counts, and the plate is untilted unless its orientation is stated. The table is
    also written to `output`, and the best spot drawn in `plan`.
    """
    loaded = _loaded(scenario, settings, "mount")
    options = checked(step_m=step_m, within_m=within_m, spots=spots)
    files, snr_db = checked_files(output=output, plan=plan), snr_of(loaded, snr_db)
    source = None if candidates is None else table_source(candidates, "candidates")
    with compute(workers, None, progress).runner(files.get("output")) as runner:
        site = open_site(loaded, runner)
        require_origin(files, site)
        grid = grid_over(loaded, site, options.step_m, _JUDGED_BY)
        if source is None:
            points, facings = spots_along_walls(site, grid.points, options.spots)
        else:
            points, facings = read_spots(source, site)
        if not len(points):
            raise InputError(
                f"{loaded.origin}: no wall near the region reaches the receiver's height, "
                f"z = {site.receiver[2]:g} m. Lower the receiver, or give candidates."
            )
        like = _without_priors(loaded, site, grid, snr_db)
        table, bounds = ranked(like, points, facings, options.within_m, runner)
    if source is not None and (shut := np.any(buried_and_roofed(site, points), axis=0)).any():
        rows = listing(map(str, 1 + np.flatnonzero(shut)), 5)
        warn(f"candidates: spot {rows} is under a roof or the ground. Check its place and height.")
    if not table["share"].any():
        warn(
            f"{loaded.origin}: no spot fixes any place to {within_m:g} m. Allow more with within_m."
        )
    table = on_the_map(table, site)
    if "output" in files:
        write_table(files["output"], table)
    if "plan" in files:
        from raysense._report.backdrop import Backdrop
        from raysense._report.coverage import draw_mounts

        best = with_receiver(site, table.iloc[0, :3].to_numpy(float), table["facing_deg"][0])
        places = pd.DataFrame(grid.points[:, :2], columns=["x_m", "y_m"])
        covered = places.assign(position_bound_m=bounds), options.within_m
        draw_mounts(table, Backdrop(loaded, best), covered, files["plan"])
    return at_site(table, loaded)


def _loaded(scenario: SiteLike, settings: SettingsLike, step: str) -> Scenario:
    """With a channel of the specular paths that an image source gives."""
    loaded = load_scenario(scenario, settings=changes_of(settings, step, EVERY_TABLE).tables)
    channel = loaded.channel.model_dump(exclude_defaults=True, exclude=_CHANNEL)
    timed = loaded.estimator.model_dump(exclude_defaults=True, include={"speed_m_s", "coherent"})
    idle = [f"channel.{key}" for key in channel] + [f"estimator.{key}" for key in timed]
    if idle := idle + ["a third bounce"] * (loaded.channel.bounces > 2):
        warn(
            f"{loaded.origin}: {listing(idle)} has no effect on {step}, which is for a still "
            "transmitter and the map's own specular paths of up to two bounces."
        )
    return loaded.updated({"channel.bounces": 2}) if loaded.channel.bounces > 2 else loaded


def _without_priors(scenario: Scenario, site: Site, grid: Grid, snr_db: float) -> CoverageChunk:
    plate = rotation(np.radians(scenario.plate.orientation_deg or (0, 0, 0)))
    direct = {"direct_path": True} if scenario.paths.direct else {}
    setup = Setup().under(scenario).updated({"channel": {"other_paths": True, **direct}})
    region, count = gaussian_of(grid.points, grid.height), scenario.paths.wanted
    return CoverageChunk(site, grid.points, region, (), count, plate[None], setup, snr_db)
