"""Making, drawing, exporting and fitting scenarios."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import Field

from raysense._api.options import PathLike, checked, compute
from raysense._api.plates import PriorsLike
from raysense._api.settings import Changes, SettingsLike, changes_of
from raysense._base.errors import InputError, SetupError, listing, warn
from raysense._experiments.site_data import SitePaths, site_paths_of, with_coverage
from raysense._formats.priors import load_priors
from raysense._io import bundled
from raysense._io.inputs import keeping_inputs
from raysense._io.output import check_output, write_text
from raysense._io.ownership import require_ours
from raysense._io.settings import Settings
from raysense._io.text import as_path
from raysense._model.settings import Setup
from raysense._parallel.runner import Runner
from raysense._priors.survey import Draw, draw, in_azimuth_order
from raysense._scene.materials import SUBSTITUTE, not_radio
from raysense._scene.mesh import Mesh
from raysense._scene.mitsuba.export import write_mitsuba
from raysense._scene.scenario import (
    SITE_TABLES,
    Scenario,
    SiteLike,
    as_file,
    builtin_scenes,
    load_scenario,
    resolve_source,
)
from raysense._scene.site import load_site
from raysense._scene.sources import Source, build_mesh, read_source
from raysense._scene.tables import PathSettings, SceneSettings
from raysense._tracing.trace import require_outdoors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 500  # realisations, which is enough to place each wall's label


@keeping_inputs()
def init(
    source: PathLike,
    *,
    settings: SettingsLike = None,
    seed: int = 0,
    output: PathLike | None = None,
    progress: bool = False,
) -> Scenario:
    """A first scenario for a map, a mesh, a Mitsuba scene or a built-in's name.

    It is also written to `output`, a TOML file that must be new.
    """
    from raysense._placement.propose import propose

    file = _new_scenario(output)
    changes = changes_of(settings, "init", ("scene", "paths.count", *Setup.model_fields))
    count = PathSettings.parse(changes.site.get("paths", {}), "settings").wanted
    carrier, seed = changes.setup.radio.carrier_hz, checked(seed=seed).seed
    scenario = propose(_bare_scene(source, changes), carrier, count, seed, bool(progress))
    scenario = scenario.updated(changes.setup.model_dump(exclude_unset=True))
    if file:
        heading = (
            "A first placement. Edit it, and look at it with\n"
            f"  raysense scene show {file.name} -o plan.png"
        )
        write_text(file, as_file(scenario, file.parent, heading))
    return scenario.updated({"name": Path(scenario.scene.source).stem})


def scene_show(
    source: SiteLike,
    *,
    settings: SettingsLike = None,
    seed: int = 0,
    output: PathLike | None = None,
) -> "Figure":
    """The plan of a scenario or of a bare scene, which is also written to `output`."""
    return shown(source, output, settings, seed)[0]


@keeping_inputs()
def shown(
    source: SiteLike, output: PathLike | None, settings: SettingsLike, seed: int
) -> tuple["Figure", Sequence[str], Draw | None]:
    """With the scene's account, and the paths that are drawn."""
    from raysense._report.plan import draw_plan, draw_scene

    changes = changes_of(settings, "scene show", (*SITE_TABLES, "radio"))
    files = [] if output is None else [as_path(output, "output")]
    for file in files:
        check_output(file, (".png", ".pdf"))
    if isinstance(source, str | os.PathLike) and is_bare_scene(str(source)):
        read, mesh = bare_mesh(str(source), changes)
        return draw_scene(read.path.name, mesh, *files), _account(read), None
    view = site_paths(load_scenario(source, settings=changes.tables), checked(seed=seed).seed)
    return draw_plan(view, *files), view.site.account, view.drawn


def is_bare_scene(source: str) -> bool:
    """A scene's file or a built-in's name, as against a scenario's."""
    if source in builtin_scenes():
        return source not in bundled.scenarios()
    return Path(source).suffix.lower() not in (".toml", "")


def bare_mesh(source: str, changes: Changes) -> tuple[Source, Mesh]:
    """A scene to look at, so materials that are no radio materials do not matter yet."""
    scene = _bare_scene(source, changes)
    read = read_source(scene)
    scene = scene.updated({"materials": {"default": SUBSTITUTE} | scene.materials})
    if unusable := not_radio(tuple(shape.material for shape in read.shapes)):
        read.account.say(f"found no radio material in {listing(unusable, 8)}.")
    return read, build_mesh(read, scene, changes.setup.radio.carrier_hz, source)


def _account(read: Source) -> list[str]:
    where = (
        ["put x = y = 0 at latitude {:.7f}, longitude {:.7f}.".format(*read.origin)]
        if read.origin
        else []
    )
    return [*read.account.lines, *where]


def site_paths(scenario: Scenario, seed: int) -> SitePaths:
    """A site with some of its paths, or without: a plan is wanted most when they fail."""
    site = load_site(scenario)
    try:
        require_outdoors(scenario, site, Runner())
        drawn = in_azimuth_order(draw(scenario, site, _SHOWN, seed, Runner()))
    except (InputError, SetupError) as error:
        warn(f"No walls are drawn. {error}")
        return SitePaths(scenario, site)
    return with_coverage(site_paths_of(scenario, site, drawn, Runner()), Runner())


def scene_build(source: SiteLike, output: PathLike, *, settings: SettingsLike = None) -> Path:
    """Write a scenario's scene, or a bare one, as Mitsuba XML that stock Sionna loads.

    `output` is an `.xml` file, or a folder for `scene.xml`. Returns the file.
    """
    return built(source, as_path(output, "output"), settings)[0]


@keeping_inputs()
def built(source: SiteLike, target: Path, settings: SettingsLike) -> tuple[Path, Sequence[str]]:
    """With the scene's account."""
    changes = changes_of(settings, "scene build", ("scene", "radio"))
    if isinstance(source, str | os.PathLike) and not str(source).lower().endswith(".toml"):
        scene, radio, origin = _bare_scene(source, changes), changes.setup.radio, str(source)
    else:
        scenario = load_scenario(source, settings=changes.tables)
        scene, radio, origin = scenario.scene, scenario.radio, scenario.origin
    file = target if target.suffix.lower() == ".xml" else target / "scene.xml"
    read = read_source(scene)
    check_output(file, (".xml",))
    require_ours([] if file == target else [file], {})
    mesh = build_mesh(read, scene, radio.carrier_hz, origin)
    write_mitsuba(mesh, file)
    return file, _account(read)


def scene_fit(
    scenario: SiteLike,
    target: PriorsLike,
    *,
    starts: int = 40,
    steps: int = 1500,
    reach_m: float = 150,
    settings: SettingsLike = None,
    seed: int = 0,
    output: PathLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Scenario:
    """The scenario with the placement that best gives the `target` priors.

    It fits its own box and so many random `starts` within `reach_m`, and then takes so many `steps`
    for a polygon. It is also written to `output`, a TOML file that must be new.
    """
    from raysense._placement.match import match_placement

    loaded, priors = load_scenario(scenario, settings=settings), load_priors(target)
    search = _Search.parse({"starts": starts, "steps": steps, "reach_m": reach_m}, "options")
    seed, file = checked(seed=seed).seed, _new_scenario(output)
    with compute(workers, None, progress).runner(file) as runner:
        best = match_placement(
            loaded, priors, search.starts, search.steps, search.reach_m, seed, runner
        )
        if file:
            name = Path(target).name if isinstance(target, str | os.PathLike) else "priors"
            heading = (
                f"Fitted to {name} by `raysense scene fit`, from {Path(loaded.origin).name}, with\n"
                f"--starts {starts} --steps {steps} --reach-m {search.reach_m:g} --seed {seed}"
            )
            write_text(file, as_file(best, file.parent, heading))
    return best


class _Search(Settings):
    starts: int = Field(ge=0)
    steps: int = Field(ge=0)
    reach_m: float = Field(ge=1, le=5000)


def _bare_scene(source: PathLike, changes: Changes) -> SceneSettings:
    as_path(source, "source", "a scene's file, or a built-in's name")
    scene = SceneSettings(source=resolve_source(os.fspath(source), Path(), "SOURCE"))
    return scene.updated(changes.site.get("scene", {}))


def _new_scenario(output: PathLike | None) -> Path | None:
    if output is None:
        return None
    check_output(file := as_path(output, "output"), (".toml",))
    if file.exists():
        raise InputError(
            f"{file}: it exists, and may hold your edits. Remove it, or name another with -o."
        )
    return file
