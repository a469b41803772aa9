"""Commands on scenes and scenarios."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import ScenarioArgument, Scheduler, Seed, Workers, output, show_table
from raysense._errors import InputError, SetupError, warn
from raysense._io.output import TABLES, check_output, stream_table, write_json, write_text
from raysense._io.text import as_utf8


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


def trace(
    scenario: ScenarioArgument,
    file: Annotated[Path, output("A .csv or .parquet file.")] = Path("paths.csv"),
    transmitters: Annotated[
        int | None, typer.Option(help="How many to draw.  [default: 10000]")
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(help="A table of x_m, y_m, z_m instead.")
    ] = None,
    engine: Annotated[str, typer.Option(help="exact, or sionna: the slow reference.")] = "exact",
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find every single-bounce path to the receiver."""
    import pandas as pd

    from raysense._api.options import given, open_runner
    from raysense._api.sites import traced
    from raysense._experiments.manifest import describe_subject, manifest, sidecar
    from raysense._scene.scenario import load_scenario

    loaded, total = load_scenario(scenario), 0
    check_output(file, TABLES, [positions, Path(loaded.scene.source)])

    def counted(pieces: Iterator[pd.DataFrame]) -> Iterator[pd.DataFrame]:
        nonlocal total
        for piece in pieces:
            total += len(piece)
            yield piece

    with open_runner(workers, scheduler, True, file) as runner:
        stream_table(file, counted(traced(loaded, transmitters, positions, engine, seed, runner)))
        options = given(
            transmitters=transmitters,
            positions=positions and positions.name,
            engine=engine,
            seed=seed,
        )
        write_json(
            sidecar(file),
            manifest(command="trace", **options, scenario=describe_subject(loaded, file.parent)),
        )
    print(f"Wrote {total:,} paths to {file}.")


def priors(
    source: Annotated[
        str, typer.Argument(metavar="SCENARIO|PATHS", help="A scenario or a paths file.")
    ],
    file: Annotated[Path, output("A .csv or .parquet file; its plot goes beside it.")] = Path(
        "priors.csv"
    ),
    realizations: Annotated[
        int | None, typer.Option(help="How many to fit.  [default: 10000, or all in a paths file]")
    ] = None,
    count: Annotated[int | None, typer.Option(help="How many paths.  [default: 3]")] = None,
    wall: Annotated[
        list[str] | None, typer.Option(help="A path's wall, by name; repeat it.")
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit the prior table, and plot it."""
    from raysense._api.options import open_runner
    from raysense._api.sites import paths_or_scenario, surveyed
    from raysense._experiments.manifest import describe_subject, manifest, sidecar
    from raysense._report.clouds import draw_priors
    from raysense._report.tables import readable_priors
    from raysense._scene.scenario import Scenario

    loaded = paths_or_scenario(source)
    scenario = loaded if isinstance(loaded, Scenario) else None
    name, plot = scenario.name if scenario else as_utf8(Path(source).name), file.with_suffix(".png")
    check_output(file, TABLES, [Path(scenario.scene.source if scenario else source)])
    with open_runner(workers, scheduler, True, file) as runner:
        table, drawn = surveyed(loaded, realizations, count, wall, seed, runner)
        table.save(file)
        draw_priors(name, table, drawn, plot)
        made = {"realizations": len(drawn.realizations), "walls": drawn.walls, "seed": seed}
        origin = (
            {"scenario": describe_subject(scenario, file.parent)} if scenario else {"paths": name}
        )
        write_json(sidecar(file), manifest(command="priors", **made, **origin))
    shares = [f"{share:.1%}" for share in drawn.shares]
    show_table(readable_priors(table.to_frame()).assign(Share=shares, Wall=drawn.walls))
    print(f"Yield: {drawn.yield_:.1%} of transmitters see all {len(table)} walls.")
    print(f"Wrote {file} from {len(drawn.realizations):,} realisations, and {plot}.")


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
    from raysense._report.sites import draw_plan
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


def doctor() -> None:
    """Check the installation with a tiny trace."""
    from importlib.util import find_spec

    from raysense._parallel.fingerprint import package_versions
    from raysense._tracing.checkup import check_tracer

    print(", ".join(f"{name} {version}" for name, version in package_versions().items()))
    for extra, module in (("cluster", "distributed"), ("tensorflow", "tensorflow")):
        print(f"Extra '{extra}': {'installed' if find_spec(module) else 'not installed'}")
    for line in check_tracer():
        print(line)


def _check_new_scenario(file: Path) -> None:
    check_output(file, (".toml",))
    if file.exists():
        raise InputError(
            f"{file}: it exists, and may hold your edits. Remove it, or name another with -o."
        )
