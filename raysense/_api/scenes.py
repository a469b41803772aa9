"""Making, drawing, exporting and fitting scenarios."""

from collections.abc import Sequence
from pathlib import Path

from raysense._api.options import Compute, checked
from raysense._api.settings import SITE_TABLES, Changes, SettingsLike, changes_of
from raysense._base.errors import InputError, SetupError, listing, warn
from raysense._experiments.site_data import SitePaths, site_paths_of, with_coverage
from raysense._formats.priors import load_priors
from raysense._io import bundled
from raysense._io.inputs import keeping_inputs
from raysense._io.output import check_output, write_text
from raysense._io.ownership import require_ours
from raysense._model.settings import Setup
from raysense._parallel.runner import Runner
from raysense._priors.survey import Draw, draw, in_azimuth_order
from raysense._scene.materials import SUBSTITUTE, not_radio
from raysense._scene.mesh import Mesh
from raysense._scene.mitsuba.export import write_mitsuba
from raysense._scene.scenario import (
    Scenario,
    as_file,
    builtin_scenes,
    load_scenario,
    resolve_source,
)
from raysense._scene.site import load_site
from raysense._scene.sources import Source, build_mesh, read_source
from raysense._scene.tables import PathSettings, SceneSettings
from raysense._tracing.trace import require_outdoors

_SHOWN = 500  # realisations, which is enough to place each wall's label


def init(source: str, file: Path, settings: SettingsLike, seed: int) -> None:
    """Write a first scenario for a scene."""
    from raysense._placement.propose import propose

    _check_new_scenario(file)
    heading = (
        "A first placement. Edit it, and look at it with\n"
        f"  raysense scene show {file.name} -o plan.png"
    )
    changes = changes_of(settings, "init", ("scene", "paths.count", *Setup.model_fields))
    count = PathSettings.parse(changes.site.get("paths", {}), "settings").wanted
    carrier, seed = changes.setup.radio.carrier_hz, checked(seed=seed).seed
    scenario = propose(_bare_scene(source, changes), carrier, count, seed, progress=True)
    scenario = scenario.updated(changes.setup.model_dump(exclude_unset=True))
    write_text(file, as_file(scenario, file.parent, heading))


@keeping_inputs()
def show(
    source: str, file: Path, settings: SettingsLike, seed: int
) -> tuple[Sequence[str], Draw | None]:
    """Draw a scenario's plan, or a bare scene. Returns the scene's account, and the paths drawn."""
    from raysense._report.plan import draw_plan, draw_scene

    changes = changes_of(settings, "scene show", (*SITE_TABLES, "radio"))
    check_output(file, (".png", ".pdf"))
    if is_bare_scene(source):
        read, mesh = bare_mesh(source, changes)
        draw_scene(read.path.name, mesh, file)
        return _account(read), None
    shown = site_paths(load_scenario(source, settings=changes.tables), checked(seed=seed).seed)
    draw_plan(shown, file)
    return shown.site.account, shown.drawn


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


@keeping_inputs()
def build(source: str, target: Path, settings: SettingsLike) -> tuple[Path, Sequence[str]]:
    """Write Mitsuba XML. Returns its file, and the scene's account."""
    changes = changes_of(settings, "scene build", ("scene", "radio"))
    if source.lower().endswith(".toml"):
        scenario = load_scenario(source, settings=changes.tables)
        scene, radio = scenario.scene, scenario.radio
    else:
        scene, radio = _bare_scene(source, changes), changes.setup.radio
    file = target if target.suffix.lower() == ".xml" else target / "scene.xml"
    read = read_source(scene)
    check_output(file, (".xml",))
    require_ours([] if file == target else [file], {})
    mesh = build_mesh(read, scene, radio.carrier_hz, source)
    write_mitsuba(mesh, file)
    return file, _account(read)


def fit(
    source: str,
    target: Path,
    file: Path,
    starts: int,
    steps: int,
    reach_m: float,
    settings: SettingsLike,
    seed: int,
    where: Compute,
) -> None:
    """Write the scenario whose placement best gives the `target` priors."""
    from raysense._placement.match import match_placement

    scenario = load_scenario(source, settings=settings)
    priors, seed = load_priors(target), checked(seed=seed).seed
    _check_new_scenario(file)
    with where.runner(file) as runner:
        best = match_placement(scenario, priors, starts, steps, reach_m, seed, runner)
        heading = (
            f"Fitted to {target.name} by `raysense scene fit`, from {Path(source).name}, with\n"
            f"--starts {starts} --steps {steps} --reach-m {reach_m:g} --seed {seed}"
        )
        write_text(file, as_file(best, file.parent, heading))


def _bare_scene(source: str, changes: Changes) -> SceneSettings:
    scene = SceneSettings(source=resolve_source(source, Path(), "SOURCE"))
    return scene.updated(changes.site.get("scene", {}))


def _check_new_scenario(file: Path) -> None:
    check_output(file, (".toml",))
    if file.exists():
        raise InputError(
            f"{file}: it exists, and may hold your edits. Remove it, or name another with -o."
        )
