"""Making, drawing, exporting and fitting scenarios."""

from pathlib import Path

from raysense._api.options import Compute, checked
from raysense._errors import InputError, SetupError, warn
from raysense._experiments.site_data import SitePaths
from raysense._formats.priors import load_priors
from raysense._io.output import check_output, write_text
from raysense._parallel.runner import Runner
from raysense._priors.survey import draw, in_azimuth_order
from raysense._scene.mesh import Mesh
from raysense._scene.mitsuba.export import write_mitsuba
from raysense._scene.scenario import Scenario, SceneSettings, load_scenario, resolve_source
from raysense._scene.scenario_text import scenario_text
from raysense._scene.site import load_site
from raysense._scene.sources import Source, build_mesh, read_source
from raysense._settings import Radio
from raysense._tracing.trace import require_outdoors

_SHOWN = 500  # realisations, which is enough to place each wall's label


def init(source: str, file: Path, seed: int) -> None:
    """Write a first scenario for a scene."""
    from raysense._placement.propose import propose

    _check_new_scenario(file)
    heading = (
        "A first placement, on open ground. Edit it, and look at it with\n"
        f"  raysense scene show {file.name} -o plan.png"
    )
    scenario = propose(source, checked(seed=seed).seed, progress=True)
    write_text(file, scenario_text(scenario, file.parent, heading))


def show(source: str, file: Path, seed: int) -> SitePaths:
    """Draw a scenario's plan."""
    from raysense._report.plan import draw_plan

    scenario, seed = load_scenario(source), checked(seed=seed).seed
    check_output(file, (".png", ".pdf"))
    shown = site_paths(scenario, seed)
    draw_plan(shown, file)
    return shown


def site_paths(scenario: Scenario, seed: int) -> SitePaths:
    """A site with some of its paths, or without: a plan is wanted most when they fail."""
    site = load_site(scenario)
    try:
        require_outdoors(scenario, site, Runner())
        drawn = in_azimuth_order(draw(scenario, site, _SHOWN, seed, Runner()))
    except (InputError, SetupError) as error:
        warn(f"No walls are drawn. {error}")
        return SitePaths(scenario, site)
    return SitePaths(scenario, site, drawn)


def build(source: str, target: Path) -> tuple[Path, Source, Mesh]:
    """Write Mitsuba XML. Returns its file, the scene as it was read, and as it was written."""
    if source.lower().endswith(".toml"):
        scenario = load_scenario(source)
        settings, radio = scenario.scene, scenario.radio
    else:
        settings, radio = SceneSettings(source=resolve_source(source, Path(), "SOURCE")), Radio()
    file = target if target.suffix.lower() == ".xml" else target / "scene.xml"
    read = read_source(settings)
    check_output(file, (".xml",), [read.path])
    mesh = build_mesh(read, settings, radio.carrier_hz, source)
    write_mitsuba(mesh, file)
    return file, read, mesh


def fit(
    source: str,
    target: Path,
    file: Path,
    starts: int,
    steps: int,
    reach_m: float,
    seed: int,
    where: Compute,
) -> None:
    """Write the scenario whose placement best gives the `target` priors."""
    from raysense._placement.match import match_placement

    scenario, priors, seed = load_scenario(source), load_priors(target), checked(seed=seed).seed
    _check_new_scenario(file)
    with where.runner(file) as runner:
        best = match_placement(scenario, priors, starts, steps, reach_m, seed, runner)
        heading = (
            f"Fitted to {target.name} by `raysense scene fit`, from {Path(source).name}, with\n"
            f"--starts {starts} --steps {steps} --reach-m {reach_m:g} --seed {seed}"
        )
        write_text(file, scenario_text(best, file.parent, heading))


def _check_new_scenario(file: Path) -> None:
    check_output(file, (".toml",))
    if file.exists():
        raise InputError(
            f"{file}: it exists, and may hold your edits. Remove it, or name another with -o."
        )
