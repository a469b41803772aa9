"""Commands that make, draw and export scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import ScenarioArgument, Seed, Workers, output
from raysense._errors import InputError, SetupError, warn
from raysense._io.output import check_output, write_text


def init(
    source: Annotated[str, typer.Argument(help="Mitsuba XML, OSM XML, GeoJSON or a built-in.")],
    file: Annotated[Path, output("The scenario to write.")] = Path("scenario.toml"),
    seed: Seed = 0,
) -> None:
    """Write a first scenario for your own scene."""
    from raysense._api.options import checked
    from raysense._placement.propose import propose
    from raysense._scene.scenario_text import scenario_text

    _check_new_scenario(file)
    heading = (
        "A first placement, on open ground. Edit it, and look at it with\n"
        f"  raysense scene show {file.name} -o plan.png"
    )
    write_text(
        file,
        scenario_text(
            propose(source, checked(seed=seed).seed, progress=True), file.parent, heading
        ),
    )
    print(f"Wrote {file}. Next: raysense scene show {file} -o plan.png")


def show(
    scenario: ScenarioArgument,
    file: Annotated[Path, output("A .png or .pdf file.")] = Path("plan.png"),
    seed: Seed = 0,
) -> None:
    """Draw the plan, with the placement and its walls."""
    from raysense._api.options import checked
    from raysense._experiments.views import SiteView
    from raysense._parallel.runner import Runner
    from raysense._priors.survey import draw, in_azimuth_order
    from raysense._report.plan import draw_plan
    from raysense._scene.scenario import load_scenario
    from raysense._scene.site import load_site
    from raysense._tracing.paths import require_outdoors

    loaded, seed = load_scenario(scenario), checked(seed=seed).seed
    check_output(file, (".png", ".pdf"))
    site, drawn = load_site(loaded), None
    try:  # the plan is wanted most when the placement is wrong
        require_outdoors(loaded, site, Runner())
        drawn = in_azimuth_order(draw(loaded, site, 500, seed, Runner()))
    except (InputError, SetupError) as error:
        warn(f"No walls are drawn. {error}")
    draw_plan(SiteView(loaded, site, drawn), file)
    for number, wall in enumerate(drawn.walls if drawn else (), start=1):
        print(f"Path {number}: {wall}")
    print(f"Wrote {file}.")


def build(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO|SOURCE", help="A scenario, or a scene's file.")
    ],
    target: Annotated[Path, output("An .xml file, or a folder for scene.xml.")] = Path("scene"),
) -> None:
    """Write the scene as Mitsuba XML that stock Sionna loads."""
    from raysense._scene.export import write_mitsuba
    from raysense._scene.scenario import SceneSettings, load_scenario, resolve_source
    from raysense._scene.sources import build_mesh, read_source
    from raysense._settings import Radio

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
    print(f"Wrote {file}: {len(mesh):,} triangles.")
    if read.origin:
        print("Its origin is at latitude {:.7f}, longitude {:.7f}.".format(*read.origin))


def fit(
    scenario: ScenarioArgument,
    target: Annotated[Path, typer.Option(help="The priors file to match.")],
    file: Annotated[Path, output("The scenario to write.")] = Path("fitted.toml"),
    starts: Annotated[int, typer.Option(min=0, help="Random boxes to fit, besides its own.")] = 40,
    steps: Annotated[
        int, typer.Option(min=0, help="Steps for each polygon; 0 keeps a box.")
    ] = 1500,
    reach_m: Annotated[float, typer.Option(min=1, max=5000, help="How far to look.")] = 150,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Search for the placement that best gives a prior table."""
    from raysense._api.options import checked, open_runner
    from raysense._placement.match import match_placement
    from raysense._priors.table import load_priors
    from raysense._scene.scenario import load_scenario
    from raysense._scene.scenario_text import scenario_text

    loaded, table, seed = load_scenario(scenario), load_priors(target), checked(seed=seed).seed
    _check_new_scenario(file)
    with open_runner(workers, None, True, file) as runner:
        best = match_placement(loaded, table, starts, steps, reach_m, seed, runner)
        heading = (
            f"Fitted to {target.name} by `raysense scene fit`, from {Path(scenario).name}, with\n"
            f"--starts {starts} --steps {steps} --reach-m {reach_m:g} --seed {seed}"
        )
        write_text(file, scenario_text(best, file.parent, heading))
    print(f"Wrote {file}. See its table with: raysense priors {file}")


def _check_new_scenario(file: Path) -> None:
    check_output(file, (".toml",))
    if file.exists():
        raise InputError(
            f"{file}: it exists, and may hold your edits. Remove it, or name another with -o."
        )
