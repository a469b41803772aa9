"""Commands that run experiments."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from raysense._cli.common import Scheduler, Seed, Workers, output, show_table, split

if TYPE_CHECKING:
    from raysense._api.runs import Plan

Folder = Annotated[Path, output("Folder for tables, figures and report.html.")]
Trials = Annotated[int | None, typer.Option(help="Trials a point, in place of the pipeline's.")]
SeedOverride = Annotated[int | None, typer.Option(help="Seed, in place of the pipeline's.")]

_MOST_ROWS = 24


def reproduce(
    names: Annotated[
        list[str] | None,
        typer.Argument(
            help="table1, fig4 ... fig9 or all; beyond the paper: refined, plates, detection, "
            "robustness.  [default: table1 fig9]"
        ),
    ] = None,
    folder: Folder = Path("results"),
    trials: Trials = None,
    seed: SeedOverride = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Make the paper's table and figures."""
    from raysense._api.runs import bundled_plans

    _execute(bundled_plans(names or [], trials, seed), folder, workers, scheduler)


def run(
    pipeline: Annotated[Path, typer.Argument(help="A pipeline's TOML file, or a manifest.json.")],
    folder: Folder = Path("results"),
    trials: Trials = None,
    seed: SeedOverride = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run your own pipeline, or repeat a run."""
    from raysense._api.runs import file_plans

    _execute(file_plans(pipeline, trials, seed), folder, workers, scheduler)


def evaluate(
    scenario: Annotated[
        str, typer.Argument(help="florence, inha, synthetic, a scenario file or a priors file.")
    ],
    folder: Folder = Path("results"),
    methods: Annotated[
        str | None,
        typer.Option(
            help="Any of map, map-untilted, somp, somp-untilted, single-path (these are the "
            "default), refined, nomp, crb, map-exhaustive; with commas between."
        ),
    ] = None,
    snr_db: Annotated[str, typer.Option(help="SNRs, with commas between.")] = "-10,-5,0,5,10,15,20",
    trials: Annotated[int, typer.Option(help="Trials a point.")] = 1000,
    criterion: Annotated[
        str | None, typer.Option(help="The plate: separation, crb or none.")
    ] = None,
    paths: Annotated[str | None, typer.Option(help="priors, or auto to find their number.")] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Score the estimators on a scenario."""
    from raysense._api.runs import evaluation

    plans = evaluation(
        scenario, split(methods), split(snr_db) or [], trials, criterion, paths, seed
    )
    _execute(plans, folder, workers, scheduler)


def _execute(plans: list["Plan"], folder: Path, workers: int | None, scheduler: str | None) -> None:
    from raysense._api.options import compute
    from raysense._api.runs import execute
    from raysense._report.folder import verdicts
    from raysense._report.tables import readable

    outcomes = execute(plans, folder, compute(workers, scheduler))
    for outcome in outcomes:
        pipeline, table = outcome.plan.pipeline, readable(outcome)
        if pipeline.kind == "sweep" and len(table) > 10:
            table = table[
                outcome.table["snr_db"] == min(pipeline.sweep.snr_db, key=lambda s: abs(s - 10))
            ]
        print(pipeline.title or pipeline.name)
        if 0 < len(table) <= _MOST_ROWS:
            show_table(table)
        else:
            print(f"See {folder / pipeline.name}.png\n")
    if not (claims := verdicts(outcomes)).empty:
        counts = claims["verdict"].value_counts()
        print("The paper's claims:", ", ".join(f"{verdict} {n}" for verdict, n in counts.items()))
    print(f"Wrote {folder / 'report.html'} and the files beside it.")
