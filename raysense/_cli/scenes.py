"""Commands that make, draw and export scenarios."""

from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import ScenarioArgument, Seed, Set, Workers, output, settings


def init(
    source: Annotated[str, typer.Argument(help="Mitsuba XML, OSM XML, GeoJSON or a built-in.")],
    file: Annotated[Path, output("The scenario to write.")] = Path("scenario.toml"),
    set_: Set = None,
    seed: Seed = 0,
) -> None:
    """Write a first scenario for your own scene."""
    from raysense._api import scenes

    scenes.init(source, file, settings(set_), seed)
    print(f"Wrote {file}. Next: raysense scene show {file} -o plan.png")


def show(
    scenario: ScenarioArgument,
    file: Annotated[Path, output("A .png or .pdf file.")] = Path("plan.png"),
    set_: Set = None,
    seed: Seed = 0,
) -> None:
    """Draw the plan, with the placement and its walls."""
    from raysense._api import scenes

    drawn = scenes.show(scenario, file, settings(set_), seed).drawn
    for number, wall in enumerate(drawn.walls if drawn else (), start=1):
        print(f"Path {number}: {wall}")
    print(f"Wrote {file}.")


def build(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO|SOURCE", help="A scenario, or a scene's file.")
    ],
    target: Annotated[Path, output("An .xml file, or a folder for scene.xml.")] = Path("scene"),
    set_: Set = None,
) -> None:
    """Write the scene as Mitsuba XML that stock Sionna loads."""
    from raysense._api import scenes

    file, read, mesh = scenes.build(source, target, settings(set_))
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
    set_: Set = None,
    seed: Seed = 0,
    workers: Workers = None,
) -> None:
    """Search for the placement that best gives a prior table."""
    from raysense._api import scenes
    from raysense._api.options import compute

    scenes.fit(
        scenario, target, file, starts, steps, reach_m, settings(set_), seed, compute(workers)
    )
    print(f"Wrote {file}. See its table with: raysense priors {file}")
