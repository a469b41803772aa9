"""Commands that make, draw and export scenarios."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import ScenarioArgument, Seed, Set, Workers, named_or, output, settings

ScenarioOrSource = Annotated[
    str, typer.Argument(metavar="SCENARIO|SOURCE", help="A scenario, or a scene's file.")
]


def init(
    source: Annotated[
        str, typer.Argument(help="A map, a mesh, a Mitsuba scene, or a built-in's name.")
    ],
    file: Annotated[Path, output("The scenario to write.")] = Path("scenario.toml"),
    set_: Set = None,
    seed: Seed = 0,
) -> None:
    """Write a first scenario for your own scene."""
    from raysense._api import scenes

    scenes.init(source, settings=settings(set_), seed=seed, output=file, progress=True)
    print(f"Wrote {file}. Next: raysense scene show {file} -o plan.png")


def show(
    source: ScenarioOrSource,
    file: Annotated[Path | None, output("A .png or .pdf file.  [default: plan.png]")] = None,
    set_: Set = None,
    seed: Seed = 0,
) -> None:
    """Draw the plan, and say what became of everything in the scene."""
    from raysense._api import scenes

    file = named_or(file, "plan.png")
    _, account, drawn = scenes.shown(source, file, settings(set_), seed)
    _print_account(account)
    for number, wall in enumerate(drawn.walls if drawn else (), start=1):
        print(f"Path {number}: {wall}")
    if drawn:
        print(f"Yield: {drawn.yield_:.1%}. {drawn.explain_yield()}".strip())
    print(f"Wrote {file}.")


def build(
    source: ScenarioOrSource,
    target: Annotated[Path, output("An .xml file, or a folder for scene.xml.")] = Path("scene"),
    set_: Set = None,
) -> None:
    """Write the scene as Mitsuba XML that stock Sionna loads."""
    from raysense._api import scenes

    file, account = scenes.built(source, target, settings(set_))
    _print_account(account)
    print(f"Wrote {file}.")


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

    scenes.scene_fit(
        scenario,
        target,
        starts=starts,
        steps=steps,
        reach_m=reach_m,
        settings=settings(set_),
        seed=seed,
        output=file,
        workers=workers,
        progress=True,
    )
    print(f"Wrote {file}. See its table with: raysense priors {file}")


def _print_account(lines: Sequence[str]) -> None:
    print("The scene:", *(f"  - {line}" for line in lines), sep="\n")
