"""Commands that trace: paths, priors, and the check of the tracer."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from raysense._cli.common import ScenarioArgument, Scheduler, Seed, Workers, output, show_table
from raysense._io.output import TABLES, check_output, stream_table, write_json
from raysense._io.text import as_utf8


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
