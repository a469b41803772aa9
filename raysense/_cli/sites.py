"""Commands that trace: paths, priors, and the check of the tracer."""

from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import (
    ScenarioArgument,
    Scheduler,
    Seed,
    Set,
    Workers,
    named_or,
    output,
    settings,
    show_table,
)


def trace(
    scenario: ScenarioArgument,
    file: Annotated[Path | None, output("A .csv or .parquet file.  [default: paths.csv]")] = None,
    transmitters: Annotated[
        int | None, typer.Option(help="How many to draw.  [default: 10000]")
    ] = None,
    positions: Annotated[
        Path | None, typer.Option(help="A table of x_m, y_m, z_m instead.")
    ] = None,
    bounces: Annotated[int, typer.Option(help="The most reflections in a path, up to 3.")] = 1,
    direct: Annotated[bool, typer.Option("--direct", help="Also the direct path.")] = False,
    engine: Annotated[str, typer.Option(help="exact, or sionna: the slow reference.")] = "exact",
    set_: Set = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find every specular path to the receiver."""
    from raysense._api.options import checked, compute
    from raysense._api.tracing import trace_to_file

    file = named_or(file, "paths.csv")
    where = compute(workers, scheduler)
    options = checked(
        transmitters=transmitters, bounces=bounces, direct=direct, engine=engine, seed=seed
    )
    total = trace_to_file(scenario, file, positions, options, settings(set_), where)
    print(f"Wrote {total:,} paths to {file}.")


def priors(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO|PATHS",
            help="A scenario; or paths, also another tracer's; or estimates.",
        ),
    ],
    file: Annotated[
        Path | None,
        output("A .csv or .parquet file; its plot goes beside it.  [default: priors.csv]"),
    ] = None,
    realizations: Annotated[
        int | None, typer.Option(help="How many to fit.  [default: 10000, or all in a paths file]")
    ] = None,
    count: Annotated[
        int | None, typer.Option(help="How many paths.  [default: 3, or chosen among clusters]")
    ] = None,
    wall: Annotated[
        list[str] | None, typer.Option(help="A path's wall, by name; repeat it.")
    ] = None,
    set_: Set = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Fit the prior table, and plot it."""
    from raysense._api.options import compute
    from raysense._api.priors import priors_to_file, survey_changes
    from raysense._report.tables import readable_priors

    file = named_or(file, "priors.csv")
    changes = survey_changes(realizations, count, wall, settings(set_))
    table, drawn, plot = priors_to_file(source, file, changes, seed, compute(workers, scheduler))
    seen = f"all {len(table)} walls" if len(table) > 1 else "that wall"
    shares = [f"{share:.1%}" for share in drawn.shares]
    show_table(readable_priors(table.to_frame()).assign(Share=shares, Wall=drawn.walls))
    print(
        (f"Yield: {drawn.yield_:.1%} of transmitters see {seen}. {drawn.explain_yield()}").strip()
    )
    print(f"Wrote {file} from {len(drawn.realizations):,} realisations, and {plot}.")


def doctor() -> None:
    """Check the installation with a tiny trace."""
    from raysense._api import doctor

    for line in doctor.findings():
        print(line)
